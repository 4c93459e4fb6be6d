// The scheduler, the process calls and the trap handler, as far as they reach fpu.c.
import { FPU_EN, isLive } from "../abi/constants.ts";
import type { Step, ThreadKind } from "../cases/step.ts";
import { OK } from "../rules/outcome.ts";
import { type System, Task } from "./system.ts";

export function createThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  const kind = step.kind as ThreadKind;
  const byParent = kind === "fork" || kind === "lwp";
  if (s.tasks[thread] || byParent && !s.canRunUserCode) return s.impossible();
  if (byParent) s.wake();
  s.fpu.create(thread, kind);
  s.tasks[thread] = kind === "fork" ? s.task.forked(s.model) : new Task(kind, s.model);
  return OK;
}

export function stopThread(s: System): string {
  if (!s.offCpu) s.fpu.switchOut();
  s.offCpu = true;
  return OK;
}

export function switchThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  if (!s.tasks[thread]) return s.impossible();
  stopThread(s);
  s.fpu.current = s.current = thread;
  s.wake();
  return OK;
}

export function resumeThread(s: System): string {
  if (!s.canRunUserCode) return s.impossible();
  s.wake();
  s.fpu.returnToUser();
  return OK;
}

export function execThread(s: System): string {
  if (!s.canRunUserCode) return s.impossible();
  s.wake();
  s.fpu.exec();
  s.tasks[s.current] = new Task(s.task.kind, s.model);
  return OK;
}

export function exitThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  const task = s.tasks[thread];
  if (!task || thread === s.current || task.kernelMode) return s.impossible();
  s.fpu.destroy(thread);
  s.tasks[thread] = undefined;
  return OK;
}

export function setControlWords(s: System, { fcw, mxcsr }: Step): string {
  if (!s.canRunUserCode) return s.impossible();
  s.wake();
  s.fpu.setcw(fcw, mxcsr);
  return OK;
}

export function readAuxv({ fpu, out }: System): string {
  ({ type: out.value, size: out.length } = fpu.auxvInfo());
  return OK;
}

/** The trap is taken whether or not an exception is pending, as `int $16` or `int $19` would be. */
export function takeTrap(s: System, { op }: Step): string {
  if (!s.canRunUserCode || !(s.fpu.flags(s.current) & FPU_EN)) return s.impossible();
  s.wake();
  s.out.value = op === "trap.x87" ? s.fpu.x87Trap() : s.fpu.simdTrap();
  return OK;
}

/**
 * Switches the current thread out and back twice, after which a further switch shows in nothing
 * that it or a debugger can read. The first loads what was written, and the second saves it.
 */
export function settle(s: System): void {
  if (!s.mayBeSwitched) return;
  s.wake();
  s.fpu.preempt();
  s.fpu.preempt();
}

/** The same, but state that was saved is saved again, so that both ways into a step are tried. */
export function settleBefore(s: System): void {
  const wasSaved = s.canRunUserCode && !isLive(s.fpu.flags(s.current));
  settle(s);
  if (wasSaved) s.fpu.save();
}
