// Cases as the oracle and the targets hold them. read.ts and write.ts store them.
import type { Model } from "../abi/constants.ts";
import { FPREGS_SIZE } from "../abi/structs.ts";
import { EMPTY, type Span } from "../base/bytes.ts";
import type { BufferKind } from "../buffers/map.ts";
import type { Hardware } from "../cpu/processor.ts";
import type { Cpu } from "../cpu/profiles.ts";
import type { Disturbance, Observation } from "../rules/outcome.ts";
import type { UndefinedRange } from "./types.ts";

export const MAX_THREADS = 4;
export const MAX_KERNEL_STATES = 2;
export const MAX_REGIONS = 2048;
/** A number field that the step leaves to its default. */
export const UNSET = -1;

/** What a step does. docs/cases.md describes each. */
export type Op =
  | "xregs.set"
  | "xregs.get"
  | "fpregs.set"
  | "fpregs.get"
  | "proc.write"
  | "context.set"
  | "context.get"
  | "thread.create"
  | "thread.switch"
  | "thread.stop"
  | "thread.resume"
  | "thread.exec"
  | "thread.exit"
  | "thread.setcw"
  | "thread.auxv"
  | "registers.set"
  | "registers.get"
  | "cpu.get"
  | "trap.x87"
  | "trap.simd"
  | "signal.altstack"
  | "signal.deliver"
  | "signal.edit"
  | "signal.return"
  | "kfpu.alloc"
  | "kfpu.free"
  | "kfpu.begin"
  | "kfpu.end"
  | "kernel.call"
  | "guest.run"
  | ClientOp;

/** What is asked of a target that plays the kernel. */
export type KernelOp = Exclude<Op, ClientOp>;

/** What is asked of a client, which reads or writes the buffers where other targets play the kernel. */
export type ClientOp = "client.decode" | "client.encode";
export const CLIENT_OPS: readonly ClientOp[] = ["client.decode", "client.encode"];

export const THREAD_KINDS = ["fork", "lwp", "agent", "system", "kernel", "interrupt"] as const;
export type ThreadKind = typeof THREAD_KINDS[number];

export const KERNEL_MODES = ["state", "no-state", "lwp"] as const;
export type KernelMode = typeof KERNEL_MODES[number];

export const ENTRY_POINTS = [
  "fpu_signal_size",
  "fpu_signal_copyout",
  "fpu_signal_copyin",
  "fpu_set_xsave",
  "fpu_set_fpregset",
  "fpu_proc_xregs_set",
  "fp_free",
  "fpu_proc_xregs_get",
] as const;
export type EntryPoint = typeof ENTRY_POINTS[number];
const FIRST_ENTRY_POINTS = ENTRY_POINTS.filter((entry) => entry !== "fpu_proc_xregs_get");

/** One came with `guest.run`, so a target without that may never have heard of it. */
export function entryPointsOf(ops: readonly Op[]): readonly EntryPoint[] {
  return ops.includes("guest.run") ? ENTRY_POINTS : FIRST_ENTRY_POINTS;
}

export interface Region {
  readonly at: bigint;
  readonly data: Span;
}

const NO_REGIONS: readonly Region[] = [];
const NO_STEPS: readonly Step[] = [];
export const MAX_SWITCHES = 2;

/** Makes a reference follow a target where the two are allowed to part. */
export interface Imposed {
  /** The step is refused with this. */
  readonly errno?: string;
  /** For a control write that is refused, how many of its bytes take effect first. */
  readonly after?: number;
  /** The ids of the checks that are not made. */
  readonly waived?: readonly string[];
  /** Whether the step leaves the thread's state in the CPU, or saved. */
  readonly isLive?: boolean;
  /** A thread that has never run is started first. */
  readonly starts?: boolean;
}

/** One shape for every operation, so that the fuzzer's loop stays fast. Values are defaults. */
export class Step {
  thread: number = UNSET;
  self = false;
  debugger: Model | undefined = undefined;
  data: Span = EMPTY;
  offset = 0;
  ucontext: Span = EMPTY;
  memory: readonly Region[] = NO_REGIONS;
  at = 0n;
  size = 0;
  extended = true;
  room: number = UNSET;
  kind: ThreadKind | BufferKind = "fork";
  registers: Readonly<Record<string, string>> | undefined = undefined;
  register = "all";
  fcw = 0;
  mxcsr = 0;
  sp: bigint | undefined = undefined;
  siginfo = false;
  onstack = false;
  part: "ucontext" | "xsave" = "ucontext";
  mode: KernelMode = "state";
  state: number = UNSET;
  fail = 0;
  entry: EntryPoint = "fpu_signal_size";
  switches = 0;
  meanwhile: readonly Step[] = NO_STEPS;
  /** These two are the harness's own, and are never stored. */
  disturbance: Disturbance | undefined = undefined;
  imposed: Imposed | undefined = undefined;
  expect: Expectation | undefined = undefined;

  constructor(readonly op: Op) {}

