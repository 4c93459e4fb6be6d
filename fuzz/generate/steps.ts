// A maker for each operation. They look at the oracle's state, so that most steps are possible
// and get somewhere, and now and then ignore it.
import {
  FCW_ILLUMOS,
  isLive,
  type Model,
  MXCSR_INIT,
  PCNULL,
  PCSFPREG,
  PCSXREG,
} from "../../lib/abi/constants.ts";
import { REGISTERS, widthOf } from "../../lib/abi/registers.ts";
import { FXSAVE_USED, PRX_INFO, SIGNAL_FRAME, UCONTEXT, ucxLength } from "../../lib/abi/structs.ts";
import { infoAt, infoCount } from "../../lib/abi/xregs.ts";
import { EMPTY, roundUp, type Span } from "../../lib/bytes.ts";
import { WORD_SIZE } from "../../lib/callers/proc.ts";
import { MINSIGSTKSZ } from "../../lib/callers/sendsig.ts";
import type { System } from "../../lib/callers/system.ts";
import {
  ENTRY_POINTS,
  KERNEL_MODES,
  MAX_THREADS,
  type Op,
  Step,
  type ThreadKind,
  UNSET,
} from "../../lib/cases/step.ts";
import type { Outcome } from "../../lib/outcome.ts";
import { asAddress, someAddress, someBoundary, validContext } from "./context.ts";
import { validFpregs } from "./fpregs.ts";
import { copyStep, spoilStep, spoilXregs } from "./mutate.ts";
import type { Source } from "./source.ts";
import { fillLegacy, fillRegisters, nudge, someFcw, someFsw, someMxcsr } from "./values.ts";
import { validXregs } from "./xregs.ts";

/** A case in the making. */
export interface Draft extends Source {
  readonly system: System;
  readonly steps: readonly Step[];
  readonly outcomes: readonly Outcome[];
  /** The data models that the target has, for the debugger as for the process. */
  readonly models: readonly Model[];
  /** The target has only the basic operations, and so gets none of their optional fields. */
  readonly basic: boolean;
}

/** Returns nothing where the step would be pointless. */
type Maker = (draft: Draft, step: Step) => Step | undefined;

/** Lets a pointless step through now and then, since a refusal has to be right too. */
function anyway({ random }: Draft, sensible: boolean): boolean {
  return sensible || random.percent(4);
}

function someThread({ random, system }: Draft, exists: boolean): number | undefined {
  const first = random.below(MAX_THREADS);
  for (let i = 0; i < MAX_THREADS; i++) {
    const thread = (first + i) % MAX_THREADS;
    if (thread !== system.current && (system.tasks[thread] !== undefined) === exists) return thread;
  }
  return random.percent(4) ? first : undefined;
}

/** Chooses the thread of a /proc step: mostly the one that the last step acted on. */
function aim(draft: Draft, step: Step): Step {
  const { random, system } = draft;
  if (draft.basic) return step;
  let thread = system.tasks[system.subject] ? system.subject : system.current;
  if (random.percent(20)) thread = someThread(draft, true) ?? thread;
  if (thread !== system.current) step.thread = thread;
  else {
    const running = !system.offCpu && isLive(system.fpu.flags(thread));
    step.self = random.percent(running ? 93 : 10);
  }
  return step;
}

function someDebugger({ random, setup, models }: Draft): Model {
  const narrow = random.percent(setup.model === "ilp32" ? 45 : 2) && models.includes("ilp32");
  return narrow ? "ilp32" : "lp64";
}

/** The outcome of the latest successful read of a kind, to write it back. */
function lastRead({ steps, outcomes }: Draft, op: Op): Outcome | undefined {
  for (let i = outcomes.length - 1; i >= 0; i--) {
    if (steps[i].op === op && outcomes[i].errno === "OK" && steps[i].offset === 0) {
      return outcomes[i];
    }
  }
}

