// A thread's FPU state from creation to exit.
import {
  EXCEPTIONS,
  FCW_HARDWARE,
  FPU_EN,
  FPU_VALID,
  isLive,
  LEGACY,
  X87,
} from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import type { ThreadKind } from "../cases/step.ts";
import { resetX87Words } from "../cpu/x87.ts";
import { type NumberedRule, RULE } from "../rules/rules.ts";
import {
  clearErrorsAndDisable,
  initialiseRegisters,
  loadRegisters,
  saveRegisters,
} from "./hardware.ts";
import { savedX87Word } from "./stale_x87.ts";
import { type Context, hasLwp, type Kernel, Thread } from "./state.ts";

/** fpxsave or xsave: unlike a context switch, these clear CR0.TS first, and run FNINIT after. */
export function saveAndReset(k: Kernel, context: Context): void {
  k.processor.taskSwitched = false;
  saveRegisters(k, context.area);
  resetX87Words(k.processor.registers);
  k.processor.touch(X87);
  context.flags |= FPU_VALID;
}

/** fp_save. */
export function save(k: Kernel, { context }: Thread): void {
  if (!isLive(context.flags)) return;
  saveAndReset(k, context);
  (k.current.lwpOwner ?? k.current).needsUpdate = true;
  k.trace.note(RULE["thread.save-live"]);
}

/** fp_restore. */
export function restore(k: Kernel, context: Context): void {
  loadRegisters(k, context.area);
  context.flags &= ~FPU_VALID;
}

/** fp_free. */
export function free(k: Kernel, thread: Thread): void {
  if (thread.context.flags & FPU_VALID) return;
  thread.context.flags |= FPU_VALID;
  if (thread === k.current.lwpOwner) clearErrorsAndDisable(k);
  k.trace.note(RULE["thread.discard-live"]);
}

/** freectx, then fp_exec. */
export function exec(k: Kernel): void {
  const thread = k.current;
  if (thread.hasUserOps) free(k, thread);
  thread.hasUserOps = true;
  initialiseRegisters(k);
  thread.context.flags = FPU_EN;
  k.trace.note(RULE["thread.exec"]);
}

/** fp_seed. */
export function seed(k: Kernel): void {
  const { context } = k.current;
  const written = context.flags & FPU_VALID;
  k.current.hasUserOps = true;
  initialiseRegisters(k);
  if (written) restore(k, context);
  context.flags = FPU_EN;
  k.trace.note(written ? RULE["thread.seed-written"] : RULE["thread.seed"]);
}

/** fp_new_lwp. */
function inherit(k: Kernel, parent: Thread, child: Thread): void {
  save(k, parent);
  const from = parent.context.area;
  const { context } = child;
  const fcw = savedX87Word(k, parent.context, "D13", FXSAVE.fcw, FCW_HARDWARE);
  context.area.put(0, k.initialState.clip(0, context.area.length));
  context.area.set(FXSAVE.fcw, fcw);
  context.area.set(FXSAVE.mxcsr, from.get(FXSAVE.mxcsr) & ~EXCEPTIONS);
  k.markSaved(context, LEGACY);
  context.flags = FPU_EN | FPU_VALID;
  context.status = context.xstatus = 0;
  child.needsUpdate = child.hasUserOps = true;
  k.trace.note(RULE["thread.inherit"]);
}

/** fp_lwp_init; for a fork, the copy of the lwp and fp_lwp_dup; then the context operations. */
export function create(k: Kernel, kind: ThreadKind): Thread {
  const parent = k.current;
  const child = new Thread(kind);
  const { context } = child;
  const inherits = (kind === "fork" || kind === "lwp") && parent.hasUserOps;
  if (kind === "fork") {
    Object.assign(context, parent.context);
    context.area = parent.context.area.clone(k.arena);
    child.needsUpdate = parent.needsUpdate;
  } else if (hasLwp(kind)) {
    context.area = k.newArea();
    if (!k.cpu.hasXsave && !inherits && k.ships("D12")) {
      context.area.fill(k.variant.staleByte);
    }
  }
  if (inherits) inherit(k, parent, child);
  else k.trace.note(RULE["thread.created"]);
  return child;
}

/** freectx, then fp_lwp_cleanup. */
export function destroy(k: Kernel, thread: Thread): void {
  if (thread.hasUserOps) free(k, thread);
  k.trace.note(RULE["thread.exit"]);
}

/** fpsave_ctxt. */
export function saveOnSwitch(k: Kernel): void {
  const { context } = k.current;
  if (context.flags !== FPU_EN) return;
  saveRegisters(k, context.area);
  context.flags = FPU_EN | FPU_VALID;
  k.trace.note(RULE["thread.switch-out"]);
}

/** fprestore_ctxt. */
export function restoreOnSwitch(k: Kernel): void {
  const { context } = k.current;
  if (context.flags !== (FPU_EN | FPU_VALID)) return;
  restore(k, context);
  k.trace.note(RULE["thread.switch-in"]);
}

/** sys_rtt_common. */
export function returnToUser(k: Kernel): void {
  const thread = k.current;
  if (!(thread.context.flags & FPU_EN)) seed(k);
  else if (thread.needsUpdate) {
    restoreOnSwitch(k);
    k.trace.note(RULE["thread.resume"]);
  }
  thread.needsUpdate = false;
}

/** MXCSR without the bits that the CPU lacks; `rule` is noted if there were any. */
export function maskedMxcsr(
  { cpu, out }: Pick<Kernel, "cpu" | "out">,
  mxcsr: number,
  rule: NumberedRule,
): number {
  if (mxcsr & ~cpu.mxcsrMask) out.trace.note(rule);
  return mxcsr & cpu.mxcsrMask;
}
