// A thread's FPU state from creation to exit.
import {
  EXCEPTIONS,
  FCW_HARDWARE,
  FCW_ILLUMOS,
  FPU_EN,
  FPU_VALID,
  isLive,
  LEGACY,
  MXCSR_INIT,
  X87,
} from "../abi/constants.ts";
import { FXSAVE } from "../abi/structs.ts";
import type { ThreadKind } from "../cases/step.ts";
import { initialiseX87, isX87Initial, resetX87Words } from "../cpu/x87.ts";
import { SITE } from "../rules/defects.ts";
import { type NumberedRule, RULE } from "../rules/rules.ts";
import {
  clearErrorsAndDisable,
  initialiseRegisters,
  loadRegisters,
  saveRegisters,
} from "./hardware.ts";
import { type Context, hasLwp, INITIAL_STATE, type Kernel, Thread } from "./state.ts";

/** fpxsave or xsave: unlike a context switch, these also run FNINIT. */
export function saveAndReset(k: Kernel, context: Context): void {
  saveRegisters(k, context.area);
  resetX87Words(k.processor.registers);
  context.flags |= FPU_VALID;
}

/** fp_save. */
export function save(k: Kernel, { context }: Thread): void {
  if (!isLive(context.flags)) return;
  saveAndReset(k, context);
  k.current.needsUpdate = true;
  k.out.note(RULE["thread.save-live"]);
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
  if (thread === k.current) clearErrorsAndDisable(k);
  k.out.note(RULE["thread.discard-live"]);
}

/** freectx, then fp_exec. */
export function exec(k: Kernel): void {
  const thread = k.current;
  if (thread.hasUserOps) free(k, thread);
  thread.hasUserOps = true;
  initialiseRegisters(k);
  thread.context.flags = FPU_EN;
  k.out.note(RULE["thread.exec"]);
}

/** fp_seed. */
function seed(k: Kernel): void {
  const { context } = k.current;
  const written = context.flags & FPU_VALID;
  k.current.hasUserOps = true;
  initialiseRegisters(k);
  if (written) restore(k, context);
  context.flags = FPU_EN;
  k.out.note(written ? RULE["thread.seed-written"] : RULE["thread.seed"]);
}

/** fp_new_lwp. */
function inherit(k: Kernel, parent: Thread, child: Thread): void {
  save(k, parent);
  const from = parent.context.area;
  const { context } = child;
  let fcw = from.get(FXSAVE.fcw);
  if (!(k.savedBits(parent.context) & X87) && fcw !== FCW_HARDWARE && !k.ships(SITE["D13"])) {
    fcw = FCW_HARDWARE;
  }
  context.area.put(0, INITIAL_STATE.clip(0, context.area.length));
  context.area.set(FXSAVE.fcw, fcw);
  context.area.set(FXSAVE.mxcsr, from.get(FXSAVE.mxcsr) & ~EXCEPTIONS);
  k.markSaved(context, LEGACY);
  context.flags = FPU_EN | FPU_VALID;
  context.status = context.xstatus = 0;
  child.needsUpdate = child.hasUserOps = true;
  k.out.note(RULE["thread.inherit"]);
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
    if (!k.cpu.hasXsave && !inherits && k.ships(SITE["D12"])) {
      context.area.fill(k.variant.staleByte);
    }
  }
  if (inherits) inherit(k, parent, child);
  else k.out.note(RULE["thread.created"]);
  return child;
}

/** freectx, then fp_lwp_cleanup. */
export function destroy(k: Kernel, thread: Thread): void {
  if (thread.hasUserOps) free(k, thread);
  k.out.note(RULE["thread.exit"]);
}

/** fpsave_ctxt. */
export function saveOnSwitch(k: Kernel): void {
  const { context } = k.current;
  if (context.flags !== FPU_EN) return;
  saveRegisters(k, context.area);
  context.flags = FPU_EN | FPU_VALID;
  k.out.note(RULE["thread.switch-out"]);
}

/** fprestore_ctxt. */
export function restoreOnSwitch(k: Kernel): void {
  const { context } = k.current;
  if (context.flags !== (FPU_EN | FPU_VALID)) return;
  restore(k, context);
  k.out.note(RULE["thread.switch-in"]);
}

/** sys_rtt_common. */
export function returnToUser(k: Kernel): void {
  const thread = k.current;
  if (!(thread.context.flags & FPU_EN)) seed(k);
  else if (thread.needsUpdate) {
    restoreOnSwitch(k);
    k.out.note(RULE["thread.resume"]);
  }
  thread.needsUpdate = false;
}

/** Sets the x87 bit of a saved context, as fpsetcw and fpexterrflt do. */
export function markX87Saved(k: Kernel, context: Context, site: number): void {
  if (!(k.savedBits(context) & X87) && !isX87Initial(context.area) && !k.ships(site)) {
    initialiseX87(context.area);
  }
  k.markSaved(context, X87);
}

/** MXCSR without the bits that the CPU lacks; `rule` is noted if there were any. */
export function maskedMxcsr(
  { cpu, out }: Pick<Kernel, "cpu" | "out">,
  mxcsr: number,
  rule: NumberedRule,
): number {
  if (mxcsr & ~cpu.mxcsrMask) out.note(rule);
  return mxcsr & cpu.mxcsrMask;
}

/** fpsetcw. */
export function setcw(k: Kernel, fcw: number, mxcsr: number): void {
  const { context } = k.current;
  if (!(context.flags & FPU_EN)) {
    if (fcw === FCW_ILLUMOS && mxcsr === MXCSR_INIT) {
      return k.out.note(RULE["thread.setcw-default"]);
    }
    seed(k);
  }
  save(k, k.current);
  markX87Saved(k, context, SITE["D14.fpsetcw"]);
  context.area.set(FXSAVE.fcw, fcw);
  context.area.set(FXSAVE.mxcsr, maskedMxcsr(k, mxcsr, RULE["thread.setcw-masked"]));
  k.out.note(RULE["thread.setcw"]);
}
