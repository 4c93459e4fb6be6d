// Cases as scripts see them: the case file's shape, with bytes and 64-bit values decoded.
import type { Model } from "../abi/constants.ts";
import type { BufferKind } from "../buffers/map.ts";
import type { CpuProfile } from "../cpu/profiles.ts";
import type { Op } from "./step.ts";

/** What a step is seen to do. Only `errno` and `data` are asked of every implementation. */
export interface Answer {
  /** `OK`, an errno name such as `EINVAL`, or `PANIC`. */
  errno: string;
  /** The bytes read. */
  data?: Uint8Array;
  /** The ucontext written by `context.get` or `signal.deliver`. */
  ucontext?: Uint8Array;
  /** A trap's si_code, the size announced for a uc_xsave_t, or the aux vector's type. */
  value?: number;
  /** How far a copyout wrote, or the aux vector's size. */
  length?: number;
  /** The stack pointer that a signal handler starts with. */
  sp?: bigint;
  /** fpu_flags of the thread acted on. */
  flags?: number;
  /** Whether PCB_UPDATE_FPU is set for that thread. */
  update?: boolean;
  /** CR0.TS. */
  ts?: boolean;
  /** How far the step moved the preemption count. */
  preempt?: number;
  /** Whether an ASSERT failed. */
  assertion?: boolean;
}

/** What a client answers. `client.encode` gives `data`, and `client.decode` gives `registers`. */
export interface ClientAnswer extends Answer {
  /** Hex digits at full width. Null says that there should be one, and it could not be read. */
  registers?: Record<string, string | null>;
}

/** Bytes of an answer that the kernel leaves uninitialised. They are never compared. */
export interface UndefinedRange {
  /** Which of the answer's buffers. */
  buffer: "data" | "ucontext";
  /** The first such byte. */
  offset: number;
  /** How many follow. */
  length: number;
}

/** One operation. docs/cases.md says which fields each takes. */
export interface CaseStep {
  /** What to do. */
  op: Op;
  /** The thread acted on, from 0 to 3; by default the current one. */
  thread?: number;
  /** The current thread uses /proc on itself. */
  self?: boolean;
  /** The data model of the /proc caller. */
  debugger?: Model;
  /** The bytes written. */
  data?: Uint8Array;
  /** Where a read or an edit starts. */
  offset?: number;
  /** The ucontext given to setcontext. */
  ucontext?: Uint8Array;
  /** All else that is mapped for setcontext. */
  memory?: { at: bigint; data: Uint8Array }[];
  /** The address of a uc_xsave_t or an alternate stack. */
  at?: bigint;
  /** How many bytes are mapped at `at`. */
  size?: number;
  /** False for plain getcontext. */
  extended?: boolean;
  /** How many bytes are mapped for a ucontext, or below the top of a signal frame. */
  room?: number;
  /** How a new thread comes about, or the kind of buffer that a client is to read or write. */
  kind?: "fork" | "lwp" | "agent" | "system" | "kernel" | "interrupt" | BufferKind;
  /** What a client is to encode, in hex digits at full width. */
  registers?: Record<string, string>;
  /** The register or bank written, such as `ymm3`. */
  register?: string;
  /** fpsetcw's control word. */
  fcw?: number;
  /** fpsetcw's MXCSR. */
  mxcsr?: number;
  /** The stack pointer that a signal interrupts. */
  sp?: bigint;
  /** The frame has a siginfo. */
  siginfo?: boolean;
  /** The handler asks for the alternate stack. */
  onstack?: boolean;
  /** The part of its frame that a handler edits. */
  part?: "ucontext" | "xsave";
  /** How the kernel uses the FPU. */
  mode?: "state" | "no-state" | "lwp";
  /** Which kernel state, 0 or 1. */
  state?: number;
  /** Which allocation fails, counted from 1. */
  fail?: number;
  /** The entry point of fpu.c that is called directly. */
  entry?: string;
  /** How often, up to twice, the thread may be switched out and back anywhere in the step. */
  switches?: number;
  /** What a thread of another process does, from just after its exec, at some moment of this step. */
  meanwhile?: CaseStep[];
  /** What `replay` requires of the step. */
  expect?: Partial<Answer> & { undefined?: UndefinedRange[] };
}

/** The machine that steps run on. */
export interface CaseSetup {
  /** A built-in name or a profile. */
  cpu: string | CpuProfile;
  /** The process's data model. */
  model: Model;
  /** The process's a_userlimit. */
  userLimit?: bigint;
  /** What the manuals leave to the processor. */
  hardware?: {
    save?: "xsave" | "xsaveopt";
    inUse?: number;
    pointers?: "kept" | "cleared";
    unchanged?: "written" | "skipped";
  };
}

/** A sequence of steps, from one thread just after exec. */
export interface TestCase extends CaseSetup {
  /** What reports call it. */
  name: string;
  /** Anything worth saying about it. */
  comment?: string;
  /** The known defects that its expectations rest on. */
  defects?: string[];
  /** In order. None runs after a panic. */
  steps: CaseStep[];
}
