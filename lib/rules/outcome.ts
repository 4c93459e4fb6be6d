// What one step did.
import { EMPTY, type Span } from "../base/bytes.ts";
import { CE_PANIC, Console, type FormatArgument } from "../facilities/console.ts";
import type { NumberedRule } from "./rules.ts";
import { Trace } from "./trace.ts";

export const OK = "OK";
/** The kernel stopped itself. */
export const PANIC = "PANIC";
/** The implementation died, hung or misused memory. The oracle answers this only if a check is waived. */
export const CRASH = "CRASH";

/** A line of C, or as much of that as is known. */
export interface Place {
  readonly function: string;
  readonly file?: string;
  readonly line?: number;
}

/** What kind of PANIC or CRASH it was. A target other than an fpu.c says none of this. */
export interface Stop {
  /** The processor raised an exception, perhaps long after what caused it. */
  readonly isException?: boolean;
  /** Names the check that failed, the same way whatever the values. */
  readonly check?: string;
  readonly place?: Place;
  /** Nothing went wrong: the thread waits for one that cannot run until later. */
  readonly isBlocked?: boolean;
}

/** Thrown by a target for a CRASH. Not an Error, because a stack trace costs microseconds. */
export class Crash {
  constructor(readonly text: string) {}
}

/** What can be seen of any implementation. A target leaves undefined what it does not report. */
export interface Observation {
  errno: string;
  data?: Span;
  ucontext?: Span;
  /** si_code, a size or an aux vector type, by operation. */
  value?: number;
  /** The extent in bytes of a copyout, or the aux vector's size. */
  length?: number;
  /** The stack pointer that a signal handler starts with. */
  sp?: bigint;
  /** fpu_flags of the thread acted on. */
  flags?: number;
  /** Whether PCB_UPDATE_FPU is set for that thread. */
  update?: boolean;
  /** CR0.TS. */
  ts?: boolean;
  /** How far the step moved the preemption count. */
  preempt?: number;
}

/** Something that may befall a step: a switch, another thread in fpu.c, or a shortage of memory. */
export interface Disturbance {
  readonly kind: "switch" | "thread" | "shortage";
  /** Where, in the terms of whoever offered it. If empty, nothing happens, and offers are made. */
  readonly at: readonly number[];
}

/** The whole case again, with one step disturbed. */
export interface Rerun extends Disturbance {
  readonly places: readonly Place[];
  /** For another thread: the variable that the two use, and whether they share a CPU. */
  readonly variable?: string;
  readonly isSameCpu?: boolean;
  outcomes: readonly Outcome[];
}

/** The bounds that can cut short the search for reruns. */
export const BOUNDS = ["points", "pairs", "states", "accesses", "blocked"] as const;
export type Bound = typeof BOUNDS[number];

const NO_ASSERTIONS: readonly string[] = [];

export class Outcome implements Observation {
  errno: string = OK;
  data: Span | undefined = EMPTY;
  ucontext: Span | undefined = EMPTY;
  value: number | undefined = 0;
  length: number | undefined = 0;
  sp: bigint | undefined = 0n;
  flags: number | undefined = 0;
  update: boolean | undefined = false;
  ts: boolean | undefined = false;
  preempt: number | undefined = 0;
  /** The ASSERTs that failed. A release kernel goes on. */
  assertions: readonly string[] = NO_ASSERTIONS;
  /** What a panic said, or how a crash came about. */
  reason = "";
  console: Console | undefined = undefined;

  stop: Stop | undefined = undefined;
  /** Whether the current thread's state is in the CPU, where it could as well be saved. */
  isLive: boolean | undefined = undefined;
  /** A client's answer to client.decode. */
  registers: Record<string, string | null> | undefined = undefined;

  /** The step used a variable that fpu.c writes, so another thread could get in its way. */
  usesGlobals = false;
  /** What that thread answered, if one ran. */
  meanwhile: readonly Outcome[] | undefined = undefined;
  /** The disturbances of this step after which something may differ. */
  reruns: Rerun[] | undefined = undefined;
  /** How many times the step was run again to find those, and which bounds were reached. */
  rerunCount = 0;
  bounds: readonly Bound[] | undefined = undefined;
  /** Where a switch was tried. It is filled only if the variant records inputs. */
  points: Place[] | undefined = undefined;
  /** Why it came out so. A compiled fpu.c adds nothing to this, though its callers do. */
  readonly trace: Trace = new Trace();

  /** Nothing runs after this step. */
  get fatal(): boolean {
    return this.errno === PANIC || this.errno === CRASH;
  }

  /** An ASSERT. */
  assert(holds: boolean, condition: string): void {
    if (!holds) this.assertions = [...this.assertions, condition];
  }

  /** A VERIFY. */
  verify(holds: boolean, rule: NumberedRule, condition: string): void {
    if (!holds) this.panic(rule, "assertion failed: %s", condition);
  }

  panic(rule: NumberedRule, format: string, ...args: FormatArgument[]): void {
    this.stop ??= { isException: false };
    this.trace.note(rule);
    this.speaker().cmnErr(CE_PANIC, format, ...args);
  }

  /** A panic that the processor brings about. */
  raise(rule: NumberedRule, format: string, ...args: FormatArgument[]): void {
    this.stop = { isException: true };
    this.panic(rule, format, ...args);
  }

  speaker(): Console {
    return this.console ??= new Console();
  }
}
