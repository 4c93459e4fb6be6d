// The compacted form of an XSAVE image.
import { roundUp, type Span } from "../base/bytes.ts";
import { type Component, STATE_BITS } from "./components.ts";
import { AVX, TILE_CONFIG_BIT, TILE_DATA_BIT } from "./constants.ts";
import { XSAVE } from "./structs.ts";
import type { StateTable } from "./table.ts";

/** Bit 63 of XCOMP_BV, in its high word. */
export const COMPACTED = 0x80000000;

/** CPUID says that these start on a multiple of 64. */
const ALIGNED = TILE_CONFIG_BIT | TILE_DATA_BIT;

export function isCompacted(image: Span): boolean {
  return image.has(XSAVE.xcomp_bv) && image.high(XSAVE.xcomp_bv) >= COMPACTED;
}

/** The components of `xcomp` are packed in order of their bits, and those not modelled take room too. */
export function compactedOffset(
  table: StateTable,
  { bits: wanted }: Pick<Component, "bits">,
  xcomp: number,
): number {
  let offset = XSAVE.sizeof;
  for (let bit = AVX;; bit <<= 1) {
    if (bit & ALIGNED & (xcomp | wanted)) offset = roundUp(offset, 64);
    if (bit === wanted) return offset;
    if (!(xcomp & bit)) continue;
    const modelled = table.components.find(({ bits }) => bits === bit);
    offset += modelled?.size ?? STATE_BITS[Math.log2(bit)]?.[1] ?? 0;
  }
}

/** Where the last component of `xcomp` ends. */
export function compactedSize(table: StateTable, xcomp: number): number {
  return compactedOffset(table, { bits: 1 << 31 }, xcomp);
}
