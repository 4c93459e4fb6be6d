import type { Span } from "../base/bytes.ts";
import type { Region } from "../cases/step.ts";

/** No copy goes this far from the pointer, so what lies beyond is left out. */
const REACH = 2 ** 30;

export interface Mapping {
  /** From the base address. */
  readonly offset: number;
  readonly data: Span;
}

/** A user address space as seen from one pointer. It can fault at any byte. */
export class UserMemory {
  readonly mappings: Mapping[] = [];
  /** The end of the furthest write that did not fault. */
  written = 0;

  /** Where regions overlap, the later one is read. Addresses wrap at 2^64. */
  constructor(readonly base: bigint, regions: readonly Region[]) {
    for (const { at, data } of regions) {
      const offset = at === base ? 0 : Number(BigInt.asIntN(64, at - base));
      if (Math.abs(offset) < REACH) this.mappings.push({ offset: offset | 0, data });
    }
  }

  /** The first offset in the range that is not mapped, or undefined. */
  firstHole(offset: number, length: number): number | undefined {
    const end = offset + length;
    while (offset < end) {
      const reached = offset;
      for (const { offset: from, data } of this.mappings) {
        if (from <= offset && offset < from + data.length) offset = from + data.length;
      }
      if (offset === reached) return offset;
    }
  }

  /** copyin. Like copyout, it moves the bytes before a hole and then fails. */
  read(offset: number, into: Span): boolean {
    return this.#copy(offset, into, false);
  }

  write(offset: number, from: Span): boolean {
    if (!this.#copy(offset, from, true)) return false;
    this.written = Math.max(this.written, offset + from.length);
    return true;
  }

  #copy(offset: number, kernel: Span, outward: boolean): boolean {
    const hole = this.firstHole(offset, kernel.length);
    for (const { offset: base, data } of this.mappings) {
      const from = Math.max(offset, base);
      const length = Math.min(hole ?? offset + kernel.length, base + data.length) - from;
      if (length <= 0) continue;
      if (outward) data.put(from - base, kernel, from - offset, length);
      else kernel.put(from - offset, data, from - base, length);
    }
    return hole === undefined;
  }
}
