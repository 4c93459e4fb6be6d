// Walks a target's outcomes beside the oracle's, to the first difference that is not meant.
import { isLive } from "../../lib/abi/constants.ts";
import type { Expectation, Steps } from "../../lib/cases/step.ts";
import { observed } from "../../lib/cases/write.ts";
import {
  type Difference,
  firstDifference,
  isIdentical,
  lazyTwins,
  type Twins,
  withoutInternals,
} from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK, type Outcome, PANIC } from "../../lib/rules/outcome.ts";
import { type Change, coversErrno, coversValue, type ErrnoChange } from "./change.ts";
import type { Terms } from "./terms.ts";

export interface Mismatch extends Difference {
  readonly step: number;
}

/** How often one step's errno may be amended: a waived check can uncover another. */
const MAX_AMENDMENTS = 4;

export class Walk {
  mismatch: Mismatch | undefined = undefined;
  /** The first step that differs only in what nobody could notice. */
  internal: number | undefined = undefined;
  /** The first step at which the oracle was made to follow the target. */
  amended: number | undefined = undefined;
  /** The accepted changes that were met. */
  readonly met: Change[] = [];
  /** Nothing can be said of the steps from this one on. */
  horizon: number;
  #twins: ((index: number) => Twins) | undefined;
  #livenessDiffered = false;

  /** `c` and `expected` come to be those of the oracle as it follows the target. */
  constructor(
    public c: Steps,
    private readonly terms: Terms,
    public expected: readonly Outcome[],
    private readonly actual: readonly Outcome[],
  ) {
    this.horizon = actual.length;
    for (let step = 0; step < this.horizon && !this.mismatch; step++) {
      if (step >= this.expected.length) this.horizon = step;
      else if (!isIdentical(this.expected[step], actual[step]) || this.#isBlindAt(step)) {
        this.#look(step);
      }
      const unsure = this.mismatch
        ? actual.findIndex((_, step) =>
          step < this.mismatch!.step && this.#mayHaveStoppedEarly(step)
        )
        : -1;
      if (unsure >= 0 && actual.at(-1)!.errno !== CRASH) {
        [this.mismatch, this.horizon, this.amended] = [
          undefined,
          unsure,
          Math.min(unsure, this.amended ?? unsure),
        ];
      }
    }
  }

  /** The outcomes were never the target's own, but the very ones that were expected. */
  get isOfOracle(): boolean {
    return this.expected === this.actual;
  }

  /** A write that is refused either way does not show which of its messages was. */
  #mayHaveStoppedEarly(step: number): boolean {
    const { errno } = this.actual[step];
    return this.c.steps[step].op === "proc.write" && errno !== OK &&
      errno === this.expected[step].errno && this.#changeOfErrno(step) !== undefined;
  }

  #isBlindAt(step: number): boolean {
    return this.#livenessDiffered && this.expected[step].trace.peeks;
  }

  #twinsAt(step: number): Twins {
    return (this.#twins ??= lazyTwins(this.c, this.terms.variant, this.expected))(step);
  }

  #look(step: number): void {
    const got = this.actual[step];
    if (this.#isBlindAt(step) && got.errno !== CRASH) return void (this.horizon = step);
    let wanted = observed(this.expected[step]);
    for (let amendments = 0;; amendments++) {
      // Once undefined bytes have decided an errno, nothing more can be asked of the case.
      if (
        got.errno !== wanted.errno && got.errno === this.#twinsAt(step)[1]?.errno &&
        amendments === 0
      ) {
        return void (this.horizon = step);
      }
      const [current, { setup }] = [this.c.steps[step], this.c];
      const compared = this.terms.exact ? wanted : withoutInternals(wanted, current);
      const difference = firstDifference(compared, got, current, setup, () => this.#twinsAt(step));
      if (!difference) break;
      const mayAmend = got.errno !== CRASH &&
        (difference.key !== "errno" || amendments < MAX_AMENDMENTS);
      const amended = mayAmend &&
        (difference.key === "errno"
          ? this.#followErrno(step, wanted)
          : this.#followValue(step, wanted, difference));
      if (!amended) return void (this.mismatch = { ...difference, step });
      this.amended ??= step;
      if (step >= this.horizon) return;
      wanted = amended;
    }
    const { flags, update, ts } = this.expected[step];
    if (got.flags === undefined || got.fatal) return;
    if (got.flags !== flags || got.update !== update || got.ts !== ts) this.internal ??= step;
    this.#livenessDiffered ||= isLive(got.flags) !== isLive(flags!);
  }

  #followValue(step: number, wanted: Expectation, difference: Difference): Expectation | undefined {
    const { key, place } = difference;
    const got = this.actual[step];
    if (this.terms.propertiesOnly) return { errno: wanted.errno };
    const change = this.terms.accepted.find((one) =>
      "answer" in one && coversValue(one, this.c.steps[step], difference, this.expected[step].trace)
    );
    if (!change) return undefined;
    this.met.push(change);
    if (!place) return { ...wanted, [key]: undefined };
    const bytes = wanted[key as "data"]!.clone();
    bytes.copyField(place, got[key as "data"]!);
    return { ...wanted, [key]: bytes };
  }

  #changeOfErrno(step: number): ErrnoChange | undefined {
    const { c, terms } = this;
    const [{ errno }, { trace: { faults } }] = [this.actual[step], this.expected[step]];
    if (terms.propertiesOnly) return { errno, rules: faults.map(({ rule }) => rule.id) };
    const candidates = terms.accepted.filter((one) => "errno" in one).filter((one) =>
      one.errno === errno || one.errno === OK
    );
    if (candidates.length === 0) return undefined;
    const { trace } = runCase(c, { ...terms.variant, recordsInputs: true })[step];
    const change = candidates.find((one) => coversErrno(one, c.steps[step], c.setup, trace));
    if (change) this.met.push(change);
    return change;
  }

  #followErrno(step: number, wanted: Expectation): Expectation | undefined {
    const change = this.#changeOfErrno(step);
    if (!change) return undefined;
    const { errno, rules = [] } = change;
    const [current, before] = [this.c.steps[step], this.expected[step]];
    const isRefused = errno !== OK && errno !== PANIC;
    if (isRefused && before.trace.refused && current.op !== "proc.write") {
      return { ...wanted, errno };
    }
    // Nothing follows a panic, and it cannot be told which messages of a write took effect.
    if (errno === PANIC || before.fatal || isRefused && current.op === "proc.write") {
      this.horizon = errno === PANIC ? step + 1 : step;
      return { errno };
    }
    const earlier = current.imposed && "waived" in current.imposed ? current.imposed.waived : [];
    const imposed = isRefused ? { errno } : { waived: [...earlier, ...rules] };
    const c = { setup: this.c.setup, steps: this.c.steps.with(step, current.with({ imposed })) };
    try {
      this.expected = runCase(c, this.terms.variant);
    } catch (error) {
      // The model relies on the check that was waived.
      if (!(error instanceof Error)) throw error;
      this.horizon = step;
      return wanted;
    }
    this.c = c;
    this.#twins = undefined;
    if (this.terms.propertiesOnly && errno === OK && rules.length === 0) this.horizon = step;
    return isRefused ? { errno, preempt: 0, assertion: false } : observed(this.expected[step]);
  }
}

export function firstMismatch(
  c: Steps,
  terms: Terms,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
): Mismatch | undefined {
  return new Walk(c, terms, expected, actual).mismatch;
}
