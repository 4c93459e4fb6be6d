// The numbers and structures that TypeScript and the shim share. The shim gets them as generated.h.
import {
  FPU_EN,
  FPU_KERNEL,
  FPU_VALID,
  KFPU_NO_STATE,
  KFPU_USE_LWP,
} from "../../lib/abi/constants.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import type { Field } from "../../lib/base/bytes.ts";
import { layout } from "../../lib/base/layout.ts";
import { MAX_KERNEL_STATES, MAX_REGIONS, MAX_THREADS, THREAD_KINDS } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/declared.ts";
import { DEBUGGER, OTHER_THREAD } from "../../lib/kernel/seam.ts";
import { BOUNDS } from "../../lib/rules/outcome.ts";
import { SHARED_CONSTANTS } from "./constants.ts";

/** A thread's stack has 20 KiB. The rest is left for fpu.c's callers and for interrupts. */
export const STACK_SHARE = 12 << 10;
/** The bytes that are added after each of fpu.c's variables, to see an access that strays. */
export const VARIABLE_GAP = 64;
/** Globals are numbered: fpu.c's writable variables from 0, and from this on the allocations. */
export const FIRST_SLOT = 0xff00;
export const NONE = -1;
/** In place of one allocation's number. */
export const EVERY_ALLOCATION = 1 << 30;

/** Gives each name the sum of the lengths before it. */
function numbered<Name extends string>(lengths: Record<Name, number>): Record<Name, number> {
  let next = 0;
  const entries = Object.entries<number>(lengths).map(([name, n]) => [name, (next += n) - n]);
  return Object.fromEntries(entries);
}

/** The 32-bit words at the start of the shared memory. A snapshot takes the third and fourth lines whole. */
// deno-fmt-ignore
export const WORD = numbered({
  USER_LIMIT: 2, USER_BASE: 2, XCR0: 1, XSAVE_SIZE: 1, MXCSR_MASK: 1, COMPONENTS: 1, IMAGE_SIZE: 1,
  ILP32: 1, XSAVEOPT: 1, IN_USE: 1, CLEARS_POINTERS: 1, SKIPS_UNCHANGED: 1, STALE_BYTE: 1, CURRENT: 1, REGIONS: 1,
  TOUCHED: 1, UNCHANGED: 1, TS: 1,
  WRITTEN: 1, PREEMPT: 1, LOG_USED: 1,
  SWITCHES: 1, FIRST_POINT: 1, SECOND_POINT: 1, SALT: 1, POINTS: 1, SCHEDULES: 1, RUNS: 1, CUT: 1,
  ALLOCATIONS: 1, SHORTAGE: 1,
  USES_GLOBALS: 1, NUMBERS_ACCESSES: 1, ACCESSES: 1, MEANWHILE_AT: 1, USES_CPU: 1, CPU_ID: 1,
  TRACKING: 1, FRESH: 1, LOGGING: 1, COMPARISONS: 1,
  FLAGS: MAX_THREADS, UPDATES: MAX_THREADS,
});

// deno-fmt-ignore
export const CALL = numbered({
  BOOT: 1, CREATE: 1, DESTROY: 1, EXEC: 1, SWITCH_OUT: 1, SWITCH_IN: 1, PREEMPT_THREAD: 1, PIN: 1, SAVE: 1,
  RETURN_TO_USER: 1, FREE: 1, SETCW: 1, AUXV_INFO: 1, X87_TRAP: 1, SIMD_TRAP: 1, XSAVE_ENABLED: 1,
  XREGS_MAX_SIZE: 1, XREGS_SIZE: 1, XREGS_GET: 1, XREGS_SET: 1, FPREGS_GET: 1, FPREGS_SET: 1,
  SIGNAL_SIZE: 1, SIGNAL_COPYOUT: 1, SIGNAL_COPYIN: 1, SET_XSAVE: 1, SET_XSAVE_ZEROS: 1,
  KERNEL_ALLOC: 1, KERNEL_FREE: 1, KERNEL_BEGIN: 1, KERNEL_END: 1, ENTER_GUEST: 1, LEAVE_GUEST: 1,
});

export const MAX = {
  FRESH: 1 << 13,
  COMPARISONS: 256,
  POINTS: 1 << 14,
  SCHEDULES: 4096,
  ACCESSES: 1 << 14,
  LABELS: 1 << 16,
};

/** Which of the unsolved comparisons are logged: `magic` is those with an unlikely constant. */
export const LOGS = { none: 0, magic: 1, all: 2 };

export const COMPONENT_ROW = layout(16, {
  bit: [0, 4],
  size: [4, 4],
  offset: [8, 4],
  image: [12, 4],
});
export const SCHEDULE = layout(16, { points: [0, 4, 2, "point#"], labels: [8, 4, 2, "label#"] });
export const ACCESS = layout(16, {
  label: [0, 4],
  global: [4, 4],
  isWrite: [8, 4],
  mayBePreempted: [12, 4],
});
export const COMPARISON = layout(48, {
  left: [0, 8],
  right: [8, 8],
  loaded: [16, 8],
  label: [24, 4],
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
  POINTS: 4 * MAX.POINTS,
  ACCESSES: MAX.ACCESSES * ACCESS.sizeof,
  REGISTERS: ILLUMOS.imageSize + MAX_XSAVE_SIZE,
  COMPARISONS: MAX.COMPARISONS * COMPARISON.sizeof,
  FRESH: 4 * MAX.FRESH,
  SOLVED: 2 * MAX.LABELS,
  LOG: LOG_SIZE,
  END: 0,
});

/** A layout of signed words and unsigned quadwords, as a C structure. */
function structure(
  name: string,
  { sizeof, elements: _, ...members }: Record<string, unknown>,
): string {
  const declared = Object.values(members as Record<string, Field & { elements: Field[] }>).map(
    ({ name, elements }) =>
      `${elements[0].size === 8 ? "unsigned long" : "int"} ${name}${
        elements.length > 1 ? `[${elements.length}]` : ""
      };`,
  );
  return `struct hx_${name} { ${
    declared.join(" ")
  } };\n_Static_assert(sizeof (struct hx_${name}) == ${sizeof}, "${name}");`;
}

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
    ...renamed(OTHER_THREAD, (key) => `OTHER_THREAD_${key}`),
    ...Object.fromEntries(BOUNDS.map((bound, i) => [`CUT_${bound.toUpperCase()}`, 1 << i])),
    ...Object.fromEntries(THREAD_KINDS.map((kind, i) => [`KIND_${kind.toUpperCase()}`, i])),
    STACK_SHARE,
    VARIABLE_GAP,
    FIRST_SLOT,
    EVERY_ALLOCATION,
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
    ...Object.entries({
      component: COMPONENT_ROW,
      schedule: SCHEDULE,
      access: ACCESS,
      comparison: COMPARISON,
    })
      .map(([name, members]) => structure(name, members)),
    "extern const unsigned long hx_constants[];",
    ...SHARED_CONSTANTS.map((name, i) => `#define ${name} ((unsigned)hx_constants[${i}])`),
    "",
  ].join("\n");
}
