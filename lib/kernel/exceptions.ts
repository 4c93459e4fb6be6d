// The control words that mask exceptions, and #MF and #XM with the si_code that each becomes.
import { EXCEPTIONS, FPE, FPU_EN, FSW_ERRORS, FSW_ES, X87 } from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import { RULE } from "../rules/rules.ts";
import { maskedMxcsr, save, seed } from "./lifecycle.ts";
import { reviveX87, savedX87Word } from "./stale_x87.ts";
import type { Kernel } from "./state.ts";
import { writeUnguarded } from "./switches.ts";

const BY_PRIORITY = [
  { flag: 0x01, code: FPE.FLTINV },
  { flag: 0x04, code: FPE.FLTDIV },
  { flag: 0x02, code: FPE.FLTDEN },
  { flag: 0x08, code: FPE.FLTOVF },
  { flag: 0x10, code: FPE.FLTUND },
  { flag: 0x20, code: FPE.FLTRES },
];
/** MXCSR's masks are this far above its flags. */
const MXCSR_MASK_SHIFT = 7;

/** fpe_sicode and fpe_simd_sicode. */
function signalCode({ out }: Kernel, unmasked: number): number {
  out.trace.note(unmasked ? RULE["trap.priority"] : RULE["trap.default"]);
  return BY_PRIORITY.find(({ flag }) => unmasked & flag)?.code ?? FPE.FLTINV;
}

/** fpsetcw. */
export function setcw(k: Kernel, fcw: number, mxcsr: number): void {
  const { context } = k.current;
  if (!(context.flags & FPU_EN)) {
    if (fcw === k.variant.initial.fcw && mxcsr === k.variant.initial.mxcsr) {
      return k.trace.note(RULE["thread.setcw-default"]);
    }
    seed(k);
  }
  save(k, k.current);
  reviveX87(k, context, "D14.fpsetcw");
  const masked = maskedMxcsr(k, mxcsr, RULE["thread.setcw-masked"]);
  writeUnguarded(k, k.cpu.hasXsave ? "D19.xsave" : "D19.fxsave", "fpsetcw", [
    () => context.area.set(FXSAVE.fcw, fcw),
    () => context.area.set(FXSAVE.mxcsr, masked),
    () => k.markSaved(context, X87),
  ]);
  k.trace.note(RULE["thread.setcw"]);
}

/** fpexterrflt. */
export function x87Trap(k: Kernel): number {
  const { context } = k.current;
  save(k, k.current);
  reviveX87(k, context, "D14.trap");
  const fsw = context.status = context.area.get(FXSAVE.fsw);
  const fcw = context.area.get(FXSAVE.fcw);
  writeUnguarded(k, k.cpu.hasXsave ? "D20.xsave" : "D20.fxsave", "fpexterrflt", [
    () => context.area.set(FXSAVE.fsw, context.area.get(FXSAVE.fsw) & ~FSW_ERRORS),
    () => k.markSaved(context, X87),
  ]);
  k.trace.note(RULE["trap.x87"]);
  if (fsw & FSW_ES) return signalCode(k, fsw & ~fcw & EXCEPTIONS);
  k.trace.note(RULE["trap.x87-none"]);
  return 0;
}

/** fpsimderrflt. */
export function simdTrap(k: Kernel): number {
  const { context } = k.current;
  save(k, k.current);
  context.status = savedX87Word(k, context, "D15", FXSAVE.fsw, 0);
  const mxcsr = context.xstatus = context.area.get(FXSAVE.mxcsr);
  k.trace.note(RULE["trap.simd"]);
  return signalCode(k, mxcsr & ~(mxcsr >> MXCSR_MASK_SHIFT) & EXCEPTIONS);
}
