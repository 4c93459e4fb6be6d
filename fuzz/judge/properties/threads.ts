// What threads, signals, traps and the kernel's use of the FPU promise.
import {
  EXCEPTIONS,
  FCW_ILLUMOS,
  FPE,
  FPU_EN,
  FPU_KERNEL,
  FPU_VALID,
  FSW_ERRORS,
  LEGACY,
  MXCSR_INIT,
  USER_LIMIT,
} from "../../../lib/abi/constants.ts";
import { FXSAVE, FXSAVE_USED } from "../../../lib/abi/structs.ts";
import type { Arena } from "../../../lib/base/bytes.ts";
import { type Step, UNSET } from "../../../lib/cases/step.ts";
import type { Outcome } from "../../../lib/rules/outcome.ts";
import { contextRead } from "./buffers.ts";
import { banksOf } from "./known_registers.ts";
import { Account, type Ledger } from "./ledger.ts";

/** The si_code of each exception flag, from bit 0. */
const CODES: number[] = [FPE.FLTINV, FPE.FLTDEN, FPE.FLTDIV, FPE.FLTOVF, FPE.FLTUND, FPE.FLTRES];

export function threadCreated(ledger: Ledger, { thread, kind }: Step): void {
  const parent = ledger.own;
  const inherits = (kind === "fork" || kind === "lwp") && parent.started;
  const child = ledger.accounts[thread] = new Account(ledger.fresh(), inherits);
  child.isSystem = kind === "system" || kind === "kernel" || kind === "interrupt";
  child.known.status = child.known.xstatus = 0;
  if (inherits) {
    const mxcsr = parent.known.certainMxcsr;
    child.known.fcw = parent.known.fcw;
    child.known.mxcsr = mxcsr && mxcsr & ~EXCEPTIONS;
  } else if (kind === "fork") {
    child.known = ledger.unknown();
    child.reservedWritten = parent.reservedWritten;
  }
  if (kind === "fork") child.frames = parent.frames.map(() => undefined);
}

export function threadLeft(ledger: Ledger, step: Step): void {
  ledger.own.running = false;
  ledger.own.promise = "survives-switch";
  if (step.op !== "thread.switch") return;
  ledger.current = step.thread;
  ledger.own.running = true;
}

export function threadResumed(ledger: Ledger, { flags = FPU_EN, ts }: Outcome): void {
  if (ledger.own.kernel) return;
  ledger.check(
    (flags & (FPU_EN | FPU_VALID | FPU_KERNEL)) === FPU_EN && !ts,
    "fpu-loaded",
    "unloaded",
    "fpu_flags",
  );
  ledger.own.started = true;
}

export function programReplaced(ledger: Ledger): void {
  const { own } = ledger;
  own.known = ledger.fresh();
  own.promise = "starts-clean";
  own.started = true;
  own.frames = [];
}

export function controlWordsSet(ledger: Ledger, { fcw, mxcsr }: Step): void {
  const { own } = ledger;
  if (!own.started && fcw === FCW_ILLUMOS && mxcsr === MXCSR_INIT) return;
  const written = ledger.unknown();
  written.fcw = fcw;
  written.mxcsr = mxcsr;
  ledger.wrote(own, written);
  own.started = true;
}

export function registersSet(ledger: Ledger, { register, data }: Step, arena: Arena): void {
  const { own, setup } = ledger;
  const { known } = own.kernel ?? own;
  const reachesAll = setup.model === "lp64" || own.kernel !== undefined;
  const banks = banksOf(setup.cpu.table);
  let position = 0;
  for (const part of setup.cpu.table.partsOf(register)) {
    const given = data.clip(position, part.size);
    const value = given.length === part.size ? given : given.resized(part.size, arena);
    position += part.size;
    if (!(part.bits & (setup.cpu.xcr0 | LEGACY))) continue;
    if (part.size === FXSAVE_USED.size) known.learn(ledger.unknown().legacy(value));
    else if (part.name === FXSAVE.mxcsr.name) {
      [known.mxcsr, known.mxcsrOr] = [value.u32(0), undefined];
    } else if (part.name === FXSAVE.fcw.name) known.fcw = value.u16(0);
    else if (part.name === FXSAVE.fsw.name) known.fsw = value.u16(0);
    else if (part.offset < FXSAVE.xmm.offset) known.forgetX87();

    for (let i = 0; i < banks.length; i++) {
      const from = Math.max(part.offset, banks[i].offset);
      const length = Math.min(part.offset + part.size, banks[i].offset + banks[i].size) - from;
      if (length <= 0) continue;
      const bytes = value.slice(from - part.offset, length);
      // Which of the other registers 32-bit code can name is the CPU's business.
      if (!reachesAll && i > 0) known.banks[i] = undefined;
      else if (length === banks[i].size) known.banks[i] = bytes;
      else (known.banks[i] = known.banks[i]?.clone(arena))?.put(from - banks[i].offset, bytes);
    }
  }
  known.masked(setup.cpu.mxcsrMask);
  if (!own.kernel) own.promise = "proc-matches-cpu";
}

