// Where a target may answer otherwise, the reference is made to do the same, so that the rest of the
// case can still be compared.
import { isLive } from "../../lib/abi/constants.ts";
import { type Imposed, type Steps, UNSET, withStep } from "../../lib/cases/step.ts";
import { sitesIn } from "../../lib/rules/defects.ts";
import { OK, type Outcome, PANIC } from "../../lib/rules/outcome.ts";
import type { Trace } from "../../lib/rules/trace.ts";
import { coversErrno, type ErrnoChange } from "./change.ts";
import type { Terms } from "./terms.ts";

/** The oracle's trace of a step, with its inputs. */
export type TraceOf = (c: Steps, step: number) => Trace | undefined;

export function imposing(c: Steps, step: number, imposed: Imposed): Steps {
  return withStep(c, step, { imposed: { ...c.steps[step].imposed, ...imposed } });
}

/** Each step leaves the thread's state where the target's did: in the CPU, or saved. */
export function followingLiveness(
  c: Steps,
  actual: readonly Outcome[],
  expected: readonly Outcome[],
): Steps {
  // A target in another process shows it only by its flags.
  const liveness = actual.map(({ isLive: known, flags }, i) =>
    known ??
      (flags === undefined || c.steps[i].thread !== UNSET || expected[i]?.isLive === undefined
        ? undefined
        : isLive(flags))
  );
  if (liveness.every((one, i) => one === undefined || one === expected[i]?.isLive)) return c;
  // One way to mend D21 is to start the thread, on its way to the handler.
  const starts = (i: number) =>
    c.steps[i].op === "signal.deliver" && liveness[i] !== undefined &&
    (!expected[i] || expected[i].fatal || sitesIn(expected[i].trace.reached).includes("D21"));
  return {
    setup: c.setup,
    steps: c.steps.map((step, i) =>
      step.with({ imposed: { ...step.imposed, isLive: liveness[i], starts: starts(i) } })
    ),
  };
}

/** The accepted entry under which a step may give this errno, or get past a check. */
export function entryFor(
  c: Steps,
  step: number,
  errno: string,
  terms: Terms,
  traceOf: TraceOf,
): ErrnoChange | undefined {
  const entries = terms.changes.filter((one) => "errno" in one).filter((one) =>
    [errno, OK].includes(one.errno)
  );
  const trace = entries.length > 0 ? traceOf(c, step) : undefined;
  return trace && entries.find((one) => coversErrno(one, c.steps[step], c.setup, trace));
}

/** A way to follow the target at one step, and the entry that allows it. */
export interface Following {
  readonly c: Steps;
  readonly entry?: ErrnoChange;
  /** It skips a check, where the others refuse the step. */
  readonly isWaiver: boolean;
}

/** A refused control write does not say which message was at fault, so each is a way. */
function* refusals(
  c: Steps,
  step: number,
  errno: string,
  traceOf: TraceOf,
): Generator<[whole: Steps, upTo: Steps]> {
  const { op, data } = c.steps[step];
  if (op !== "proc.write") return yield [imposing(c, step, { errno }), c];
  const open = imposing(c, step, { errno: undefined });
  const ends = traceOf(open, step)?.messageEnds ?? [];
  for (const [i, after] of [0, ...ends.filter((end) => end < data.length)].entries()) {
    yield [
      imposing(c, step, { errno, after }),
      withStep(open, step, { data: data.slice(after, (ends[i] ?? data.length) - after) }),
    ];
  }
}

/** The ways to give the target's errno at a step. Unless it `isFree`, each needs an accepted entry. */
export function* followings(
  c: Steps,
  step: number,
  errno: string,
  isFree: boolean,
  terms: Terms,
  traceOf: TraceOf,
): Generator<Following> {
  const isRefusal = errno !== OK && errno !== PANIC;
  for (const [refusing, message] of isRefusal ? refusals(c, step, errno, traceOf) : []) {
    const entry = entryFor(message, step, errno, terms, traceOf);
    if (isFree || entry?.errno === errno) yield { c: refusing, entry, isWaiver: false };
  }
  const entry = entryFor(c, step, errno, terms, traceOf);
  const { waived = [] } = c.steps[step].imposed ?? {};
  const rules = entry?.errno === OK
    ? entry.rules
    : isFree && errno === OK && traceOf(c, step)?.faults.map(({ rule }) => rule.id);
  if (rules && rules.some((id) => !waived.includes(id))) {
    yield { c: imposing(c, step, { waived: [...waived, ...rules] }), entry, isWaiver: true };
  }
}
