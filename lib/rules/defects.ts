// Where illumos breaks a property. All were found in the source, not reproduced on a running
// kernel. The minimal cases are in defect_cases.ts.
import { unknownName } from "../base/text.ts";

/** A fault in illumos that the oracle reproduces unless told that it is fixed. */
export interface Defect {
  /** `D1`, `D2` and so on. */
  readonly id: string;
  /** What goes wrong, in a few words. */
  readonly title: string;
  /** The illumos function at fault. */
  readonly source: string;
  /** What illumos does. */
  readonly shipped: string;
  /** What the oracle does once told that it is fixed. */
  readonly corrected: string;
  /** Whether the fault lies in fpu.c, so that the compiled file confirms it. */
  readonly inFpuC: boolean;
}

/** What a field or a broken property is about; `later` is any component past AVX. */
export type Aspect =
  | "x87"
  | "mxcsr"
  | "xmm"
  | "ymm"
  | "later"
  | "status"
  | "tags"
  | "stale"
  | "layout"
  | "size"
  | "preempt"
  | "assertion"
  | "panic"
  | "fault"
  | "unloaded"
  | "crash";

const EVERY_REGISTER: Aspect[] = ["x87", "mxcsr", "xmm", "ymm", "later", "status"];

/** How far a defect's consequences go, and so how far a fix of it may differ from the oracle's. */
export interface Reach {
  /** The properties that it can break, and the fields that it can change. */
  readonly breaks: readonly Aspect[];
  /** It can change any later answer, such as a size or which thread has state. */
  readonly changesAnything?: boolean;
  /** Refusing the step is one way to fix it. */
  readonly mayBeRefused?: boolean;
  /** What it shows is whatever bytes were left lying there. */
  readonly showsLeftovers?: boolean;
}

