// Runs a case again with something befalling one of its steps. Each rerun starts from boot, so the
// search for them can mislead about where to look, and never about what happens there.
import type { Arena } from "../base/bytes.ts";
import { type Steps, withStep } from "../cases/step.ts";
import type { Fpu, Variant } from "../kernel/seam.ts";
import type { Disturbance, Outcome } from "../rules/outcome.ts";
import { runCase } from "./machine.ts";

export const SEARCH_SWITCHES: Disturbance = { kind: "switch", at: [] };
const SEARCH_THREADS: Disturbance = { kind: "thread", at: [] };

export function disturbed<T extends Steps>(c: T, index: number, { kind, at }: Disturbance): T {
  return withStep(c, index, { disturbance: { kind, at } });
}

/** One run of the case, in which every step that asks for it lists its disturbances in `outcomes`. */
function search(
  c: Steps,
  outcomes: readonly Outcome[],
  kind: Disturbance,
  asks: (step: Steps["steps"][number]) => boolean,
  run: (c: Steps) => Outcome[],
): void {
  const last = c.steps.findLastIndex((step, i) => i < outcomes.length && asks(step));
  if (last < 0) return;
  const steps = c.steps.slice(0, last + 1).map((step) =>
    asks(step) ? step.with({ disturbance: kind }) : step
  );
  run({ setup: c.setup, steps }).forEach(({ reruns = [], rerunCount, bounds = [], points }, i) => {
    const out = outcomes[i];
    if (!out || !asks(c.steps[i])) return;
    const found = reruns.filter((rerun) => rerun.kind === kind.kind);
    if (found.length > 0) out.reruns = [...out.reruns ?? [], ...found];
    if (bounds.length > 0) out.bounds = [...out.bounds ?? [], ...bounds];
    out.rerunCount += rerunCount;
    out.points ??= points;
  });
}

/** The case's outcomes, each with the reruns of its step. */
export function exploreCase(c: Steps, variant: Variant, arena: Arena, fpu: Fpu): Outcome[] {
  const run = (steps: Steps) => runCase(steps, variant, arena, fpu);
  const outcomes = run(c);
  search(c, outcomes, SEARCH_SWITCHES, ({ switches }) => switches > 0, run);
  search(c, outcomes, SEARCH_THREADS, ({ meanwhile }) => meanwhile.length > 0, run);
  for (let i = 0; i < outcomes.length; i++) {
    const out = outcomes[i];
    if (!out.reruns) continue;
    // A step that comes round again in a cycle is disturbed only the first time.
    const offers = c.steps.indexOf(c.steps[i]) < i ? [] : out.reruns;
    for (const rerun of offers) rerun.outcomes = run(disturbed(c, i, rerun));
    out.rerunCount += offers.length;
    out.reruns = offers.filter((rerun) => !rerun.outcomes.at(-1)!.stop?.isBlocked);
    if (out.reruns.length < offers.length) out.bounds = [...out.bounds ?? [], "blocked"];
  }
  return outcomes;
}
