// The properties watch a target's answers go by, and never look inside it.
import { type Arena, lasting } from "../../../lib/base/bytes.ts";
import type { Step, Steps } from "../../../lib/cases/step.ts";
import { ILLUMOS_WORDS } from "../../../lib/kernel/seam.ts";
import { CRASH, OK, type Outcome, PANIC } from "../../../lib/rules/outcome.ts";
import { type Account, type Defaults, Ledger } from "./ledger.ts";
import type { Violation } from "./list.ts";
import * as buffers from "./buffers.ts";
import * as threads from "./threads.ts";

export const ILLUMOS_DEFAULTS: Defaults = { user: ILLUMOS_WORDS, kernel: ILLUMOS_WORDS };

function called(ledger: Ledger, account: Account, step: Step, out: Outcome): void {
  if (step.entry === "fpu_proc_xregs_set") buffers.xregsWritten(ledger, account, step);
  else if (step.entry === "fpu_proc_xregs_get") buffers.xregsRead(ledger, account, step, out);
  else if (step.entry.startsWith("fpu_set_")) ledger.forget(account);
}

function accepted(ledger: Ledger, account: Account, step: Step, out: Outcome, arena: Arena): void {
  switch (step.op) {
    case "xregs.get":
      return buffers.xregsRead(ledger, account, step, out);
    case "fpregs.get":
      return buffers.fpregsRead(ledger, account, step, out);
    case "registers.get":
      threads.threadResumed(ledger, out);
      return threads.registersRead(ledger, out);
    case "context.get":
      return buffers.contextRead(ledger, account, step, out);
    case "xregs.set":
      return buffers.xregsWritten(ledger, account, step);
    case "fpregs.set":
      return buffers.fpregsWritten(ledger, account, step);
    case "context.set":
      return buffers.contextWritten(ledger, account, step);
    case "registers.set":
      threads.threadResumed(ledger, out);
      return threads.registersSet(ledger, step, arena);
    case "thread.switch":
    case "thread.stop":
      return threads.threadLeft(ledger, step);
    case "thread.resume":
      return threads.threadResumed(ledger, out);
    case "thread.exec":
      return threads.programReplaced(ledger);
    case "thread.exit":
      return void (ledger.accounts[step.thread] = undefined);
    case "thread.setcw":
      return threads.controlWordsSet(ledger, step);
    case "trap.x87":
    case "trap.simd":
      return threads.trapTaken(ledger, step, out);
    case "signal.deliver":
      return threads.signalDelivered(ledger, step, out);
    case "signal.edit":
      return void account.frames.fill(undefined, -1);
    case "kfpu.begin":
      return threads.kernelUseBegun(ledger);
    case "kfpu.end":
      return threads.kernelUseEnded(ledger);
    case "guest.run":
      return void (account.promise = "survives-kernel-use");
    case "kernel.call":
      return called(ledger, account, step, out);
  }
}

function observe(ledger: Ledger, step: Step, out: Outcome, isMisused: boolean, arena: Arena): void {
  ledger.check(out.errno !== CRASH, "no-crash", "crash", out.stop?.check ?? "crash");
  ledger.check(!out.preempt, "preempt-balanced", "preempt", "t_preempt", out.preempt);
  if (isMisused || out.errno === CRASH) return;
  if (out.errno === PANIC) {
    // Only an fpu.c says which it was. Elsewhere, these are the steps that load no registers.
    const isFault = out.stop?.isException ?? !/^(xregs|proc)\.|deliver/.test(step.op);
    return ledger.check(
      false,
      isFault ? "restore-never-faults" : "no-panic",
      isFault ? "fault" : "panic",
      "panic",
    );
  }
  // illumos asserts that it never enables a component that it has no format for.
  const enablesUnknown = (ledger.setup.cpu.xcr0 & ~ledger.setup.cpu.table.bits) !== 0;
  ledger.check(
    out.assertions.length === 0 || enablesUnknown,
    "no-assertion",
    "assertion",
    "ASSERT",
    out.assertions.length,
  );

  if (step.switches > 0) ledger.own.running = true;
  if (step.op === "thread.create" && out.errno === OK) return threads.threadCreated(ledger, step);
  if (step.op === "signal.return" && out.errno !== "EPERM") {
    threads.signalReturned(ledger, out.errno === OK);
  }
  const account = ledger.subjectOf(step);
  if (!account) return;
  if (out.flags === undefined && (step.self || !/^(xregs|fpregs|proc|context)/.test(step.op))) {
    ledger.own.running = true;
  }
  // Messages before a refused one keep their effect.
  if (step.op === "proc.write") ledger.forget(account);
  else if (out.errno === OK) accepted(ledger, account, step, out, arena);
  else {
    if (step.op === "xregs.set") buffers.xregsRefused(ledger, account, step, out);
    account.promise = "refusal-changes-nothing";
  }
}

/** Every property that the outcomes break, in order of step. From a misuse on, little is promised. */
export function checkProperties(
  { setup, steps }: Steps,
  outcomes: readonly Outcome[],
  firstMisuse: number = outcomes.findIndex(({ trace }) => trace.isMisuse),
  defaults: Defaults = ILLUMOS_DEFAULTS,
  arena: Arena = lasting,
): readonly Violation[] {
  const ledger = new Ledger(setup, defaults);
  for (; ledger.step < outcomes.length; ledger.step++) {
    const isMisused = firstMisuse >= 0 && ledger.step >= firstMisuse;
    observe(ledger, steps[ledger.step], outcomes[ledger.step], isMisused, arena);
  }
  return ledger.violations;
}
