// The compacted form of an XSAVE image.
import type { Span } from "../base/bytes.ts";
import { type Component, COMPONENTS, XSAVE } from "./structs.ts";

/** Bit 63 of XCOMP_BV, in its high word. */
export const COMPACTED = 0x80000000;

/** MPX is not modelled, but its two components take room before the AVX-512 ones. */
const SLOTS = [...COMPONENTS, { bits: 0x08, size: 64 }, { bits: 0x10, size: 64 }];

export function isCompacted(image: Span): boolean {
  return image.has(XSAVE.xcomp_bv) && image.high(XSAVE.xcomp_bv) >= COMPACTED;
}

/** Every size is a multiple of 64, so a component's wish for alignment never moves it. */
export function compactedOffset(component: Component, xcomp: number): number {
  let offset = XSAVE.sizeof;
  for (const { bits, size } of SLOTS) if (bits < component.bits && xcomp & bits) offset += size;
  return offset;
}
