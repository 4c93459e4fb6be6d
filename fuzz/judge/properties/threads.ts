// What threads, signals, traps and the kernel's use of the FPU promise.
import {
  EXCEPTIONS,
  FPE,
  FPU_EN,
  FPU_KERNEL,
  FPU_VALID,
  FSW_ERRORS,
  LEGACY,
  USER_LIMIT,
} from "../../../lib/abi/constants.ts";
import { FXSAVE, FXSAVE_USED } from "../../../lib/abi/structs.ts";
import type { Arena, Span } from "../../../lib/base/bytes.ts";
import type { Step } from "../../../lib/cases/step.ts";
import type { Outcome } from "../../../lib/rules/outcome.ts";
import { contextRead } from "./buffers.ts";
import { banksOf, XMM_HIGH } from "./known_registers.ts";
import { Account, type Ledger } from "./ledger.ts";

/** The si_codes that may name each exception flag, from bit 0. A denormal has gone by three. */
const CODES: number[][] = [
  [FPE.FLTINV],
  [FPE.FLTDEN, FPE.FLTUND, FPE.FLTINV],
  [FPE.FLTDIV],
  [FPE.FLTOVF],
  [FPE.FLTUND],
  [FPE.FLTRES],
];

const X87_PARTS = ["fcw", "fsw", "ftw", "st0-7"];

export function threadCreated(ledger: Ledger, { thread, kind }: Step): void {
  const parent = ledger.own;
  const inherits = (kind === "fork" || kind === "lwp") && parent.started;
  const child = ledger.accounts[thread] = new Account(ledger.fresh(), inherits);
  child.isSystem = kind === "system" || kind === "kernel" || kind === "interrupt";
  child.known.set({ status: 0, xstatus: 0 });
  if (inherits) {
    // The control words must be inherited, and anything else may be.
    const mxcsr = parent.known.certain("mxcsr");
    child.known.set({ fcw: parent.known.certain("fcw"), mxcsr: mxcsr && mxcsr & ~EXCEPTIONS }).or(
      parent.known,
    );
    child.reservedWritten = parent.reservedWritten;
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
  const { user } = ledger.defaults;
  if (!own.started && fcw === user.fcw && mxcsr === user.mxcsr) return;
  ledger.wrote(own, ledger.unknown().set({ fcw, mxcsr }));
  own.started = true;
}

export function registersSet(ledger: Ledger, { register, data }: Step, arena: Arena): void {
  const { own, setup } = ledger;
  const known = own.kernel ?? own.known;
  const reachesAll = setup.model === "lp64" || own.kernel !== undefined;
  const banks = banksOf(setup.cpu.table);
  let position = 0;
  for (const part of setup.cpu.table.partsOf(register)) {
    const given = data.clip(position, part.size);
    const value = given.length === part.size ? given : given.resized(part.size, arena);
    position += part.size;
    if (!(part.bits & (setup.cpu.xcr0 | LEGACY))) continue;
    if (part.size === FXSAVE_USED.size) known.legacy(value);
    else if (["mxcsr", "fcw", "fsw"].includes(part.name)) {
      known.set({ [part.name]: value.get({ ...part, offset: 0 }) });
    } else if (part.offset < FXSAVE.xmm.offset) {
      for (const name of X87_PARTS) known.parts.delete(name);
    }

    banks.forEach(({ name, offset, size }, i) => {
      const from = Math.max(part.offset, offset);
      const length = Math.min(part.offset + part.size, offset + size) - from;
      if (length <= 0) return;
      const bytes = value.slice(from - part.offset, length);
      const whole = length === size ? bytes : known.certain<Span>(name)?.clone(arena);
      if (length < size) whole?.put(from - offset, bytes);
      // Which of the other registers 32-bit code can name is the CPU's business.
      known.set({ [name]: reachesAll || i === 0 ? whole : undefined });
    });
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
    return ledger.reconcile(own.kernel, seen, switched ? own.promise : "starts-clean");
  }
  if (own.promise === "views-agree" || own.promise === "write-then-read") {
    own.promise = "proc-matches-cpu";
  }
  ledger.read(own, seen);
  own.promise = "proc-matches-cpu";
}

export function trapTaken(ledger: Ledger, step: Step, { value }: Outcome): void {
  const { known } = ledger.own;
  const [fcw, fsw, mxcsr] = ["fcw", "fsw", "mxcsr"].map((name) => known.certain(name));
  const isX87 = step.op === "trap.x87";
  const [flags = 0, masks = ~0] = isX87 ? [fsw, fcw] : [mxcsr, mxcsr && mxcsr >> 7];
  const pending = flags & ~masks & EXCEPTIONS;
  // Once a register has been seen to go wrong, what is pending is no longer known.
  if (pending && value && ledger.violations.length === 0) {
    const named = CODES.some((codes, i) => pending >> i & 1 && codes.includes(value));
    ledger.check(named, "trap-names-cause", isX87 ? "x87" : "mxcsr", "si_code");
  }
  known.set({ status: fsw, ...isX87 ? { fsw: fsw && fsw & ~FSW_ERRORS } : { xstatus: mxcsr } });
}

export function signalDelivered(ledger: Ledger, step: Step, out: Outcome): void {
  const { own } = ledger;
  if (out.value !== undefined && out.data) {
    ledger.check(out.value === out.data.length, "frame-size", "size", "ucx_len");
  }
  own.promise = "survives-signal";
  const interrupted = ledger.unknown().learn(own.known);
  contextRead(ledger, own, step, out);
  // A thread that has never run has no registers to interrupt, and its frame holds none.
  own.frames.push(own.started ? ledger.unknown().learn(own.known).learn(interrupted) : undefined);
  // 32-bit code cannot name xmm8-15, and its frame has no room for them.
  if (ledger.setup.model === "ilp32") own.frames.at(-1)?.parts.delete(XMM_HIGH.name);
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

export function kernelUseBegun(ledger: Ledger): void {
  const { own } = ledger;
  own.kernel = ledger.unknown().fresh(ledger.defaults.kernel);
  own.promise = "survives-kernel-use";
}

export function kernelUseEnded({ own }: Ledger): void {
  own.kernel = undefined;
  own.promise = "survives-kernel-use";
}
