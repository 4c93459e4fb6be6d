// fpu_proc_xregs_get: a thread's whole state as a prxregset.
import { type Entry, isComponent, XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { AVX, FPU_EN, FPU_VALID, isBlank, isLive, LEGACY, MXCSR_INIT } from "../abi/constants.ts";
import { FXSAVE, PRX_XCR, XSAVE, XSAVE_HEADER } from "../abi/structs.ts";
import type { Placement } from "../abi/table.ts";
import { placeEntries, writeTable } from "../abi/xregs.ts";
import { roundUp, type Span } from "../base/bytes.ts";
import { RULE } from "../rules/rules.ts";
import { readLegacy } from "./fpregs.ts";
import { save } from "./lifecycle.ts";
import type { Context, Kernel, Thread } from "./state.ts";

function align(k: Kernel, offset: number, { readAlign }: Entry): number {
  const shipped = offset < readAlign ? readAlign : offset + offset % readAlign;
  const rounded = roundUp(offset, readAlign);
  return shipped !== rounded && k.ships("D11") ? shipped : rounded;
}

function placementsIn(k: Kernel): Placement[] {
  return placeEntries(
    [XCR_ENTRY, XSAVE_ENTRY, ...k.cpu.components],
    (offset, entry) => align(k, offset, entry),
  );
}

/** fpu_proc_xregs_info. */
export function xregsSize(k: Kernel): number {
  const { offset, entry } = placementsIn(k).at(-1)!;
  return offset + entry.size;
}

/** fpu_proc_xregs_xsave_fill. */
function fillXsave(k: Kernel, context: Context, data: Span): void {
  const { flags } = context;
  if (!(flags & FPU_EN) && (!(flags & FPU_VALID) || k.ships("D16"))) {
    data.put(0, k.initialState, 0, XSAVE.sizeof);
    return k.trace.note(RULE["xregs.read-unstarted"]);
  }
  readLegacy(k, context, data);
  data.copyField(XSAVE_HEADER, context.area);
  // A read that sets the SSE bit here mends it as well as a write can.
  const isAvxAlone = (k.savedBits(context) & (LEGACY | AVX)) === AVX;
  if (isAvxAlone && data.get(FXSAVE.mxcsr) !== MXCSR_INIT) k.ships("D18");
}

export function getXregs(k: Kernel, thread: Thread, xregs: Span): void {
  const { context } = thread;
  const { cpu } = k;
  if (isLive(context.flags)) {
    k.verifyOwn(thread);
    save(k, thread);
  }

  const placements = placementsIn(k);
  writeTable(xregs, placements);
  const bv = isBlank(context.flags) ? 0 : k.savedBits(context);
  for (const { entry, offset } of placements) {
    const data = xregs.slice(offset, entry.size);
    if (entry === XCR_ENTRY) data.set(PRX_XCR.xcr0, cpu.xcr0);
    else if (entry === XSAVE_ENTRY) fillXsave(k, context, data);
    else if (isComponent(entry) && bv & entry.bits) {
      data.put(0, context.area, cpu.offsets[entry.index], entry.size);
    }
  }
  if (cpu.components.some(({ bits }) => !(bv & bits))) k.trace.note(RULE["xregs.read-initial"]);
  k.trace.note(RULE["xregs.read"]);
}
