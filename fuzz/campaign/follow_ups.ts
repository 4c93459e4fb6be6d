// More cases at the same position, made from what a target did with one.
import { UCONTEXT } from "../../lib/abi/structs.ts";
import type { Arena } from "../../lib/base/bytes.ts";
import { Step, undisturbed } from "../../lib/cases/step.ts";
import { OK, type Outcome } from "../../lib/rules/outcome.ts";
import type { Generated } from "../generate/case_draft.ts";
import type { CaseGenerator } from "../generate/cases.ts";
import type { Random } from "../generate/random.ts";
import { copyStep } from "../generate/spoil.ts";
import { flipBit, nudge } from "../generate/values.ts";

/** In this many cases, leads are followed eagerly. A harmless one recurs, and would halve the speed. */
const EAGER_CASES = 5000;
/** The chance in a hundred, early and late. */
const ODDS = { internal: [100, 30], globals: [60, 8], handedOn: [100, 50], ownFormat: [60, 20] };
/** A longer case is a long life, whose rounds the short cases cover. */
const MAX_STEPS = 64;

export interface Observed {
  readonly position: number;
  readonly sample: Generated;
  readonly actual: readonly Outcome[];
  /** The first step that differs only in what nobody could notice. */
  readonly internal?: number;
}

/** A read whose size or version is not the oracle's. The generator cannot make such a buffer. */
function isOwnFormat({ op, offset }: Step, { errno, data }: Outcome, oracle: Outcome): boolean {
  if (
    op !== "xregs.get" && op !== "context.get" || offset > 0 || errno !== OK ||
    oracle.errno !== OK || !data?.length
  ) return false;
  return data.length !== oracle.data!.length ||
    data.length >= 4 && data.u32(0) !== oracle.data!.u32(0);
}

export function hasLead({ sample, actual, internal }: Observed): boolean {
  return internal !== undefined ||
    actual.some((out, i) =>
      out.usesGlobals || isOwnFormat(sample.steps[i], out, sample.outcomes[i])
    );
}

/** Steps that write back what a step read, most often with a change near its end, where a new entry would be. */
function writingBack(
  random: Random,
  arena: Arena,
  { setup }: Generated,
  read: Step,
  { data, ucontext }: Outcome,
): Step[] {
  const write = copyStep(
    { random, arena, setup },
    read.op === "xregs.get"
      ? new Step("xregs.set").with({ thread: read.thread, data })
      : new Step("context.set").with({
        ucontext,
        memory: [{ at: ucontext!.big(UCONTEXT[setup.model].uc_xsave), data: data! }],
      }),
  );
  const bytes = write.memory[0]?.data ?? write.data;
  for (let changes = random.below(3); changes > 0 && bytes.length >= 4; changes--) {
    const reach = random.pick([16, 64, bytes.length]);
    const offset = Math.max(bytes.length - 4 - 4 * random.below(reach >> 2), 0);
    if (random.percent(20)) flipBit(random, bytes);
    else nudge(random, bytes, { name: "word", offset, size: 4 });
  }
  return [new Step("thread.stop"), write, read];
}

/** Each is then extended with steps that show what it did. */
export function* followUps(
  { position, sample, actual, internal }: Observed,
  generator: CaseGenerator,
  random: Random,
  arena: Arena,
): Generator<readonly Step[]> {
  if (!generator.canExtend || sample.steps.length > MAX_STEPS) return;
  const isTried = (odds: number[]) => random.percent(odds[Number(position >= EAGER_CASES)]);
  const someStep = (fits: (out: Outcome, i: number) => boolean) =>
    random.pick(actual.flatMap((out, i) => fits(out, i) ? [i] : []));
  const withMeanwhile = (steps: readonly Step[], at: number) => {
    const meanwhile = generator.meanwhile(random, {
      setup: sample.setup,
      steps: steps.slice(0, at + 1),
    });
    return steps.with(at, steps[at].with({ meanwhile }));
  };
  if (internal !== undefined && isTried(ODDS.internal)) yield sample.steps.slice(0, internal + 1);

  const sharing = someStep((out) => out.usesGlobals);
  if (sharing !== undefined && isTried(ODDS.globals)) {
    const steps = sample.steps.slice(0, sharing + 1 + random.below(3)).map(undisturbed);
    yield withMeanwhile(steps, sharing);
  }
  // A thread's end or a free may hand on what an earlier step then found missing, as on a free list.
  const giving = someStep((out, i) => out.usesGlobals && /exit|exec|free/.test(sample.steps[i].op));
  const taking = someStep((out, i) => out.usesGlobals && i < giving);
  if (taking !== undefined && isTried(ODDS.handedOn)) {
    const steps = [...sample.steps.slice(0, giving + 1), sample.steps[taking]].map(undisturbed);
    yield withMeanwhile(steps, giving + 1);
  }
  const read = someStep((out, i) => isOwnFormat(sample.steps[i], out, sample.outcomes[i]));
  if (read !== undefined && isTried(ODDS.ownFormat)) {
    yield [
      ...sample.steps.slice(0, read + 1).map(undisturbed),
      ...writingBack(random, arena, sample, sample.steps[read], actual[read]),
    ];
  }
}
