// What one step did.
import { EMPTY, type Span } from "../base/bytes.ts";
import { CE_PANIC, Console, type FormatArgument } from "../facilities/console.ts";
import type { NumberedRule } from "./rules.ts";
import { Trace } from "./trace.ts";

export const OK = "OK";
/** The kernel stopped itself. */
export const PANIC = "PANIC";
/** The implementation died, hung or misused memory. The oracle never answers this. */
export const CRASH = "CRASH";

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

/** One way to switch a thread out during a step, and what the whole case then does. */
export interface Interleaving {
  /** For each switch, such as `fpu.c:1261, in fp_exec`. */
  readonly places: readonly string[];
  /** As Step.schedule. */
  readonly schedule: readonly number[];
  outcomes: readonly Outcome[];
}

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

  /** How many times the step was run again with a switch in it, to find the interleavings. */
  reruns = 0;
  /** A client's answer to client.decode. */
  registers: Record<string, string | null> | undefined = undefined;
  /** The switches inside this step after which something differs. */
  interleavings: Interleaving[] | undefined = undefined;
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
    this.trace.note(rule);
    this.speaker().cmnErr(CE_PANIC, format, ...args);
  }

  speaker(): Console {
    return this.console ??= new Console();
  }
}
