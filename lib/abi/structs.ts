// Every offset and size of the FPU's formats. Nothing else in the project states one.
import type { Field } from "../base/bytes.ts";
import { layout } from "../base/layout.ts";
import type { Model } from "./constants.ts";

export const FXSAVE = layout(512, {
  fcw: [0, 2],
  fsw: [2, 2],
  ftw: [4, 1],
  ftw_pad: [5, 1],
  fop: [6, 2],
  fip: [8, 8],
  fdp: [16, 8],
  mxcsr: [24, 4],
  mxcsr_mask: [28, 4],
  st: [32, 16, 8, "st#"],
  xmm: [160, 16, 16, "xmm#"],
  reserved: [416, 16, 6, "fx_reserved[#]"],
});
/** The bytes of an st slot that hold its value. */
export const ST_SIZE = 10;
/** With `st`, this is the x87 component. */
export const X87_WORDS: Field = { name: "x87 words", offset: 0, size: FXSAVE.mxcsr.offset };
export const X87_POINTERS: Field = { name: "x87 pointers", offset: FXSAVE.fop.offset, size: 18 };
/** What FXSAVE writes. */
export const FXSAVE_USED: Field = { name: "legacy", offset: 0, size: FXSAVE.reserved.offset };
/** Where setcontext parks status and xstatus on their way in. */
export const FXSAVE_PARKED: Field = { name: "parked", offset: 464, size: 8 };

/** Where Linux notes XCR0 in the image of a core. */
export const LINUX_XCR0: Field = { name: "xcr0", offset: 464, size: 8 };

/** The header that follows the legacy bytes, at its offsets in the whole area. */
export const XSAVE = layout(576, {
  xstate_bv: [512, 8],
  xcomp_bv: [520, 8],
  xsh_reserved: [528, 8, 6, "xsh_reserved[#]"],
});
export const XSAVE_HEADER: Field = { name: "header", offset: FXSAVE.sizeof, size: 64 };
/** sizeof (struct xsave_state): no save area is smaller. */
export const MIN_SAVE_AREA = 832;

/** What follows the legacy bytes in a 64-bit fpregset_t. */
export const FPREGS = layout(528, { status: [512, 4], xstatus: [516, 4], fp_pad: [520, 8] });

export const FPREGS32 = layout(380, {
  fcw: [0, 2],
  fsw: [4, 2],
  ftw: [8, 2],
  fip: [12, 4],
  fcs: [16, 2],
  fop: [18, 2],
  fdp: [20, 4],
  fds: [24, 2],
  st: [28, ST_SIZE, 8, "st#"],
  status: [108, 4],
  mxcsr: [112, 4],
  xstatus: [116, 4],
  xmm: [128, 16, 8, "xmm#"],
});
export const FPREGS_SIZE: Record<Model, number> = { lp64: FPREGS.sizeof, ilp32: FPREGS32.sizeof };

export const UCONTEXT = {
  lp64: layout(864, {
    uc_flags: [0, 8],
    uc_link: [8, 8],
    uc_sigmask: [16, 16],
    ss_sp: [32, 8],
    ss_size: [40, 8],
    ss_flags: [48, 4],
    uc_pad: [52, 12],
    sp: [224, 8],
    fpregs: [288, FPREGS.sizeof],
    uc_xsave: [840, 8],
  }),
  ilp32: layout(512, {
    uc_flags: [0, 4],
    uc_link: [4, 4],
    uc_sigmask: [8, 16],
    ss_sp: [24, 4],
    ss_size: [28, 4],
    ss_flags: [32, 4],
    uc_pad: [36, 0],
    sp: [104, 4],
    fpregs: [112, FPREGS32.sizeof],
    uc_xsave: [504, 4],
  }),
};

/** The first four bytes of the 64-bit uc_pad are the padding of uc_stack. */
export const STACK_PAD: Field = { name: "ss_pad", offset: 52, size: 4 };

export const UCX = layout(16, { ucx_vers: [0, 4], ucx_len: [4, 4], ucx_bv: [8, 8] });

/** What sendsig puts around the ucontext. */
export const SIGNAL_FRAME = {
  lp64: { head: 24, siginfo: 256, stackAlign: 16, entryAlign: 8, redZone: 128 },
  ilp32: { head: 16, siginfo: 128, stackAlign: 4, entryAlign: 4, redZone: 0 },
};

export const PRX = layout(32, {
  pr_type: [0, 4],
  pr_size: [4, 4],
  pr_flags: [8, 4],
  pr_pad: [12, 4, 4, "pr_pad[#]"],
  pr_ninfo: [28, 4],
});

export const PRX_INFO = layout(16, {
  pri_type: [0, 4],
  pri_flags: [4, 4],
  pri_size: [8, 4],
  pri_offset: [12, 4],
});

export const PRX_XCR = layout(32, {
  xcr0: [0, 8],
  xfd: [8, 8],
  xcr_pad: [16, 8, 2, "xcr_pad[#]"],
});

/** Where pr_info[index] starts, and so where a table of `index` entries ends. */
export function infoOffset(index: number): number {
  return PRX.sizeof + index * PRX_INFO.sizeof;
}

/** The AMX tile configuration. */
export const TILE_CONFIG = layout(64, {
  palette: [0, 1],
  start_row: [1, 1],
  reserved: [2, 14],
  widths: [16, 2, 8, "width#"],
  unused_widths: [32, 16],
  rows: [48, 1, 8, "rows#"],
  unused_rows: [56, 8],
});
