// What the makers of steps share. They look at the oracle's state, so that most steps are possible
// and get somewhere, and now and then ignore it.
import type { Model } from "../../lib/abi/constants.ts";
import type { System } from "../../lib/callers/system.ts";
import { type KernelOp, MAX_THREADS, type Step } from "../../lib/cases/step.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import type { Source } from "./source.ts";

/** A case in the making. */
export interface Draft extends Source {
  readonly system: System;
  readonly steps: readonly Step[];
  readonly outcomes: readonly Outcome[];
  /** The data models that the target has, for the debugger as for the process. */
  readonly models: readonly Model[];
  /** The target has only the basic operations, and so gets none of their optional fields. */
  readonly basic: boolean;
  readonly ops: readonly KernelOp[];
  /** The chance in a hundred that a new buffer is spoiled. */
  readonly spoils: number;
  add(step: Step): void;
}

/** Returns nothing where the step would be pointless. */
export type Maker = (draft: Draft, step: Step) => Step | undefined;

/** Lets a pointless step through now and then, since a refusal has to be right too. */
export function anyway({ random }: Draft, sensible: boolean): boolean {
  return sensible || random.percent(4);
}

export function someThread({ random, system }: Draft, exists: boolean): number | undefined {
  const first = random.below(MAX_THREADS);
  for (let i = 0; i < MAX_THREADS; i++) {
    const thread = (first + i) % MAX_THREADS;
    if (thread !== system.current && (system.tasks[thread] !== undefined) === exists) return thread;
  }
  return random.percent(4) ? first : undefined;
}

export const inUserThread: Maker = (draft, step) =>
  anyway(draft, draft.system.canRunUserCode) ? step : undefined;
