// Right rewrites of the functions that look after a thread, its traps and the kernel's own use.
import { after, type SourceEdit, withBody } from "../../host/edits.ts";

/** No two of these touch the same function. */
export const THREAD_REWRITES: Record<string, SourceEdit[]> = {
  "a child's area is cleared whole, after its operations are allocated": [withBody(
    "fp_new_lwp",
    `
	kthread_t *elder = parent, *younger = child;
	fpu_ctx_t *from = &ttolwp(elder)->lwp_pcb.pcb_fpu;
	pcb_t *pcb = &ttolwp(younger)->lwp_pcb;
	struct ctxop *ops = fp_ctxop_allocate(&pcb->pcb_fpu);
	struct xsave_state *area = pcb->pcb_fpu.fpu_regs.kfpu_u.kfpu_generic;
	uint32_t simd;
	uint16_t x87;

	kpreempt_disable();
	fp_save(from);
	x87 = from->fpu_regs.kfpu_u.kfpu_fx->fx_fcw;
	simd = from->fpu_regs.kfpu_u.kfpu_fx->fx_mxcsr;
	kpreempt_enable();

	memset(area, 0, fpu_xsave_enabled() ? cpuid_get_xsave_size() : 512);
	area->xs_fxsave.fx_fcw = x87;
	area->xs_fxsave.fx_mxcsr = simd >> 6 << 6;
	if (fpu_xsave_enabled())
		area->xs_header.xsh_xstate_bv = xsave_bv_all & XFEATURE_FP_INITIAL;
	pcb->pcb_fpu = (fpu_ctx_t){
		.fpu_regs.kfpu_u.kfpu_generic = area,
		.fpu_xsave_mask = from->fpu_xsave_mask,
		.fpu_flags = FPU_VALID | FPU_EN,
	};
	ctxop_attach(younger, ops);
	PCB_SET_UPDATE_FPU(pcb);`,
  )],

  "fp_free tests its flag under the guard": [withBody(
    "fp_free",
    `
	klwp_t *self = ttolwp(curthread);
	int level = splhigh();
	uint_t before = fp->fpu_flags;

	fp->fpu_flags = before | FPU_VALID;
	if (before != fp->fpu_flags && self != NULL && &self->lwp_pcb.pcb_fpu == fp) {
		(void) fpxerr_reset();
		(void) fperr_reset();
		fpdisable();
	}
	splx(level);`,
  )],

  "fp_save uses plain xsave, with interrupts off": [withBody(
    "fp_save",
    `
	ulong_t interrupts;

	if (fp == NULL)
		return;
	interrupts = intr_clear();
	if ((fp->fpu_flags & (FPU_VALID | FPU_EN)) == FPU_EN) {
		pcb_t *own = &ttolwp(curthread)->lwp_pcb;
		void *area = fp->fpu_regs.kfpu_u.kfpu_generic;

		ASSERT3P(&own->pcb_fpu, ==, fp);
		PCB_SET_UPDATE_FPU(own);
		fp->fpu_flags ^= FPU_VALID;
		if (fpu_xsave_enabled())
			xsave(area, fp->fpu_xsave_mask);
		else
			fpxsave(area);
	}
	intr_restore(interrupts);`,
  )],

  "fp_restore guards itself, and drops the flag first": [withBody(
    "fp_restore",
    `
	void *image = fp->fpu_regs.kfpu_u.kfpu_generic;

	kpreempt_disable();
	fp->fpu_flags -= fp->fpu_flags & FPU_VALID;
	if (!fpu_xsave_enabled())
		fpxrestore(image);
	else
		xrestore(image, fp->fpu_xsave_mask & xsave_bv_all);
	kpreempt_enable();`,
  )],

  "exec and the first run share a helper, which loads the registers once": [
    after(
      "fp_restore",
      `
static void
fp_start(bool has_state)
{
	fpu_ctx_t *own = &curthread->t_lwp->lwp_pcb.pcb_fpu;
	struct ctxop *ops = fp_ctxop_allocate(own);

	kpreempt_disable();
	own->fpu_xsave_mask = fpu_xsave_enabled() ? XFEATURE_FP_ALL : 0;
	if (has_state)
		fp_restore(own);
	else
		fpinit();
	own->fpu_flags = FPU_EN;
	ctxop_attach(curthread, ops);
	kpreempt_enable();
}`,
    ),
    withBody("fp_exec", "\n\tfp_start(false);"),
    withBody(
      "fp_seed",
      `
	uint_t flags = curthread->t_lwp->lwp_pcb.pcb_fpu.fpu_flags;

	ASSERT0(flags & FPU_EN);
	fp_start(flags & FPU_VALID);`,
    ),
  ],

  "save areas are copied by words, and scrubbed before they are freed": [
    withBody(
      "fp_lwp_cleanup",
      `
	fpu_ctx_t *ctx = &lwp->lwp_pcb.pcb_fpu;
	void **owned[] = { &ctx->fpu_signal, &ctx->fpu_regs.kfpu_u.kfpu_generic };

	lwp->lwp_fpu = NULL;
	for (int n = 0; n < 2; n++) {
		void *area = *owned[n];

		*owned[n] = NULL;
		if (area == NULL)
			continue;
		explicit_bzero(area, sizeof (struct fxsave_state));
		kmem_cache_free(fpsave_cachep, area);
	}`,
    ),
    withBody(
      "fp_lwp_dup",
      `
	fpu_ctx_t *ctx = &lwp->lwp_pcb.pcb_fpu;
	const uint64_t *parents = ctx->fpu_regs.kfpu_u.kfpu_generic;
	uint64_t *own = lwp->lwp_fpu;
	size_t left;
	int kind;

	ctx->fpu_signal = NULL;
	ctx->fpu_regs.kfpu_u.kfpu_generic = own;
	fpu_auxv_info(&kind, &left);
	for (; left >= 8; left -= 8)
		*own++ = *parents++;
	memcpy(own, parents, left);`,
    ),
  ],

  "the x87 trap takes one path for both mechanisms": [withBody(
    "fpexterrflt",
    `
	fpu_ctx_t *own = &curthread->t_lwp->lwp_pcb.pcb_fpu;
	struct xsave_state *area;
	uint16_t raised;

	sti();
	if (fpu_exists == 0)
		return (FPE_FLTINV);
	fp_save(own);
	area = own->fpu_regs.kfpu_u.kfpu_generic;
	if (fpu_xsave_enabled())
		area->xs_header.xsh_xstate_bv |= XFEATURE_LEGACY_FP;
	own->fpu_regs.kfpu_status = raised = area->xs_fxsave.fx_fsw;
	area->xs_fxsave.fx_fsw = raised & ~FPS_SW_EFLAGS;
	return (raised & FPS_ES ? fpe_sicode(BITX(raised & ~area->xs_fxsave.fx_fcw, 5, 0)) : 0);`,
  )],

  "the SIMD trap gathers its causes a bit at a time": [withBody(
    "fpsimderrflt",
    `
	fpu_ctx_t *own = &curthread->t_lwp->lwp_pcb.pcb_fpu;
	const struct fxsave_state *legacy;
	uint_t causes = 0;

	if (fpu_exists == 0)
		return (0);
	fp_save(own);
	legacy = own->fpu_regs.kfpu_u.kfpu_generic;
	for (uint_t flag = SSE_IE, mask = SSE_IM; flag <= SSE_PE; flag *= 2, mask *= 2) {
		if ((legacy->fx_mxcsr & (flag | mask)) == flag)
			causes += flag;
	}
	own->fpu_regs.kfpu_xstatus = legacy->fx_mxcsr;
	own->fpu_regs.kfpu_status = legacy->fx_fsw;
	return (fpe_simd_sicode(causes));`,
  )],

  "si_codes come from a table": [
    withBody(
      "fpe_sicode",
      `
	int code = fpe_simd_sicode(sw);

	return (code == FPE_FLTDEN ? fpe_fltden : code);`,
    ),
    withBody(
      "fpe_simd_sicode",
      `
	static const struct { uint_t flag; int code; } rising[] = {
		{ SSE_PE, FPE_FLTRES }, { SSE_UE, FPE_FLTUND }, { SSE_OE, FPE_FLTOVF },
		{ SSE_DE, FPE_FLTDEN }, { SSE_ZE, FPE_FLTDIV }, { SSE_IE, FPE_FLTINV },
	};
	int gravest = FPE_FLTINV;

	for (uint_t n = 0; n < ARRAY_SIZE(rising); n++)
		gravest = sw & rising[n].flag ? rising[n].code : gravest;
	return (gravest);`,
    ),
  ],

  "fpsetcw stores its words in the other order": [withBody(
    "fpsetcw",
    `
	fpu_ctx_t *own = &ttolwp(curthread)->lwp_pcb.pcb_fpu;
	bool is_usual = mxcsr == sse_initial.fx_mxcsr && fcw == sse_initial.fx_fcw;
	bool has_run = own->fpu_flags & FPU_EN;
	struct xsave_state *area;

	if (fp_kind == FP_NO || fpu_exists == 0 || (is_usual && !has_run))
		return;
	kpreempt_disable();
	if (!has_run)
		fp_seed();
	fp_save(own);
	kpreempt_enable();

	area = own->fpu_regs.kfpu_u.kfpu_generic;
	if (fpu_xsave_enabled())
		area->xs_header.xsh_xstate_bv |= XFEATURE_LEGACY_FP;
	area->xs_fxsave.fx_mxcsr = mxcsr & sse_mxcsr_mask;
	area->xs_fxsave.fx_fcw = fcw;`,
  )],

  "a kernel state is allocated area first, and filled at its first use": [
    withBody(
      "kernel_fpu_fpstate_init",
      `
	struct xsave_state *area = kfpu->kfpu_ctx.fpu_regs.kfpu_u.kfpu_generic;
	bool is_extended = fpu_xsave_enabled();

	kfpu->kfpu_flags = KFPU_F_INITIALIZED;
	kfpu->kfpu_ctx.fpu_flags = FPU_VALID | FPU_EN;
	kfpu->kfpu_ctx.fpu_xsave_mask = is_extended ? XFEATURE_FP_ALL : 0;
	memset(area, 0, is_extended ? cpuid_get_xsave_size() : sizeof (area->xs_fxsave));
	area->xs_fxsave.fx_mxcsr = sse_initial.fx_mxcsr;
	area->xs_fxsave.fx_fcw = sse_initial.fx_fcw;
	if (is_extended)
		area->xs_header.xsh_xstate_bv = XFEATURE_LEGACY_FP;`,
    ),
    withBody(
      "kernel_fpu_alloc",
      `
	void *area = kmem_cache_alloc(fpsave_cachep, kmflags);
	kfpu_state_t *state = area == NULL ? NULL : kmem_alloc(sizeof (*state), kmflags);

	if (state != NULL)
		*state = (kfpu_state_t){ .kfpu_ctx.fpu_regs.kfpu_u.kfpu_generic = area };
	else if (area != NULL)
		kmem_cache_free(fpsave_cachep, area);
	return (state);`,
    ),
  ],

  "the kernel's context operations choose their context once": [
    withBody(
      "kernel_fpu_ctx_save",
      `
	kfpu_state_t *state = arg;
	fpu_ctx_t *ctx = state != NULL ? &state->kfpu_ctx : &ttolwp(curthread)->lwp_pcb.pcb_fpu;

	curthread->t_flag &= ~T_KFPU;
	ASSERT0(ctx->fpu_flags & FPU_VALID);
	if (state == NULL) {
		fp_save(ctx);
	} else {
		state->kfpu_flags = 0;
		if (fpu_xsave_enabled())
			xsave(ctx->fpu_regs.kfpu_u.kfpu_generic, ctx->fpu_xsave_mask);
		else
			fpxsave(ctx->fpu_regs.kfpu_u.kfpu_generic);
	}
	ctx->fpu_flags |= FPU_VALID;`,
    ),
    withBody(
      "kernel_fpu_ctx_restore",
      `
	kfpu_state_t *state = arg;
	fpu_ctx_t *ctx = state != NULL ? &state->kfpu_ctx : &ttolwp(curthread)->lwp_pcb.pcb_fpu;

	IMPLY(state != NULL, state->kfpu_curthread == curthread);
	ASSERT(ctx->fpu_flags & FPU_VALID);
	curthread->t_flag |= T_KFPU;
	fp_restore(ctx);`,
    ),
  ],

  "kernel_fpu_begin checks first, and then has one guarded path": [withBody(
    "kernel_fpu_begin",
    `
	kthread_t *self = curthread;
	fpu_ctx_t *user = self->t_lwp == NULL ? NULL : &self->t_lwp->lwp_pcb.pcb_fpu;
	enum { BRIEF, IN_LWP, IN_STATE } mode =
	    flags & KFPU_NO_STATE ? BRIEF : flags & KFPU_USE_LWP ? IN_LWP : IN_STATE;
	struct ctxop *ops = NULL;

	VERIFY0(self->t_flag & T_KFPU);
	if (mode == BRIEF) {
		ASSERT(kfpu == NULL && self->t_preempt != 0);
	} else if (mode == IN_LWP) {
		VERIFY(kfpu == NULL && (ttoproc(self)->p_flag & SSYS));
	} else {
		VERIFY0P(atomic_cas_ptr(&kfpu->kfpu_curthread, NULL, self));
		if (kfpu->kfpu_flags != KFPU_F_INITIALIZED)
			kernel_fpu_fpstate_init(kfpu);
	}
	if (mode != BRIEF)
		ops = ctxop_allocate(&kfpu_ctxop_tpl, kfpu);

	kpreempt_disable();
	if (mode == IN_LWP) {
		user->fpu_flags = FPU_KERNEL | FPU_EN;
		user->fpu_xsave_mask = XFEATURE_FP_ALL;
	} else if (user != NULL) {
		fp_save(user);
		user->fpu_flags |= FPU_KERNEL;
	}
	if (mode == IN_STATE)
		kernel_fpu_ctx_restore(kfpu);
	else
		fpinit();
	if (ops != NULL)
		ctxop_attach(self, ops);
	self->t_flag |= T_KFPU;
	kpreempt_enable();`,
  )],

  "kernel_fpu_end does everything under one guard": [withBody(
    "kernel_fpu_end",
    `
	kthread_t *self = curthread;
	klwp_t *lwp = ttolwp(self);

	kpreempt_disable();
	VERIFY(self->t_flag & T_KFPU);
	if (!(flags & KFPU_NO_STATE)) {
		if (kfpu != NULL)
			VERIFY3P(atomic_swap_ptr(&kfpu->kfpu_curthread, NULL), ==, self);
		(void) ctxop_remove(self, &kfpu_ctxop_tpl, kfpu);
	}
	if (lwp != NULL)
		lwp->lwp_pcb.pcb_fpu.fpu_flags &= ~(FPU_KERNEL | (flags & KFPU_USE_LWP ? FPU_EN : 0));
	if (!servicing_interrupt() && (ttoproc(self)->p_flag & SSYS))
		fpdisable();
	self->t_flag ^= T_KFPU;
	kpreempt_enable();`,
  )],
};

