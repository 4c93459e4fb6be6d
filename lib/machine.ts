// Runs a case's steps through the callers, on the model of fpu.c or on a compiled one.
import { type Arena, EMPTY, lasting } from "./bytes.ts";
import { getContext, setContext } from "./callers/context.ts";
import * as kernelCode from "./callers/kernel_code.ts";
import * as proc from "./callers/proc.ts";
import { getRegisters, peekRegisters, setRegisters } from "./callers/running_code.ts";
import * as sendsig from "./callers/sendsig.ts";
import { System } from "./callers/system.ts";
import * as threads from "./callers/threads.ts";
import type { Case, Op, Setup, Step } from "./cases/step.ts";
import { Panic } from "./console.ts";
import { ModelFpu } from "./kernel/model.ts";
import { type Fpu, SHIPPED, type Variant } from "./kernel/seam.ts";
import { CRASH, Crash, Outcome, PANIC } from "./outcome.ts";
import { RULE } from "./rules.ts";

/** Each returns the step's errno. */
const HANDLERS: Record<Op, (system: System, step: Step) => string> = {
  "xregs.set": proc.writeXregs,
  "xregs.get": proc.readXregs,
  "fpregs.set": proc.writeFpregs,
  "fpregs.get": proc.readFpregs,
  "proc.write": proc.writeMessages,
  "context.set": setContext,
  "context.get": getContext,
  "thread.create": threads.createThread,
  "thread.switch": threads.switchThread,
  "thread.stop": threads.stopThread,
  "thread.resume": threads.resumeThread,
  "thread.exec": threads.execThread,
  "thread.exit": threads.exitThread,
  "thread.setcw": threads.setControlWords,
  "thread.auxv": threads.readAuxv,
  "registers.set": setRegisters,
  "registers.get": getRegisters,
  "cpu.get": peekRegisters,
  "trap.x87": threads.takeTrap,
  "trap.simd": threads.takeTrap,
  "signal.altstack": sendsig.setAltstack,
  "signal.deliver": sendsig.deliver,
  "signal.edit": sendsig.editFrame,
  "signal.return": sendsig.returnFromSignal,
  "kfpu.alloc": kernelCode.allocateState,
  "kfpu.free": kernelCode.freeState,
  "kfpu.begin": kernelCode.beginKernelUse,
  "kfpu.end": kernelCode.endKernelUse,
  "kernel.call": kernelCode.callEntryPoint,
};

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
    this.#boot = out.fatal || out.assertion || out.preempt || out.console ? out : undefined;
  }

  /** No step may follow one whose outcome is fatal. */
  step(step: Step): Outcome {
    const { system } = this;
    const { fpu } = system;
    const out = system.out = fpu.out = this.#boot ?? new Outcome();
    this.#boot = undefined;
    if (out.fatal) return out;
    fpu.current = system.subject = system.current;
    try {
      out.errno = HANDLERS[step.op](system, step);
    } catch (thrown) {
      recordStop(out, thrown);
      return out;
    }
    if (out.rules.length === 0) out.note(RULE["step.done"]);
    if (system.tasks[system.subject]) {
      out.flags = fpu.flags(system.subject);
      out.update = fpu.needsUpdate(system.subject);
    }
    out.ts = fpu.taskSwitched;
    return out;
  }
}

/** One outcome a step, up to the first that is fatal. */
export function runCase(
  { setup, steps }: Pick<Case, "setup" | "steps">,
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