/** What was read goes back as it is, or changed in one place. */
function writeBack(draft: Draft, step: Step): Step {
  return draft.random.percent(65) ? step : spoilStep(draft, copyStep(draft, step));
}

function controlMessages(draft: Draft, model: Model): Span {
  const { random, arena, setup } = draft;
  const word = WORD_SIZE[model];
  let bytes = EMPTY;
  do {
    const command = random.pick([PCNULL, PCSFPREG, setup.cpu.hasXsave ? PCSXREG : PCSFPREG]);
    let operand = command === PCSFPREG ? validFpregs(draft, model) : EMPTY;
    if (command === PCSXREG) operand = validXregs(draft);
    const start = roundUp(bytes.length, word);
    bytes = bytes.resized(start + word + operand.length, arena);
    bytes.setU32(start, random.percent(5) ? command + 256 : command);
    bytes.put(start + word, operand);
  } while (random.percent(40));
  return bytes.resized(bytes.length + (random.percent(25) ? random.below(9) - 2 : 0), arena);
}

const REGISTER_NAMES = [...REGISTERS.keys()];
const FAVOURITE_REGISTERS = [
  ...["all", "all", "all", "all", "mxcsr", "mxcsr", "mxcsr", "fcw", "fcw", "fsw", "fsw"],
  ...["xmm", "ymm", "opmask", "zmm", "hiZmm", "k1", "xmm15", "st0"],
];

function setRegisters({ random, arena, setup: { cpu } }: Draft, step: Step): Step {
  step.register = random.pick(random.percent(80) ? FAVOURITE_REGISTERS : REGISTER_NAMES);
  if (step.register === "all") {
    const bv = random.bits() & cpu.xcr0;
    const last = cpu.components.findLast(({ bits }) => bv & bits)?.image ?? FXSAVE_USED;
    step.data = arena.take(last.offset + last.size);
    fillLegacy(random, step.data, cpu.mxcsrMask, 0);
    for (const { bits, image } of cpu.components) {
      if (bv & bits) fillRegisters(random, step.data.part(image));
    }
    return step;
  }
  const data = step.data = arena.take(widthOf(step.register));
  if (step.register === "mxcsr") data.setU32(0, someMxcsr(random, cpu.mxcsrMask, 3));
  else if (step.register === "fcw") data.setU16(0, someFcw(random));
  else if (step.register === "fsw") data.setU16(0, someFsw(random));
  else fillRegisters(random, data);
  return step;
}

function deliverSignal(draft: Draft, step: Step): Step {
  const { random, setup } = draft;
  const { head, siginfo, redZone } = SIGNAL_FRAME[setup.model];
  step.siginfo = random.percent(50);
  step.onstack = random.percent(50);
  if (random.percent(30)) step.sp = someAddress(draft);
  else if (random.percent(6)) {
    const edge = random.percent(60) ? setup.userLimit + BigInt(redZone) : 1024n;
    step.sp = asAddress(draft, edge + BigInt(random.below(33) - 16));
  }
  if (random.percent(12)) {
    const above = UCONTEXT[setup.model].sizeof + (step.siginfo ? siginfo : 0);
    const whole = above + head + ucxLength(random.bits() & setup.cpu.xcr0);
    step.room = random.percent(50)
      ? random.around(whole + 8 * random.below(2))
      : random.below(whole);
  }
  return step;
}

function editFrame({ random, arena, system, setup }: Draft, step: Step): Step | undefined {
  const frame = system.task.frames.at(-1);
  if (!frame) return undefined;
  step.part = frame.xsave.length > 0 && random.percent(50) ? "xsave" : "ucontext";
  const { fpregs, uc_flags, uc_xsave } = UCONTEXT[setup.model];
  const places = step.part === "xsave" ? [0, 4, 8, random.below(frame.xsave.length - 3)] : [
    uc_flags.offset,
    uc_xsave.offset,
    fpregs.offset + 4 * random.below(8),
    fpregs.offset + random.below(fpregs.size - 3),
  ];
  step.offset = random.pick(places);
  step.data = frame[step.part].slice(step.offset, 4).clone(arena);
  nudge(random, step.data, { name: "word", offset: 0, size: 4 });
  return step;
}

