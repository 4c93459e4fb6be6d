// The properties watch a target's answers go by, and never look inside it.
import { type Arena, lasting } from "../../../lib/base/bytes.ts";
import type { Step, Steps } from "../../../lib/cases/step.ts";
import { CRASH, OK, type Outcome, PANIC } from "../../../lib/rules/outcome.ts";
import { type Account, Ledger } from "./ledger.ts";
import type { Violation } from "./list.ts";
import * as buffers from "./buffers.ts";
import * as threads from "./threads.ts";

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
      return threads.kernelUseBegun(ledger, step);
    case "kfpu.end":
      return threads.kernelUseEnded(ledger);
  }
}

function checkPanic(ledger: Ledger, { op }: Step, out: Outcome): void {
  const inProc = op === "xregs.get" || op === "xregs.set" || op === "proc.write";
  if (inProc && !out.reason.includes("#GP")) ledger.check(false, "no-panic", "panic", "panic");
  else ledger.check(false, "restore-never-faults", "fault", "panic");
}

function observe(ledger: Ledger, step: Step, out: Outcome, arena: Arena): void {
  ledger.check(out.errno !== CRASH, "no-crash", "crash", "crash");
  ledger.check(!out.preempt, "preempt-balanced", "preempt", "t_preempt", out.preempt);
  ledger.voided ||= out.errno !== "EPERM" && threads.isMisuse(ledger, step);
  if (ledger.voided || out.errno === CRASH) return;
  if (out.errno === PANIC) return checkPanic(ledger, step, out);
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
  if (step.op === "proc.write") {
    // Messages before a refused one keep their effect.
    account.known = ledger.unknown();
    account.reservedWritten = true;
  } else if (out.errno === OK) accepted(ledger, account, step, out, arena);
  else {
    if (step.op === "xregs.set") buffers.xregsRefused(ledger, account, step, out);
    account.promise = "refusal-changes-nothing";
  }
}

/** Every property that the outcomes break, in order of step. */
export function checkProperties(
  { setup, steps }: Steps,
  outcomes: readonly Outcome[],
  arena: Arena = lasting,
): readonly Violation[] {
  const ledger = new Ledger(setup);
  for (; ledger.step < outcomes.length; ledger.step++) {
    observe(ledger, steps[ledger.step], outcomes[ledger.step], arena);
  }
  return ledger.violations;
}
