// A witness on each side of the rules for signals, threads, traps, the kernel and the CPU.
import { INITIAL_SP, USER_LIMIT } from "../../lib/abi/constants.ts";
import type { CaseStep } from "../../lib/cases/types.ts";
import { setRegister } from "../../lib/oracle/defect_cases.ts";
import type { RuleId } from "../../lib/rules/rules.ts";
import {
  become,
  deliver,
  either,
  getFpregs,
  getOwnFpregs,
  getRegisters,
  getXregs,
  ILP32,
  NO_XSAVE,
  resume,
  setFpregs,
  setXregs,
  sigreturn,
  step,
  USUAL,
  type Witnesses,
} from "./steps.ts";

const dirty = setRegister("xmm0", 1);
const stop = step("thread.stop");
const altstack = (size = 4096) => step("signal.altstack", { at: 0x20000n, size });
const onstack = step("signal.deliver", { onstack: true });
const call = (entry: string, thread?: number) => step("kernel.call", { entry, thread });
const setcw = (mxcsr: number) => step("thread.setcw", { fcw: 0x137f, mxcsr });
const alloc = (state = 0) => step("kfpu.alloc", { state });
const begin = (mode?: CaseStep["mode"], state?: number) => step("kfpu.begin", { mode, state });
const end = (mode?: CaseStep["mode"], state?: number) => step("kfpu.end", { mode, state });
const x87Trap = (fsw: number) => [setFpregs({ fcw: 0x1340, fsw }), step("trap.x87"), getFpregs];
const simdTrap = (mxcsr: number) => [setRegister("mxcsr", mxcsr), step("trap.simd"), getFpregs];

/** With and without some steps before the rest. */
function after(first: CaseStep[], ...rest: CaseStep[]): Witnesses {
  return [[USUAL, ...first, ...rest], [USUAL, ...rest]];
}

function ofKind(
  applies: CaseStep["kind"],
  spares: CaseStep["kind"],
  ...rest: CaseStep[]
): Witnesses {
  return either(applies, spares, (kind) => [USUAL, ...become(kind), ...rest]);
}

