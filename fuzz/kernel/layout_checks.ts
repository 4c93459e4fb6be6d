// structures.h declares the formats apart from lib/abi. These assertions make the two agree, or
// the shim does not compile.
import {
  FPREGS,
  FXSAVE,
  MIN_SAVE_AREA,
  PRX,
  PRX_INFO,
  PRX_XCR,
  UCONTEXT,
  UCX,
  XSAVE,
} from "../../lib/abi/structs.ts";
import type { Field } from "../../lib/base/bytes.ts";

const UC = UCONTEXT.lp64;

function legacy(prefix: string): Record<string, Field> {
  const { fcw, fsw, fop, fip: rip, fdp: rdp, mxcsr, mxcsr_mask, st, xmm, reserved } = FXSAVE;
  const fctw = { ...FXSAVE.ftw, size: FXSAVE.ftw.size + FXSAVE.ftw_pad.size };
  const members = Object.entries({ fcw, fsw, fctw, fop, rip, rdp, mxcsr, mxcsr_mask, xmm });
  return Object.fromEntries([
    ...members.map(([name, field]) => [prefix + name, field]),
    ["fx_st", st],
    [`__${prefix}ign2`, reserved],
  ]);
}

function header(prefix: string): Record<string, Field> {
  return {
    [`${prefix}xsh_xstate_bv`]: XSAVE.xstate_bv,
    [`${prefix}xsh_xcomp_bv`]: XSAVE.xcomp_bv,
    [`${prefix}xsh_reserved`]: XSAVE.xsh_reserved,
  };
}

function asNamed(
  { sizeof: _, elements: __, ...members }: Record<string, unknown>,
): Record<string, Field> {
  return members as Record<string, Field>;
}

const TYPES: Record<string, readonly [size: number, members: Record<string, Field>]> = {
  "struct fxsave_state": [FXSAVE.sizeof, legacy("fx_")],
  "struct xsave_state": [MIN_SAVE_AREA, header("xs_header.")],
  "prxregset_xsave_t": [XSAVE.sizeof, { ...legacy("prx_fx_"), ...header("prx_") }],
  "fpregset_t": [FPREGS.sizeof, {
    "fp_reg_set.fpchip_state.mxcsr": FXSAVE.mxcsr,
    "fp_reg_set.fpchip_state.xmm": FXSAVE.xmm,
    "fp_reg_set.fpchip_state.status": FPREGS.status,
    "fp_reg_set.fpchip_state.xstatus": FPREGS.xstatus,
  }],
  "ucontext_t": [UC.sizeof, {
    "uc_flags": UC.uc_flags,
    "uc_link": UC.uc_link,
    "uc_sigmask": UC.uc_sigmask,
    "uc_stack.ss_sp": UC.ss_sp,
    "uc_stack.ss_size": UC.ss_size,
    "uc_stack.ss_flags": UC.ss_flags,
    "uc_mcontext.fpregs": UC.fpregs,
    "uc_xsave": UC.uc_xsave,
  }],
  "uc_xsave_t": [UCX.sizeof, asNamed(UCX)],
  "prxregset_hdr_t": [PRX.sizeof, asNamed(PRX)],
  "prxregset_info_t": [PRX_INFO.sizeof, asNamed(PRX_INFO)],
  "prxregset_xcr_t": [PRX_XCR.sizeof, {
    prx_xcr_xcr0: PRX_XCR.xcr0,
    prx_xcr_xfd: PRX_XCR.xfd,
    prx_xcr_pad: PRX_XCR.xcr_pad,
  }],
};

export function layoutChecks(): string {
  return Object.entries(TYPES).flatMap(([type, [sizeof, members]]) => [
    `sizeof (${type}) == ${sizeof}`,
    ...Object.entries(members).map(([member, { offset, size }]) =>
      `offsetof(${type}, ${member}) == ${offset} && sizeof (((${type} *)0)->${member}) == ${size}`
    ),
  ]).map((condition) => `CTASSERT(${condition});\n`).join("");
}
