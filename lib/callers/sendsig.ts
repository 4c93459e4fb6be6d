// Signal delivery and return. A frame, from its lowest address: the handler's arguments, the
// uc_xsave_t, the ucontext, 8 bytes if alignment needs them, and the siginfo.
import { USER_LIMIT } from "../abi/constants.ts";
import { SIGNAL_FRAME } from "../abi/structs.ts";
import { roundUp } from "../base/bytes.ts";
import { type Step, UNSET } from "../cases/step.ts";
import { UserMemory } from "../kernel/user_memory.ts";
import { OK } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { restoreContext, saveContext, writtenUcx } from "./context.ts";
import type { System } from "./system.ts";

export const MINSIGSTKSZ = 2048;

export function setAltstack(s: System, { at, size }: Step): string {
  const { out } = s;
  if (!s.isUser) return s.impossible();
  if (s.task.onAltstack) return out.trace.refuse(RULE["signal.altstack-busy"], "at", at);
  if (!out.trace.measure(RULE["signal.altstack-min"], MINSIGSTKSZ, size)) {
    return out.trace.refuse(RULE["signal.altstack-min"], "size", size);
  }
  s.task.altstack = { at, size: BigInt(size), pad: 0 };
  out.trace.note(RULE["signal.altstack-set"]);
  return OK;
}

/** The address just above the frame. */
function frameTop({ task, model }: System, switching: boolean): bigint {
  const { stackAlign, entryAlign, redZone } = SIGNAL_FRAME[model];
  let top = task.sp - BigInt(redZone);
  if (switching) {
    const align = BigInt(stackAlign);
    const up = (value: bigint) => value + align - 1n & -align;
    top = up(task.altstack!.at) + up(task.altstack!.size) - align;
  }
  return BigInt.asUintN(64, top & BigInt(-entryAlign));
}

/** How many bytes below `top` are mapped. Nothing is mapped below an alternate stack. */
function roomBelow({ task }: System, step: Step, top: bigint, switching: boolean): number {
  if (step.room !== UNSET) return step.room;
  if (!task.altstack || !(switching || task.onAltstack)) return Infinity;
  return Math.max(0, Number(top - task.altstack.at));
}

/** sendsig. Where this answers EFAULT, the real process is killed with SIGSEGV. */
export function deliver(s: System, step: Step): string {
  if (!s.isUser) return s.impossible();
  s.wake();
  const { task, out, model, uc } = s;
  const { head, siginfo, stackAlign } = SIGNAL_FRAME[model];
  task.sp = step.sp ?? task.sp;

  const hasXsave = s.fpu.xsaveEnabled();
  out.value = hasXsave ? s.fpu.signalSize(s.current) : 0;
  const xsaveRoom = roundUp(out.value, stackAlign);
  const siginfoRoom = step.siginfo ? siginfo : 0;
  const switching = step.onstack && task.altstack !== undefined && !task.onAltstack;
  if (switching) out.trace.note(RULE["signal.altstack"]);
  const top = frameTop(s, switching);
  let size = head + xsaveRoom + uc.sizeof + siginfoRoom;
  if (model === "lp64" && (size & 15) === Number(top & 15n)) {
    size += 8;
    out.trace.note(RULE["signal.entry-align"]);
  }
  const sp = BigInt.asUintN(64, top - BigInt(size));
  const limit = model === "lp64" ? s.setup.userLimit : USER_LIMIT.ilp32;
  if (sp >= limit || top >= limit) return out.trace.refuse(RULE["signal.user-limit"], "sp", sp);

  // The frame is written from the top down, so fpu.c runs only if the siginfo fits.
  const room = roomBelow(s, step, top, switching);
  const fits = out.trace.measure(RULE["signal.frame-fault"], size, room);
  if (room < siginfoRoom) return out.trace.refuse(RULE["signal.frame-fault"], "room", room);
  const bytes = s.arena.take(size);
  const unmapped = fits ? 0 : size - room;
  const mapped = { at: fits ? sp : sp + BigInt(unmapped), data: bytes.slice(unmapped) };
  const ucontext = s.arena.take(uc.sizeof);
  const memory = new UserMemory(hasXsave ? sp + BigInt(head) : 0n, [mapped]);
  const errno = saveContext(s, ucontext, memory);
  if (errno !== OK) return errno;
  if (!fits) return out.trace.refuse(RULE["signal.frame-fault"], "room", room);
  if (!hasXsave && s.ships("D5")) ucontext.part(uc.uc_xsave).fill(s.variant.staleByte);

  const ucontextAt = head + xsaveRoom;
  bytes.put(ucontextAt, ucontext);
  const xsave = bytes.slice(head, xsaveRoom);
  task.frames.push({ sp, bytes, ucontext: bytes.slice(ucontextAt, uc.sizeof), xsave });
  task.link = sp + BigInt(ucontextAt);
  task.sp = out.sp = sp;
  task.onAltstack ||= switching;
  out.ucontext = ucontext;
  out.data = writtenUcx(xsave);
  out.trace.note(RULE["signal.delivered"]);
  return OK;
}

/** A handler writes to its own frame. */
export function editFrame(s: System, { part, offset, data }: Step): string {
  const { frames } = s.task;
  const frame = frames.at(-1);
  if (!frame || offset + data.length > frame[part].length) return s.impossible();
  // The outcome of the delivery still refers to the old bytes.
  const bytes = frame.bytes.clone(s.arena);
  const moved = (name: typeof part) =>
    bytes.slice(frame[name].start - frame.bytes.start, frame[name].length);
  moved(part).put(offset, data);
  frames[frames.length - 1] = {
    sp: frame.sp,
    bytes,
    ucontext: moved("ucontext"),
    xsave: moved("xsave"),
  };
  return OK;
}

/** The handler returns, and libc calls setcontext. Only the frame is mapped. */
export function returnFromSignal(s: System): string {
  const frame = s.task.frames.pop();
  if (!frame) return s.impossible();
  s.wake();
  return restoreContext(s, frame.ucontext, [{ at: frame.sp, data: frame.bytes }]);
}
