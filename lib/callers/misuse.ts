// The contract between fpu.c and the kernel code that calls it.
import { FPU_EN, isLive } from "../abi/constants.ts";
import { type Step, UNSET } from "../cases/step.ts";
import { isSystem } from "../kernel/state.ts";
import { kernelStateOf } from "./kernel_code.ts";
import type { System } from "./system.ts";
import { interrupts } from "./threads.ts";

function isWrongCall(s: System, { entry, thread: named, debugger: fromElsewhere }: Step): boolean {
  const thread = named === UNSET ? s.current : named;
  const [task, flags] = [s.tasks[thread], s.fpu.flags(thread)];
  const isOwn = thread === s.current && !fromElsewhere;
  // fp_free is only for state that is about to be replaced.
  if (!task || isSystem(task.kind) || task.kernelMode || entry === "fp_free") return true;
  // These all serve system calls, which may sleep.
  if (s.task.kind === "interrupt" && !fromElsewhere) return true;
  if (!s.cpu.hasXsave && /xsave|xregs/.test(entry)) return true;
  if (/signal|xsave/.test(entry)) return !isOwn || !(flags & FPU_EN);
  return !isOwn && (isLive(flags) || thread === s.pinned);
}

/** Whether no correct kernel code would take this step now. */
export function isMisuse(s: System, step: Step): boolean {
  const { kernelMode, kernelState, kind } = s.task;
  switch (step.op) {
    case "kernel.call":
      return isWrongCall(s, step);
    case "kfpu.begin":
      if (kernelMode || step.mode === "lwp" && kind !== "system") return true;
      if (step.mode !== "state") return step.state !== UNSET;
      return s.tasks.some((task) => task?.kernelState === kernelStateOf(step));
    case "kfpu.end":
      return !kernelMode || kernelState !== kernelStateOf(step);
    case "thread.switch":
    case "thread.stop":
      if (interrupts(s, step.thread)) return false;
      return kernelMode === "no-state" ||
        step.thread !== s.pinned && s.tasks[s.pinned]?.kernelMode === "no-state";
    // These come from user mode, where a thread has FPU_EN.
    case "context.set":
    case "signal.return":
      return kernelMode !== undefined || !(s.fpu.flags(s.current) & FPU_EN);
    case "context.get":
    case "signal.deliver":
      return kernelMode !== undefined;
    default:
      return step.self && (kernelMode !== undefined || kind === "interrupt");
  }
}