const TABLE: readonly (Defect & Reach)[] = [{
  id: "D1",
  title: "MXCSR is stored unmasked",
  source: "fpu_set_fpregset",
  shipped: "A 64-bit PCSFPREG, or setcontext with UC_FPU alone, keeps reserved MXCSR bits, " +
    "so the kernel faults at the next restore.",
  corrected: "MXCSR is ANDed with sse_mxcsr_mask.",
  inFpuC: true,
  breaks: ["mxcsr", "fault"],
  mayBeRefused: true,
}, {
  id: "D2",
  title: "The preemption count goes negative",
  source: "fpu_signal_copyout",
  shipped: "A fault while copying out a component enables preemption that was never disabled.",
  corrected: "The count is left alone.",
  inFpuC: true,
  breaks: ["preempt", "assertion"],
}, {
  id: "D3",
  title: "A write of xregs can panic the kernel",
  source: "fpu_proc_xregs_max_size",
  shipped: "PCSXREG without XSAVE fails a VERIFY.",
  corrected: "The write gets EINVAL.",
  inFpuC: true,
  breaks: ["panic"],
  mayBeRefused: true,
}, {
  id: "D4",
  title: "Kernel stack bytes become registers",
  source: "setfpregs32",
  shipped: "A 32-bit PCSFPREG stores uninitialised bytes as xmm8-15 and the padding.",
  corrected: "Those bytes are zero.",
  inFpuC: false,
  breaks: ["xmm", "stale"],
  showsLeftovers: true,
}, {
  id: "D5",
  title: "Kernel bytes reach a ucontext",
  source: "savecontext, sendsig",
  shipped: "A 64-bit ucontext's padding, and a signal's uc_xsave without XSAVE, are uninitialised.",
  corrected: "Those bytes are zero.",
  inFpuC: false,
  breaks: ["stale"],
  showsLeftovers: true,
}, {
  id: "D6",
  title: "MXCSR becomes 0",
  source: "fpu_proc_xregs_xsave_set, fpu_signal_copyin",
  shipped: "PCSXREG without x87, SSE or AVX, and setcontext with UC_XSAVE alone, " +
    "unmask every SIMD exception.",
  corrected: "MXCSR becomes 0x1f80.",
  inFpuC: true,
  breaks: ["mxcsr"],
  changesAnything: true,
  mayBeRefused: true,
}, {
  id: "D7",
  title: "Reads hide MXCSR",
  source: "fpu_xsave_to_fxsave",
  shipped: "With the SSE and AVX bits clear, MXCSR reads as 0x1f80, so a signal resets it.",
  corrected: "The saved MXCSR is reported.",
  inFpuC: true,
  breaks: ["mxcsr"],
}, {
  id: "D8",
  title: "A write before the first run is lost",
  source: "fpu_proc_xregs_set",
  shipped: "PCSXREG on a thread with no flags succeeds, and is then discarded.",
  corrected: "FPU_VALID is set, so the thread starts with that state.",
  inFpuC: true,
  breaks: EVERY_REGISTER,
  changesAnything: true,
  mayBeRefused: true,
}, {
  id: "D9",
  title: "AVX-512 registers survive exec",
  source: "fpinit",
  shipped: "Initialising the FPU leaves the opmask and zmm registers of whoever ran last.",
  corrected: "Every enabled component is initialised.",
  inFpuC: false,
  breaks: ["later"],
  changesAnything: true,
  showsLeftovers: true,
}, {
  id: "D10",
  title: "Negative zero gets the wrong tag",
  source: "fpregset_nto32",
  shipped: "The 32-bit tag word calls negative zero special.",
  corrected: "It is tagged zero, as FNSAVE does.",
  inFpuC: false,
  breaks: ["tags"],
}, {
  id: "D11",
  title: "xregs alignment adds the remainder",
  source: "fpu_proc_xregs_info, fpu_proc_xregs_get",
  shipped: "A misaligned offset advances by its remainder, which happens to suit every real XCR0.",
  corrected: "The offset is rounded up.",
  inFpuC: true,
  breaks: ["layout"],
  changesAnything: true,
}, {
  id: "D12",
  title: "Kernel heap bytes reach fpregs",
  source: "fp_lwp_init",
  shipped: "Under FXSAVE a new save area is not zeroed, and a thread that inherits nothing " +
    "reports its bytes 416-511.",
  corrected: "The area is zeroed under both mechanisms.",
  inFpuC: true,
  breaks: ["stale"],
  showsLeftovers: true,
}, {
  id: "D13",
  title: "A child inherits a stale FCW",
  source: "fp_new_lwp",
  shipped: "The parent's FCW is copied from its save area even when the x87 bit is clear.",
  corrected: "With the bit clear, the child gets 0x37f.",
  inFpuC: true,
  breaks: ["x87"],
  showsLeftovers: true,
}, {
  id: "D14",
  title: "Stale x87 registers come back",
  source: "fpsetcw, fpexterrflt",
  shipped: "The x87 bit is set over whatever bytes lay under it while it was clear.",
  corrected: "The bytes are initialised first.",
  inFpuC: true,
  breaks: ["x87", "status"],
  showsLeftovers: true,
}, {
  id: "D15",
  title: "A SIMD trap reports a stale status",
  source: "fpsimderrflt",
  shipped: "status is copied from the save area's FSW even when the x87 bit is clear.",
  corrected: "With the bit clear, status is 0.",
  inFpuC: true,
  breaks: ["status"],
  showsLeftovers: true,
}, {
  id: "D16",
  title: "xregs hides state written before the first run",
  source: "fpu_proc_xregs_xsave_fill",
  shipped: "With FPU_VALID but not FPU_EN, xregs shows the initial state, " +
    "while fpregs shows what the thread will start with.",
  corrected: "The saved state is reported.",
  inFpuC: true,
  breaks: EVERY_REGISTER,
  changesAnything: true,
}, {
  id: "D17",
  title: "Reusing a kernel state fails an ASSERT",
  source: "kernel_fpu_begin",
  shipped: "A kernel state used twice with no switch between lacks FPU_VALID, " +
    "which a DEBUG kernel asserts.",
  corrected: "No assertion fails.",
  inFpuC: true,
  breaks: ["assertion"],
}, {
  id: "D18",
  title: "Writing xregs back resets MXCSR",
  source: "fpu_proc_xregs_xsave_set",
  shipped: "With AVX but neither x87 nor SSE in xstate_bv, a read reports MXCSR, " +
    "and a write of the same bytes replaces it with 0x1f80.",
  corrected: "The written MXCSR is used, whatever xstate_bv says.",
  inFpuC: true,
  breaks: ["mxcsr"],
}, {
  id: "D19",
  title: "A switch loses new control words",
  source: "fpsetcw",
  shipped: "Preemption is enabled between saving the state and writing to it. A switch there " +
    "loads the registers again, and the next save overwrites what is written afterwards.",
  corrected: "No switch loses a write. Any guard that achieves this will do.",
  inFpuC: true,
  breaks: ["x87", "mxcsr"],
}, {
  id: "D20",
  title: "A switch leaves an x87 exception pending",
  source: "fpexterrflt",
  shipped: "Preemption is enabled between saving the state and clearing its exception flags. " +
    "After a switch there, the flags stay set and the thread traps again.",
  corrected: "No switch loses a write. Any guard that achieves this will do.",
  inFpuC: true,
  breaks: ["x87", "status"],
}, {
  id: "D21",
  title: "A signal for a thread that has not run panics the kernel",
  source: "fpu_signal_size",
  shipped: "A new lwp takes signals before fp_seed has run. So an agent lwp that a debugger " +
    "gives a caught signal fails the VERIFY of FPU_EN.",
  corrected: "The size is 0, and the frame has no FPU state.",
  inFpuC: true,
  breaks: ["panic"],
  changesAnything: true,
}, {
  id: "D22",
  title: "An interrupt destroys the kernel's registers",
  source: "kernel_fpu_begin",
  shipped:
    "Nesting is checked only on curthread. An interrupt thread that uses the FPU, while the " +
    "thread that it interrupted is using it in the kernel, overwrites that thread's registers " +
    "and clears its FPU_KERNEL.",
  corrected: "The interrupted thread gets its registers and flags back.",
  inFpuC: true,
  breaks: [...EVERY_REGISTER, "assertion", "fault", "unloaded"],
  changesAnything: true,
}];

