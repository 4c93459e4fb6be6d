// #MF and #XM, and the si_code of the SIGFPE that each becomes.
import { EXCEPTIONS, FPE, FSW_ERRORS, FSW_ES, X87 } from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import { SITE } from "../rules/defects.ts";
import { RULE } from "../rules/rules.ts";
import { markX87Saved, save } from "./lifecycle.ts";
import type { Kernel } from "./state.ts";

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
  out.note(unmasked ? RULE["trap.priority"] : RULE["trap.default"]);
  return BY_PRIORITY.find(({ flag }) => unmasked & flag)?.code ?? FPE.FLTINV;
}

/** fpexterrflt. */
export function x87Trap(k: Kernel): number {
  const { context } = k.current;
  save(k, k.current);
  markX87Saved(k, context, SITE["D14.trap"]);
  const fsw = context.status = context.area.get(FXSAVE.fsw);
  context.area.set(FXSAVE.fsw, fsw & ~FSW_ERRORS);
  k.out.note(RULE["trap.x87"]);
  if (fsw & FSW_ES) return signalCode(k, fsw & ~context.area.get(FXSAVE.fcw) & EXCEPTIONS);
  k.out.note(RULE["trap.x87-none"]);
  return 0;
}

/** fpsimderrflt. */
export function simdTrap(k: Kernel): number {
  const { context } = k.current;
  save(k, k.current);
  const fsw = context.area.get(FXSAVE.fsw);
  const isStale = fsw !== 0 && !(k.savedBits(context) & X87);
  context.status = isStale && !k.ships(SITE["D15"]) ? 0 : fsw;
  const mxcsr = context.xstatus = context.area.get(FXSAVE.mxcsr);
  k.out.note(RULE["trap.simd"]);
  return signalCode(k, mxcsr & ~(mxcsr >> MXCSR_MASK_SHIFT) & EXCEPTIONS);
}
