// What the hooks in a compiled fpu.c have seen of its code. shim/trace.c defines a feature.
import type { Span } from "../../lib/base/bytes.ts";
import { AREA, COMPARISON, LOGS, MAX, WORD } from "./shim_interface.ts";

/** Two values that fpu.c compared, with a result that might be turned round. */
export interface Comparison {
  /** Which comparison in the code it is. */
  readonly label: number;
  readonly size: number;
  readonly left: bigint;
  readonly right: bigint;
  /** The right side is in the code. */
  readonly isConstant: boolean;
  /** The value that the left side seems to have come from. Its offset is -1 outside a buffer. */
  readonly loaded?: { readonly value: bigint; readonly size: number; readonly offset: number };
}

const NO_FEATURES: readonly number[] = [];

/** The feature of a label's block. Each of the libraries that are loaded together has its own range. */
export function featureOf(library: number, label: number): number {
  return 2 * (library * MAX.LABELS + label);
}

export class Tracer {
  readonly #first: number;

  constructor(private readonly shared: Span, private readonly words: Int32Array, library: number) {
    this.#first = featureOf(library, 0);
  }

  /** Until `stop`, notes what was never reached before, and if asked, the unsolved comparisons. */
  start(logs: keyof typeof LOGS): void {
    const { words } = this;
    words[WORD.TRACKING] = 1;
    words[WORD.LOGGING] = LOGS[logs];
    words[WORD.FRESH] = words[WORD.COMPARISONS] = 0;
  }

  /** Returns the features that are new to this process. */
  stop(): readonly number[] {
    const { words, shared } = this;
    words[WORD.TRACKING] = words[WORD.LOGGING] = 0;
    if (words[WORD.FRESH] === 0) return NO_FEATURES;
    return Array.from(
      { length: words[WORD.FRESH] },
      (_, i) => this.#first + shared.u32(AREA.FRESH + 4 * i),
    );
  }

  /** A comparison is no longer logged once a kept case has its other result. */
  markSolved(feature: number): void {
    const own = feature - this.#first;
    if (own >= 0 && own < 2 * MAX.LABELS) this.shared.setU8(AREA.SOLVED + own, 1);
  }

  comparisons(): Comparison[] {
    const { label, size, left, right, isConstant, loaded, loadedSize, loadedOffset } = COMPARISON;
    return Array.from({ length: this.words[WORD.COMPARISONS] }, (_, i) => {
      const row = this.shared.slice(AREA.COMPARISONS + i * COMPARISON.sizeof);
      const load = {
        value: row.big(loaded),
        size: row.get(loadedSize),
        offset: row.get(loadedOffset) | 0,
      };
      return {
        label: this.#first / 2 + row.get(label),
        size: row.get(size),
        left: row.big(left),
        right: row.big(right),
        isConstant: row.get(isConstant) !== 0,
        loaded: load.size > 0 ? load : undefined,
      };
    });
  }
}
