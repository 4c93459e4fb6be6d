// Right rewrites of the functions that read and write xregs, fpregs and contexts.
import { after, type SourceEdit, withBody } from "../../host/edits.ts";

/** No two of these touch the same function. */
export const BUFFER_REWRITES: Record<string, SourceEdit[]> = {
  "the legacy view is copied whole, and then blanked where a bit is clear": [withBody(
    "fpu_xsave_to_fxsave",
    `
	uint64_t absent = ~xsave->xs_header.xsh_xstate_bv;

	memcpy(fx, &xsave->xs_fxsave, sizeof (*fx));
	if (absent & (XFEATURE_SSE | XFEATURE_LEGACY_FP))
		memset(fx->__fx_ign2, 0, sizeof (fx->__fx_ign2));
	if (absent & XFEATURE_LEGACY_FP) {
		fx->fx_rip = fx->fx_rdp = fx->fx_fsw = fx->fx_fctw = fx->fx_fop = 0;
		fx->fx_fcw = FPU_CW_INIT_HW;
		memset(fx->fx_st, 0, sizeof (fx->fx_st));
	}
	if (!(absent & XFEATURE_SSE))
		return;
	memset(fx->fx_xmm, 0, sizeof (fx->fx_xmm));
	if (absent & XFEATURE_AVX) {
		fx->fx_mxcsr_mask = 0;
		fx->fx_mxcsr = SSE_MXCSR_INIT;
	}`,
  )],

  "the validators share a scan for zeros": [
    after(
      "fpu_proc_xregs_std_fill",
      `
static bool
fpu_is_blank(const void *start, size_t from, size_t to)
{
	const uint32_t *words = start;
	uint32_t seen = 0;

	for (size_t n = from / 4; n < to / 4; n++)
		seen |= words[n];
	return (seen == 0);
}`,
    ),
    withBody(
      "fpu_proc_xregs_xcr_valid",
      "\n\treturn (fpu_is_blank(datap, 8, 32) && *(const uint64_t *)datap == get_xcr(0));",
    ),
    withBody(
      "fpu_proc_xregs_xsave_valid",
      `
	const uint64_t *header = (const uint64_t *)datap + 64;

	return ((*header | xsave_bv_all) == xsave_bv_all && fpu_is_blank(header, 8, 64));`,
    ),
    ...([["ymm", 128, 256], ["zmm", 256, 512], ["hi_zmm", 0, 1024]] as const).map((
      [name, from, to],
    ) =>
      withBody(
        `fpu_proc_xregs_${name}_valid`,
        `\n\treturn (model != DATAMODEL_ILP32 || fpu_is_blank(datap, ${from}, ${to}));`,
      )
    ),
  ],

  "one plan lays out xregs, which are filled backwards from a snapshot": [
    after(
      "fpu_proc_xregs_include",
      `
typedef struct {
	uint32_t count, end;
	struct { const xsave_proc_info_t *kind; uint32_t at; } rows[ARRAY_SIZE(fpu_xsave_info)];
} xregs_plan_t;

static void
fpu_plan_xregs(xregs_plan_t *plan)
{
	const xsave_proc_info_t *kind = fpu_xsave_info;

	for (plan->count = 0; kind < fpu_xsave_info + ARRAY_SIZE(plan->rows); kind++) {
		if (fpu_proc_xregs_include(kind))
			plan->rows[plan->count++].kind = kind;
	}
	plan->end = offsetof(prxregset_hdr_t, pr_info) + plan->count * sizeof (prxregset_info_t);
	for (uint32_t n = 0; n < plan->count; n++) {
		kind = plan->rows[n].kind;
		plan->rows[n].at = plan->end + P2PHASE(plan->end, kind->xi_align);
		plan->end = plan->rows[n].at + kind->xi_size;
	}
}`,
    ),
    withBody(
      "fpu_proc_xregs_info",
      `
	xregs_plan_t plan;

	fpu_plan_xregs(&plan);
	if (dstart)
		*dstart = plan.rows[0].at;
	if (ninfop)
		*ninfop = plan.count;
	if (sizep)
		*sizep = plan.end;`,
    ),
    withBody(
      "fpu_proc_xregs_get",
      `
	void *snapshot = kmem_cache_alloc(fpsave_cachep, KM_SLEEP);
	pcb_t *pcb = &lwp->lwp_pcb;
	prxregset_hdr_t *out = buf;
	xregs_plan_t plan;
	fpu_ctx_t frozen;

	kpreempt_disable();
	if ((pcb->pcb_fpu.fpu_flags & (FPU_VALID | FPU_EN)) == FPU_EN) {
		VERIFY(lwp->lwp_thread == curthread && !(curthread->t_flag & T_KFPU));
		fp_save(&pcb->pcb_fpu);
	}
	frozen = pcb->pcb_fpu;
	frozen.fpu_regs.kfpu_u.kfpu_generic =
	    memcpy(snapshot, frozen.fpu_regs.kfpu_u.kfpu_generic, cpuid_get_xsave_size());
	kpreempt_enable();

	fpu_plan_xregs(&plan);
	memset(out, 0, plan.end);
	for (uint32_t n = plan.count; n-- > 0; ) {
		const xsave_proc_info_t *kind = plan.rows[n].kind;

		kind->xi_fill(&frozen, kind, (char *)out + plan.rows[n].at);
		out->pr_info[n] = (prxregset_info_t){ kind->xi_type, 0, kind->xi_size, plan.rows[n].at };
	}
	out->pr_ninfo = plan.count;
	out->pr_size = plan.end;
	out->pr_type = PR_TYPE_XSAVE;
	kmem_cache_free(fpsave_cachep, snapshot);`,
    ),
  ],

  "a write of xregs builds a new save area, and swaps it in": [withBody(
    "fpu_proc_xregs_set",
    `
	const prxregset_hdr_t *in = buf;
	const void *latest[ARRAY_SIZE(fpu_xsave_info)] = { NULL };
	const prxregset_xsave_t *legacy = NULL;
	fpu_ctx_t *ctx = &lwp->lwp_pcb.pcb_fpu, draft = { 0 };
	uint64_t wanted, lacking;
	void *old;

	VERIFY3S(fp_save_mech, ==, FP_XSAVE);
	for (const prxregset_info_t *row = in->pr_info; row < in->pr_info + in->pr_ninfo; row++) {
		int k = ARRAY_SIZE(latest);

		while (--k >= 0 && fpu_xsave_info[k].xi_type != row->pri_type)
			continue;
		if (k < 0)
			return (EINVAL);
		latest[k] = (const char *)in + row->pri_offset;
		if (fpu_xsave_info[k].xi_valid && !fpu_xsave_info[k].xi_valid(lwp_getdatamodel(lwp), latest[k]))
			return (EINVAL);
		legacy = row->pri_type == PRX_INFO_XSAVE ? latest[k] : legacy;
	}
	lacking = wanted = legacy != NULL ? legacy->prx_xsh_xstate_bv : UINT64_MAX;
	for (uint_t k = 0; k < ARRAY_SIZE(latest); k++)
		lacking &= latest[k] != NULL ? ~fpu_xsave_info[k].xi_bits : UINT64_MAX;
	if (lacking != 0)
		return (EINVAL);

	draft.fpu_regs.kfpu_u.kfpu_generic =
	    memset(kmem_cache_alloc(fpsave_cachep, KM_SLEEP), 0, cpuid_get_xsave_size());
	for (uint_t k = 0; k < ARRAY_SIZE(latest); k++) {
		const xsave_proc_info_t *kind = &fpu_xsave_info[k];

		if (latest[k] && kind->xi_set && (kind->xi_always || (wanted & kind->xi_bits)))
			kind->xi_set(&draft, kind, wanted, latest[k]);
	}

	kpreempt_disable();
	if ((ctx->fpu_flags & (FPU_VALID | FPU_EN)) == FPU_EN) {
		VERIFY(lwp->lwp_thread == curthread && !(curthread->t_flag & T_KFPU));
		fp_free(ctx);
	}
	old = ctx->fpu_regs.kfpu_u.kfpu_generic;
	ctx->fpu_regs.kfpu_u = draft.fpu_regs.kfpu_u;
	lwp->lwp_fpu = draft.fpu_regs.kfpu_u.kfpu_generic;
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	kpreempt_enable();
	kmem_cache_free(fpsave_cachep, old);
	return (0);`,
  )],

  "a frame is sized and written by walking its state bits": [
    after(
      "fpu_signal_include",
      `
static uint64_t
fpu_frame_bits(klwp_t *lwp)
{
	fpu_ctx_t *own = &lwp->lwp_pcb.pcb_fpu;

	VERIFY(lwp->lwp_thread == curthread && !(curthread->t_flag & T_KFPU));
	VERIFY(own->fpu_flags & FPU_EN);
	if (fp_save_mech != FP_XSAVE)
		return (0);
	fp_save(own);
	return (own->fpu_regs.kfpu_u.kfpu_xs->xs_header.xsh_xstate_bv & (XFEATURE_AVX512 | XFEATURE_AVX));
}`,
    ),
    withBody(
      "fpu_signal_copyout",
      `
	uc_xsave_t head = { UC_XSAVE_VERS, sizeof (head), fpu_frame_bits(lwp) };
	const char *area = lwp->lwp_pcb.pcb_fpu.fpu_regs.kfpu_u.kfpu_generic;
	int error = fpu_xsave_enabled() ? 0 : ENOTSUP;

	for (uint64_t left = head.ucx_bv; left != 0 && error == 0; left &= left - 1) {
		size_t bytes, where;

		cpuid_get_xsave_info(left & -left, &bytes, &where);
		error = copyfunc(area + where, (char *)uaddr + head.ucx_len, bytes);
		head.ucx_len += bytes;
	}
	return (error != 0 ? error : copyfunc(&head, (void *)uaddr, sizeof (head)));`,
    ),
    withBody(
      "fpu_signal_size",
      `
	uint64_t bits = fpu_frame_bits(lwp);

	return (fpu_xsave_enabled() * sizeof (uc_xsave_t) +
	    (bits & XFEATURE_AVX ? sizeof (prxregset_ymm_t) : 0) +
	    (bits & XFEATURE_AVX512_OPMASK ? sizeof (prxregset_opmask_t) : 0) +
	    (bits & XFEATURE_AVX512_ZMM ? sizeof (prxregset_zmm_t) : 0) +
	    (bits & XFEATURE_AVX512_HI_ZMM ? sizeof (prxregset_hi_zmm_t) : 0));`,
    ),
  ],

  "a context is staged in a new area, which is kept only if all goes well": [withBody(
    "fpu_signal_copyin",
    `
	uintptr_t start = kuc->uc_xsave, next = start + sizeof (uc_xsave_t);
	uintptr_t top = (uintptr_t)lwptoproc(lwp)->p_as->a_userlimit;
	void **kept = &lwp->lwp_pcb.pcb_fpu.fpu_signal, *staged;
	uint64_t handled = 0;
	uc_xsave_t head;
	int error = 0;

	if (!(kuc->uc_flags & UC_XSAVE))
		return (0);
	if (start == 0 || fp_save_mech != FP_XSAVE)
		return (start == 0 ? EINVAL : ENOTSUP);
	if (copyin((void *)start, &head, sizeof (head)))
		return (EFAULT);
	if (head.ucx_bv & ~xsave_bv_all || start > top - head.ucx_len)
		return (EINVAL);
	if (head.ucx_len - sizeof (head) > cpuid_get_xsave_size() - sizeof (head))
		return (EINVAL);
	if (head.ucx_vers != UC_XSAVE_VERS)
		return (EINVAL);

	staged = memset(kmem_cache_alloc(fpsave_cachep, KM_SLEEP), 0, cpuid_get_xsave_size());
	for (uint_t k = 0; error == 0 && k < ARRAY_SIZE(fpu_xsave_info); k++) {
		const xsave_proc_info_t *kind = fpu_xsave_info + k;

		handled |= kind->xi_bits;
		if (kind->xi_signal_in && (kind->xi_always || head.ucx_bv & kind->xi_bits))
			error = kind->xi_signal_in(kind, kuc, &head, staged, &next, start + head.ucx_len);
	}
	if (error == 0) {
		ASSERT0(head.ucx_bv & ~handled);
		kuc->uc_xsave = (long)staged;
		kuc->uc_flags -= kuc->uc_flags & UC_FPU;
		staged = atomic_swap_ptr(kept, staged);
	}
	if (staged != NULL)
		kmem_cache_free(fpsave_cachep, staged);
	return (error);`,
  )],

  "setcontext trades the staged area for the save area": [withBody(
    "fpu_set_xsave",
    `
	fpu_ctx_t *own = &lwp->lwp_pcb.pcb_fpu;
	uint32_t *parked;

	VERIFY(fp_save_mech == FP_XSAVE && lwp->lwp_thread == curthread);
	VERIFY(!(curthread->t_flag & T_KFPU));
	ASSERT(own->fpu_flags & FPU_EN);

	kpreempt_disable();
	fp_free(own);
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	if (data == own->fpu_signal) {
		own->fpu_signal = own->fpu_regs.kfpu_u.kfpu_generic;
		own->fpu_regs.kfpu_u.kfpu_generic = lwp->lwp_fpu = (void *)data;
	} else {
		memcpy(own->fpu_regs.kfpu_u.kfpu_generic, data, cpuid_get_xsave_size());
	}
	parked = own->fpu_regs.kfpu_u.kfpu_fx->__fx_ign2[3]._l;
	own->fpu_regs.kfpu_status = atomic_swap_32(parked, 0);
	own->fpu_regs.kfpu_xstatus = atomic_swap_32(parked + 1, 0);
	kpreempt_enable();`,
  )],

  "fpregs are read by way of the stack": [withBody(
    "fpu_get_fpregset",
    `
	fpu_ctx_t *ctx = &lwp->lwp_pcb.pcb_fpu;
	struct fxsave_state view = sse_initial;

	kpreempt_disable();
	switch (ctx->fpu_flags & (FPU_VALID | FPU_EN)) {
	case 0:
		break;
	case FPU_EN:
		if (lwp->lwp_thread == curthread) {
			VERIFY(!(curthread->t_flag & T_KFPU));
			fp_save(ctx);
		}
		/* FALLTHROUGH */
	default:
		if (fpu_xsave_enabled())
			fpu_xsave_to_fxsave(ctx->fpu_regs.kfpu_u.kfpu_generic, &view);
		else
			view = *ctx->fpu_regs.kfpu_u.kfpu_fx;
	}
	kpreempt_enable();

	memset(fp, 0, sizeof (*fp));
	memcpy(fp, &view, sizeof (view));
	fp->fp_reg_set.f_fpregs[128] = ctx->fpu_regs.kfpu_status;
	fp->fp_reg_set.f_fpregs[129] = ctx->fpu_regs.kfpu_xstatus;`,
  )],

  "a write of fpregs saves nothing that it will replace": [withBody(
    "fpu_set_fpregset",
    `
	fpu_ctx_t *ctx = &lwp->lwp_pcb.pcb_fpu;
	const uint32_t *words = fp->fp_reg_set.f_fpregs;
	struct xsave_state *area;

	ctx->fpu_regs.kfpu_status = words[128];
	ctx->fpu_regs.kfpu_xstatus = words[129];
	kpreempt_disable();
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	if ((ctx->fpu_flags & (FPU_VALID | FPU_EN)) == FPU_EN) {
		VERIFY(lwp->lwp_thread == curthread && !(curthread->t_flag & T_KFPU));
		(fpu_xsave_enabled() ? fp_save : fp_free)(ctx);
	}
	ctx->fpu_flags |= FPU_VALID;
	area = ctx->fpu_regs.kfpu_u.kfpu_generic;
	if (fpu_xsave_enabled())
		area->xs_header.xsh_xstate_bv |= XFEATURE_SSE | XFEATURE_LEGACY_FP;
	memcpy(&area->xs_fxsave, words, sizeof (area->xs_fxsave));
	kpreempt_enable();`,
  )],
};

