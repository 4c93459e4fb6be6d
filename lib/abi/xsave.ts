// The compacted form of an XSAVE image.
import { roundUp, type Span } from "../base/bytes.ts";
import type { Component } from "./components.ts";
import { AVX, TILE_CONFIG_BIT, TILE_DATA_BIT } from "./constants.ts";
import { XSAVE } from "./structs.ts";
import type { StateTable } from "./table.ts";

/** Bit 63 of XCOMP_BV, in its high word. */
export const COMPACTED = 0x80000000;

/** MPX is not modelled, but its two components take room before the AVX-512 ones. */
const MPX = [{ bits: 0x08, size: 64 }, { bits: 0x10, size: 64 }];
/** CPUID says that these start on a multiple of 64. */
const ALIGNED = TILE_CONFIG_BIT | TILE_DATA_BIT;

export function isCompacted(image: Span): boolean {
  return image.has(XSAVE.xcomp_bv) && image.high(XSAVE.xcomp_bv) >= COMPACTED;
}

/** The components of `xcomp` are packed in order of their bits. */
export function compactedOffset(table: StateTable, component: Component, xcomp: number): number {
  let offset = XSAVE.sizeof;
  for (let bit = AVX;; bit <<= 1) {
    if (bit & ALIGNED & (xcomp | component.bits)) offset = roundUp(offset, 64);
    if (bit === component.bits) return offset;
    if (!(xcomp & bit)) continue;
    const isIt = ({ bits }: { bits: number }) => bits === bit;
    offset += (table.components.find(isIt) ?? MPX.find(isIt))?.size ?? 0;
  }
}
