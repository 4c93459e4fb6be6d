// A maker for each operation, with those of threads, traps, signals and kernel use.
import { FCW_ILLUMOS, MXCSR_INIT } from "../../lib/abi/constants.ts";
import { FXSAVE, FXSAVE_USED, PRX_INFO, SIGNAL_FRAME, UCONTEXT } from "../../lib/abi/structs.ts";
import { infoAt, infoCount } from "../../lib/abi/xregs.ts";
import { MINSIGSTKSZ } from "../../lib/callers/sendsig.ts";
import {
  entryPointsOf,
  KERNEL_MODES,
  type KernelOp,
  Step,
  type ThreadKind,
  UNSET,
} from "../../lib/cases/step.ts";
import { BUFFER_MAKERS } from "./buffer_steps.ts";
import { asAddress, someAddress } from "./context.ts";
import { anyway, type Draft, inUserThread, type Maker, someThread } from "./draft.ts";
import { spoilXregs } from "./spoil.ts";
import {
  fillComponent,
  fillLegacy,
  fillRegisters,
  nudge,
  someFcw,
  someFsw,
  someMxcsr,
} from "./values.ts";
import { someValidXregs } from "./xregs.ts";

const FAVOURITE_REGISTERS = [
  ...["all", "all", "all", "all", "mxcsr", "mxcsr", "mxcsr", "fcw", "fcw", "fsw", "fsw"],
  ...["xmm", "ymm", "opmask", "zmm", "hiZmm", "k1", "xmm15", "st0"],
];

function setRegisters({ random, arena, setup: { cpu } }: Draft, step: Step): Step {
  const { table } = cpu;
  const declared = table.declared.length > 0 && random.percent(25)
    ? random.pick(table.declared)
    : undefined;
  step.register = declared?.name ??
    random.pick(random.percent(80) ? FAVOURITE_REGISTERS : table.registerNames);
  if (step.register === "all") {
    const bv = random.bits() & cpu.xcr0;
    const last = cpu.components.findLast(({ bits }) => bv & bits)?.image ?? FXSAVE_USED;
    step.data = arena.take(last.offset + last.size);
    fillLegacy(random, step.data, cpu.mxcsrMask, 0);
    for (const component of cpu.components) {
      if (bv & component.bits) fillComponent(random, component, step.data.part(component.image));
    }
    return step;
  }
  const data = step.data = arena.take(table.widthOf(step.register));
  if (step.register === "mxcsr") data.setU32(0, someMxcsr(random, cpu.mxcsrMask, 3));
  else if (step.register === "fcw") data.setU16(0, someFcw(random));
  else if (step.register === "fsw") data.setU16(0, someFsw(random));
  else if (declared) fillComponent(random, declared, data);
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
    const whole = above + head + setup.cpu.table.ucxLength(random.bits() & setup.cpu.xcr0);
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
  const state = random.percent(70) ? Math.max(system.allocated.indexOf(true), 0) : random.below(2);
  step.mode = system.task.kind === "system" && random.percent(75)
    ? "lwp"
    : system.task.kind === "interrupt" && random.percent(95)
    ? "no-state"
    : system.allocated[state] && random.percent(80)
    ? "state"
    : random.percent(88)
    ? "no-state"
    : random.pick(KERNEL_MODES);
  if (step.mode === "state" || random.percent(step.mode === "lwp" ? 20 : 5)) step.state = state;
  return step;
}

function endKernelUse(draft: Draft, step: Step): Step | undefined {
  const { random, system: { task, allocated } } = draft;
  if (!anyway(draft, task.kernelMode !== undefined)) return undefined;
  step.mode = task.kernelMode ?? random.pick(KERNEL_MODES);
  // A wrong state reaches fpu.c only if it is allocated.
  const other = random.below(2);
  step.state = random.percent(allocated[other] ? 30 : 4) ? other : task.kernelState;
  return step;
}

function callEntryPoint(draft: Draft, step: Step): Step {
  const { random } = draft;

  step.entry = random.percent(15) ? "fpu_proc_xregs_set" : random.pick(entryPointsOf(draft.ops));
  // Most calls for another thread end the case.
  const caller = random.below(8);
  if (caller === 0) step.thread = someThread(draft, true) ?? UNSET;
  if (caller === 1) step.debugger = "lp64";
  if (step.entry !== "fpu_proc_xregs_set") return step;
  step.data = someValidXregs(draft);
  const count = infoCount(step.data);
  if (count > 0 && random.percent(20)) {
    nudge(random, infoAt(step.data, random.below(count)), PRX_INFO.pri_type);
  } else if (random.percent(5)) step.data = spoilXregs(draft, step.data);
  return step;
}

/** Often just after code has raised some exceptions and unmasked them. */
function takeTrap(draft: Draft, step: Step): Step | undefined {
  const { random, arena, system } = draft;
  if (draft.ops.includes("registers.set") && system.canRunUserCode && random.percent(50)) {
    const pending = 1 << random.below(6) | (random.percent(50) ? 1 << random.below(6) : 0);
    const data = arena.take(FXSAVE.st.offset);
    data.set(FXSAVE.fcw, FCW_ILLUMOS & ~pending);
    data.set(FXSAVE.fsw, pending);
    data.set(FXSAVE.mxcsr, MXCSR_INIT & ~(pending << 7) | pending);
    draft.add(new Step("registers.set").with({ data }));
  }
  return inUserThread(draft, step);
}

const always: Maker = (_, step) => step;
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

const MAKERS: Record<KernelOp, Maker> = {
  ...BUFFER_MAKERS,
  "thread.create"(draft, step) {
    step.thread = someThread(draft, false) ?? UNSET;
    step.kind = draft.random.pick(THREAD_ODDS);
    return step.thread === UNSET ? undefined : step;
  },
  "thread.switch"(draft, step) {
    const { random, system: { pinned } } = draft;
    step.thread = pinned !== UNSET && random.percent(85)
      ? pinned
      : someThread(draft, true) ?? UNSET;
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
  "trap.x87": takeTrap,
  "trap.simd": takeTrap,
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
  "guest.run": inUserThread,
};

export function makeStep(draft: Draft, op: KernelOp): Step | undefined {
  return MAKERS[op](draft, new Step(op));
}
