// The scheduler, the process calls and the trap handler, as far as they reach fpu.c.
import { FPU_EN, isLive } from "../abi/constants.ts";
import { type Step, type ThreadKind, UNSET } from "../cases/step.ts";
import { OK } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { type System, Task } from "./system.ts";

export function createThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  const kind = step.kind as ThreadKind;
  const byParent = kind === "fork" || kind === "lwp";
  if (s.tasks[thread] || byParent && !s.canRunUserCode) return s.impossible();
  if (byParent) s.wake();
  // Making a thread can sleep.
  else if (s.task.kind === "interrupt") s.enterElsewhere();
  s.fpu.create(thread, kind);
  const process = s.isUser && (kind === "lwp" || kind === "agent") ? s.task.process : undefined;
  s.tasks[thread] = kind === "fork" ? s.task.forked(s.model) : new Task(kind, s.model, process);
  return OK;
}

/** The interrupt thread leaves the CPU, and gives back the lwp that it had borrowed. */
function unpin(s: System): number {
  const { fpu, pinned } = s;
  fpu.switchOut();
  fpu.pin(s.pinned = UNSET);
  return fpu.current = pinned;
}

export function stopThread(s: System): string {
  if (s.pinned !== UNSET) unpin(s);
  if (!s.offCpu) s.fpu.switchOut();
  s.offCpu = true;
  return OK;
}

/** Whether a switch to this thread is an interrupt, which leaves the current one on the CPU. */
export function interrupts(s: System, thread: number): boolean {
  return s.tasks[thread]?.kind === "interrupt" && s.task.kind !== "interrupt" && !s.offCpu;
}

export function switchThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  if (!s.tasks[thread]) return s.impossible();
  if (thread === s.pinned) s.current = unpin(s);
  else if (interrupts(s, thread)) {
    s.pinned = s.current;
    s.fpu.current = s.current = thread;
    s.fpu.pin(s.pinned);
    s.trace.note(RULE["thread.interrupt"]);
  } else {
    stopThread(s);
    s.fpu.current = s.current = thread;
    s.wake();
  }
  return OK;
}

export function resumeThread(s: System): string {
  if (!s.canRunUserCode) return s.impossible();
  s.wake();
  s.fpu.returnToUser();
  return OK;
}

function endThread(s: System, thread: number): void {
  s.fpu.destroy(thread);
  s.tasks[thread] = undefined;
}

export function execThread(s: System): string {
  const { kind, process } = s.task;
  const others = s.tasks.flatMap((task, i) =>
    task?.process === process && i !== s.current ? [i] : []
  );
  if (!s.canRunUserCode || others.some((i) => s.tasks[i]!.kernelMode)) return s.impossible();
  s.wake();
  for (const thread of others) endThread(s, thread);
  if (others.length > 0) s.trace.note(RULE["thread.exec-alone"]);
  s.fpu.exec();
  s.tasks[s.current] = new Task(kind, s.model, process);
  return OK;
}

export function exitThread(s: System, step: Step): string {
  const thread = s.threadOf(step);
  const task = s.tasks[thread];
  if (!task || thread === s.current || thread === s.pinned || task.kernelMode) {
    return s.impossible();
  }
  if (s.task.kind === "interrupt") s.enterElsewhere();
  endThread(s, thread);
  return OK;
}

export function setControlWords(s: System, { fcw, mxcsr }: Step): string {
  if (!s.canRunUserCode) return s.impossible();
  s.wake();
  s.fpu.setcw(fcw, mxcsr);
  return OK;
}

export function readAuxv(s: System): string {
  // Its caller is exec, which can sleep.
  if (s.task.kind === "interrupt") s.enterElsewhere();
  ({ type: s.out.value, size: s.out.length } = s.fpu.auxvInfo());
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

/** Whether the current thread's state is in the CPU. Undefined where fpu.c has no choice. */
export function liveness(s: System): boolean | undefined {
  const flags = s.fpu.flags(s.current);
  return s.canRunUserCode && !s.offCpu && flags & FPU_EN ? isLive(flags) : undefined;
}

/** Loads the current thread's state, or saves it. Either can happen to a thread at any time. */
export function setLiveness(s: System, wanted: boolean): void {
  if (liveness(s) !== !wanted) return;
  if (!wanted) return s.fpu.save();
  s.fpu.switchOut();
  s.fpu.switchIn();
}
