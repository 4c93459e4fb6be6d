// What the modelled kernel remembers.
import { FCW_ILLUMOS, LEGACY, MXCSR_INIT, X87 } from "../abi/constants.ts";
import { FXSAVE, MIN_SAVE_AREA, XSAVE } from "../abi/structs.ts";
import { type Arena, EMPTY, Span } from "../base/bytes.ts";
import type { Setup, ThreadKind } from "../cases/step.ts";
import { Processor } from "../cpu/processor.ts";
import type { Cpu } from "../cpu/profiles.ts";
import type { SiteName } from "../rules/defects.ts";
import type { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import type { Trace } from "../rules/trace.ts";
import type { Variant } from "./seam.ts";

/** avx_initial, whose first 512 bytes are sse_initial. Never written. */
export const INITIAL_STATE: Span = Span.alloc(MIN_SAVE_AREA);
INITIAL_STATE.set(FXSAVE.fcw, FCW_ILLUMOS);
INITIAL_STATE.set(FXSAVE.mxcsr, MXCSR_INIT);
INITIAL_STATE.set(XSAVE.xstate_bv, X87);

/** fpu_ctx_t. */
export class Context {
  flags = 0;
  area: Span = EMPTY;
  /** These two are held as signed integers, which V8 need not box. */
  status = 0;
  xstatus = 0;
}

/** kfpu_state_t. */
export class KernelState {
  readonly context: Context = new Context();
  initialised = false;
  owner: Thread | undefined = undefined;
}

/** kthread_t and its lwp. */
export class Thread {
  readonly context: Context = new Context();
  /** PCB_UPDATE_FPU. */
  needsUpdate = false;
  /** What setcontext has checked but not yet stored. */
  staged: Span = EMPTY;
  /** Whether the context operations for user state are attached. */
  hasUserOps = false;
  /** Where the context operations for kernel use save to, if they are attached. */
  kernelOps: KernelState | "lwp" | undefined = undefined;
  /** T_KFPU. */
  inKernelUse = false;

  constructor(readonly kind: ThreadKind) {}
}

export function isSystem(kind: ThreadKind): boolean {
  return kind === "system" || !hasLwp(kind);
}

export function hasLwp(kind: ThreadKind): boolean {
  return kind !== "kernel" && kind !== "interrupt";
}

export class Kernel {
  readonly cpu: Cpu;
  readonly processor: Processor;
  /** As the fields of the step under way. */
  switches = 0;
  schedule: readonly number[] = [];

  constructor(
    readonly setup: Setup,
    readonly variant: Variant,
    readonly arena: Arena,
    public out: Outcome,
    public current: Thread,
  ) {
    this.cpu = setup.cpu;
    this.processor = new Processor(setup.cpu, setup.hardware, arena);
  }

  get trace(): Trace {
    return this.out.trace;
  }

  /** A zeroed save area. Bytes past the last component are left out, as nothing reads them. */
  newArea(): Span {
    return this.arena.take(this.cpu.extent);
  }

  /** Called where a known defect would make a difference: whether it does. */
  ships(site: SiteName): boolean {
    return ships(this.variant, this.out, site);
  }

  /** The state bits of a saved context; FXSAVE always saves both of its components. */
  savedBits({ area }: Context): number {
    return this.cpu.hasXsave ? area.get(XSAVE.xstate_bv) : LEGACY;
  }

  markSaved({ area }: Context, bits: number): void {
    if (this.cpu.hasXsave) area.set(XSAVE.xstate_bv, area.get(XSAVE.xstate_bv) | bits);
  }

  /** The two VERIFYs that guard a thread's live state and its signal state. */
  verifyOwn(thread: Thread): void {
    this.out.verify(thread === this.current, RULE["thread.own"], "curthread == lwptot(lwp)");
    this.out.verify(!thread.inKernelUse, RULE["thread.not-in-kernel-use"], "T_KFPU is clear");
  }
}

export function ships(variant: Variant, out: Outcome, site: SiteName): boolean {
  if (variant.fixed.has(site)) return false;
  out.trace.meet(site);
  return true;
}
