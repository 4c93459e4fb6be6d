// What each accepted read and write of a buffer promises.
import { XSAVE_ENTRY } from "../../../lib/abi/components.ts";
import { FCW_HARDWARE, SS_ONSTACK, UC_FPU, UC_XSAVE } from "../../../lib/abi/constants.ts";
import { FPREGS, FPREGS32, FXSAVE, PRX, STACK_PAD, UCONTEXT } from "../../../lib/abi/structs.ts";
import type { Span } from "../../../lib/base/bytes.ts";
import type { Step } from "../../../lib/cases/step.ts";
import type { Outcome } from "../../../lib/rules/outcome.ts";
import { entriesListed, type KnownRegisters } from "./known_registers.ts";
import type { Account, Ledger } from "./ledger.ts";

export function xregsWritten(ledger: Ledger, account: Account, { data }: Step): void {
  const written = ledger.unknown().xregs(entriesListed(data), true);
  const writtenBack = account.lastXregs?.equals(data);
  // Only this entry counts, as a kernel may lay out the others as it likes.
  const [given, read] = [data, account.lastXregs].map((xregs) =>
    xregs && entriesListed(xregs).findLast(({ type }) => type === XSAVE_ENTRY.type)?.bytes
  );
  if (given && read?.equals(given)) written.set({ mxcsr: written.parts.get("mxcsr")?.at(-1) });
  // The status words are no part of the format, so a write may keep them or clear them.
  account.known.or(ledger.unknown().set({ status: 0, xstatus: 0 }), ["status", "xstatus"]);
  ledger.wrote(account, written, writtenBack ? "read-write-read" : "write-then-read");
  account.reservedWritten = true;
}

export function xregsRead(ledger: Ledger, account: Account, step: Step, out: Outcome): void {
  const { data } = out;
  if (!data?.length || step.offset > 0) return;
  const listed = entriesListed(data);
  const kinds = listed.map(({ type }) =>
    ledger.setup.cpu.table.entries.find((entry) => entry.type === type)
  );
  const whole = data.length >= PRX.sizeof && data.get(PRX.pr_size) === data.length &&
    data.get(PRX.pr_ninfo) === listed.length &&
    listed.every(({ bytes, size }, i) => bytes.length === (kinds[i]?.size ?? size));
  ledger.check(whole, "well-formed", "size", "pr_size");
  listed.forEach(({ offset }, i) =>
    ledger.check(
      offset % (kinds[i]?.readAlign ?? 1) === 0,
      "well-formed",
      "layout",
      "pri_offset",
      offset,
    )
  );
  if (!ledger.isReadable(account, step, out)) return;
  ledger.read(account, ledger.unknown().xregs(listed, false));
  account.lastXregs = data;
}

export function fpregsWritten(ledger: Ledger, account: Account, step: Step): void {
  const narrow = step.debugger === "ilp32" || step.data.length < FPREGS.sizeof;
  const fpregs = step.data.clip(0, (narrow ? FPREGS32 : FPREGS).sizeof);
  if (fpregs.length < FPREGS32.sizeof) return;
  ledger.wrote(account, ledger.unknown().fpregs(fpregs, true));
  account.reservedWritten ||= !narrow;
}

/** A register in use is tagged zero exactly if it holds a zero, of either sign. */
function checkTags(ledger: Ledger, fpregs: Span): void {
  const top = fpregs.get(FPREGS32.fsw) >> 11;
  for (let i = 0, tags = fpregs.get(FPREGS32.ftw); i < 8; i++, tags >>= 2) {
    if ((tags & 3) === 3) continue;
    const value = fpregs.part(FPREGS32.st.elements[i - top & 7]);
    const isZero = (value.u32(0) | value.u32(4) | value.u16(8) & 0x7fff) === 0;
    ledger.check(isZero === ((tags & 3) === 1), "well-formed", "tags", "ftw");
  }
}

