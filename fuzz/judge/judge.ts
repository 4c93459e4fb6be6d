// Holds a target's outcomes against the oracle's and the properties.
import { type Arena, lasting } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { observed } from "../../lib/cases/write.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import {
  type Difference,
  firstDifference,
  isIdentical,
  lazyTwins,
} from "../../lib/oracle/compare.ts";
import { sitesThatBreak } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";

export interface Mismatch extends Difference {
  readonly step: number;
}

/** A violation that is a known defect's doing. */
export interface Excused extends Violation {
  readonly site: number;
}

export interface Judgement {
  /** The first step at which the target left the oracle. */
  readonly mismatch: Mismatch | undefined;
  /** The first violation that no known defect explains. */
  readonly violation: Violation | undefined;
  readonly excused: readonly Excused[];
}

type Steps = Pick<Case, "setup" | "steps">;

export function firstMismatch(
  c: Steps,
  variant: Variant,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
): Mismatch | undefined {
  let twins;
  for (let step = 0; step < expected.length && step < actual.length; step++) {
    if (isIdentical(expected[step], actual[step])) continue;
    const twinsOf = twins ??= lazyTwins(c, variant, expected);
    // Once undefined bytes have decided an errno, nothing more can be asked of the case.
    if (twinsOf(step)[1]?.errno !== expected[step].errno) return undefined;
    const [wanted, got] = [observed(expected[step]), actual[step]];
    const difference = firstDifference(wanted, got, c.steps[step], c.setup, () => twinsOf(step));
    if (difference) return { ...difference, step };
  }
}

/** The latest defect, up to this step, that made a difference and can break this aspect. */
function excuseFor({ step, aspect }: Violation, expected: readonly Outcome[]): number {
  const candidates = sitesThatBreak(aspect);
  for (let i = Math.min(step, expected.length - 1); i >= 0; i--) {
    const sites = expected[i].defects & candidates;
    if (sites) return sites & -sites;
  }
  return 0;
}

/**
 * A violation is excused only if the oracle commits it too, and a mismatch never is, so a known
 * defect cannot hide a new fault beside it.
 */
export function judge(
  c: Steps,
  variant: Variant,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
  arena: Arena = lasting,
): Judgement {
  const mismatch = actual === expected ? undefined : firstMismatch(c, variant, expected, actual);
  const excused: Excused[] = [];
  const oraclesOwn = mismatch && checkProperties(c, expected, arena);
  for (const violation of checkProperties(c, actual, arena)) {
    const { step, property, aspect, what } = violation;
    const isOraclesToo = !mismatch || step < mismatch.step || what !== mismatch.field &&
        oraclesOwn!.some((own) => own.step === step && own.what === what);
    const site = isOraclesToo ? excuseFor(violation, expected) : 0;
    if (site) excused.push({ step, property, aspect, what, site });
    else return { mismatch, violation, excused };
  }
  return { mismatch, violation: undefined, excused };
}
