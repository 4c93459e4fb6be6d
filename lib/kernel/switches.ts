// Leaving the CPU and coming back, between calls into fpu.c or in the middle of one.
import { LEGACY } from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import { resetX87Words } from "../cpu/x87.ts";
import type { SiteName } from "../rules/defects.ts";
import { RULE } from "../rules/rules.ts";
import { fillComponents } from "./hardware.ts";
import { restoreKernelUse, saveKernelUse } from "./kernel_use.ts";
import { restoreOnSwitch, saveOnSwitch } from "./lifecycle.ts";
import { OTHER_THREAD } from "./seam.ts";
import type { Kernel } from "./state.ts";

/** savectx, which takes the newest operations first, and kernel_fpu_no_swtch. */
export function switchOut(k: Kernel): void {
  saveKernelUse(k);
  if (k.current.hasUserOps) saveOnSwitch(k);
  if (k.current.inKernelUse) k.out.panic(RULE["kfpu.no-switch"], "a switch during kernel FPU use");
}

/** restorectx. */
export function switchIn(k: Kernel): void {
  if (k.current.hasUserOps) restoreOnSwitch(k);
  restoreKernelUse(k);
}

/** Another thread uses the x87 and SSE registers in between, and those of these components. */
export function preempt(k: Kernel, components: number): void {
  const { processor, processor: { registers } } = k;
  switchOut(k);
  resetX87Words(registers);
  registers.set(FXSAVE.fcw, OTHER_THREAD.fcw);
  registers.set(FXSAVE.mxcsr, OTHER_THREAD.mxcsr);
  registers.part(FXSAVE.xmm).fill(OTHER_THREAD.byte);
  processor.touch(LEGACY);
  processor.forgetRestore();
  fillComponents(k, components, OTHER_THREAD.byte);
  processor.taskSwitched = true;
  switchIn(k);
}

/** For each write, how many of the switches come before it. The likeliest ways are first. */
function waysToSwitch(switches: number, writes: number): number[][] {
  if (writes === 0) return [[]];
  const isReordered = (way: number[]) => Number(way.some((n, i) => n < way[i - 1]));
  return waysToSwitch(switches, writes - 1)
    .flatMap((rest) => Array.from({ length: switches + 1 }, (_, n) => [...rest, switches - n]))
    .sort((a, b) => isReordered(a) - isReordered(b));
}

/** Writes to a saved context that a switch can come between. A compiler may put them in any order. */
export function writeUnguarded(
  k: Kernel,
  site: SiteName,
  source: string,
  writes: readonly (() => void)[],
): void {
  const { switches = 0, disturbance } = k.switchedStep ?? {};
  const isOpen = switches > 0 && k.ships(site);
  if (!isOpen || disturbance!.at.length === 0) {
    for (const write of writes) write();
    if (!isOpen) return;
    const places = [{ function: source }];
    k.out.reruns = waysToSwitch(switches, writes.length).filter((at) => at.some(Boolean))
      .map((at) => ({ kind: "switch", at, places, outcomes: [] }));
    return;
  }
  for (let before = 0; before <= switches; before++) {
    if (before > 0) preempt(k, ~0);
    writes.forEach((write, i) => disturbance!.at[i] === before && write());
  }
}