/** Other ways to write some of the same functions. */
export const OTHER_THREAD_REWRITES: Record<string, SourceEdit[]> = {
  "a running parent's control words are read from the CPU, with no save": [withBody(
    "fp_new_lwp",
    `
	const fpu_ctx_t *from = &ttolwp((kthread_t *)parent)->lwp_pcb.pcb_fpu;
	pcb_t *pcb = &ttolwp((kthread_t *)child)->lwp_pcb;
	fpu_ctx_t *to = &pcb->pcb_fpu;
	struct fxsave_state *legacy = to->fpu_regs.kfpu_u.kfpu_generic;

	if (fpu_xsave_enabled()) {
		*to->fpu_regs.kfpu_u.kfpu_xs = avx_initial;
		to->fpu_regs.kfpu_u.kfpu_xs->xs_header.xsh_xstate_bv |= XFEATURE_SSE;
		to->fpu_xsave_mask = XFEATURE_FP_ALL;
	} else {
		*legacy = sse_initial;
	}

	kpreempt_disable();
	if (from->fpu_flags == FPU_EN) {
		legacy->fx_fcw = fpgetcwsw() >> 16;
		legacy->fx_mxcsr = fpgetmxcsr();
	} else {
		legacy->fx_fcw = from->fpu_regs.kfpu_u.kfpu_fx->fx_fcw;
		legacy->fx_mxcsr = from->fpu_regs.kfpu_u.kfpu_fx->fx_mxcsr;
	}
	kpreempt_enable();

	legacy->fx_mxcsr &= ~SSE_MXCSR_EFLAGS;
	to->fpu_regs.kfpu_xstatus = to->fpu_regs.kfpu_status = 0;
	to->fpu_flags = FPU_VALID | FPU_EN;
	PCB_SET_UPDATE_FPU(pcb);
	ctxop_attach(child, fp_ctxop_allocate(to));`,
  )],

  "exec loads the registers from a clean save area": [withBody(
    "fp_exec",
    `
	fpu_ctx_t *own = &curthread->t_lwp->lwp_pcb.pcb_fpu;
	struct ctxop *ops = fp_ctxop_allocate(own);
	void *area = own->fpu_regs.kfpu_u.kfpu_generic;

	if (fpu_xsave_enabled()) {
		memset(area, 0, cpuid_get_xsave_size());
		memcpy(area, &avx_initial, sizeof (avx_initial));
		own->fpu_xsave_mask = XFEATURE_FP_ALL;
	} else {
		memcpy(area, &sse_initial, sizeof (sse_initial));
	}
	kpreempt_disable();
	own->fpu_flags = FPU_VALID | FPU_EN;
	fp_restore(own);
	ctxop_attach(curthread, ops);
	kpreempt_enable();`,
  )],

  "a new save area starts as the initial state, and not as zeros": [withBody(
    "fp_lwp_init",
    `
	struct xsave_state *area = kmem_cache_alloc(fpsave_cachep, KM_SLEEP);

	if (fpu_xsave_enabled())
		memset(&area->xs_header, 0, cpuid_get_xsave_size() - sizeof (area->xs_fxsave));
	memcpy(area, &sse_initial, sizeof (sse_initial));
	lwp->lwp_pcb.pcb_fpu.fpu_signal = NULL;
	lwp->lwp_pcb.pcb_fpu.fpu_regs.kfpu_u.kfpu_xs = area;
	lwp->lwp_fpu = area;`,
  )],

  "fpsetcw loads the new words at once": [withBody(
    "fpsetcw",
    `
	fpu_ctx_t *own = &ttolwp(curthread)->lwp_pcb.pcb_fpu;
	struct xsave_state *area = own->fpu_regs.kfpu_u.kfpu_generic;

	kpreempt_disable();
	if (!(own->fpu_flags & FPU_EN) && (fcw != sse_initial.fx_fcw || mxcsr != sse_initial.fx_mxcsr))
		fp_seed();
	if (own->fpu_flags & FPU_EN) {
		fp_save(own);
		area->xs_fxsave.fx_fcw = fcw;
		area->xs_fxsave.fx_mxcsr = mxcsr & sse_mxcsr_mask;
		if (fpu_xsave_enabled())
			area->xs_header.xsh_xstate_bv |= XFEATURE_LEGACY_FP;
		fp_restore(own);
	}
	kpreempt_enable();`,
  )],
};
