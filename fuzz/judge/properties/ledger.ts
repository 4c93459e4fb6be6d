// The state that the properties keep while they watch a case go by.
import { FPU_EN, FPU_VALID } from "../../../lib/abi/constants.ts";
import type { Span } from "../../../lib/base/bytes.ts";
import { type Setup, type Step, UNSET } from "../../../lib/cases/step.ts";
import type { ControlWords } from "../../../lib/kernel/seam.ts";
import type { Aspect } from "../../../lib/rules/defects.ts";
import type { Outcome } from "../../../lib/rules/outcome.ts";
import { KnownRegisters } from "./known_registers.ts";
import type { PropertyId, Violation } from "./list.ts";

/** The control words that an implementation has chosen for a new program, and for the kernel's own use. */
export interface Defaults {
  readonly user: ControlWords;
  readonly kernel: ControlWords;
}

export class Account {
  /** The property that is broken if `known` next turns out wrong. */
  promise: PropertyId = "starts-clean";
  isSystem = false;
  /** It may have been on the CPU since it last stopped. */
  running = false;
  /** Somebody supplied bytes 416-511 of its legacy area. */
  reservedWritten = false;
  lastXregs: Span | undefined = undefined;
  lastUcontext: Span | undefined = undefined;
  /** What each signal interrupted; nothing is promised of a frame that was edited. */
  frames: (KnownRegisters | undefined)[] = [];
  /** The kernel's own registers, while it uses the FPU on this thread. */
  kernel: KnownRegisters | undefined = undefined;

  constructor(public known: KnownRegisters, public started: boolean) {}
}

export class Ledger {
  readonly violations: Violation[] = [];
  readonly accounts: (Account | undefined)[] = [];
  current = 0;
  step = 0;
  /** What was read can then rightly be refused when it is written back. */
  sawReservedMxcsr = false;

  constructor(readonly setup: Setup, readonly defaults: Defaults) {
    this.accounts.push(new Account(this.fresh(), true));
  }

  unknown(): KnownRegisters {
    return new KnownRegisters(this.setup.cpu.table);
  }

  fresh(): KnownRegisters {
    return this.unknown().fresh(this.defaults.user);
  }

  get own(): Account {
    return this.accounts[this.current]!;
  }

  subjectOf(step: Step): Account | undefined {
    return step.self || step.thread === UNSET ? this.own : this.accounts[step.thread];
  }

  check(
    holds: boolean,
    property: PropertyId,
    aspect: Aspect,
    what: string,
    seen?: number | Span,
  ): void {
    if (!holds) this.violations.push({ step: this.step, property, aspect, what, seen });
  }

  /** Holds what was just seen against what was known, and then believes it. */
  reconcile(known: KnownRegisters, seen: KnownRegisters, promise: PropertyId): void {
    const mxcsr = seen.certain("mxcsr") ?? 0;
    const fits = !(mxcsr & ~this.setup.cpu.mxcsrMask);
    this.check(fits, "mxcsr-fits", "mxcsr", "mxcsr", mxcsr);
    this.sawReservedMxcsr ||= !fits;
    if (!fits) known.set({ mxcsr: undefined });
    known.compare(seen, (aspect, what, value) => this.check(false, promise, aspect, what, value));
    known.learn(seen);
  }

  read(account: Account, seen: KnownRegisters): void {
    this.reconcile(account.known, seen, account.promise);
    account.promise = "views-agree";
  }

  wrote(account: Account, written: KnownRegisters, promise: PropertyId = "write-then-read"): void {
    account.known.learn(written.masked(this.setup.cpu.mxcsrMask));
    account.promise = promise;
  }

  /** The thread's registers have become something that the properties do not follow. */
  forget(account: Account): void {
    account.known = this.unknown();
    account.reservedWritten = true;
  }

  /** A debugger is promised nothing about a thread that is running, or one of the kernel's. */
  isReadable(account: Account, step: Step, { flags }: Outcome): boolean {
    if (account.isSystem) return false;
    return step.self ||
      !(flags === undefined ? account.running : (flags & FPU_EN) !== 0 && !(flags & FPU_VALID));
  }
}
