// The x87 component's bytes, in a save area or a register image alike.
import { EXCEPTIONS, FCW_HARDWARE } from "../abi/constants.ts";
import { FXSAVE, ST_SIZE, X87_POINTERS, X87_WORDS } from "../abi/structs.ts";
import { type Span, ZEROS } from "../base/bytes.ts";

/** The FCW and FSW bits that a register holds as they were loaded. */
export const FCW_HELD = 0x1f3f;
export const FSW_HELD = 0x7f7f;
const FCW_ALWAYS_SET = 0x0040;
const FSW_ES_AND_BUSY = 0x8080;
export const FOP_HELD = 0x07ff;

/** FNINIT, which keeps the values in the registers. */
export function resetX87Words(legacy: Span): void {
  legacy.copyField(X87_WORDS, ZEROS);
  legacy.set(FXSAVE.fcw, FCW_HARDWARE);
}

export function initialiseX87(legacy: Span): void {
  resetX87Words(legacy);
  legacy.copyField(FXSAVE.st, ZEROS);
}

export function copyX87(to: Span, from: Span): void {
  to.copyField(X87_WORDS, from);
  to.copyField(FXSAVE.st, from);
}

export function isX87Initial(legacy: Span): boolean {
  return legacy.get(FXSAVE.fcw) === FCW_HARDWARE &&
    legacy.isZero(FXSAVE.fsw.offset, X87_WORDS.size - FXSAVE.fsw.offset) &&
    legacy.part(FXSAVE.st).isZero();
}

export function hasPendingException(legacy: Span): boolean {
  return (legacy.get(FXSAVE.fsw) & ~legacy.get(FXSAVE.fcw) & EXCEPTIONS) !== 0;
}

/** A wide pointer is sign-extended from bit 47; a narrow one is an offset and a selector. */
function settlePointer(legacy: Span, offset: number, wide: boolean): void {
  legacy.setU16(offset + 6, wide && legacy.u8(offset + 5) & 0x80 ? 0xffff : 0);
}

/** Turns freshly loaded bytes into what the registers can hold. */
export function settleX87(legacy: Span, wide: boolean, clearsPointers: boolean): void {
  const pending = hasPendingException(legacy);
  legacy.set(FXSAVE.fcw, legacy.get(FXSAVE.fcw) & FCW_HELD | FCW_ALWAYS_SET);
  legacy.set(FXSAVE.fsw, legacy.get(FXSAVE.fsw) & FSW_HELD | (pending ? FSW_ES_AND_BUSY : 0));
  legacy.set(FXSAVE.ftw_pad, 0);
  legacy.set(FXSAVE.fop, legacy.get(FXSAVE.fop) & FOP_HELD);
  settlePointer(legacy, FXSAVE.fip.offset, wide);
  settlePointer(legacy, FXSAVE.fdp.offset, wide);
  if (clearsPointers && !pending) legacy.copyField(X87_POINTERS, ZEROS);
  for (const { offset } of FXSAVE.st.elements) {
    legacy.setU16(offset + ST_SIZE, 0);
    legacy.setU32(offset + ST_SIZE + 2, 0);
  }
}
