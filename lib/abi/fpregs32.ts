// Between the 64-bit fpregset_t and the 32-bit one, whose x87 part is an FNSAVE image.
import type { Field, Span } from "../base/bytes.ts";
import { U32CS_SEL, UDS_SEL } from "./constants.ts";
import { FPREGS, FPREGS32, FXSAVE, ST_SIZE } from "./structs.ts";

export const TAG = { valid: 0, zero: 1, special: 2, empty: 3 } as const;

/** The fields that cross unchanged, or as their low 32 bits. */
const SHARED: readonly (readonly [wide: Field, narrow: Field])[] = [
  [FXSAVE.fcw, FPREGS32.fcw],
  [FXSAVE.fsw, FPREGS32.fsw],
  [FXSAVE.fop, FPREGS32.fop],
  [FXSAVE.fip, FPREGS32.fip],
  [FXSAVE.fdp, FPREGS32.fdp],
  [FXSAVE.mxcsr, FPREGS32.mxcsr],
  [FPREGS.status, FPREGS32.status],
  [FPREGS.xstatus, FPREGS32.xstatus],
];

/** The tag of a register in use. illumos and the CPU disagree on negative zero. */
function tagOf(value: Span, negativeZeroTag: number): number {
  const exponent = value.u16(8) & 0x7fff;
  if (exponent === 0 && (value.u32(0) | value.u32(4)) === 0) {
    return value.u16(8) === 0 ? TAG.zero : negativeZeroTag;
  }
  const integerBit = value.u32(4) >>> 31;
  return integerBit && exponent !== 0 && exponent !== 0x7fff ? TAG.valid : TAG.special;
}

/** Two bits a register from one. Tags go by physical register, slots by place on the stack. */
export function expandTags(legacy: Span, negativeZeroTag: number): number {
  const top = legacy.get(FXSAVE.fsw) >> 11 & 7;
  const inUse = legacy.get(FXSAVE.ftw);
  let tags = 0;
  for (let i = 0; i < 8; i++) {
    const slot = FXSAVE.st.elements[i - top & 7];
    tags |= (inUse >> i & 1 ? tagOf(legacy.part(slot), negativeZeroTag) : TAG.empty) << 2 * i;
  }
  return tags;
}

function abridgeTags(tags: number): number {
  let inUse = 0;
  for (let i = 0; i < 8; i++) if ((tags >> 2 * i & 3) !== TAG.empty) inUse |= 1 << i;
  return inUse;
}

/** Fills a zeroed 32-bit fpregset. */
export function narrowFpregs(wide: Span, narrow: Span, tags: number): void {
  for (const pair of SHARED) narrow.set(pair[1], wide.get(pair[0]));
  narrow.set(FPREGS32.ftw, tags);
  narrow.set(FPREGS32.fcs, U32CS_SEL);
  narrow.set(FPREGS32.fds, UDS_SEL);
  for (let i = 0; i < 8; i++) {
    narrow.put(FPREGS32.st.elements[i].offset, wide, FXSAVE.st.elements[i].offset, ST_SIZE);
  }
  narrow.put(FPREGS32.xmm.offset, wide, FXSAVE.xmm.offset, FPREGS32.xmm.size);
}

/** Leaves alone the bytes of `wide` that have no 32-bit counterpart. */
export function widenFpregs(narrow: Span, wide: Span): void {
  for (const pair of SHARED) wide.set(pair[0], narrow.get(pair[1]));
  wide.set(FXSAVE.ftw, abridgeTags(narrow.get(FPREGS32.ftw)));
  wide.set(FXSAVE.ftw_pad, 0);
  for (let i = 0; i < 8; i++) {
    wide.put(FXSAVE.st.elements[i].offset, narrow, FPREGS32.st.elements[i].offset, ST_SIZE);
  }
  wide.put(FXSAVE.xmm.offset, narrow.part(FPREGS32.xmm));
}
