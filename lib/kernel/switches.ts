// Leaving the CPU and coming back, between calls into fpu.c or in the middle of one.
import { AVX, SSE } from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import { resetX87Words } from "../cpu/x87.ts";
import type { SiteName } from "../rules/defects.ts";
import { restoreKernelUse, saveKernelUse } from "./kernel_use.ts";
import { restoreOnSwitch, saveOnSwitch } from "./lifecycle.ts";
import { STRANGER } from "./seam.ts";
import type { Kernel } from "./state.ts";

/** savectx and kernel_fpu_no_swtch. */
export function switchOut(k: Kernel): void {
  if (k.current.hasUserOps) saveOnSwitch(k);
  saveKernelUse(k);
}

/** restorectx. */
export function switchIn(k: Kernel): void {
  if (k.current.hasUserOps) restoreOnSwitch(k);
  restoreKernelUse(k);
}

/** Another thread uses the FPU in between. It leaves AVX-512 alone, which would only show D9. */
export function preempt(k: Kernel): void {
  const { processor, processor: { registers }, cpu } = k;
  switchOut(k);
  resetX87Words(registers);
  registers.set(FXSAVE.fcw, STRANGER.fcw);
  registers.set(FXSAVE.mxcsr, STRANGER.mxcsr);
  registers.part(FXSAVE.xmm).fill(STRANGER.byte);
  if (cpu.xcr0 & AVX) registers.part(cpu.components[0].image).fill(STRANGER.byte);
  processor.touch(SSE | cpu.xcr0 & AVX);
  processor.taskSwitched = true;
  switchIn(k);
}

/**
 * Writes to a saved context that a switch can come between. The schedule says of each how many
 * switches come before it. Without a schedule none does, and the worst is offered to be tried.
 */
export function writeUnguarded(
  k: Kernel,
  site: SiteName,
  source: string,
  writes: readonly (() => void)[],
): void {
  const isOpen = k.switches > 0 && !k.variant.fixed.has(site);
  if (!isOpen || k.schedule.length === 0) {
    for (const write of writes) write();
    if (!isOpen) return;
    const places = [`the return from fp_save, in ${source}`];
    k.out.interleavings = [{ places, schedule: writes.map(() => 1), outcomes: [] }];
    return;
  }
  k.trace.meet(site);
  for (let before = 0; before <= k.switches; before++) {
    if (before > 0) preempt(k);
    writes.forEach((write, i) => k.schedule[i] === before && write());
  }
}