/** The known defects of illumos. */
export const DEFECTS: readonly Defect[] = TABLE.map(
  ({ id, title, source, shipped, corrected, inFpuC }) => ({
    id,
    title,
    source,
    shipped,
    corrected,
    inFpuC,
  }),
);

/** The places that can be fixed one at a time. */
// deno-fmt-ignore
const SITE_NAMES = [
  "D1.xsave", "D1.fxsave", "D2", "D3.write", "D4", "D5", "D6.xregs", "D6.context", "D7",
  "D8", "D9", "D10", "D11", "D12", "D13", "D14.fpsetcw", "D14.trap", "D15", "D16", "D17", "D18", "D19.xsave", "D19.fxsave", "D20.xsave", "D20.fxsave", "D21", "D22",
] as const;
export type SiteName = typeof SITE_NAMES[number];

export type Sites = ReadonlySet<SiteName>;
export const NO_SITES: Sites = new Set();
export const ALL_SITES: Sites = new Set(SITE_NAMES);

/** A name that stored options may have, for what has turned out to be no defect. */
const WITHDRAWN = "D3.read";
const BITS = new Map(SITE_NAMES.map((name, i) => [name, 1 << i]));

export function bitOfSite(site: SiteName): number {
  return BITS.get(site)!;
}

export function sitesIn(bits: number): SiteName[] {
  return bits === 0 ? [] : SITE_NAMES.filter((_, i) => bits >> i & 1);
}

export function defectOfSite(site: string): string {
  return site.split(".")[0];
}

/** The sites of the given defects; a site's own name stands for it alone. */
export function sitesOf(ids: readonly string[]): Sites {
  return new Set(ids.flatMap((id) => {
    const names = SITE_NAMES.filter((name) => name === id || defectOfSite(name) === id);
    if (names.length === 0 && id !== WITHDRAWN) {
      throw unknownName(
        "defect",
        id,
        TABLE.map((defect) => defect.id),
      );
    }
    return names;
  }));
}

/** The defects that have any of these sites. */
export function defectsOf(sites: Iterable<SiteName>): string[] {
  const ids = new Set([...sites].map(defectOfSite));
  return TABLE.map(({ id }) => id).filter((id) => ids.has(id));
}

/** The shortest list that sitesOf turns back into `sites`. */
export function siteNames(sites: Sites): string[] {
  return defectsOf(sites).flatMap((id) =>
    [...sitesOf([id])].every((name) => sites.has(name))
      ? [id]
      : [...sitesOf([id])].filter((name) => sites.has(name))
  );
}

const ROWS = new Map(
  SITE_NAMES.map((site) => [site, TABLE.find(({ id }) => id === defectOfSite(site))!]),
);

export function defectAt(site: SiteName): Defect & Reach {
  return ROWS.get(site)!;
}
