// What the rest of the kernel knows about threads, above fpu.c.
import { INITIAL_SP, type Model } from "../abi/constants.ts";
import { UCONTEXT } from "../abi/structs.ts";
import type { Arena, Span } from "../base/bytes.ts";
import { type KernelMode, type Setup, type Step, type ThreadKind, UNSET } from "../cases/step.ts";
import type { Cpu } from "../cpu/profiles.ts";
import { DEBUGGER, type Fpu, NO_STATE, type Variant } from "../kernel/seam.ts";
import { isSystem, ships } from "../kernel/state.ts";
import type { SiteName } from "../rules/defects.ts";
import { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import type { Trace } from "../rules/trace.ts";

/** A signal frame on a thread's stack. */
export interface Frame {
  readonly sp: bigint;
  readonly bytes: Span;
  readonly ucontext: Span;
  /** The room set aside for the uc_xsave_t. */
  readonly xsave: Span;
}

export class Task {
  sp: bigint;
  /** lwp_oldcontext. */
  link = 0n;
  altstack: { readonly at: bigint; readonly size: bigint; readonly pad: number } | undefined =
    undefined;
  onAltstack = false;
  readonly frames: Frame[] = [];
  /** How it is using the FPU in the kernel, if it is. */
  kernelMode: KernelMode | undefined = undefined;
  kernelState: number = NO_STATE;

  /** Threads of one process have the same `process`. */
  constructor(readonly kind: ThreadKind, model: Model, readonly process: object = {}) {
    this.sp = INITIAL_SP[model];
  }

  /** forklwp copies the whole lwp, and the child has its parent's stack. */
  forked(model: Model): Task {
    const child = Object.assign(new Task("fork", model), {
      sp: this.sp,
      link: this.link,
      altstack: this.altstack,
      onAltstack: this.onAltstack,
    });
    child.frames.push(...this.frames);
    return child;
  }
}

export class System {
  readonly cpu: Cpu;
  readonly model: Model;
  /** The layout of the process's ucontext. */
  readonly uc: typeof UCONTEXT.lp64;
  readonly tasks: (Task | undefined)[];
  readonly allocated: boolean[] = [false, false];
  /** The thread that takes the steps. */
  current = 0;
  /** Whether it has left the CPU, to come back when it next does something. */
  offCpu = false;
  /** The thread that the current one has interrupted, which stays on the CPU beneath it. */
  pinned: number = UNSET;
  /** The thread whose flags the step reports. */
  subject = 0;
  out: Outcome;

  constructor(
    readonly fpu: Fpu,
    readonly setup: Setup,
    readonly variant: Variant,
    readonly arena: Arena,
  ) {
    this.cpu = setup.cpu;
    this.model = setup.model;
    this.uc = UCONTEXT[setup.model];
    this.tasks = [new Task("fork", setup.model), undefined, undefined, undefined];
    this.out = new Outcome();
  }

  get trace(): Trace {
    return this.out.trace;
  }

  get task(): Task {
    return this.tasks[this.current]!;
  }

  /** The current thread belongs to a user process. */
  get isUser(): boolean {
    return !isSystem(this.task.kind);
  }

  /** It could also return to user mode now. */
  get canRunUserCode(): boolean {
    return this.isUser && this.task.kernelMode === undefined;
  }

  get mayBeSwitched(): boolean {
    return this.task.kernelMode !== "no-state" && this.task.kind !== "interrupt";
  }

  /** The thread that a step names, by default the current one. */
  threadOf(step: Step): number {
    return this.subject = step.thread === UNSET || step.self ? this.current : step.thread;
  }

  /** Leaves the current thread where it is, and runs on another CPU. */
  enterElsewhere(): void {
    this.fpu.current = DEBUGGER;
  }

  /** Puts the current thread back on the CPU. */
  wake(): void {
    if (!this.offCpu) return;
    this.offCpu = false;
    this.fpu.switchIn();
  }

  ships(site: SiteName): boolean {
    return ships(this.variant, this.out, site);
  }

  impossible(): string {
    return this.trace.refuse(RULE["step.possible"], "thread", this.subject);
  }
}
