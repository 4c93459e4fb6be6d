// What one step did. The oracle also writes down here the rules that it went by.
import { EMPTY, type Field, type Span } from "../base/bytes.ts";
import { CE_PANIC, Console, type FormatArgument } from "../facilities/console.ts";
import { type NumberedRule, RULE } from "./rules.ts";

export const OK = "OK";
/** The kernel stopped itself. */
export const PANIC = "PANIC";
/** The implementation died, hung or misused memory. The oracle never answers this. */
export const CRASH = "CRASH";

/** Thrown by a target for a CRASH. Not an Error, because a stack trace costs microseconds. */
export class Crash {
  constructor(readonly text: string) {}
}

/** A check that failed. */
export interface Fault {
  readonly rule: NumberedRule;
  readonly field: string;
  /** From the start of the field's buffer; 0 for what is in no buffer, such as a length. */
  readonly offset: number;
  readonly value: bigint;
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

const NO_RULES: NumberedRule[] = [];
const NO_FAULTS: readonly Fault[] = [];
/** Past this many, further faults say only that the bytes are something else altogether. */
const MAX_FAULTS = 32;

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
  /** The first ASSERT that failed. A release kernel goes on. */
  assertion = "";
  /** What a panic said, or how a crash came about. */
  reason = "";
  console: Console | undefined = undefined;

  /** The rules that applied, in order. The last one decided the step. */
  rules: NumberedRule[] = NO_RULES;
  /** The first is the one that the kernel stops at; the rest are checks it would fail next. */
  faults: readonly Fault[] = NO_FAULTS;
  /** The limits that were met exactly, as twice their rule's index, or missed by one, as 1 more. */
  edges: number[] | undefined = undefined;
  /** The places where a known defect made a difference, as bits. */
  defects = 0;

  get rule(): NumberedRule {
    return this.faults[0]?.rule ?? this.rules[this.rules.length - 1] ?? RULE["step.done"];
  }

  get refused(): boolean {
    return this.faults.length > 0;
  }

  get hasFaultsEnough(): boolean {
    return this.faults.length >= MAX_FAULTS;
  }

  /** The errno that the checks so far add up to. */
  get verdict(): string {
    return this.refused ? this.faults[0].rule.errno : OK;
  }

  /** Nothing runs after this step. */
  get fatal(): boolean {
    return this.errno === PANIC || this.errno === CRASH;
  }

  note(rule: NumberedRule): void {
    // Most steps have one rule, and a push would make room for seventeen.
    if (this.rules === NO_RULES) this.rules = [rule];
    else this.rules.push(rule);
  }

  /** Records a failed check, and returns the errno of the first. */
  refuse(rule: NumberedRule, field: string, value: number | bigint, offset = 0): string {
    if (this.hasFaultsEnough) return this.verdict;
    const fault = { rule, field, offset, value: BigInt(value) };
    if (!this.refused) this.note(rule);
    this.faults = this.refused ? [...this.faults, fault] : [fault];
    return this.verdict;
  }

  /** A check on a field of the structure that starts `base` bytes into its buffer. */
  require(holds: boolean, rule: NumberedRule, struct: Span, field: Field, base = 0): void {
    if (!holds) this.refuse(rule, field.name, struct.big(field), base + field.offset);
  }

  /** A check that elements are zero; blames the first that is not. */
  requireZero(rule: NumberedRule, struct: Span, elements: readonly Field[], base = 0): void {
    const { offset } = elements[0];
    const last = elements[elements.length - 1];
    if (struct.isZero(offset, last.offset + last.size - offset)) return;
    for (const field of elements) {
      if (!struct.part(field).isZero()) return this.require(false, rule, struct, field, base);
    }
  }

  /** Whether `value` is at most `limit`, noting when it is right beside it. */
  within(rule: NumberedRule, value: number, limit: number): boolean {
    if (value === limit || value === limit + 1) {
      (this.edges ??= []).push(2 * rule.index + (value === limit ? 0 : 1));
    }
    return value <= limit;
  }

  /** A failed ASSERT. */
  assert(holds: boolean, condition: string): void {
    if (!holds) this.assertion ||= condition;
  }

  /** A failed VERIFY. */
  verify(holds: boolean, rule: NumberedRule, condition: string): void {
    if (!holds) this.panic(rule, "assertion failed: %s", condition);
  }

  panic(rule: NumberedRule, format: string, ...args: FormatArgument[]): void {
    this.note(rule);
    this.speaker().cmnErr(CE_PANIC, format, ...args);
  }

  speaker(): Console {
    return this.console ??= new Console();
  }
}
