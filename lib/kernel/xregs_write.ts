// fpu_proc_xregs_set: what a prxregset's entries may hold, and what is stored from them.
import { isComponent, XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { AVX, FPU_VALID, isBlank, isLive, LEGACY, MXCSR_INIT } from "../abi/constants.ts";
import { FXSAVE, infoOffset, PRX, PRX_INFO, PRX_XCR, XSAVE } from "../abi/structs.ts";
import { ILLUMOS, type Placement } from "../abi/table.ts";
import { infoAt, infoCount, lastEntry, placementsOf } from "../abi/xregs.ts";
import type { Span } from "../base/bytes.ts";
import type { Setup } from "../cases/step.ts";
import { OK } from "../rules/outcome.ts";
import { Premises } from "../rules/premises.ts";
import { RULE } from "../rules/rules.ts";
import type { Trace } from "../rules/trace.ts";
import { free, maskedMxcsr } from "./lifecycle.ts";
import type { Kernel, Thread } from "./state.ts";

/** The registers of each component that a 32-bit process lacks. */
const BEYOND_ILP32 = ([
  ["ymm", RULE["xregs.ilp32-ymm"]],
  ["zmm", RULE["xregs.ilp32-zmm"]],
  ["hiZmm", RULE["xregs.ilp32-hi-zmm"]],
] as const).map(([name, rule]) => {
  const entry = ILLUMOS.components.find((component) => component.name === name)!;
  const registers = entry.elements.filter(({ offset }) => offset >= entry.ilp32Size);
  return { bits: entry.bits, rule, registers };
});

function checkEntry(
  trace: Trace,
  { cpu, model }: Setup,
  xregs: Span,
  { entry, offset }: Placement,
): void {
  const must = new Premises(trace, xregs.slice(offset, entry.size), offset);
  if (entry === XCR_ENTRY) {
    must.equals(RULE["xregs.xcr0"], PRX_XCR.xcr0, cpu.xcr0);
    must.zero(RULE["xregs.xfd"], PRX_XCR.xfd.elements);
    must.zero(RULE["xregs.xcr-pad"], PRX_XCR.xcr_pad.elements);
  } else if (entry === XSAVE_ENTRY) {
    must.zero(RULE["xregs.reserved"], XSAVE.xsh_reserved.elements);
    must.zero(RULE["xregs.xcomp"], XSAVE.xcomp_bv.elements);
    must.hasOnly(RULE["xregs.bv-enabled"], XSAVE.xstate_bv, cpu.xcr0);
  } else if (model === "ilp32") {
    for (const { bits, rule, registers } of BEYOND_ILP32) {
      if (bits === entry.bits) must.zero(rule, registers);
    }
  }
}

/** Records every fault in the entries. It is safe on any bytes that hold a header. */
export function checkEntries(trace: Trace, setup: Setup, xregs: Span): Placement[] {
  const placements = placementsOf(setup.cpu.table, xregs);
  let supplied = 0;
  let xsaveAt = -1;
  for (const placement of placements) {
    checkEntry(trace, setup, xregs, placement);
    supplied |= placement.entry.bits;
    if (placement.entry === XSAVE_ENTRY) xsaveAt = placement.offset;
  }
  if (new Premises(trace, xregs).holds(RULE["xregs.xsave-required"], PRX.pr_ninfo, xsaveAt >= 0)) {
    const xsave = xregs.slice(xsaveAt);
    const missing = xsave.get(XSAVE.xstate_bv) & setup.cpu.xcr0 & ~supplied;
    new Premises(trace, xsave, xsaveAt).holds(
      RULE["xregs.bv-has-entry"],
      XSAVE.xstate_bv,
      !missing,
    );
  }
  return placements;
}

function checkTypes({ trace, cpu }: Kernel, xregs: Span): void {
  for (let i = 0, count = infoCount(xregs); i < count; i++) {
    const info = infoAt(xregs, i);
    const known = cpu.table.entryOfType(info.get(PRX_INFO.pri_type)) !== undefined;
    new Premises(trace, info, infoOffset(i)).holds(
      RULE["xregs.known-type"],
      PRX_INFO.pri_type,
      known,
    );
  }
}

/** fpu_proc_xregs_xsave_set's choice of MXCSR. */
function storedMxcsr(k: Kernel, bv: number, written: number): number {
  // Without AVX it is D6 that shows, while that is there.
  const shows = written !== MXCSR_INIT && ((bv & AVX) !== 0 || k.variant.fixed.has("D6.xregs"));
  const isIgnored = !(bv & LEGACY) && k.ships("D18", shows);
  const isZeroed = !(bv & (LEGACY | AVX)) && k.ships("D6.xregs", isIgnored);
  if (!isIgnored) return maskedMxcsr(k, written, RULE["xregs.mxcsr-masked"]);
  if (bv & AVX) k.trace.note(RULE["xregs.mxcsr-default"]);
  if (isZeroed) {
    k.trace.note(RULE["xregs.mxcsr-zero"]);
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
    const data = bv & component.bits ? lastEntry(xregs, placements, component) : undefined;
    if (data) area.put(k.cpu.offsets[component.index], data);
  }

  const repeated = placements.some(({ entry }, i) =>
    placements.findIndex((p) => p.entry === entry) < i
  );
  const ignored = placements.some(({ entry }) => isComponent(entry) && !(bv & entry.bits));
  if (repeated) k.trace.note(RULE["xregs.last-wins"]);
  if (ignored) k.trace.note(RULE["xregs.entry-ignored"]);
  return area;
}

export function setXregs(k: Kernel, thread: Thread, xregs: Span): string {
  const { context } = thread;
  const { out } = k;
  out.verify(k.cpu.hasXsave, RULE["thread.needs-xsave"], "fpu_xsave_enabled()");
  checkTypes(k, xregs);
  const placements = checkEntries(k.trace, k.setup, xregs);
  if (out.trace.refused) return out.trace.errno;

  if (isLive(context.flags)) {
    k.verifyOwn(thread);
    free(k, thread);
  }
  context.area = newSaveArea(k, xregs, placements);
  thread.needsUpdate = true;
  if (isBlank(context.flags)) {
    if (k.ships("D8")) out.trace.note(RULE["xregs.write-blank"]);
    else context.flags |= FPU_VALID;
  }
  out.trace.note(RULE["xregs.written"]);
  return OK;
}
