// What the modelled kernel remembers.
import { LEGACY, X87 } from "../abi/constants.ts";
import { FXSAVE, MIN_SAVE_AREA, XSAVE } from "../abi/structs.ts";
import { type Arena, EMPTY, Span } from "../base/bytes.ts";
import type { Setup, Step, ThreadKind } from "../cases/step.ts";
import { Processor } from "../cpu/processor.ts";
import type { Cpu } from "../cpu/profiles.ts";
import type { SiteName } from "../rules/defects.ts";
import type { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import type { Trace } from "../rules/trace.ts";
import { type ControlWords, ILLUMOS_WORDS, type Variant } from "./seam.ts";

/** avx_initial, whose first 512 bytes are sse_initial. */
function initialState({ fcw, mxcsr }: ControlWords): Span {
  const area = Span.alloc(MIN_SAVE_AREA);
  area.set(FXSAVE.fcw, fcw);
  area.set(FXSAVE.mxcsr, mxcsr);
  area.set(XSAVE.xstate_bv, X87);
  return area;
}

/** Never written. */
export const INITIAL_STATE: Span = initialState(ILLUMOS_WORDS);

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
  /** For an interrupt thread, the one that it has interrupted. */
  pinned: Thread | undefined = undefined;
  /** What the fix of D22 keeps for that thread. */
  kept: { readonly registers: Span; readonly flags: number } | undefined = undefined;

  constructor(readonly kind: ThreadKind) {}

  /** Whose lwp t_lwp is. */
  get lwpOwner(): Thread | undefined {
    return hasLwp(this.kind) ? this : this.pinned?.lwpOwner;
  }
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
  readonly initialState: Span;
  /** The step under way, if the thread is switched out in the middle of it. */
  switchedStep: Step | undefined = undefined;
  /** There has been such a step, so the CPU may hold another thread's registers. */
  wasSwitched = false;
  /** A fix has set an x87 bit, where another fix might leave it clear. */
  mayHaveClearX87 = false;

  constructor(
    readonly setup: Setup,
    readonly variant: Variant,
    readonly arena: Arena,
    public out: Outcome,
    public current: Thread,
  ) {
    this.cpu = setup.cpu;
    this.processor = new Processor(setup.cpu, setup.hardware, arena);
    this.initialState = variant.initial === ILLUMOS_WORDS
      ? INITIAL_STATE
      : initialState(variant.initial);
  }

  get trace(): Trace {
    return this.out.trace;
  }

  /** A zeroed save area. Bytes past the last component are left out, as nothing reads them. */
  newArea(): Span {
    return this.arena.take(this.cpu.extent);
  }

  /** Called where a known defect lies: whether it is still there. It `shows` if it matters now. */
  ships(site: SiteName, shows = true): boolean {
    return ships(this.variant, this.out, site, shows);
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

export function ships(variant: Variant, out: Outcome, site: SiteName, shows = true): boolean {
  const isThere = !variant.fixed.has(site);
  out.trace.reach(site, isThere && shows);
  return isThere;
}
