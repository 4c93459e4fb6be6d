// Other kernel code: users of kernel_fpu_begin, a hypervisor, and callers that go straight to an entry point.
import { FPU_EN, KFPU_NO_STATE, KFPU_USE_LWP } from "../abi/constants.ts";
import { FPREGS, FXSAVE, PRX, UCONTEXT, X87_WORDS, XSAVE, XSAVE_HEADER } from "../abi/structs.ts";
import { type KernelMode, type Step, UNSET } from "../cases/step.ts";
import { requireFpu } from "../kernel/hardware.ts";
import { NO_STATE } from "../kernel/seam.ts";
import { hasLwp, INITIAL_STATE } from "../kernel/state.ts";
import { UserMemory } from "../kernel/user_memory.ts";
import { OK } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { writtenUcx } from "./context.ts";
import { peekRegisters } from "./running_code.ts";
import type { System } from "./system.ts";
import { checkTable } from "./xregs_table.ts";

const FLAGS: Record<KernelMode, number> = {
  "state": 0,
  "no-state": KFPU_NO_STATE,
  "lwp": KFPU_USE_LWP,
};
/** Where a direct call copies a uc_xsave_t to. */
const SCRATCH_ADDRESS = 0x10000n;
/** What a guest has in its registers. */
const GUEST = { mxcsr: 0x3f80, byte: 0x47 };

/** The kernel state that a step passes: by default 0 where one is needed, and otherwise none. */
export function kernelStateOf({ state, mode }: Step): number {
  return state !== UNSET ? state : mode === "state" ? 0 : NO_STATE;
}

export function allocateState(s: System, step: Step): string {
  const state = kernelStateOf(step);
  if (s.allocated[state]) return s.impossible();
  s.allocated[state] = s.fpu.kernelAlloc(state, step.fail);
  return s.allocated[state] ? OK : "ENOMEM";
}

export function freeState(s: System, step: Step): string {
  const state = kernelStateOf(step);
  const inUse = s.tasks.some((task) => task?.kernelState === state);
  if (!s.allocated[state] || inUse) return s.impossible();
  s.fpu.kernelFree(state);
  s.allocated[state] = false;
  return OK;
}

/** Whether the call would follow a null or dangling pointer, which is no decision of fpu.c's. */
function isWild(s: System, mode: KernelMode, state: number): boolean {
  return state !== NO_STATE && !s.allocated[state] || mode === "lwp" && !hasLwp(s.task.kind);
}

export function beginKernelUse(s: System, step: Step): string {
  const state = kernelStateOf(step);
  if (isWild(s, step.mode, state)) return s.impossible();
  if (s.task.kind === "interrupt" && step.mode !== "no-state") {
    return s.trace.refuse(RULE["kfpu.interrupt-no-state"], "thread", s.current);
  }
  s.wake();
  s.fpu.kernelBegin(state, FLAGS[step.mode]);
  s.task.kernelMode = step.mode;
  s.task.kernelState = state;
  return OK;
}

export function endKernelUse(s: System, step: Step): string {
  const state = kernelStateOf(step);
  const begun = s.task.kernelMode ?? step.mode;
  if (isWild(s, step.mode, state) || begun !== step.mode) return s.impossible();
  s.wake();
  s.fpu.kernelEnd(state, FLAGS[step.mode]);
  s.task.kernelMode = undefined;
  s.task.kernelState = NO_STATE;
  return OK;
}

function callXregsSet(s: System, thread: number, { data }: Step): string {
  if (data.length < PRX.sizeof || data.get(PRX.pr_size) !== data.length) return s.impossible();
  s.trace.inputs?.push({ kind: "prxregset", bytes: data });
  checkTable(s, data, true);
  return s.trace.refused ? s.trace.errno : s.fpu.xregsSet(thread, data);
}

/** Reaches the checks in fpu.c that its usual callers never fail. */
export function callEntryPoint(s: System, step: Step): string {
  const { fpu, out, arena } = s;
  const thread = s.threadOf(step);
  const task = s.tasks[thread];
  if (!task || !hasLwp(task.kind)) return s.impossible();
  if (step.debugger) s.enterElsewhere();
  else s.wake();
  switch (step.entry) {
    case "fpu_signal_size":
      out.value = fpu.signalSize(thread);
      return OK;
    case "fpu_signal_copyout": {
      const data = arena.take(s.cpu.table.ucxLength(~0));
      const at = SCRATCH_ADDRESS;
      const errno = fpu.signalCopyout(thread, new UserMemory(at, [{ at, data }]));
      out.data = writtenUcx(data);
      return errno;
    }
    case "fpu_signal_copyin":
      return fpu.signalCopyin(thread, arena.take(UCONTEXT.lp64.sizeof), new UserMemory(0n, []));
    case "fpu_set_xsave":
      fpu.setXsave(thread);
      return OK;
    case "fpu_set_fpregset":
      fpu.fpregsSet(thread, INITIAL_STATE.slice(0, FXSAVE.sizeof).resized(FPREGS.sizeof, arena));
      return OK;
    case "fpu_proc_xregs_set":
      return callXregsSet(s, thread, step);
    case "fp_free":
      fpu.free(thread);
      return OK;
    case "fpu_proc_xregs_get":
      if (!s.cpu.hasXsave) return s.impossible();
      fpu.xregsGet(thread, out.data = arena.take(fpu.xregsSize(thread)));
      return OK;
  }
}

/** A guest's turn on the CPU. The answer is what it finds in the registers. */
export function runGuest(s: System): string {
  const { cpu, fpu } = s;
  if (!s.canRunUserCode || !(fpu.flags(s.current) & FPU_EN)) return s.impossible();
  const area = s.arena.take(cpu.hasXsave ? cpu.xsaveSize : FXSAVE.sizeof);
  area.fill(GUEST.byte);
  area.copyField(X87_WORDS, INITIAL_STATE);
  area.set(FXSAVE.mxcsr, GUEST.mxcsr);
  if (cpu.hasXsave) {
    area.part(XSAVE_HEADER).fill(0);
    area.set(XSAVE.xstate_bv, cpu.xcr0 & cpu.table.saveMask & cpu.table.bits);
  }
  s.wake();
  fpu.enterGuest(area);
  requireFpu(s.out, fpu.taskSwitched);
  peekRegisters(s);
  fpu.leaveGuest(area);
  return OK;
}
