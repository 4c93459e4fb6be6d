// What makes a case worth keeping: a rule, a boundary or an outcome that no earlier one reached.
// These features come from the oracle. Those of a compiled fpu.c's own code come from its tracer.
import { type Case, OPS } from "../../lib/cases/step.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";

/** Each rule counts once for each data model and save mechanism. */
const SETTINGS = 4;
const FLAG_VALUES = 16;
const FIRST_EDGE = NUMBERED_RULES.length * SETTINGS;
const FIRST_OUTCOME = FIRST_EDGE + 2 * NUMBERED_RULES.length;
const OP_NUMBERS = new Map<string, number>(OPS.map((op, i) => [op, i]));

/** A feature, and the step that reached it. */
export type Sighting = readonly [feature: number, step: number];

export class FeatureSet {
  readonly #seen = new Uint8Array(FIRST_OUTCOME + OPS.length * 2 * FLAG_VALUES);

  /** Whether it is new. */
  add(feature: number): boolean {
    if (this.#seen[feature]) return false;
    this.#seen[feature] = 1;
    return true;
  }

  /** Adds all of a case's features, and returns those that were new, in order of step. */
  addCase({ setup, steps }: Case, outcomes: readonly Outcome[]): Sighting[] {
    const setting = (setup.cpu.hasXsave ? 2 : 0) + (setup.model === "lp64" ? 1 : 0);
    const fresh: Sighting[] = [];
    for (let step = 0; step < outcomes.length; step++) {
      const { flags, trace: { rules, edges, refused } } = outcomes[step];
      for (const { index } of rules) {
        if (this.add(index * SETTINGS + setting)) fresh.push([index * SETTINGS + setting, step]);
      }
      if (edges) {
        for (const edge of edges) {
          if (this.add(FIRST_EDGE + edge)) fresh.push([FIRST_EDGE + edge, step]);
        }
      }
      const row = 2 * OP_NUMBERS.get(steps[step].op)! + (refused ? 1 : 0);
      const outcome = FIRST_OUTCOME + row * FLAG_VALUES + flags!;
      if (this.add(outcome)) fresh.push([outcome, step]);
    }
    return fresh;
  }
}
