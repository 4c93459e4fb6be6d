// The numbers that compiled_fpu.ts and the C glue agree on. The glue gets them as generated.h.
import {
  FPU_EN,
  FPU_KERNEL,
  FPU_VALID,
  KFPU_NO_STATE,
  KFPU_USE_LWP,
} from "../../lib/abi/constants.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { layout } from "../../lib/base/layout.ts";
import { MAX_KERNEL_STATES, MAX_REGIONS, MAX_THREADS, THREAD_KINDS } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/declared.ts";
import { DEBUGGER, STRANGER } from "../../lib/kernel/seam.ts";
import { SHARED_CONSTANTS } from "./constants.ts";

/** Gives each name the sum of the lengths before it. */
function numbered<Name extends string>(lengths: Record<Name, number>): Record<Name, number> {
  let next = 0;
  const entries = Object.entries<number>(lengths).map(([name, n]) => [name, (next += n) - n]);
  return Object.fromEntries(entries);
}

/** The 32-bit words at the start of the shared memory. */
// deno-fmt-ignore
export const WORD = numbered({
  USER_LIMIT: 2, USER_BASE: 2, XCR0: 1, XSAVE_SIZE: 1, MXCSR_MASK: 1, COMPONENTS: 1, IMAGE_SIZE: 1, TOUCHED: 1,
  ILP32: 1, XSAVEOPT: 1, IN_USE: 1, CLEARS_POINTERS: 1, STALE_BYTE: 1, CURRENT: 1, REGIONS: 1,
  WRITTEN: 1, TS: 1, PREEMPT: 1, LOG_USED: 1, SWITCHES: 1, FIRST_POINT: 1, SECOND_POINT: 1, SCHEDULES: 1, RUNS: 1,
  TRACKING: 1, FRESH: 1, LOGGING: 1, COMPARISONS: 1, 
  FLAGS: MAX_THREADS, UPDATES: MAX_THREADS,
});

// deno-fmt-ignore
export const CALL = numbered({
  BOOT: 1, CREATE: 1, DESTROY: 1, EXEC: 1, SWITCH_OUT: 1, SWITCH_IN: 1, PREEMPT_THREAD: 1, SAVE: 1,
  RETURN_TO_USER: 1, FREE: 1,
  SETCW: 1, AUXV_INFO: 1, X87_TRAP: 1, SIMD_TRAP: 1, XREGS_MAX_SIZE: 1, XREGS_SIZE: 1, XREGS_GET: 1,
  XREGS_SET: 1, FPREGS_GET: 1, FPREGS_SET: 1, SIGNAL_SIZE: 1, SIGNAL_COPYOUT: 1, SIGNAL_COPYIN: 1,
  SET_XSAVE: 1, SET_XSAVE_ZEROS: 1, KERNEL_ALLOC: 1, KERNEL_FREE: 1, KERNEL_BEGIN: 1, KERNEL_END: 1,
});

export const MAX = { FRESH: 1 << 13, COMPARISONS: 256, SCHEDULES: 12, SITES: 1 << 16 };

/** Which of the unsolved comparisons are logged: `magic` is those with an unlikely constant. */
export const LOGS = { none: 0, magic: 1, all: 2 };

/** As the structures of the same names in the glue. */
export const COMPONENT_ROW = layout(16, {
  bit: [0, 4],
  size: [4, 4],
  offset: [8, 4],
  image: [12, 4],
});
export const SCHEDULE = layout(16, { points: [0, 4, 2, "point#"], sites: [8, 4, 2, "site#"] });
export const COMPARISON = layout(48, {
  left: [0, 8],
  right: [8, 8],
  loaded: [16, 8],
  site: [24, 4],
  size: [28, 4],
  isConstant: [32, 4],
  loadedSize: [36, 4],
  loadedOffset: [40, 4],
});

const LOG_SIZE = 1 << 16;

/** Where each part of the shared memory starts. */
export const AREA = numbered({
  WORDS: 256,
  COMPONENTS: 32 * COMPONENT_ROW.sizeof,
  SCHEDULES: MAX.SCHEDULES * SCHEDULE.sizeof,
  REGISTERS: ILLUMOS.imageSize + MAX_XSAVE_SIZE,
  COMPARISONS: MAX.COMPARISONS * COMPARISON.sizeof,
  FRESH: 4 * MAX.FRESH,
  SOLVED: 2 * MAX.SITES,
  LOG: LOG_SIZE,
  END: 0,
});

export function generatedHeader(): string {
  const renamed = (numbers: object, name: (key: string) => string) =>
    Object.fromEntries(
      Object.entries(numbers).map(([key, value]) => [name(key.toUpperCase()), value]),
    );
  const numbers = {
    ...WORD,
    ...CALL,
    ...renamed(AREA, (key) => `${key}_OFFSET`),
    ...renamed(MAX, (key) => `MAX_${key}`),
    ...renamed(LOGS, (key) => `LOGS_${key}`),
    ...renamed(STRANGER, (key) => `STRANGER_${key}`),
    ...Object.fromEntries(THREAD_KINDS.map((kind, i) => [`KIND_${kind.toUpperCase()}`, i])),
    LOG_SIZE,
    MAX_REGIONS,
    DEBUGGER,
    THREADS: DEBUGGER + 1,
    KERNEL_STATES: MAX_KERNEL_STATES,
    FPU_EN,
    FPU_VALID,
    FPU_KERNEL,
    FPU_OTHER: 4,
    NO_STATE: KFPU_NO_STATE,
    USE_LWP: KFPU_USE_LWP,
  };
  return [
    ...Object.entries(numbers).map(([name, value]) => `#define HX_${name} ${value}`),
    "extern const unsigned long hx_constants[];",
    ...SHARED_CONSTANTS.map((name, i) => `#define ${name} ((unsigned)hx_constants[${i}])`),
    "",
  ].join("\n");
}
