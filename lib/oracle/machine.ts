// Runs a case's steps through the callers, on the model of fpu.c or on a compiled one.
import { FPU_EN } from "../abi/constants.ts";
import { type Arena, EMPTY, lasting } from "../base/bytes.ts";
import { getContext, setContext } from "../callers/context.ts";
import { isMisuse } from "../callers/misuse.ts";
import { getRegisters, peekRegisters, setRegisters } from "../callers/running_code.ts";
import { System } from "../callers/system.ts";
import { isOfDebugger, type Setup, type Step, type Steps, UNSET } from "../cases/step.ts";
import { Panic } from "../facilities/console.ts";
import { ModelFpu } from "../kernel/model.ts";
import { type Fpu, SHIPPED, type Variant } from "../kernel/seam.ts";
import { CRASH, Crash, Outcome, PANIC } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import * as kernelCode from "../callers/kernel_code.ts";
import * as proc from "../callers/proc.ts";
import * as sendsig from "../callers/sendsig.ts";
import * as threads from "../callers/threads.ts";

/** Returns the step's errno. */
function perform(system: System, step: Step): string {
  switch (step.op) {
    case "xregs.set":
      return proc.writeXregs(system, step);
    case "xregs.get":
      return proc.readXregs(system, step);
    case "fpregs.set":
      return proc.writeFpregs(system, step);
    case "fpregs.get":
      return proc.readFpregs(system, step);
    case "proc.write":
      return proc.writeMessages(system, step);
    case "context.set":
      return setContext(system, step);
    case "context.get":
      return getContext(system, step);
    case "thread.create":
      return threads.createThread(system, step);
    case "thread.switch":
      return threads.switchThread(system, step);
    case "thread.stop":
      return threads.stopThread(system);
    case "thread.resume":
      return threads.resumeThread(system);
    case "thread.exec":
      return threads.execThread(system);
    case "thread.exit":
      return threads.exitThread(system, step);
    case "thread.setcw":
      return threads.setControlWords(system, step);
    case "thread.auxv":
      return threads.readAuxv(system);
    case "registers.set":
      return setRegisters(system, step);
    case "registers.get":
      return getRegisters(system);
    case "cpu.get":
      return peekRegisters(system);
    case "trap.x87":
    case "trap.simd":
      return threads.takeTrap(system, step);
    case "signal.altstack":
      return sendsig.setAltstack(system, step);
    case "signal.deliver":
      return sendsig.deliver(system, step);
    case "signal.edit":
      return sendsig.editFrame(system, step);
    case "signal.return":
      return sendsig.returnFromSignal(system);
    case "kfpu.alloc":
      return kernelCode.allocateState(system, step);
    case "kfpu.free":
      return kernelCode.freeState(system, step);
    case "kfpu.begin":
      return kernelCode.beginKernelUse(system, step);
    case "kfpu.end":
      return kernelCode.endKernelUse(system, step);
    case "kernel.call":
      return kernelCode.callEntryPoint(system, step);
    case "guest.run":
      return kernelCode.runGuest(system);
    case "client.decode":
    case "client.encode":
      return system.impossible();
  }
}

function performAsImposed(system: System, step: Step): string {
  const { errno, after = 0, waived, starts } = step.imposed!;
  system.trace.waived = waived;
  if (starts && !(system.fpu.flags(system.current) & FPU_EN)) threads.resumeThread(system);
  if (errno === undefined) return perform(system, step);
  if (after > 0) perform(system, step.with({ data: step.data.clip(0, after) }));
  else if (isOfDebugger(step)) system.threadOf(step);
  else system.wake();
  if (step.op === "signal.return") system.task.frames.pop();
  return errno;
}

/** Two switches before a step that may have some, and two after, make up for those within it. */
function performWhole(system: System, step: Step): string {
  const { fpu } = system;
  const { switches, imposed, disturbance } = step;
  if (switches > 0) threads.settleBefore(system);
  fpu.beginStep(
    disturbance?.kind === "switch" && !system.mayBeSwitched
      ? step.with({ disturbance: undefined })
      : step,
  );
  const errno = imposed ? performAsImposed(system, step) : perform(system, step);
  fpu.endStep();
  fpu.current = system.current;
  if (switches > 0) threads.settle(system);
  if (imposed?.isLive !== undefined) threads.setLiveness(system, imposed.isLive);
  return errno;
}

function recordStop(out: Outcome, thrown: unknown): void {
  if (!(thrown instanceof Panic || thrown instanceof Crash)) throw thrown;
  out.errno = thrown instanceof Panic ? PANIC : CRASH;
  out.reason = thrown.text;
  out.data = out.ucontext = EMPTY;
  out.value = out.length = out.preempt = 0;
}

export class Machine {
  readonly system: System;
  /** What went wrong or was said during boot, which the first step reports. */
  #boot: Outcome | undefined;

  constructor(fpu: Fpu, setup: Setup, variant: Variant, arena: Arena) {
    this.system = new System(fpu, setup, variant, arena);
    const out = fpu.out = this.system.out;
    try {
      fpu.boot(setup, variant, arena);
    } catch (thrown) {
      recordStop(out, thrown);
    }
    this.#boot = out.fatal || out.assertions.length || out.preempt || out.console ? out : undefined;
  }

  /** No step may follow one whose outcome is fatal. */
  step(step: Step): Outcome {
    const { system } = this;
    const { fpu } = system;
    const out = system.out = fpu.out = this.#boot ?? new Outcome();
    this.#boot = undefined;
    if (out.fatal) return out;
    if (system.variant.recordsInputs) out.trace.inputs = [];
    fpu.current = system.subject = system.current;
    out.trace.isMisuse = isMisuse(system, step);
    try {
      out.errno = performWhole(system, step);
    } catch (thrown) {
      // The model relies on its checks, and may read past a buffer once one is waived.
      recordStop(
        out,
        step.imposed?.waived && thrown instanceof Error ? new Crash(thrown.message) : thrown,
      );
      return out;
    }
    // A step that the callers turn away never gets to fpu.c.
    if (out.errno === "EPERM") out.trace.isMisuse = false;
    if (out.trace.rules.length === 0) out.trace.note(RULE["step.done"]);
    // An interrupt thread has the lwp of the thread that it interrupted.
    const owner = system.pinned !== UNSET && system.subject === system.current
      ? system.pinned
      : system.subject;
    if (system.tasks[owner]) {
      out.flags = fpu.flags(owner);
      out.update = fpu.needsUpdate(owner);
    }
    out.ts = fpu.taskSwitched;
    out.isLive = threads.liveness(system);
    return out;
  }
}

/** One outcome a step, up to the first that is fatal. */
export function runCase(
  { setup, steps }: Steps,
  variant: Variant = SHIPPED,
  arena: Arena = lasting,
  fpu: Fpu = new ModelFpu(),
): Outcome[] {
  const machine = new Machine(fpu, setup, variant, arena);
  const outcomes: Outcome[] = [];
  for (const step of steps) {
    const outcome = machine.step(step);
    outcomes.push(outcome);
    if (outcome.fatal) break;
  }
  return outcomes;
}
