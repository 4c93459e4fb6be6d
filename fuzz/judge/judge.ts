// Holds a target's outcomes against the oracle's and the properties.
import { type Arena, lasting } from "../../lib/base/bytes.ts";
import type { Steps } from "../../lib/cases/step.ts";
import { isIdentical } from "../../lib/oracle/compare.ts";
import { runCase, scheduled } from "../../lib/oracle/machine.ts";
import { CRASH, type Interleaving, type Outcome } from "../../lib/rules/outcome.ts";
import { firstMismatch, type Mismatch, Walk } from "./comparison.ts";
import { type Excused, Excuses } from "./excuses.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";
import type { Terms } from "./terms.ts";

export interface Judgement {
  /** The first step at which the target left the oracle, in a way that is not accepted. */
  readonly mismatch: Mismatch | undefined;
  /** The first violation that no known defect explains. */
  readonly violation: Violation | undefined;
  readonly excused: readonly Excused[];
  readonly walk: Walk;
  /** The outcomes that this is about, which are those of `switched` if there is one. */
  readonly actual: readonly Outcome[];
  /** The interleaving that went wrong, and the step that it is in. */
  readonly switched?: Interleaving & { readonly step: number };
}

/** Nothing is then to be learnt about the target that the oracle's own tests do not show. */
export function isAsExpected(expected: readonly Outcome[], actual: readonly Outcome[]): boolean {
  if (expected.length !== actual.length) return false;
  for (let i = 0; i < actual.length; i++) {
    if (actual[i].interleavings || !isIdentical(expected[i], actual[i])) return false;
  }
  return true;
}

function judgeRun(
  c: Steps,
  terms: Terms,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
  arena: Arena,
): Judgement {
  const walk = new Walk(c, terms, expected, actual);
  const excuses = new Excuses(walk, terms, arena);
  const mismatch = terms.propertiesOnly && actual[walk.mismatch?.step ?? -1]?.errno !== CRASH
    ? undefined
    : walk.mismatch;
  const end = mismatch || !walk.mismatch ? walk.horizon : walk.mismatch.step + 1;
  const excused: Excused[] = [];
  for (const violation of checkProperties(c, actual, arena)) {
    // Past the horizon, only a crash is sure not to be a known defect's doing.
    if (violation.step >= end && violation.aspect !== "crash") continue;
    const site = excuses.siteFor(violation);
    if (!site) return { mismatch, violation, excused, walk, actual };
    excused.push({ ...violation, site });
  }
  return { mismatch, violation: undefined, excused, walk, actual };
}

/** For each write, how many of the switches come before it. The likeliest are first. */
function schedulesOf(switches: number, writes: number): number[][] {
  if (writes === 0) return [[]];
  return schedulesOf(switches, writes - 1).flatMap((rest) =>
    Array.from({ length: switches + 1 }, (_, n) => [...rest, switches - n])
  )
    .sort((a, b) =>
      Number(String(a) !== String(a.toSorted())) - Number(String(b) !== String(b.toSorted()))
    );
}

/** The judgement of an interleaving as a known race, if the oracle can lose just the same writes. */
function asKnownRace(
  c: Steps,
  step: number,
  writes: number,
  terms: Terms,
  actual: readonly Outcome[],
  arena: Arena,
): Judgement | undefined {
  for (const schedule of schedulesOf(c.steps[step].switches, writes)) {
    const racing = scheduled(c, step, schedule);
    const expected = runCase(racing, terms.variant, arena);
    if (firstMismatch(racing, terms, expected, actual)) continue;
    const judgement = judgeRun(racing, terms, expected, actual, arena);
    if (!judgement.violation) return judgement;
  }
}

export function judge(
  c: Steps,
  terms: Terms,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
  arena: Arena = lasting,
): Judgement {
  const plain = judgeRun(c, terms, expected, actual, arena);
  if (plain.mismatch || plain.violation) return plain;
  const excused = [...plain.excused];
  for (let step = 0; step < plain.walk.horizon; step++) {
    for (const interleaving of actual[step].interleavings ?? []) {
      // A switch is bound to leave other internal state.
      const lenient = { ...terms, exact: false };
      const judgement = judgeRun(c, lenient, expected, interleaving.outcomes, arena);
      if (!judgement.mismatch && !judgement.violation) continue;
      const writes = plain.walk.expected[step]?.interleavings?.[0].schedule.length;
      const known = writes && asKnownRace(c, step, writes, lenient, interleaving.outcomes, arena);
      if (!known) return { ...judgement, switched: { ...interleaving, step } };
      excused.push(...known.excused);
    }
  }
  return { ...plain, excused };
}

/** The known defects that were met and are not allowed to be. */
export function unforgiven({ excused }: Judgement, { strict, pinned }: Terms): readonly Excused[] {
  return strict ? excused : excused.filter(({ site }) => pinned.has(site));
}
