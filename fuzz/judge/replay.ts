// Runs a stored case on a target, against its expectations and the properties.
import type { Case } from "../../lib/cases/step.ts";
import {
  describeDifference,
  type Difference,
  firstDifference,
  lazyTwins,
  withoutInternals,
} from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectOfSite, defectsOf, sitesOf } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome } from "../../lib/rules/outcome.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import type { Change } from "./change.ts";
import { describeRule, describeSpeech, describeSwitches, describeViolation } from "./describe.ts";
import { withExpectations } from "./expectations.ts";
import { judge, type Judgement, unforgiven } from "./judge.ts";
import { whyUnreal } from "./reality.ts";
import { type Terms, termsOf } from "./terms.ts";

export interface Replayed {
  readonly result: "passed" | "failed" | "skipped";
  /** Why it failed. */
  readonly problems: string[];
  /** Differences that do not fail it, as they need something that cannot exist. */
  readonly notes: string[];
  /** The known defects that it met. */
  readonly known: string[];
  /** What the target's kernel said. */
  readonly console: string[];
}

function describeAt(
  c: Case,
  step: number,
  difference: Difference,
  oracle: readonly Outcome[],
): string[] {
  const rule = oracle[step] ? [`rule ${describeRule(oracle[step].trace.rule)}`] : [];
  return [`step ${step + 1}, ${c.steps[step].op}: ${describeDifference(difference)}`, ...rule];
}

/** Expectations bind up to where the oracle was made to follow the target, or could not. */
function unmetExpectation(
  c: Case,
  terms: Terms,
  oracle: readonly Outcome[],
  { walk, actual, mismatch }: Judgement,
): string[] {
  const twins = lazyTwins(c, terms.variant, oracle);
  const end = Math.min(
    walk.amended ?? Infinity,
    walk.horizon < actual.length ? walk.horizon : Infinity,
  );
  for (const [i, step] of c.steps.slice(0, end).entries()) {
    if (!step.expect) continue;
    if (!actual[i]) {
      return [
        `step ${i + 1}, ${step.op}: never ran, as step ${actual.length} ended in ${
          actual.at(-1)!.errno
        }`,
      ];
    }
    const wanted = terms.exact ? step.expect : withoutInternals(step.expect, step);
    const difference = firstDifference(wanted, actual[i], step, c.setup, () => twins(i));
    if (difference) return describeAt(c, i, difference, oracle);
  }
  return mismatch && mismatch.step >= end
    ? describeAt(c, mismatch.step, mismatch, walk.expected)
    : [];
}

/** `met` is told of the accepted changes that the case shows. */
export async function replayCase(
  stored: Case,
  target: Target,
  given: Terms = termsOf(),
  met?: Set<Change>,
): Promise<Replayed> {
  if (!supports(target, stored)) {
    return { result: "skipped", problems: [], notes: [], known: [], console: [] };
  }
  const terms = target.isOracle ? { ...given, exact: !given.propertiesOnly } : given;
  const { variant } = terms;
  const oracle = runCase(stored, variant);
  // Expectations that rest on a defect do not bind a target that has fixed it.
  const c = [...sitesOf(stored.defects ?? [])].some((site) => variant.fixed.has(site))
    ? withExpectations(stored, oracle, variant)
    : stored;
  const judgement = judge(c, terms, oracle, await runOne(target, stored));
  const { mismatch, violation, excused, actual, switched, walk } = judgement;
  for (const change of walk.met) met?.add(change);

  const isCompared = !terms.propertiesOnly && actual.at(-1)?.errno !== CRASH;
  const problems = isCompared
    ? unmetExpectation(c, switched ? { ...terms, exact: false } : terms, oracle, judgement)
    : [];
  const [defect] = unforgiven(judgement, terms);
  const broken = violation ?? defect;
  if (mismatch && (broken || switched) && problems.length === 0) {
    problems.push(describeAt(c, mismatch.step, mismatch, oracle)[0]);
  }
  if (broken) problems.push(`step ${broken.step + 1} breaks ${describeViolation(broken)}`);
  if (defect && !terms.strict) {
    problems.push(`known defect ${defectOfSite(defect.site)} is not fixed`);
  }
  if (switched) problems.push(`step ${switched.step + 1}: ${describeSwitches(switched)}`);
  const unreal = !terms.strict && !defect && (mismatch || violation) &&
    whyUnreal(c, judgement, false);
  return {
    result: problems.length > 0 && !unreal ? "failed" : "passed",
    problems: unreal ? [] : problems,
    notes: unreal && problems.length > 0 ? [`only with ${unreal}: ${problems[0]}`] : [],
    known: defectsOf(excused.map(({ site }) => site)),
    console: actual.flatMap((out, i) =>
      describeSpeech(out).map((line) => `step ${i + 1}: ${line}`)
    ),
  };
}