function seeFpregs(ledger: Ledger, account: Account, fpregs: Span): KnownRegisters {
  if (fpregs.length === FPREGS32.sizeof) checkTags(ledger, fpregs);
  else if (!account.reservedWritten) {
    ledger.check(fpregs.part(FXSAVE.reserved).isZero(), "no-stale-bytes", "stale", "fx_reserved");
  }
  return ledger.unknown().fpregs(fpregs, false);
}

export function fpregsRead(ledger: Ledger, account: Account, step: Step, out: Outcome): void {
  if (!out.data) return;
  const whole = out.data.length === (step.debugger === "ilp32" ? FPREGS32 : FPREGS).sizeof;
  ledger.check(whole, "well-formed", "size", "length");
  if (whole && ledger.isReadable(account, step, out)) {
    ledger.read(account, seeFpregs(ledger, account, out.data));
  }
}

export function contextWritten(ledger: Ledger, account: Account, { ucontext, memory }: Step): void {
  const uc = UCONTEXT[ledger.setup.model];
  const flags = ucontext.has(uc.uc_flags) ? ucontext.get(uc.uc_flags) : 0;
  const written = ledger.unknown();
  if (flags & UC_XSAVE && ucontext.has(uc.uc_xsave)) {
    // Without UC_FPU, the x87 and SSE registers may be reset or kept.
    written.initialX87(FCW_HARDWARE).initialSse().or(ledger.fresh()).or(account.known);
    account.known = ledger.unknown();
    // A uc_xsave_t that is spread over several regions is left for the next read to show.
    const [region] = memory;
    if (memory.length === 1 && region.at === ucontext.big(uc.uc_xsave)) written.ucx(region.data);
  }
  if (flags & UC_FPU && ucontext.has(uc.fpregs)) {
    written.fpregs(ucontext.part(uc.fpregs), true);
    account.reservedWritten = true;
  }
  const roundTrip = account.lastUcontext?.equals(ucontext);
  ledger.wrote(account, written, roundTrip ? "context-round-trip" : "write-then-read");
}

/** For getcontext and for a signal frame alike. */
export function contextRead(ledger: Ledger, account: Account, step: Step, out: Outcome): void {
  const { ucontext, data, length } = out;
  const uc = UCONTEXT[ledger.setup.model];
  let seen = ledger.unknown();
  if (ucontext?.length === uc.sizeof) {
    // On an alternate stack, the first word is the padding of the stack_t that the process gave.
    const given = ucontext.get(uc.ss_flags) === SS_ONSTACK ? STACK_PAD.size : 0;
    ledger.check(
      ucontext.part(uc.uc_pad).clip(given).isZero(),
      "no-stale-bytes",
      "stale",
      "uc_pad",
    );
    if (step.op === "signal.deliver" && !ledger.setup.cpu.hasXsave) {
      ledger.check(ucontext.part(uc.uc_xsave).isZero(), "no-stale-bytes", "stale", "uc_xsave");
    }
    if (ucontext.get(uc.uc_flags) & UC_FPU) {
      seen = seeFpregs(ledger, account, ucontext.part(uc.fpregs));
    }
    account.lastUcontext = ucontext;
  }
  if (data) {
    ledger.check((length ?? data.length) === data.length, "within-buffer", "size", "ucx_len");
    seen.ucx(data);
  }
  ledger.read(account, seen);
}

/** A 32-bit process can be read holding registers that may not be written to it. */
export function xregsRefused(
  ledger: Ledger,
  account: Account,
  step: Step,
  { errno }: Outcome,
): void {
  const isOwnOutput = ledger.setup.model === "lp64" && step.debugger !== "ilp32" &&
    account.lastXregs?.equals(step.data);
  // Refusing a thread that has never run is a way to mend D8.
  const isWritable = errno !== "EBUSY" && errno !== "ENOENT" && account.started;
  ledger.check(
    !(isOwnOutput && isWritable) || ledger.sawReservedMxcsr,
    "own-output-accepted",
    "layout",
    "prxregset",
  );
}