function beginKernelUse(draft: Draft, step: Step): Step | undefined {
  const { random, system } = draft;
  if (!anyway(draft, system.task.kernelMode === undefined)) return undefined;
  const state = random.below(2);
  step.mode = system.task.kind === "system" && random.percent(75)
    ? "lwp"
    : system.allocated[state] && random.percent(80)
    ? "state"
    : random.percent(88)
    ? "no-state"
    : random.pick(KERNEL_MODES);
  if (step.mode === "state" || random.percent(step.mode === "lwp" ? 20 : 5)) step.state = state;
  return step;
}

function endKernelUse(draft: Draft, step: Step): Step | undefined {
  const { random, system: { task } } = draft;
  if (!anyway(draft, task.kernelMode !== undefined)) return undefined;
  step.mode = task.kernelMode ?? random.pick(KERNEL_MODES);
  step.state = random.percent(92) ? task.kernelState : random.below(2);
  return step;
}

function callEntryPoint(draft: Draft, step: Step): Step | undefined {
  const { random, system } = draft;
  // Most such calls end the case, and the rarest checks are on kernel use.
  if (system.task.kernelMode === undefined && random.percent(60)) return undefined;
  step.entry = random.percent(20) ? "fpu_proc_xregs_set" : random.pick(ENTRY_POINTS);
  const caller = random.below(5);
  if (caller === 0) step.thread = someThread(draft, true) ?? UNSET;
  if (caller === 1) step.debugger = "lp64";
  if (step.entry !== "fpu_proc_xregs_set") return step;
  step.data = validXregs(draft);
  const count = infoCount(step.data);
  if (count > 0 && random.percent(20)) {
    nudge(random, infoAt(step.data, random.below(count)), PRX_INFO.pri_type);
  } else if (random.percent(5)) step.data = spoilXregs(draft, step.data);
  return step;
}

const always: Maker = (_, step) => step;
const inUserThread: Maker = (draft, step) =>
  anyway(draft, draft.system.canRunUserCode) ? step : undefined;
const whereCodeRuns: Maker = (draft, step) =>
  anyway(draft, draft.system.isUser || draft.system.task.kernelMode !== undefined)
    ? step
    : undefined;
const THREAD_ODDS: ThreadKind[] = [
  "fork",
  "fork",
  "lwp",
  "lwp",
  "agent",
  "agent",
  "system",
  "system",
  "kernel",
  "interrupt",
];

