// The numbers that compiled_fpu.ts and the C glue agree on. The glue gets them as generated.h.
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import { COMPONENTS, IMAGE_SIZE } from "../../lib/abi/structs.ts";
import { MAX_KERNEL_STATES, MAX_REGIONS, MAX_THREADS, THREAD_KINDS } from "../../lib/cases/step.ts";
import { DEBUGGER } from "../../lib/kernel/seam.ts";

/** Gives each name the sum of the lengths before it. */
function numbered<Name extends string>(lengths: Record<Name, number>): Record<Name, number> {
  let next = 0;
  const entries = Object.entries<number>(lengths).map(([name, n]) => [name, (next += n) - n]);
  return Object.fromEntries(entries);
}

/** The 32-bit words at the start of the shared memory. */
// deno-fmt-ignore
export const WORD = numbered({
  USER_LIMIT: 2, USER_BASE: 2, XCR0: 1, XSAVE_SIZE: 1, MXCSR_MASK: 1, OFFSETS: COMPONENTS.length,
  ILP32: 1, XSAVEOPT: 1, IN_USE: 1, CLEARS_POINTERS: 1, STALE_BYTE: 1, CURRENT: 1, REGIONS: 1,
  WRITTEN: 1, TS: 1, PREEMPT: 1, LOG_USED: 1, FLAGS: MAX_THREADS, UPDATES: MAX_THREADS,
});

// deno-fmt-ignore
export const CALL = numbered({
  BOOT: 1, CREATE: 1, DESTROY: 1, EXEC: 1, SWITCH_OUT: 1, SWITCH_IN: 1, RETURN_TO_USER: 1, FREE: 1,
  SETCW: 1, AUXV_INFO: 1, X87_TRAP: 1, SIMD_TRAP: 1, XREGS_MAX_SIZE: 1, XREGS_SIZE: 1, XREGS_GET: 1,
  XREGS_SET: 1, FPREGS_GET: 1, FPREGS_SET: 1, SIGNAL_SIZE: 1, SIGNAL_COPYOUT: 1, SIGNAL_COPYIN: 1,
  SET_XSAVE: 1, SET_XSAVE_ZEROS: 1, KERNEL_ALLOC: 1, KERNEL_FREE: 1, KERNEL_BEGIN: 1, KERNEL_END: 1,
});

export const REGISTERS_OFFSET = 256;
export const LOG_OFFSET = REGISTERS_OFFSET + IMAGE_SIZE;
export const LOG_SIZE = 1 << 16;

export function generatedHeader(): string {
  const { OK: _, ...errnos } = ERRNO_NUMBERS;
  const numbers = {
    ...WORD,
    ...CALL,
    ...Object.fromEntries(THREAD_KINDS.map((kind, i) => [`KIND_${kind.toUpperCase()}`, i])),
    REGISTERS_OFFSET,
    LOG_OFFSET,
    LOG_SIZE,
    MAX_REGIONS,
    DEBUGGER,
    THREADS: DEBUGGER + 1,
    KERNEL_STATES: MAX_KERNEL_STATES,
  };
  return [
    ...Object.entries(errnos).map(([name, value]) => `#define ${name} ${value}\n`),
    ...Object.entries(numbers).map(([name, value]) => `#define HX_${name} ${value}\n`),
  ].join("");
}
