// fpu_proc_xregs_get: a thread's whole state as a prxregset.
import { FPU_EN, FPU_VALID, isBlank, isLive } from "../abi/constants.ts";
import {
  componentOfType,
  type Entry,
  PRX_XCR,
  XCR_ENTRY,
  XSAVE,
  XSAVE_ENTRY,
  XSAVE_HEADER,
} from "../abi/structs.ts";
import { emptyXregs, placeEntries } from "../abi/xregs.ts";
import { roundUp, type Span } from "../base/bytes.ts";
import { SITE } from "../rules/defects.ts";
import { RULE } from "../rules/rules.ts";
import { readLegacy } from "./fpregs.ts";
import { save } from "./lifecycle.ts";
import { type Context, INITIAL_STATE, type Kernel, type Thread } from "./state.ts";

/** fpu_proc_xregs_info. */
function align(k: Kernel, offset: number, { readAlign }: Entry): number {
  const shipped = offset + offset % readAlign;
  const rounded = roundUp(offset, readAlign);
  return shipped !== rounded && k.ships(SITE["D11"]) ? shipped : rounded;
}

/** fpu_proc_xregs_xsave_fill. */
function fillXsave(k: Kernel, context: Context, data: Span): void {
  const { flags } = context;
  if (!(flags & FPU_EN) && (!(flags & FPU_VALID) || k.ships(SITE["D16"]))) {
    data.put(0, INITIAL_STATE, 0, XSAVE.sizeof);
    return k.out.note(RULE["xregs.read-unstarted"]);
  }
  readLegacy(k, context, data);
  data.copyField(XSAVE_HEADER, context.area);
}

export function getXregs(k: Kernel, thread: Thread): Span {
  const { context } = thread;
  const { cpu } = k;
  if (isLive(context.flags) && (thread === k.current || k.ships(SITE["D3.read"]))) {
    k.verifyOwn(thread);
    save(k, thread);
  }

  const entries = [XCR_ENTRY, XSAVE_ENTRY, ...cpu.components];
  const placements = placeEntries(entries, (offset, entry) => align(k, offset, entry));
  const xregs = emptyXregs(placements, k.arena);
  const bv = isBlank(context.flags) ? 0 : k.savedBits(context);
  for (const { entry, offset } of placements) {
    const data = xregs.slice(offset, entry.size);
    if (entry === XCR_ENTRY) data.set(PRX_XCR.xcr0, cpu.xcr0);
    else if (entry === XSAVE_ENTRY) fillXsave(k, context, data);
    else if (bv & entry.bits) {
      data.put(0, context.area, cpu.offsets[componentOfType(entry.type)!.index], entry.size);
    }
  }
  if (cpu.components.some(({ bits }) => !(bv & bits))) k.out.note(RULE["xregs.read-initial"]);
  k.out.note(RULE["xregs.read"]);
  return xregs;
}