export const MAKERS: Record<Op, Maker> = {
  "xregs.set"(draft, step) {
    const { random, setup } = draft;
    if (!anyway(draft, setup.cpu.hasXsave)) return undefined;
    aim(draft, step);
    if (!draft.basic && random.percent(6)) step.debugger = someDebugger(draft);
    const read = random.percent(20) ? lastRead(draft, "xregs.get") : undefined;
    step.data = read?.data ?? validXregs(draft);
    return read ? writeBack(draft, step) : random.percent(45) ? spoilStep(draft, step) : step;
  },
  "xregs.get"(draft, step) {
    if (!anyway(draft, draft.setup.cpu.hasXsave)) return undefined;
    if (!draft.basic && draft.random.percent(1)) step.offset = draft.random.below(3000);
    return aim(draft, step);
  },
  "fpregs.set"(draft, step) {
    const { random } = draft;
    const read = random.percent(20) ? lastRead(draft, "fpregs.get") : undefined;
    aim(draft, step).data = read?.data ?? validFpregs(draft, someDebugger(draft));
    return read ? writeBack(draft, step) : random.percent(10) ? spoilStep(draft, step) : step;
  },
  "fpregs.get"(draft, step) {
    if (someDebugger(draft) === "ilp32") step.debugger = "ilp32";
    return aim(draft, step);
  },
  "proc.write"(draft, step) {
    step.debugger = someDebugger(draft);
    step.data = controlMessages(draft, step.debugger);
    return aim(draft, step);
  },
  "context.set"(draft, step) {
    const { random, setup } = draft;
    if (!inUserThread(draft, step)) return undefined;
    const read = random.percent(20) ? lastRead(draft, "context.get") : undefined;
    if (!read) {
      ({ ucontext: step.ucontext, memory: step.memory } = validContext(draft));
      return random.percent(45) ? spoilStep(draft, step) : step;
    }
    step.ucontext = read.ucontext!;
    step.memory = [{ at: step.ucontext.big(UCONTEXT[setup.model].uc_xsave), data: read.data! }];
    return writeBack(draft, step);
  },
  "context.get"(draft, step) {
    const { random, setup } = draft;
    const { xcr0 } = setup.cpu;
    step.at = random.percent(3) ? 0n : someAddress(draft);
    step.size = random.percent(78)
      ? ucxLength(xcr0) + 16
      : someBoundary(draft, xcr0 & (random.bits() | random.bits()));
    if (draft.basic) return step;
    if (random.percent(2)) step.extended = false;
    if (random.percent(2)) step.room = UCONTEXT[setup.model].sizeof - random.below(20);
    return inUserThread(draft, step);
  },
  "thread.create"(draft, step) {
    step.thread = someThread(draft, false) ?? UNSET;
    step.kind = draft.random.pick(THREAD_ODDS);
    return step.thread === UNSET ? undefined : step;
  },
  "thread.switch"(draft, step) {
    step.thread = someThread(draft, true) ?? UNSET;
    return step.thread !== UNSET ? MAKERS["thread.stop"](draft, step) : undefined;
  },
  "thread.stop": (draft, step) =>
    anyway(draft, draft.system.task.kernelMode !== "no-state") ? step : undefined,
  "thread.resume": inUserThread,
  "thread.exec": inUserThread,
  "thread.exit"(draft, step) {
    step.thread = someThread(draft, true) ?? UNSET;
    return step.thread === UNSET ? undefined : step;
  },
  "thread.setcw"(draft, step) {
    const { random, setup } = draft;
    step.fcw = random.percent(40) ? FCW_ILLUMOS : someFcw(random);
    step.mxcsr = random.percent(30) ? MXCSR_INIT : someMxcsr(random, setup.cpu.mxcsrMask, 35);
    return inUserThread(draft, step);
  },
  "thread.auxv": always,
  "registers.set": (draft, step) => whereCodeRuns(draft, step) && setRegisters(draft, step),
  "registers.get": whereCodeRuns,
  "cpu.get": always,
  "trap.x87": inUserThread,
  "trap.simd": inUserThread,
  "signal.altstack"(draft, step) {
    const { random } = draft;
    step.at = someAddress(draft);
    step.size = random.percent(30) ? random.around(MINSIGSTKSZ) : MINSIGSTKSZ + random.below(4096);
    return inUserThread(draft, step);
  },
  "signal.deliver": (draft, step) => inUserThread(draft, step) && deliverSignal(draft, step),
  "signal.edit": editFrame,
  "signal.return"(draft, step) {
    return anyway(draft, draft.system.task.frames.length > 0)
      ? inUserThread(draft, step)
      : undefined;
  },
  "kfpu.alloc"(draft, step) {
    step.state = draft.random.below(2);
    if (draft.random.percent(10)) step.fail = 1 + draft.random.below(3);
    return anyway(draft, !draft.system.allocated[step.state]) ? step : undefined;
  },
  "kfpu.free"(draft, step) {
    step.state = draft.random.below(2);
    return anyway(draft, draft.system.allocated[step.state]) ? step : undefined;
  },
  "kfpu.begin": beginKernelUse,
  "kfpu.end": endKernelUse,
  "kernel.call": callEntryPoint,
};

export function makeStep(draft: Draft, op: Op): Step | undefined {
  return MAKERS[op](draft, new Step(op));
}