export function registersRead(ledger: Ledger, { data }: Outcome): void {
  const { own } = ledger;
  if (!data?.has(FXSAVE_USED)) return;
  const seen = ledger.unknown().image(data, ledger.setup.cpu.xcr0);
  const switched = own.promise === "survives-switch";
  if (own.kernel) {
    return ledger.reconcile(own.kernel.known, seen, switched ? own.promise : "starts-clean");
  }
  if (own.promise === "views-agree" || own.promise === "write-then-read") {
    own.promise = "proc-matches-cpu";
  }
  ledger.read(own, seen);
  own.promise = "proc-matches-cpu";
}

export function trapTaken(ledger: Ledger, step: Step, { value }: Outcome): void {
  const { known } = ledger.own;
  const { fcw, fsw, certainMxcsr: mxcsr } = known;
  const isX87 = step.op === "trap.x87";
  const [flags = 0, masks = ~0] = isX87 ? [fsw, fcw] : [mxcsr, mxcsr && mxcsr >> 7];
  const pending = flags & ~masks & EXCEPTIONS;
  // Once a register has been seen to go wrong, what is pending is no longer known.
  if (pending && value && ledger.violations.length === 0) {
    const named = CODES.includes(value) && (pending >> CODES.indexOf(value) & 1) === 1;
    ledger.check(named, "trap-names-cause", isX87 ? "x87" : "mxcsr", "si_code");
  }
  known.status = fsw;
  if (!isX87) known.xstatus = mxcsr;
  else if (fsw !== undefined) known.fsw = fsw & ~FSW_ERRORS;
}

export function signalDelivered(ledger: Ledger, step: Step, out: Outcome): void {
  const { own } = ledger;
  if (out.value !== undefined && out.data) {
    ledger.check(out.value === out.data.length, "frame-size", "size", "ucx_len");
  }
  own.promise = "survives-signal";
  const interrupted = ledger.unknown().learn(own.known);
  contextRead(ledger, own, step, out);
  own.frames.push(ledger.unknown().learn(own.known).learn(interrupted));
  // 32-bit code cannot name xmm8-15, and its frame has no room for them.
  if (ledger.setup.model === "ilp32") own.frames.at(-1)!.banks[1] = undefined;
}

export function signalReturned(ledger: Ledger, accepted: boolean): void {
  const { own } = ledger;
  const interrupted = own.frames.pop();
  // Under another limit, a step may put the stack where the process could have none.
  const isUsual = ledger.setup.userLimit === USER_LIMIT[ledger.setup.model];
  ledger.check(
    accepted || !interrupted || !isUsual || ledger.sawReservedMxcsr,
    "own-output-accepted",
    "size",
    "signal frame",
  );
  if (!accepted) return;
  own.known = interrupted ?? ledger.unknown();
  own.promise = "survives-signal";
  own.reservedWritten = true;
}

function stateOf({ mode, state }: Step): number {
  return mode === "state" ? Math.max(state, 0) : state;
}

export function kernelUseBegun(ledger: Ledger, step: Step): void {
  const { own } = ledger;
  own.kernel = { mode: step.mode, state: stateOf(step), known: ledger.fresh() };
  own.promise = "survives-kernel-use";
}

export function kernelUseEnded({ own }: Ledger): void {
  own.kernel = undefined;
  own.promise = "survives-kernel-use";
}

/** Whether a step breaks the contract between fpu.c and the kernel code that calls it. */
export function isMisuse(ledger: Ledger, step: Step): boolean {
  const { kernel, isSystem, started } = ledger.own;
  switch (step.op) {
    case "kernel.call":
      return true;
    case "kfpu.begin":
      if (kernel || step.mode === "lwp" && !isSystem) return true;
      if (step.mode !== "state") return step.state !== UNSET;
      return ledger.accounts.some((account) => account?.kernel?.state === stateOf(step));
    case "kfpu.end":
      return kernel?.state !== stateOf(step);
    case "thread.switch":
    case "thread.stop":
      return kernel?.mode === "no-state";
    case "context.set":
    case "signal.deliver":
    case "signal.return":
      return kernel !== undefined || !started;
    default:
      return kernel !== undefined && (step.self || step.op === "context.get");
  }
}
