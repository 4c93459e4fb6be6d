// The assembly routines through which fpu.c reaches the CPU. FXSAVE and FXRSTOR are used in their
// 64-bit form, XSAVE and XRSTOR in their 32-bit form.
import { AVX, EXCEPTIONS, FSW_ERRORS, LEGACY, MXCSR_INIT, SSE, X87 } from "../abi/constants.ts";
import { FXSAVE, XSAVE } from "../abi/structs.ts";
import type { Span } from "../base/bytes.ts";
import { settleComponent } from "../cpu/held.ts";
import type { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { OTHER_THREAD } from "./seam.ts";
import type { Kernel } from "./state.ts";

/** What stands for leftover bytes. No register holds it by chance. */
export const JUNK = 0x6b;

export function requireFpu(out: Outcome, taskSwitched: boolean): void {
  if (taskSwitched) out.raise(RULE["cpu.unavailable"], "#NM: the FPU was used with CR0.TS set");
}

/** Saves the registers and sets CR0.TS. */
export function saveRegisters({ processor, cpu, out }: Kernel, area: Span): void {
  requireFpu(out, processor.taskSwitched);
  processor.taskSwitched = true;
  if (!cpu.hasXsave) return processor.fxsave(area, true);

  const { save, inUse } = processor.hardware;
  const saved = processor.xsave(save, area, cpu.table.saveMask, false);
  if (inUse & saved && saved & ~processor.nonInitial()) out.trace.note(RULE["cpu.in-use"]);
  if (save === "xsaveopt" && cpu.xcr0 & cpu.table.bits & ~saved) {
    out.trace.note(RULE["cpu.stale-bytes"]);
  }
}

function restore({ processor, cpu, out }: Kernel, area: Span, mask: number): void {
  processor.taskSwitched = false;
  const fault = cpu.hasXsave ? processor.xrstor(area, mask, false) : processor.fxrstor(area, true);
  if (fault === "mxcsr-reserved") {
    out.raise(RULE["cpu.mxcsr-reserved"], "#GP: reserved bits in MXCSR %x", area.get(FXSAVE.mxcsr));
  } else if (fault) {
    // This takes a waived check.
    out.raise(RULE["cpu.initialised"], "#GP: bad XSAVE header, %s", fault);
  }
}

/** Clears CR0.TS and loads the registers. */
export function loadRegisters(k: Kernel, area: Span): void {
  restore(k, area, k.cpu.table.saveMask);
  if (!k.cpu.hasXsave) return;
  const bv = area.get(XSAVE.xstate_bv);
  if (k.cpu.xcr0 & k.cpu.table.bits & ~bv) k.trace.note(RULE["cpu.initialised"]);
  if (!(bv & (SSE | AVX)) && area.get(FXSAVE.mxcsr) !== MXCSR_INIT) {
    k.trace.note(RULE["cpu.mxcsr-always"]);
  }
}

/** fpinit. */
export function initialiseRegisters(k: Kernel): void {
  const { processor, cpu } = k;
  const later = cpu.xcr0 & cpu.table.bits & ~(LEGACY | AVX);
  const leaks = later && (k.wasSwitched || processor.nonInitial() & later) && k.ships("D9");
  restore(k, k.initialState, leaks ? LEGACY | AVX : cpu.table.saveMask);
  if (leaks && k.variant.spoilsLeftovers) {
    fillComponents(k, later, k.wasSwitched ? OTHER_THREAD.byte : JUNK);
  }
}

/** As if code had put this byte all through the registers of these components. */
export function fillComponents({ processor, cpu }: Kernel, bits: number, byte: number): void {
  for (const component of cpu.components) {
    if (!(bits & component.bits)) continue;
    const registers = processor.registers.part(component.image);
    registers.fill(byte);
    settleComponent(component, registers);
    processor.touch(component.bits);
  }
}

/** fperr_reset, fpxerr_reset and fpdisable. */
export function clearErrorsAndDisable({ processor }: Kernel): void {
  const { registers } = processor;
  registers.set(FXSAVE.fsw, registers.get(FXSAVE.fsw) & ~FSW_ERRORS);
  registers.set(FXSAVE.mxcsr, registers.get(FXSAVE.mxcsr) & ~EXCEPTIONS);
  processor.touch(X87);
  processor.taskSwitched = true;
}