  /** A copy with some fields changed. */
  with(changes: Partial<Step>): Step {
    return Object.assign(new Step(this.op), this, changes);
  }
}

export interface Expectation extends Partial<Observation> {
  /** False says that no ASSERT fails. */
  assertion?: boolean;
  undefined?: UndefinedRange[];
}

export type StepField = Exclude<
  keyof Step,
  "op" | "expect" | "with" | "meanwhile" | "disturbance" | "imposed"
>;

interface OpFields {
  readonly required: readonly StepField[];
  readonly optional: readonly StepField[];
}

const fields = (required: StepField[] = [], optional: StepField[] = []): OpFields => {
  return { required, optional };
};
const PROC: StepField[] = ["thread", "self", "debugger"];

export const OP_FIELDS: Readonly<Record<Op, OpFields>> = {
  "client.decode": fields(["kind", "data"]),
  "client.encode": fields(["kind", "registers"]),
  "xregs.set": fields(["data"], PROC),
  "xregs.get": fields([], ["thread", "self", "offset", "switches"]),
  "fpregs.set": fields(["data"], PROC),
  "fpregs.get": fields([], [...PROC, "switches"]),
  "proc.write": fields(["data"], PROC),
  "context.set": fields(["ucontext"], ["memory", "switches"]),
  "context.get": fields(["at", "size"], ["extended", "room", "switches"]),
  "thread.create": fields(["thread", "kind"], ["switches"]),
  "thread.switch": fields(["thread"]),
  "thread.stop": fields(),
  "thread.resume": fields([], ["switches"]),
  "thread.exec": fields([], ["switches"]),
  "thread.exit": fields(["thread"], ["switches"]),
  "thread.setcw": fields(["fcw", "mxcsr"], ["switches"]),
  "thread.auxv": fields(),
  "registers.set": fields(["register", "data"]),
  "registers.get": fields(),
  "cpu.get": fields(),
  "trap.x87": fields([], ["switches"]),
  "trap.simd": fields([], ["switches"]),
  "signal.altstack": fields(["at", "size"]),
  "signal.deliver": fields([], ["sp", "room", "siginfo", "onstack", "switches"]),
  "signal.edit": fields(["part", "offset", "data"]),
  "signal.return": fields([], ["switches"]),
  "kfpu.alloc": fields([], ["state", "fail", "switches"]),
  "kfpu.free": fields([], ["state", "switches"]),
  "kfpu.begin": fields([], ["mode", "state", "switches"]),
  "kfpu.end": fields([], ["mode", "state", "switches"]),
  "kernel.call": fields(["entry"], ["thread", "debugger", "data", "switches"]),
  "guest.run": fields(),
};

export const ALL_OPS = Object.keys(OP_FIELDS) as readonly Op[];
/** Those of a kernel. */
export const OPS: readonly KernelOp[] = ALL_OPS.filter((op) => !isClientOp(op)) as KernelOp[];

export function isClientOp(op: string): op is ClientOp {
  return op.startsWith("client.");
}

/** Whether these are only the reads and writes of the three buffers. */
export function areBasic(ops: readonly string[]): boolean {
  return ops.every((op) => /^(xregs|fpregs|context)\./.test(op));
}

/** Whether these are enough to follow any state to its consequences. No guest is needed for that. */
export function areComplete(ops: readonly string[]): boolean {
  return OPS.every((op) => op === "guest.run" || ops.includes(op));
}

/** The machine that a case runs on. */
export interface Setup {
  readonly cpu: Cpu;
  readonly model: Model;
  readonly userLimit: bigint;
  readonly hardware: Hardware;
}

export interface Case {
  readonly name: string;
  readonly comment?: string;
  /** The known defects that its expectations rest on. */
  readonly defects?: readonly string[];
  readonly setup: Setup;
  readonly steps: readonly Step[];
}

/** All of a case that decides what it does. */
export type Steps = Pick<Case, "setup" | "steps">;

/** The data model of whoever makes a /proc call. A 380-byte fpregset implies a 32-bit one. */
export function debuggerOf(step: Step): Model {
  const narrow = step.op === "fpregs.set" && step.data.length === FPREGS_SIZE.ilp32;
  return step.debugger ?? (narrow ? "ilp32" : "lp64");
}

/** Whether the step is taken from another CPU, and not by the current thread. */
export function isOfDebugger({ op, self, debugger: model }: Step): boolean {
  return op === "kernel.call" ? model !== undefined : /^(xregs|fpregs|proc)\./.test(op) && !self;
}

/** The same case, with one step changed. */
export function withStep<T extends Steps>(c: T, index: number, changes: Partial<Step>): T {
  return { ...c, steps: c.steps.with(index, c.steps[index].with(changes)) };
}

/** The step without its switches, and with no other thread. */
export function undisturbed(step: Step): Step {
  return step.switches + step.meanwhile.length > 0
    ? step.with({ switches: 0, meanwhile: NO_STEPS })
    : step;
}
