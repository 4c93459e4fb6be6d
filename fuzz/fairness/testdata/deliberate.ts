// Changes of behaviour that the owners of an fpu.c might mean, and that break no property.
import { after, type SourceEdit, withBody } from "../../host/edits.ts";

export interface Deliberate {
  readonly edits: readonly SourceEdit[];
  /** These two apply to the changed file, in or beside the change. The fault applies after either. */
  readonly refactoring: SourceEdit;
  readonly fault: SourceEdit;
}

export const DELIBERATE: Record<string, Deliberate> = {
  "another default FCW": {
    edits: [["CTASSERT", ";\n", ";\n#undef FPU_CW_INIT\n#define FPU_CW_INIT 0x27f\n"]],
    refactoring: ["CTASSERT", "0x27f", "(FPU_CW_INIT_HW & ~0x100)"],
    fault: ["fpsetcw", "fcw == FPU_CW_INIT", "fcw == 0x137f"],
  },

  "a frame that is copied out once": {
    edits: [withBody(
      "fpu_signal_copyout",
      `
	size_t total = fpu_signal_size(lwp);
	const struct xsave_state *area = lwp->lwp_pcb.pcb_fpu.fpu_regs.kfpu_u.kfpu_xs;
	uc_xsave_t *frame;
	size_t bytes, where;
	int error;

	if (total == 0)
		return (ENOTSUP);
	frame = kmem_zalloc(sizeof (*frame) + cpuid_get_xsave_size(), KM_SLEEP);
	*frame = (uc_xsave_t){ UC_XSAVE_VERS, sizeof (*frame), 0 };
	kpreempt_disable();
	fp_save(&lwp->lwp_pcb.pcb_fpu);
	for (uint64_t bit = XFEATURE_AVX; bit <= XFEATURE_AVX512_HI_ZMM; bit *= 2) {
		if (!(area->xs_header.xsh_xstate_bv & bit & ~XFEATURE_MPX))
			continue;
		cpuid_get_xsave_info(bit, &bytes, &where);
		memcpy((char *)frame + frame->ucx_len, (const char *)area + where, bytes);
		frame->ucx_len += bytes;
		frame->ucx_bv |= bit;
	}
	kpreempt_enable();
	error = copyfunc(frame, (void *)uaddr, frame->ucx_len);
	kmem_free(frame, sizeof (*frame) + cpuid_get_xsave_size());
	return (error);`,
    )],
    refactoring: ["fpu_signal_copyout", "kmem_zalloc", "kmem_alloc"],
    fault: ["fpu_signal_copyout", "bit <= XFEATURE", "bit < XFEATURE"],
  },

  "repeated entries are refused": {
    edits: [[
      "fpu_proc_xregs_set",
      "\t\tbool found = false;",
      `$&
		for (uint32_t earlier = 0; earlier < i; earlier++) {
			if (prx->pr_info[earlier].pri_type == info->pri_type)
				return (EINVAL);
		}`,
    ]],
    refactoring: ["fpu_proc_xregs_set", "= 0; earlier < i; earlier++", "= i; earlier-- > 0; "],
    fault: [
      "fpu_proc_xregs_set",
      "[earlier].pri_type == info->pri_type",
      "[earlier].pri_type % 5 == info->pri_type % 5",
    ],
  },

  "a new entry type": {
    edits: [
      after(
        "fpu_signal_copyout_std",
        `
static void
fpu_status_fill(const fpu_ctx_t *fpu, const xsave_proc_info_t *info, void *datap)
{
	uint32_t *words = datap;

	words[0] = fpu->fpu_regs.kfpu_status;
	words[1] = fpu->fpu_regs.kfpu_xstatus;
}`,
      ),
      [
        "fpu_signal_copyout_std",
        "\n} };",
        `
}, {
	.xi_type = 9, .xi_size = 16, .xi_align = 8, .xi_always = true, .xi_fill = fpu_status_fill
} };`,
      ],
    ],
    refactoring: ["fpu_status_fill", "words[0] =", "*words |="],
    fault: ["fpu_status_fill", "kfpu_xstatus", "kfpu_status"],
  },

  "a child inherits the flags of MXCSR": {
    edits: [["fp_new_lwp", "\tctxop_attach(", "\tcfx->fx_mxcsr |= fx->fx_mxcsr & 0x3f;\n$&"]],
    refactoring: ["fp_new_lwp", "|= fx->fx_mxcsr &", "+= fx->fx_mxcsr &"],
    fault: ["fp_new_lwp", "kfpu_xstatus = 0", "kfpu_xstatus = fp->fpu_regs.kfpu_xstatus"],
  },

  "another errno": {
    edits: [["fpu_signal_copyin_std", "EOVERFLOW", "ERANGE"]],
    refactoring: ["fpu_signal_copyin_std", "(ERANGE)", "(SET_ERROR(ERANGE))"],
    fault: ["fpu_signal_copyin_std", "(EFAULT)", "(ERANGE)"],
  },

  "a moved limit": {
    edits: [["fpu_proc_xregs_max_size", "\treturn", "\tsize_t slack = 3000;\n\n$&"], [
      "fpu_proc_xregs_max_size",
      "0x1000",
      "slack",
    ]],
    refactoring: ["fpu_proc_xregs_max_size", "size_t slack", "static const uint16_t slack"],
    fault: ["fpu_proc_xregs_max_size", "+ slack", "+ slack - 1"],
  },

  "another si_code": {
    edits: [["fpe_simd_sicode", "FPE_FLTDEN", "FPE_FLTUND"]],
    refactoring: ["fpe_simd_sicode", "sw & SSE_DE", "BITX(sw, 1, 1)"],
    fault: ["fpe_simd_sicode", "FPE_FLTOVF", "FPE_FLTUND"],
  },

  "stricter validation": {
    edits: [[
      "fpu_signal_copyin_xmm",
      "\t\tbcopy(",
      `		if (kuc->uc_mcontext.fpregs.fp_reg_set.fpchip_state.mxcsr & ~sse_mxcsr_mask)
			return (EINVAL);\n$&`,
    ]],
    refactoring: ["fpu_signal_copyin_xmm", /.*&= sse_mxcsr_mask;\n/, ""],
    fault: ["fpu_signal_copyin_xmm", "~sse_mxcsr_mask", "~SSE_MXCSR_MASK_DEFAULT"],
  },

  "laxer validation": {
    edits: [["fpu_proc_xregs_xcr_valid", "xcr->prx_xcr_xfd == 0", "true"]],
    refactoring: ["fpu_proc_xregs_xcr_valid", " && true", ""],
    fault: ["fpu_proc_xregs_xcr_valid", "pad[1] == 0", "pad[0] == 0"],
  },

  "another layout of reads": {
    edits: [
      ["fpu_signal_copyout_std", "= FPU_ALIGN_XMM", "= FPU_ALIGN_YMM"],
      ["fpu_proc_xregs_info", "ret += curphase", "ret += fpu_xsave_info[i].xi_align - curphase"],
      ["fpu_proc_xregs_get", "dstart += phase", "dstart += fpu_xsave_info[i].xi_align - phase"],
      ["fpu_signal_copyout_std", "= alignof (prxregset_opmask_t)", "= 256"],
    ],
    refactoring: [
      "fpu_proc_xregs_info",
      "ret += fpu_xsave_info[i].xi_align - curphase",
      "ret = roundup(ret, fpu_xsave_info[i].xi_align)",
    ],
    fault: ["fpu_proc_xregs_get", "pr_size = size", "pr_size = P2ROUNDUP(size, 128)"],
  },

  // The frame grows, so a stack runs out where it did not, and D2 shows there.
  "a frame with a trailer": {
    edits: [["fpu_signal_size", "return (len)", "return (len + 40)"], [
      "fpu_signal_copyout",
      /\tret = copyfunc\(&ucx.*/,
      `	static const char trailer[40];
	if ((ret = copyfunc(trailer, (void *)(uaddr + ucx.ucx_len), sizeof (trailer))) != 0)
		return (ret);
	ucx.ucx_len += sizeof (trailer);\n$&`,
    ]],
    refactoring: [
      "fpu_signal_copyout",
      "static const char trailer[40]",
      "uint64_t trailer[5] = { 0 }",
    ],
    fault: ["fpu_signal_copyout", "+= sizeof (trailer)", "+= 32"],
  },

  "another size in the aux vector": {
    edits: [["fpu_auxv_info", "\n}\n", "\n\t*lenp = P2ROUNDUP(*lenp, 1024);\n}\n"]],
    refactoring: ["fpu_auxv_info", "P2ROUNDUP", "roundup"],
    fault: ["fpu_auxv_info", "= fp_elf", "= AT_386_FPINFO_XSAVE"],
  },
};
