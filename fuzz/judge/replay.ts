// Runs a stored case on a target, against its expectations and the properties.
import type { Case } from "../../lib/cases/step.ts";
import { SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { describeDifference, firstDifference, lazyTwins } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectsOf, sitesOf } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome } from "../../lib/rules/outcome.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { describeRule, describeSpeech, describeViolation } from "./describe.ts";
import { withExpectations } from "./expectations.ts";
import { judge } from "./judge.ts";

export interface Replayed {
  readonly result: "passed" | "failed" | "skipped";
  /** Why it failed. */
  readonly problems: string[];
  /** The known defects that it met. */
  readonly known: string[];
  /** What the target's kernel said. */
  readonly console: string[];
}

function unmetExpectation(
  c: Case,
  variant: Variant,
  oracle: Outcome[],
  actual: Outcome[],
): string[] {
  const twins = lazyTwins(c, variant, oracle);
  for (const [i, step] of c.steps.entries()) {
    if (!step.expect) continue;
    const place = `step ${i + 1}, ${step.op}`;
    if (!actual[i]) {
      return [`${place}: never ran, as step ${actual.length} ended in ${actual.at(-1)!.errno}`];
    }
    const difference = firstDifference(step.expect, actual[i], step, c.setup, () => twins(i));
    if (!difference) continue;
    const rule = oracle[i] ? [`rule ${describeRule(oracle[i].rule)}`] : [];
    return [`${place}: ${describeDifference(difference)}`, ...rule];
  }
  return [];
}

/** `variant` has the defects that the target is known to have fixed. */
export async function replayCase(
  stored: Case,
  target: Target,
  variant: Variant = SHIPPED,
  strict = false,
): Promise<Replayed> {
  if (!supports(target, stored)) return { result: "skipped", problems: [], known: [], console: [] };
  const oracle = runCase(stored, variant);
  const actual = await runOne(target, stored);
  // Expectations that rest on a defect do not bind a target that has fixed it.
  const c = sitesOf(stored.defects ?? []) & variant.fixed
    ? withExpectations(stored, oracle, variant)
    : stored;

  const { mismatch, violation, excused } = judge(c, variant, oracle, actual);
  const problems = actual.at(-1)?.errno === CRASH
    ? []
    : unmetExpectation(c, variant, oracle, actual);
  const broken = violation ?? (strict ? excused[0] : undefined);
  if (broken) {
    if (mismatch && problems.length === 0) {
      problems.push(
        `step ${mismatch.step + 1}, ${c.steps[mismatch.step].op}: ${describeDifference(mismatch)}`,
      );
    }
    problems.push(`step ${broken.step + 1} breaks ${describeViolation(broken)}`);
  }
  return {
    result: problems.length > 0 ? "failed" : "passed",
    problems,
    known: defectsOf(excused.reduce((sites, { site }) => sites | site, 0)),
    console: actual.flatMap((out, i) =>
      describeSpeech(out).map((line) => `step ${i + 1}: ${line}`)
    ),
  };
}
