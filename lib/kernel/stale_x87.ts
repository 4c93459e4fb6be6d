// The places where fpu.c uses the saved x87 bytes without a look at their state bit. Under a clear
// bit they are leftovers.
import { X87 } from "../abi/constants.ts";
import { FXSAVE, X87_WORDS } from "../abi/structs.ts";
import type { Field } from "../base/bytes.ts";
import { initialiseX87, isX87Initial } from "../cpu/x87.ts";
import type { SiteName } from "../rules/defects.ts";
import { JUNK } from "./hardware.ts";
import type { Context, Kernel } from "./state.ts";

/** FCW or FSW as fpu.c reads it, whose value in the initial state is `initial`. */
export function savedX87Word(
  k: Kernel,
  context: Context,
  site: SiteName,
  field: Field,
  initial: number,
): number {
  const [word, isClear] = [context.area.get(field), !(k.savedBits(context) & X87)];
  if (!isClear && !k.mayHaveClearX87) return word;
  if (!k.ships(site, k.variant.spoilsLeftovers || isClear && word !== initial)) {
    return isClear ? initial : word;
  }
  return k.variant.spoilsLeftovers ? JUNK * 0x101 : word;
}

/** The bit is about to be set, and what lies under it will count again. */
export function reviveX87(k: Kernel, context: Context, site: SiteName): void {
  const [{ area }, isClear] = [context, !(k.savedBits(context) & X87)];
  if (!isClear && !k.mayHaveClearX87) return;
  if (!k.ships(site, k.variant.spoilsLeftovers || isClear && !isX87Initial(area))) {
    if (isClear) initialiseX87(area);
    k.mayHaveClearX87 = true;
  } else if (k.variant.spoilsLeftovers) {
    for (const field of [X87_WORDS, FXSAVE.st]) area.part(field).fill(JUNK);
  }
}
