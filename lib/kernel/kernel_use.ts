// kernel_fpu_begin and its family: the kernel's own use of the FPU.
import {
  FPU_EN,
  FPU_KERNEL,
  FPU_VALID,
  KFPU_NO_STATE,
  KFPU_USE_LWP,
  LEGACY,
} from "../abi/constants.ts";
import { RULE } from "../rules/rules.ts";
import { initialiseRegisters } from "./hardware.ts";
import { restore, save, saveAndReset } from "./lifecycle.ts";
import { isSystem, type Kernel, KernelState } from "./state.ts";

/** kernel_fpu_alloc makes two allocations. */
const ALLOCATIONS = 2;

/** kernel_fpu_fpstate_init. */
function initialise(k: Kernel, state: KernelState): void {
  state.context.area = k.initialState.resized(k.cpu.extent, k.arena);
  k.markSaved(state.context, LEGACY);
  state.context.flags = FPU_EN | FPU_VALID;
  state.initialised = true;
}

/** kernel_fpu_alloc. */
export function allocate(k: Kernel, failing: number): KernelState | undefined {
  if (failing >= 1 && failing <= ALLOCATIONS) {
    k.trace.refuse(RULE["kfpu.alloc-fails"], "fail", failing);
    return undefined;
  }
  const state = new KernelState();
  initialise(k, state);
  k.trace.note(RULE["kfpu.alloc"]);
  return state;
}

/** kernel_fpu_begin. */
export function begin(k: Kernel, state: KernelState | undefined, flags: number): void {
  const { current: thread, current: { lwpOwner }, out } = k;
  if (thread.inKernelUse) out.panic(RULE["kfpu.nested"], "kernel FPU use was begun twice");

  if (flags & KFPU_USE_LWP) {
    out.verify(isSystem(thread.kind), RULE["kfpu.lwp-system"], "p_flag & SSYS");
    out.verify(state === undefined, RULE["kfpu.lwp-no-state"], "kfpu == NULL");
    initialiseRegisters(k);
    thread.context.flags = FPU_EN;
    thread.kernelOps = "lwp";
  } else if (flags & KFPU_NO_STATE) {
    out.assert(state === undefined, "kfpu == NULL");
    if (thread.pinned?.inKernelUse && !k.ships("D22")) {
      const registers = k.processor.registers.clone(k.arena);
      thread.kept = { registers, flags: thread.pinned.context.flags };
    } else if (lwpOwner) save(k, lwpOwner);
    initialiseRegisters(k);
  } else if (state) {
    if (state.owner) out.panic(RULE["kfpu.state-busy"], "the kernel FPU state is another thread's");
    if (!state.initialised) {
      initialise(k, state);
      out.trace.note(RULE["kfpu.reinitialise"]);
    }
    save(k, thread);
    if (!(state.context.flags & FPU_VALID)) out.assert(!k.ships("D17"), "FPU_VALID is set");
    restore(k, state.context);
    state.owner = thread;
    thread.kernelOps = state;
  }
  if (lwpOwner) lwpOwner.context.flags |= FPU_KERNEL;
  thread.inKernelUse = true;
  out.trace.note(RULE["kfpu.begin"]);
}

/** kernel_fpu_end. */
export function end(k: Kernel, state: KernelState | undefined, flags: number): void {
  const { current: thread, out } = k;
  if (!thread.inKernelUse) out.panic(RULE["kfpu.not-begun"], "kernel FPU use was ended, not begun");
  if (state && !(flags & KFPU_NO_STATE)) {
    if (state.owner !== thread) {
      out.panic(RULE["kfpu.wrong-state"], "the kernel FPU state is not this thread's");
    }
    state.owner = undefined;
  }
  if (isSystem(thread.kind) && thread.kind !== "interrupt") {
    k.processor.taskSwitched = true;
    out.trace.note(RULE["kfpu.end-disables"]);
  }
  thread.inKernelUse = false;
  thread.kernelOps = undefined;
  const { context } = thread.lwpOwner ?? thread;
  context.flags &= ~(flags & KFPU_USE_LWP ? FPU_EN | FPU_KERNEL : FPU_KERNEL);
  if (thread.kept) {
    k.processor.registers.put(0, thread.kept.registers);
    k.processor.touch(k.cpu.xcr0 & k.cpu.table.bits | LEGACY);
    thread.pinned!.context.flags = thread.kept.flags;
    thread.kept = undefined;
  }
  out.trace.note(RULE["kfpu.end"]);
}

/** kernel_fpu_ctx_save. */
export function saveKernelUse(k: Kernel): void {
  const { current: thread, out } = k;
  const { kernelOps } = thread;
  if (kernelOps === undefined) return;
  if (kernelOps === "lwp") {
    out.assert(!(thread.context.flags & FPU_VALID), "FPU_VALID is clear");
    save(k, thread);
  } else {
    saveAndReset(k, kernelOps.context);
    kernelOps.initialised = false;
  }
  thread.inKernelUse = false;
  out.trace.note(RULE["kfpu.switch"]);
}

/** kernel_fpu_ctx_restore. */
export function restoreKernelUse(k: Kernel): void {
  const thread = k.current;
  if (thread.kernelOps === undefined) return;
  const { context } = thread.kernelOps === "lwp" ? thread : thread.kernelOps;
  k.out.assert((context.flags & FPU_VALID) !== 0, "FPU_VALID is set");
  restore(k, context);
  thread.inKernelUse = true;
  k.trace.note(RULE["kfpu.switch"]);
}