// deno-fmt-ignore
export const THREAD_WITNESSES = {
  "signal.altstack-set": either(2048, 2047, (size) => [ILP32, altstack(size), onstack]),
  "signal.altstack-min": either(2047, 2048, (size) => [USUAL, altstack(size)]),
  "signal.altstack-busy": either([onstack], [onstack, sigreturn], (between) => [USUAL, altstack(), ...between, altstack()]),
  "signal.altstack": either(onstack, deliver, (first) => [USUAL, altstack(), first, deliver, sigreturn, sigreturn]),
  "signal.entry-align": either(8n, 0n, (skew) => [USUAL, step("signal.deliver", { sp: INITIAL_SP.lp64 + skew })]),
  "signal.user-limit": either(128n, 127n, (above) => [USUAL, step("signal.deliver", { sp: USER_LIMIT.lp64 + above })]),
  "signal.frame-fault": either(671, 672, (room) => [ILP32, step("signal.deliver", { siginfo: true, room })]),
  "signal.delivered": either(undefined, 0, (room) => [USUAL, dirty, step("signal.deliver", { room }), setRegister("xmm0", 2), step("signal.edit", { part: "ucontext", offset: 464, data: Uint8Array.of(3) }), sigreturn, getRegisters]),

  "proc.system-model": either("ilp32", "lp64", (model) => [USUAL, become("system")[0], step("fpregs.get", { thread: 1, debugger: model })]),
  "xregs.read-stopped": after([resume], getXregs),
  "thread.exec-alone": either("lwp", "fork", (kind) => [USUAL, become(kind)[0], step("thread.exec"), step("fpregs.get", { thread: 1 })]),
  "thread.interrupt": either("interrupt", "kernel", (kind) => [USUAL, dirty, ...become(kind), begin("no-state"), end("no-state"), step("thread.switch", { thread: 0 }), getRegisters]),
  "thread.guest": either([step("guest.run")], [], (between) => [USUAL, dirty, ...between, getRegisters]),
  "kfpu.interrupt-no-state": ofKind("interrupt", "kernel", alloc(), begin()),
  "thread.save-live": after([dirty], getOwnFpregs),
  "thread.discard-live": after([dirty], { ...call("fpu_proc_xregs_set"), data: setXregs().data }, getRegisters),
  "thread.own": either(1, 0, (thread) => [USUAL, become("lwp")[0], call("fpu_signal_size", thread)]),
  "thread.not-in-kernel-use": after([begin("no-state")], call("fpu_signal_size")),
  "thread.enabled": ofKind("agent", "lwp", call("fpu_signal_size")),
  "thread.needs-xsave": either(NO_XSAVE, USUAL, (setup) => [setup, call("fpu_set_xsave")]),
  "thread.exec": either(step("thread.exec"), stop, (then) => [USUAL, dirty, then, getRegisters]),
  "thread.inherit": either("fork", "agent", (kind) => [USUAL, setFpregs({ fcw: 0x27f, mxcsr: 0x9fff, xmm0: 1 }), ...become(kind), getRegisters]),
  "thread.created": either("agent", "lwp", (kind) => [USUAL, become(kind)[0]]),
  "thread.seed": ofKind("agent", "lwp", getRegisters),
  "thread.seed-written": either([setFpregs({ xmm0: 1 })], [], (write) => [USUAL, ...become("agent"), ...write, getRegisters]),
  "thread.switch-out": after([dirty], stop, getFpregs),
  "thread.switch-in": ofKind("lwp", "system", step("cpu.get")),
  "thread.resume": [[NO_XSAVE, resume], [NO_XSAVE, ...become("agent"), resume]],
  "thread.exit": either(1, 0, (thread) => [USUAL, become("fork")[0], step("thread.exit", { thread })]),
  "thread.setcw-default": either(0x1f80, 0x1f81, (mxcsr) => [USUAL, ...become("agent"), setcw(mxcsr)]),
  "thread.setcw-masked": either(0x11f80, 0xffff, (mxcsr) => [USUAL, setcw(mxcsr), getRegisters]),
  "thread.setcw": ofKind("lwp", "agent", setcw(0x1f80), getRegisters),
  "thread.auxv": [[USUAL, step("thread.auxv")], [USUAL, resume]],

  "trap.x87-none": either(0x01, 0x81, (fsw) => [USUAL, ...x87Trap(fsw)]),
  "trap.x87": [[NO_XSAVE, ...x87Trap(0x8084)], [NO_XSAVE, ...simdTrap(0x04)]],
  "trap.simd": [[NO_XSAVE, ...simdTrap(0x04)], [NO_XSAVE, ...x87Trap(0x8084)]],
  "trap.priority": either(0x86, 0x80, (fsw) => [USUAL, ...x87Trap(fsw)]),
  "trap.default": either(0x1fa0, 0x0fa0, (mxcsr) => [USUAL, ...simdTrap(mxcsr)]),

  "kfpu.alloc": either(3, 1, (fail) => [USUAL, step("kfpu.alloc", { fail })]),
  "kfpu.alloc-fails": either(2, 3, (fail) => [USUAL, step("kfpu.alloc", { fail })]),
  "kfpu.free": after([alloc()], step("kfpu.free")),
  "kfpu.nested": after([begin("no-state")], begin("no-state")),
  "kfpu.state-busy": either(0, 1, (state) => [USUAL, alloc(), alloc(1), begin(), ...become("kernel"), begin("state", state)]),
  "kfpu.lwp-system": ofKind("agent", "system", begin("lwp")),
  "kfpu.lwp-no-state": either(0, undefined, (state) => [USUAL, alloc(), ...become("system"), begin("lwp", state)]),
  "kfpu.begin": after([alloc()], dirty, begin(), getRegisters),
  "kfpu.reinitialise": either([stop], [], (between) => [USUAL, alloc(), begin(), dirty, ...between, end(), begin(), getRegisters]),
  "kfpu.switch": either([stop], [], (between) => [USUAL, ...become("system"), begin("lwp"), dirty, ...between, getRegisters]),
  "kfpu.no-switch": either("no-state", "state", (mode) => [USUAL, alloc(), begin(mode), stop]),
  "kfpu.not-begun": either([], [begin("no-state")], (before) => [USUAL, ...before, end("no-state")]),
  "kfpu.wrong-state": either(1, 0, (state) => [USUAL, alloc(), alloc(1), begin(), end("state", state)]),
  "kfpu.end-disables": ofKind("kernel", "interrupt", begin("no-state"), end("no-state")),
  "kfpu.end": either([end("no-state")], [], (then) => [USUAL, dirty, begin("no-state"), setRegister("xmm0", 2), ...then, getRegisters]),

  "cpu.unavailable": either([call("fp_free")], [], (between) => [USUAL, resume, ...between, getRegisters]),
  "cpu.mxcsr-reserved": either(USUAL, { cpu: "zen3" }, (setup) => [setup, setFpregs({ mxcsr: 0x21f80 }), resume]),
  "cpu.initialised": either(0x5, 0x7, (bv) => [USUAL, setXregs({ xmm0: 1 }, { bv, entries: ["xsave", "ymm"] }), getRegisters]),
  "cpu.mxcsr-always": either(0x1, 0x3, (bv) => [USUAL, setXregs({ mxcsr: 0x9fc0 }, { bv }), getRegisters]),
  "cpu.stale-bytes": either("xsaveopt", "xsave", (save) => [{ hardware: { save } }, dirty, stop, setRegister("xmm0", 0), getOwnFpregs]),
  "cpu.in-use": either(0x4, 0, (inUse) => [{ hardware: { inUse } }, resume, step("xregs.get", { self: true })]),
  "cpu.registers": either("lwp", "system", (kind) => [ILP32, ...become(kind), setRegister("ymm7", 1n << 128n), setRegister("xmm8", 1), getRegisters]),

  "step.possible": either([], [deliver], (before) => [USUAL, ...before, sigreturn]),
  "step.done": [[USUAL, stop], [USUAL, resume, stop]],
} satisfies Partial<Record<RuleId, Witnesses>>;
