// The legacy view of a thread: x87 and SSE state as an fpregset_t.
import { AVX, FPU_VALID, isBlank, isLive, LEGACY, MXCSR_INIT, SSE, X87 } from "../abi/constants.ts";
import { FPREGS, FXSAVE } from "../abi/structs.ts";
import type { Span } from "../base/bytes.ts";
import { copyX87, resetX87Words } from "../cpu/x87.ts";
import { RULE } from "../rules/rules.ts";
import { save } from "./lifecycle.ts";
import type { Context, Kernel, Thread } from "./state.ts";

/** fpu_xsave_to_fxsave: fills 512 zeroed bytes, trusting only what the state bits vouch for. */
export function readLegacy(k: Kernel, context: Context, legacy: Span): void {
  const { area } = context;
  const bv = k.savedBits(context);
  if ((bv & LEGACY) === LEGACY) return legacy.put(0, area, 0, FXSAVE.sizeof);

  if (bv & X87) copyX87(legacy, area);
  else {
    resetX87Words(legacy);
    k.trace.note(RULE["legacy.x87-initial"]);
  }

  if (bv & SSE) legacy.copyField(FXSAVE.xmm, area);
  else k.trace.note(RULE["legacy.sse-initial"]);

  legacy.copyField(FXSAVE.mxcsr, area);
  if (bv & (SSE | AVX)) {
    legacy.copyField(FXSAVE.mxcsr_mask, area);
    if (!(bv & SSE)) k.trace.note(RULE["legacy.mxcsr-by-avx"]);
  } else if (!k.ships("D7", area.get(FXSAVE.mxcsr) !== MXCSR_INIT)) {
    // A fix may or may not report the mask too.
    legacy.part(FXSAVE.mxcsr_mask).fill(k.variant.staleByte);
  } else if (area.get(FXSAVE.mxcsr) !== MXCSR_INIT) {
    legacy.set(FXSAVE.mxcsr, MXCSR_INIT);
    k.trace.note(RULE["legacy.mxcsr-assumed"]);
  }
}

/** fpu_get_fpregset. */
export function getFpregs(k: Kernel, thread: Thread, fpregs: Span): void {
  const { context } = thread;
  if (isLive(context.flags)) {
    if (thread === k.current) {
      k.verifyOwn(thread);
      save(k, thread);
    } else k.trace.note(RULE["fpregs.read-running"]);
  }
  if (isBlank(context.flags)) {
    fpregs.put(0, k.initialState, 0, FXSAVE.sizeof);
    k.trace.note(RULE["fpregs.read-blank"]);
  } else readLegacy(k, context, fpregs);
  fpregs.set(FPREGS.status, context.status);
  fpregs.set(FPREGS.xstatus, context.xstatus);
  k.trace.note(RULE["fpregs.read"]);
}

/** fpu_set_fpregset. */
export function setFpregs(k: Kernel, thread: Thread, fpregs: Span): void {
  const { context } = thread;
  if (isLive(context.flags)) {
    k.verifyOwn(thread);
    save(k, thread);
  }
  context.area.put(0, fpregs, 0, FXSAVE.sizeof);
  k.markSaved(context, LEGACY);
  context.status = fpregs.get(FPREGS.status) | 0;
  context.xstatus = fpregs.get(FPREGS.xstatus) | 0;
  context.flags |= FPU_VALID;
  thread.needsUpdate = true;

  const mxcsr = fpregs.get(FXSAVE.mxcsr);
  if (mxcsr & ~k.cpu.mxcsrMask) {
    if (k.ships(k.cpu.hasXsave ? "D1.xsave" : "D1.fxsave")) {
      k.trace.note(RULE["fpregs.mxcsr-unmasked"]);
    } else context.area.set(FXSAVE.mxcsr, mxcsr & k.cpu.mxcsrMask);
  }
  k.trace.note(RULE["fpregs.written"]);
}
