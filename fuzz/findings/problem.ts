// What is wrong in a case, named so that the same thing can be recognised in another.
import type { Case } from "../../lib/cases/step.ts";
import { defectOfSite } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome } from "../../lib/rules/outcome.ts";
import type { Mismatch } from "../judge/comparison.ts";
import { type Judgement, unforgiven } from "../judge/judge.ts";
import type { Violation } from "../judge/properties/list.ts";
import { whyUnreal } from "../judge/reality.ts";
import type { Terms } from "../judge/terms.ts";

export interface Problem {
  readonly step: number;
  readonly mismatch?: Mismatch;
  readonly violation?: Violation;
  /** The known defect that it is, when those count. */
  readonly defect?: string;
  /** What it needs that cannot exist, which makes it a note. */
  readonly unreal?: string;
  /** What minimising must keep. */
  readonly symptom: string;
  /** Finer than the symptom. Only the first problem with a signature is looked into. */
  readonly signature: string;
}

/** A register's bank, or a field's name, without its index. */
export function familyOf(field: string): string {
  return field.replace(/\d+/g, "");
}

/** A panic's or a crash's message without what varies from case to case. */
export function gistOf(reason: string): string {
  return reason.split("\n")[0].replace(/\b-?(0x)?[\da-f]*\d[\da-f]*\b/g, "N").slice(0, 100);
}

function symptomOf({ key }: Mismatch, expected: Outcome, actual: Outcome): string {
  if (actual.errno === CRASH) return `crash: ${gistOf(actual.reason)}`;
  if (key !== "errno") return key;
  const rule = expected.errno === "OK" ? "OK" : expected.trace.rule.id;
  return `${rule} -> ${actual.errno}`;
}

export function problemsIn(
  c: Case,
  judgement: Judgement,
  terms: Terms,
  isCpuGiven: boolean,
): Problem[] {
  const { mismatch, violation, actual, switched, walk: { expected } } = judgement;
  const problems: Problem[] = [];
  const add = (step: number, shown: string, place: string): void => {
    const unreal = terms.strict ? undefined : whyUnreal(c, judgement, isCpuGiven);
    const symptom = switched ? `switch ${c.steps[switched.step].op}` : shown;
    const signature = [
      switched ? gistOf(switched.places[0]) : `${symptom} ${place}`,
      ...unreal ? ["unreal"] : [],
    ].join(" ");
    problems.push({ step, mismatch, violation, unreal, symptom, signature });
  };
  if (mismatch) {
    const { step } = mismatch;
    const place = `${familyOf(mismatch.field)} ${c.steps[step].op} ${expected[step].trace.rule.id}`;
    add(
      step,
      symptomOf(mismatch, expected[step], actual[step]),
      actual[step].errno === CRASH ? "" : place,
    );
  } else if (violation) add(violation.step, `${violation.property} ${violation.aspect}`, "");
  for (const known of unforgiven(judgement, terms)) {
    const defect = defectOfSite(known.site);
    problems.push({
      step: known.step,
      violation: known,
      defect,
      symptom: defect,
      signature: defect,
    });
  }
  return problems;
}
