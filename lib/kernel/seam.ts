// fpu.c's entry points, with the context operations and the CPU below them. The callers in
// ../callers sit on this, so they are written once for the model and for a compiled fpu.c.
import type { Entry } from "../abi/components.ts";
import { FCW_ILLUMOS, MXCSR_INIT } from "../abi/constants.ts";
import type { Arena, Span } from "../base/bytes.ts";
import { MAX_THREADS, type Setup, type Step, type ThreadKind } from "../cases/step.ts";
import { NO_SITES, type Sites } from "../rules/defects.ts";
import type { Outcome } from "../rules/outcome.ts";
import type { UserMemory } from "./user_memory.ts";

/** The thread that /proc runs on when a debugger calls it from another CPU. */
export const DEBUGGER = MAX_THREADS;
/** What the other thread of a preemption leaves in the registers. */
export const OTHER_THREAD = { fcw: 0x0c7f, mxcsr: 0x7f80, byte: 0x5a };
/** A null kfpu_state_t pointer. */
export const NO_STATE = -1;

export interface ControlWords {
  readonly fcw: number;
  readonly mxcsr: number;
}

export const ILLUMOS_WORDS: ControlWords = { fcw: FCW_ILLUMOS, mxcsr: MXCSR_INIT };

/** How an implementation departs from a plain reading of illumos. */
export interface Variant {
  /** The defect sites that are corrected. */
  readonly fixed: Sites;
  /** What uninitialised kernel memory holds. */
  readonly staleByte: number;
  /** What a new program starts with. */
  readonly initial: ControlWords;
  /** Whether the registers that a known defect takes from leftover bytes are given junk instead. */
  readonly spoilsLeftovers?: boolean;
  /** Whether traces record the buffers that were handed in. */
  readonly recordsInputs?: boolean;
}

export const SHIPPED: Variant = { fixed: NO_SITES, staleByte: 0xa5, initial: ILLUMOS_WORDS };

/** Threads and kernel states are small indexes. Any call may throw a Panic or a Crash. */
export interface Fpu {
  /** Where the step under way is recorded. */
  out: Outcome;
  /** curthread. */
  current: number;
  readonly taskSwitched: boolean;
  /** The CPU's register image. Whoever writes to it calls `touch`. */
  readonly registers: Span;
  touch(components: number): void;
  flags(thread: number): number;
  needsUpdate(thread: number): boolean;

  /** The entry of this type, if this fpu.c's reads have one that the CPU's table lacks. */
  ownEntry(type: number): Pick<Entry, "size" | "writeAlign"> | undefined;

  /** Forgets everything, and leaves thread 0 just after exec, with its state saved. */
  boot(setup: Setup, variant: Variant, arena: Arena): void;
  /** fp_lwp_init and, for the kinds that inherit, fp_lwp_dup and the context operations. */
  create(thread: number, kind: ThreadKind): void;
  /** freectx and fp_lwp_cleanup, as the reaper runs them. */
  destroy(thread: number): void;
  /** freectx and fp_exec. */
  exec(): void;
  /** savectx and kernel_fpu_no_swtch. */
  switchOut(): void;
  /** restorectx. */
  switchIn(): void;
  /** Both of those, with another thread in between that fills the x87, SSE and AVX registers. */
  preempt(): void;
  /** The current thread is an interrupt's, and has interrupted this one, or with UNSET none. */
  pin(thread: number): void;
  /** The calls that follow are this step's own, and its disturbance befalls them. */
  beginStep(step: Step): void;
  endStep(): void;
  /** fp_save. */
  save(): void;
  /** The FPU's part of sys_rtt_common. */
  returnToUser(): void;
  free(thread: number): void;
  setcw(fcw: number, mxcsr: number): void;
  auxvInfo(): { type: number; size: number };
  x87Trap(): number;
  simdTrap(): number;

  xsaveEnabled(): boolean;
  xregsMaxSize(): number;
  xregsSize(thread: number): number;
  /** Fills a zeroed buffer of that size. */
  xregsGet(thread: number, xregs: Span): void;
  xregsSet(thread: number, xregs: Span): string;
  /** Fills a zeroed fpregset. */
  fpregsGet(thread: number, fpregs: Span): void;
  fpregsSet(thread: number, fpregs: Span): void;

  signalSize(thread: number): number;
  signalCopyout(thread: number, memory: UserMemory): string;
  /** Takes a 64-bit ucontext, and changes it for setXsave. */
  signalCopyin(thread: number, ucontext: Span, memory: UserMemory): string;
  /** Stores what signalCopyin left behind `ucontext`; without one, an area of zeros. */
  setXsave(thread: number, ucontext?: Span): void;

  /** Allocation number `failing`, counted from 1, finds no memory. */
  kernelAlloc(state: number, failing: number): boolean;
  kernelFree(state: number): void;
  kernelBegin(state: number, flags: number): void;
  kernelEnd(state: number, flags: number): void;

  /** fp_save, and fp_restore of a guest's context, which has this save area. */
  enterGuest(area: Span): void;
  /** Saves into that context, and calls fp_restore on the thread's. */
  leaveGuest(area: Span): void;
}