/** Other ways to write some of the same functions. */
export const OTHER_BUFFER_REWRITES: Record<string, SourceEdit[]> = {
  "a read of xregs always asks for an update": [
    ["fpu_proc_xregs_get", "kpreempt_enable();", "PCB_SET_UPDATE_FPU(&lwp->lwp_pcb); $&"],
  ],

  "a write of xregs stores only what its state bits vouch for": [withBody(
    "fpu_proc_xregs_xsave_set",
    `
	const struct fxsave_state *given = datap;
	struct xsave_state *area = fpu->fpu_regs.kfpu_u.kfpu_generic;
	struct fxsave_state *legacy = &area->xs_fxsave;

	memset(area, 0, offsetof(struct xsave_state, xs_ymm));
	area->xs_header.xsh_xstate_bv = xsave_bv;
	if (xsave_bv & XFEATURE_LEGACY_FP)
		memcpy(legacy, given, offsetof(struct fxsave_state, fx_xmm));
	if (xsave_bv & XFEATURE_SSE)
		memcpy(legacy->fx_xmm, given->fx_xmm, sizeof (given->fx_xmm));
	if (xsave_bv & (XFEATURE_SSE | XFEATURE_LEGACY_FP)) {
		legacy->fx_mxcsr = given->fx_mxcsr & sse_mxcsr_mask;
		legacy->fx_mxcsr_mask = given->fx_mxcsr_mask;
	} else if (xsave_bv & XFEATURE_AVX) {
		legacy->fx_mxcsr = SSE_MXCSR_INIT;
	}`,
  )],

  "the status words travel in the last reserved bytes, and more of those are cleared": [
    withBody(
      "fpu_signal_copyin_xmm",
      `
	const uint32_t *words = kuc->uc_mcontext.fpregs.fp_reg_set.f_fpregs;
	struct xsave_state *staged = fpup;

	if (ucx->ucx_bv & (XFEATURE_SSE | XFEATURE_LEGACY_FP))
		return (EINVAL);
	if (!(kuc->uc_flags & UC_FPU))
		return (0);
	staged->xs_header.xsh_xstate_bv |= XFEATURE_SSE | XFEATURE_LEGACY_FP;
	memcpy(staged, words, 504);
	memcpy((char *)staged + 504, words + 128, 8);
	staged->xs_fxsave.fx_mxcsr = words[6] & sse_mxcsr_mask;
	return (0);`,
    ),
    withBody(
      "fpu_set_xsave",
      `
	fpu_ctx_t *own = &lwp->lwp_pcb.pcb_fpu;
	const uint32_t *words = data;
	char *area = own->fpu_regs.kfpu_u.kfpu_generic;

	VERIFY(fp_save_mech == FP_XSAVE && lwp->lwp_thread == curthread);
	VERIFY(!(curthread->t_flag & T_KFPU));
	ASSERT(own->fpu_flags & FPU_EN);

	own->fpu_regs.kfpu_status = words[126];
	own->fpu_regs.kfpu_xstatus = words[127];
	kpreempt_disable();
	fp_free(own);
	memcpy(area, data, cpuid_get_xsave_size());
	memset(area + 460, 0, 52);
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	kpreempt_enable();`,
    ),
  ],

  "a component is copied in through a small bounce buffer": [withBody(
    "fpu_signal_copyin_std",
    `
	size_t left, where;
	char bounce[64];

	cpuid_get_xsave_info(info->xi_bits, &left, &where);
	if (max_udata < *udatap + left)
		return (EOVERFLOW);
	((struct xsave_state *)fpup)->xs_header.xsh_xstate_bv |= info->xi_bits;
	while (left > 0) {
		size_t piece = MIN(left, sizeof (bounce));

		if (copyin((void *)*udatap, bounce, piece) != 0)
			return (EFAULT);
		memcpy((char *)fpup + where, bounce, piece);
		*udatap += piece;
		where += piece;
		left -= piece;
	}
	return (0);`,
  )],
};
