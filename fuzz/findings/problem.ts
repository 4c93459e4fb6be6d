// What is wrong in a case, named so that the same thing can be recognised in another.
import type { Case } from "../../lib/cases/step.ts";
import { defectsOf } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome } from "../../lib/rules/outcome.ts";
import type { Judgement, Mismatch } from "../judge/judge.ts";
import type { Violation } from "../judge/properties/list.ts";

export interface Problem {
  readonly step: number;
  readonly mismatch?: Mismatch;
  readonly violation?: Violation;
  /** The known defect that it is, when those count. */
  readonly defect?: string;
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
  const rule = expected.errno === "OK" ? "OK" : expected.rule.id;
  return `${rule} -> ${actual.errno}`;
}

/** Known defects are problems only if `strict`. */
export function problemsIn(
  { steps }: Case,
  { mismatch, violation, excused }: Judgement,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
  strict: boolean,
): Problem[] {
  const problems: Problem[] = [];
  if (mismatch) {
    const { step } = mismatch;
    const symptom = symptomOf(mismatch, expected[step], actual[step]);
    const place = actual[step].errno === CRASH
      ? ""
      : `${familyOf(mismatch.field)} ${steps[step].op} ${expected[step].rule.id}`;
    problems.push({ step, mismatch, violation, symptom, signature: `${symptom} ${place}` });
  } else if (violation) {
    const symptom = `${violation.property} ${violation.aspect}`;
    problems.push({ step: violation.step, violation, symptom, signature: symptom });
  }
  for (const known of strict ? excused : []) {
    const [defect] = defectsOf(known.site);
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
