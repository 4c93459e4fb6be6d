// getcontext, getcontext_extd and setcontext. Of the state outside the FPU, only what moves a
// signal frame is modelled: the stack pointer, the alternate stack and uc_link.
import {
  FPU_EN,
  SS_ONSTACK,
  UC_ALL,
  UC_CPU,
  UC_FPU,
  UC_STACK,
  UC_XSAVE,
} from "../abi/constants.ts";
import { STACK_PAD, UCONTEXT, UCX } from "../abi/structs.ts";
import { EMPTY, type Field, type Span } from "../base/bytes.ts";
import { type Region, type Step, UNSET } from "../cases/step.ts";
import { UserMemory } from "../kernel/user_memory.ts";
import { OK } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { convertFpregs32, getfpregs } from "./archdep.ts";
import type { System } from "./system.ts";

/** Room past the longest uc_xsave_t, to see a copy that overruns it. */
const MARGIN = 256;
const NATIVE = UCONTEXT.lp64;

/** Whether the first `mapped` bytes of a ucontext reach the end of `field`. */
function reaches({ out }: System, mapped: number, { name, offset, size }: Field): boolean {
  if (out.trace.measure(RULE["context.ucontext-fault"], offset + size, mapped)) return true;
  out.trace.refuse(RULE["context.ucontext-fault"], name, mapped, Math.max(offset, mapped));
  return false;
}

/** savecontext: fills a zeroed ucontext, and the uc_xsave_t at `memory`'s base if there is one. */
export function saveContext(s: System, ucontext: Span, memory: UserMemory): string {
  const { task, out, uc } = s;
  if (uc.uc_pad.size > 0 && s.ships("D5")) ucontext.part(uc.uc_pad).fill(s.variant.staleByte);
  ucontext.setBig(uc.uc_link, task.link);
  ucontext.setBig(uc.sp, task.sp);
  ucontext.setBig(uc.uc_xsave, memory.base);
  if (task.altstack && task.onAltstack) {
    // The whole stack_t is copied, its padding too.
    ucontext.setBig(uc.ss_sp, task.altstack.at);
    ucontext.setBig(uc.ss_size, task.altstack.size);
    ucontext.set(uc.ss_flags, SS_ONSTACK);
    if (s.model === "lp64") ucontext.set(STACK_PAD, task.altstack.pad);
  }

  if (!(s.fpu.flags(s.current) & FPU_EN)) {
    ucontext.set(uc.uc_flags, UC_ALL & ~UC_FPU);
    out.trace.note(RULE["context.no-fpu"]);
    return OK;
  }
  getfpregs(s, s.current, s.model, ucontext.part(uc.fpregs));
  if (memory.base === 0n || !s.fpu.xsaveEnabled()) {
    ucontext.set(uc.uc_flags, UC_ALL);
    out.trace.note(RULE["context.no-extension"]);
    return OK;
  }
  ucontext.set(uc.uc_flags, UC_ALL | UC_XSAVE);
  const errno = s.fpu.signalCopyout(s.current, memory);
  out.length = memory.written;
  if (errno === OK) out.trace.note(RULE["context.saved"]);
  return errno;
}

/** The ucx_len bytes at the start of `room`. */
export function writtenUcx(room: Span): Span {
  return room.length < UCX.sizeof ? EMPTY : room.clip(0, room.get(UCX.ucx_len));
}

export function getContext(s: System, step: Step): string {
  if (!s.isUser) return s.impossible();
  s.wake();
  const { uc } = s;
  const mapped = step.room === UNSET ? uc.sizeof : step.room;
  if (step.extended && !reaches(s, mapped, uc.uc_xsave)) return s.trace.errno;

  const at = step.extended ? step.at : 0n;
  const data = s.arena.take(Math.min(step.size, s.cpu.table.ucxLength(s.cpu.xcr0) + MARGIN));
  const ucontext = s.arena.take(uc.sizeof);
  const errno = saveContext(s, ucontext, new UserMemory(at, [{ at, data }]));
  s.out.data = writtenUcx(data);
  if (errno !== OK) return errno;
  if (!reaches(s, mapped, { name: "ucontext", offset: 0, size: uc.sizeof })) return s.trace.errno;
  s.out.ucontext = ucontext;
  return OK;
}

/** The kernel's own copy of a ucontext, always in the 64-bit layout: ucontext_32ton. */
function nativeContext(s: System, ucontext: Span, flags: number): Span {
  const { uc } = s;
  const native = s.arena.take(NATIVE.sizeof);
  native.put(0, ucontext, 0, s.model === "lp64" ? uc.fpregs.offset : uc.uc_flags.size);
  if (flags & UC_XSAVE) native.put(NATIVE.uc_xsave.offset, ucontext.part(uc.uc_xsave));
  if (flags & UC_FPU) {
    if (s.model === "lp64") native.copyField(NATIVE.fpregs, ucontext);
    else convertFpregs32(s, ucontext.part(uc.fpregs), native.part(NATIVE.fpregs));
  }
  return native;
}

function restoreStack({ task, uc, model }: System, ucontext: Span, flags: number): void {
  task.link = ucontext.big(uc.uc_link);
  if (flags & UC_CPU) task.sp = ucontext.big(uc.sp);
  if (!(flags & UC_STACK)) return;
  task.onAltstack = ucontext.get(uc.ss_flags) === SS_ONSTACK;
  if (task.onAltstack) {
    const pad = model === "lp64" ? ucontext.get(STACK_PAD) : 0;
    task.altstack = { at: ucontext.big(uc.ss_sp), size: ucontext.big(uc.ss_size), pad };
  }
}

/** setcontext, where only the bytes of `ucontext` and `regions` are mapped. */
export function restoreContext(s: System, ucontext: Span, regions: readonly Region[]): string {
  const { fpu, out, uc } = s;
  const mapped = ucontext.length;
  out.trace.inputs?.push({ kind: "ucontext", bytes: ucontext });
  if (!reaches(s, mapped, { name: "ucontext", offset: 0, size: uc.fpregs.offset })) {
    return out.trace.errno;
  }
  const flags = ucontext.get(uc.uc_flags);
  if (flags & UC_FPU && !reaches(s, mapped, uc.fpregs)) return out.trace.errno;
  if (flags & UC_XSAVE && !reaches(s, mapped, uc.uc_xsave)) return out.trace.errno;

  const native = nativeContext(s, ucontext, flags);
  if (flags & UC_XSAVE) {
    const memory = new UserMemory(native.big(NATIVE.uc_xsave), regions);
    const errno = fpu.signalCopyin(s.current, native, memory);
    if (errno !== OK) return errno;
    out.assert(!(native.get(NATIVE.uc_flags) & UC_FPU), "fpu_signal_copyin cleared UC_FPU");
    fpu.setXsave(s.current, native);
  } else if (flags & UC_FPU) fpu.fpregsSet(s.current, native.part(NATIVE.fpregs));
  else out.trace.note(RULE["context.fpu-kept"]);
  restoreStack(s, ucontext, flags);
  return OK;
}

export function setContext(s: System, step: Step): string {
  if (!s.isUser) return s.impossible();
  s.wake();
  return restoreContext(s, step.ucontext, step.memory);
}
