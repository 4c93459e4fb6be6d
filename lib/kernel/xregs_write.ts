// fpu_proc_xregs_set: what a prxregset's entries may hold, and what is stored from them.
import { AVX, FPU_VALID, isBlank, isLive, LEGACY, MXCSR_INIT } from "../abi/constants.ts";
import {
  COMPONENTS,
  entryOfType,
  FXSAVE,
  infoOffset,
  PRX,
  PRX_INFO,
  PRX_XCR,
  XCR_ENTRY,
  XSAVE,
  XSAVE_ENTRY,
} from "../abi/structs.ts";
import { infoAt, infoCount, lastEntry, type Placement, placementsOf } from "../abi/xregs.ts";
import type { Span } from "../base/bytes.ts";
import type { Setup } from "../cases/step.ts";
import { SITE } from "../rules/defects.ts";
import { OK, type Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { free, maskedMxcsr } from "./lifecycle.ts";
import type { Kernel, Thread } from "./state.ts";

/** The registers of each component that a 32-bit process lacks. */
const BEYOND_ILP32 = ([
  ["ymm", RULE["xregs.ilp32-ymm"]],
  ["zmm", RULE["xregs.ilp32-zmm"]],
  ["hiZmm", RULE["xregs.ilp32-hi-zmm"]],
] as const).map(([name, rule]) => {
  const entry = COMPONENTS.find((component) => component.name === name)!;
  const registers = entry.elements.filter(({ offset }) => offset >= entry.ilp32Size);
  return { entry, rule, registers };
});

function checkEntry(out: Outcome, { cpu, model }: Setup, xregs: Span, placement: Placement): void {
  const { entry, offset: base } = placement;
  const data = xregs.slice(base, entry.size);
  if (entry === XCR_ENTRY) {
    const same = data.get(PRX_XCR.xcr0) === cpu.xcr0 && data.high(PRX_XCR.xcr0) === 0;
    out.require(same, RULE["xregs.xcr0"], data, PRX_XCR.xcr0, base);
    out.requireZero(RULE["xregs.xfd"], data, PRX_XCR.xfd.elements, base);
    out.requireZero(RULE["xregs.xcr-pad"], data, PRX_XCR.xcr_pad.elements, base);
  } else if (entry === XSAVE_ENTRY) {
    out.requireZero(RULE["xregs.reserved"], data, XSAVE.xsh_reserved.elements, base);
    out.requireZero(RULE["xregs.xcomp"], data, XSAVE.xcomp_bv.elements, base);
    const enabled = !(data.get(XSAVE.xstate_bv) & ~cpu.xcr0 || data.high(XSAVE.xstate_bv));
    out.require(enabled, RULE["xregs.bv-enabled"], data, XSAVE.xstate_bv, base);
  } else if (model === "ilp32") {
    for (const beyond of BEYOND_ILP32) {
      if (beyond.entry === entry) out.requireZero(beyond.rule, data, beyond.registers, base);
    }
  }
}

/** Records every fault in the entries. It is safe on any bytes that hold a header. */
export function checkEntries(out: Outcome, setup: Setup, xregs: Span): Placement[] {
  const placements = placementsOf(xregs);
  let supplied = 0;
  let xsaveAt = -1;
  for (const placement of placements) {
    checkEntry(out, setup, xregs, placement);
    supplied |= placement.entry.bits;
    if (placement.entry === XSAVE_ENTRY) xsaveAt = placement.offset;
  }
  out.require(xsaveAt >= 0, RULE["xregs.xsave-required"], xregs, PRX.pr_ninfo);
  if (xsaveAt >= 0) {
    const xsave = xregs.slice(xsaveAt);
    const missing = xsave.get(XSAVE.xstate_bv) & setup.cpu.xcr0 & ~supplied;
    out.require(!missing, RULE["xregs.bv-has-entry"], xsave, XSAVE.xstate_bv, xsaveAt);
  }
  return placements;
}

function checkTypes(out: Outcome, xregs: Span): void {
  for (let i = 0, count = infoCount(xregs); i < count; i++) {
    const info = infoAt(xregs, i);
    const known = entryOfType(info.get(PRX_INFO.pri_type)) !== undefined;
    out.require(known, RULE["xregs.known-type"], info, PRX_INFO.pri_type, infoOffset(i));
  }
}

/** fpu_proc_xregs_xsave_set's choice of MXCSR. */
function storedMxcsr(k: Kernel, bv: number, written: number): number {
  if (bv & LEGACY || k.variant.fixed & SITE["D18"]) {
    return maskedMxcsr(k, written, RULE["xregs.mxcsr-masked"]);
  }
  if (written !== MXCSR_INIT) k.ships(SITE["D18"]);
  if (bv & AVX) k.out.note(RULE["xregs.mxcsr-default"]);
  else if (k.ships(SITE["D6.xregs"])) {
    k.out.note(RULE["xregs.mxcsr-zero"]);
    return 0;
  }
  return MXCSR_INIT;
}

function newSaveArea(k: Kernel, xregs: Span, placements: readonly Placement[]): Span {
  const xsave = lastEntry(xregs, placements, XSAVE_ENTRY)!;
  const bv = xsave.get(XSAVE.xstate_bv);
  const area = k.newArea();
  if (bv & LEGACY) area.put(0, xsave, 0, FXSAVE.sizeof);
  area.set(FXSAVE.mxcsr, storedMxcsr(k, bv, xsave.get(FXSAVE.mxcsr)));
  area.set(XSAVE.xstate_bv, bv);
  for (const component of k.cpu.components) {
    if (!(bv & component.bits)) continue;
    area.put(k.cpu.offsets[component.index], lastEntry(xregs, placements, component)!);
  }

  let types = 0;
  let repeated = false;
  let ignored = false;
  for (const { entry } of placements) {
    repeated ||= (types >> entry.type & 1) === 1;
    ignored ||= entry.bits > LEGACY && !(bv & entry.bits);
    types |= 1 << entry.type;
  }
  if (repeated) k.out.note(RULE["xregs.last-wins"]);
  if (ignored) k.out.note(RULE["xregs.entry-ignored"]);
  return area;
}

export function setXregs(k: Kernel, thread: Thread, xregs: Span): string {
  const { context } = thread;
  const { out } = k;
  out.verify(k.cpu.hasXsave, RULE["thread.needs-xsave"], "fpu_xsave_enabled()");
  checkTypes(out, xregs);
  const placements = checkEntries(out, k.setup, xregs);
  if (out.refused) return out.verdict;

  if (isLive(context.flags)) {
    k.verifyOwn(thread);
    free(k, thread);
  }
  context.area = newSaveArea(k, xregs, placements);
  thread.needsUpdate = true;
  if (isBlank(context.flags)) {
    if (k.ships(SITE["D8"])) out.note(RULE["xregs.write-blank"]);
    else context.flags |= FPU_VALID;
  }
  out.note(RULE["xregs.written"]);
  return OK;
}
