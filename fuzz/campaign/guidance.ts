// Goes after the branches of fpu.c that no kept case has taken, by the values that it compares.
import type { Step } from "../../lib/cases/step.ts";
import type { Source } from "../generate/source.ts";
import { isRemarkable, substituted } from "../generate/substitute.ts";
import type { LOGS } from "../kernel/shim_interface.ts";
import type { Comparison } from "../kernel/tracer.ts";

/** One case in this many has its comparisons followed up. Unlikely constants are few and cheap. */
const SAMPLE = { all: 100, magic: 6 };
const TRIES = 3;
/** How many comparisons in a row may stand before a branch. */
const MAX_DEPTH = 4;
const MAX_RUNS = 16;
/** The first cases are left to plain faults. For `all`, enough must be solved for the rest to stand out. */
const FIRST_GUIDED = { all: 2500, magic: 150 };

export function logsAt(position: number): keyof typeof LOGS {
  if (position >= FIRST_GUIDED.all && position % SAMPLE.all === 1) return "all";
  return position >= FIRST_GUIDED.magic && position % SAMPLE.magic === 0 ? "magic" : "none";
}

export interface Attempt {
  readonly steps: readonly Step[];
  /** Those that no kept case has turned round. */
  readonly comparisons: readonly Comparison[];
}

/** Substitutes for a few comparisons, and goes on at once to any that this uncovers. */
export async function pursue(
  source: Source,
  first: Attempt,
  run: (steps: readonly Step[]) => Promise<Attempt>,
): Promise<void> {
  const { random } = source;
  const keyOf = ({ label, right }: Comparison) => `${label} ${right}`;
  const met = new Set(first.comparisons.map(keyOf));
  let runs = 0;
  const explore = async ({ steps, comparisons }: Attempt, depth: number): Promise<void> => {
    const remarkable = comparisons.filter(isRemarkable);
    for (let tries = 0; tries < TRIES && runs < MAX_RUNS && comparisons.length > 0; tries++) {
      const comparison = random.pick(
        remarkable.length > 0 && random.percent(80) ? remarkable : comparisons,
      );
      const changed = substituted(source, steps, comparison);
      // Some values come from the machine, and are in no case.
      if (!changed && comparisons.length === 1 && !comparison.loaded) return;
      if (!changed) continue;
      runs++;
      // A comparison that was moved and not turned round is worth another try from there.
      const isMoved = (one: Comparison) =>
        keyOf(one) === keyOf(comparison) && one.left !== comparison.left && one.isConstant &&
        depth === 1;
      const uncovered = (await run(changed)).comparisons.filter((one) =>
        isRemarkable(one) && (!met.has(keyOf(one)) || isMoved(one))
      );
      for (const one of uncovered) met.add(keyOf(one));
      if (depth < MAX_DEPTH) await explore({ steps: changed, comparisons: uncovered }, depth + 1);
    }
  };
  await explore(first, 1);
}
