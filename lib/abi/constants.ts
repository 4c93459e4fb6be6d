/** A process's data model. */
export type Model = "lp64" | "ilp32";
export const MODELS: readonly Model[] = ["lp64", "ilp32"];

// State components, as bits of XCR0 and XSTATE_BV.
export const X87 = 0x01;
export const SSE = 0x02;
export const AVX = 0x04;
export const LEGACY = X87 | SSE;
export const AVX512 = 0xe0;
export const PKRU = 1 << 9;
export const TILE_CONFIG_BIT = 1 << 17;
export const TILE_DATA_BIT = 1 << 18;
/** The mask that illumos saves and restores with. */
export const XFEATURE_FP_ALL = 0x2ff;

export const FCW_ILLUMOS = 0x137f;
export const FCW_HARDWARE = 0x037f;
export const MXCSR_INIT = 0x1f80;
export const MXCSR_MASK_DEFAULT = 0xffbf;
/** The six exception flags, in the same place in FSW and MXCSR, and their masks in FCW. */
export const EXCEPTIONS = 0x3f;
export const FSW_ES = 0x80;
/** What FNCLEX clears. */
export const FSW_ERRORS = 0x80ff;

export const FPU_EN = 0x1;
export const FPU_VALID = 0x2;
export const FPU_KERNEL = 0x8;

export const KFPU_NO_STATE = 0x1;
export const KFPU_USE_LWP = 0x2;

export const UC_STACK = 0x02;
export const UC_CPU = 0x04;
export const UC_FPU = 0x08;
export const UC_XSAVE = 0x10;
export const UC_ALL = 0x0f;
export const UC_XSAVE_VERS = 0x75630001;
export const SS_ONSTACK = 1;

export const PR_TYPE_XSAVE = 1;
export const PCNULL = 0;
export const PCSFPREG = 19;
export const PCSXREG = 20;
/** How much longer than the save area a prxregset may be. */
export const XREGS_SLACK = 4096;

export const U32CS_SEL = 0x43;
export const UDS_SEL = 0x4b;

export const AT_386_FPINFO_FXSAVE = 1;
export const AT_386_FPINFO_XSAVE = 2;

/** SIGFPE's si_code. */
export const FPE = { FLTDIV: 3, FLTOVF: 4, FLTUND: 5, FLTRES: 6, FLTINV: 7, FLTDEN: 9 } as const;

export const USER_LIMIT: Record<Model, bigint> = { lp64: 0xfffffc7fffe00000n, ilp32: 0xfefff000n };
/** Where a thread's stack pointer starts; any aligned address below the limit would do. */
export const INITIAL_SP: Record<Model, bigint> = { lp64: 0x7fffbfff0000n, ilp32: 0x08040000n };

/** illumos's numbers, which are not all Linux's. */
export const ERRNO_NUMBERS: Record<string, number> = {
  OK: 0,
  EPERM: 1,
  ENOENT: 2,
  ESRCH: 3,
  EINTR: 4,
  EIO: 5,
  ENXIO: 6,
  E2BIG: 7,
  EAGAIN: 11,
  ENOMEM: 12,
  EACCES: 13,
  EFAULT: 14,
  EBUSY: 16,
  EEXIST: 17,
  ENODEV: 19,
  EINVAL: 22,
  ENOSPC: 28,
  ERANGE: 34,
  ENOTSUP: 48,
  ENODATA: 61,
  EOVERFLOW: 79,
  ENOSYS: 89,
  EOPNOTSUPP: 122,
};

/** The CPU holds the thread's registers, and its save area is out of date. */
export function isLive(flags: number): boolean {
  return (flags & (FPU_EN | FPU_VALID)) === FPU_EN;
}

/** The thread has neither run nor been given registers. */
export function isBlank(flags: number): boolean {
  return (flags & (FPU_EN | FPU_VALID)) === 0;
}
