/*
 * A sample kernel for fpu-oracle: the entry points of illumos's fpu.c, written from docs/rules.md
 * with the known defects fixed. -DWITH_FAULT plants a fault. It is made for the fuzzer and not for
 * a real machine, where interrupts can nest, and can come in the middle of a call.
 *
 * A thread's registers are either live in the CPU or saved in its area, and fpu_flags says which.
 * Three habits keep the code short:
 *
 *  - Every area has XSAVE's layout and starts out in the initial state, so FXSAVE and a thread
 *    that has not run yet need almost no code of their own.
 *  - An area is reached through fp_hold(), and let go with fp_release() or, if it was changed,
 *    fp_commit(). No switch can come in between.
 *  - The x87 and SSE bytes are read through fp_legacy(), which knows when they are stale.
 */

#include <sys/types.h>
#include <sys/archsystm.h>
#include <sys/cpuvar.h>
#include <sys/debug.h>
#include <sys/fp.h>
#include <sys/kfpu.h>
#include <sys/kmem.h>
#include <sys/proc.h>
#include <sys/procfs_isa.h>
#include <sys/sysmacros.h>
#include <sys/systm.h>
#include <sys/x86_archext.h>

#define	LEGACY		(XFEATURE_LEGACY_FP | XFEATURE_SSE)
#define	BEFORE_XMM	offsetof(struct fxsave_state, fx_xmm)
#define	XREGS_SLACK	4096

#define	CTX(lwp)	(&(lwp)->lwp_pcb.pcb_fpu)
#define	AREA(fp)	((fp)->fpu_regs.kfpu_u.kfpu_xs)
#define	PRESENT(xs)	((xs)->xs_header.xsh_xstate_bv)
#define	IS_LIVE(fp)	(((fp)->fpu_flags & (FPU_EN | FPU_VALID)) == FPU_EN)

struct kfpu_state {
	fpu_ctx_t k_ctx;
	kthread_t *k_owner;
};

const struct fxsave_state sse_initial = { .fx_fcw = FPU_CW_INIT, .fx_mxcsr = SSE_MXCSR_INIT };
const struct xsave_state avx_initial = {
	.xs_fxsave = { .fx_fcw = FPU_CW_INIT, .fx_mxcsr = SSE_MXCSR_INIT },
	.xs_header = { .xsh_xstate_bv = XFEATURE_LEGACY_FP }
};

/* Start-up changes these to suit the processor. */
int fp_save_mech = FP_FXSAVE;
int fp_elf = AT_386_FPINFO_FXSAVE;
uint32_t sse_mxcsr_mask = SSE_MXCSR_MASK_DEFAULT;
void (*fpsave_ctxt)(void *) = fpxsave_ctxt;
void (*fprestore_ctxt)(void *) = fpxrestore_ctxt;
void (*xsavep)(struct xsave_state *, uint64_t) = xsave;

static kmem_cache_t *fp_cache;
/* Never written. Loading it resets every register, which fpinit() does not do past AVX. */
static kfpu_state_t *fp_pristine;
/* An interrupt cannot wait for memory, so each CPU keeps an area ready for one. */
static kfpu_state_t *fp_spares[NCPU];

/*
 * Save areas
 */

void
fpu_save_cache_init(void)
{
	fp_cache = kmem_cache_create("fp_area", cpuid_get_xsave_size(),
	    alignof (struct xsave_state), NULL, NULL, NULL, NULL, NULL, 0);
	fp_pristine = kernel_fpu_alloc(KM_SLEEP);
	for (int i = 0; i < max_ncpus; i++)
		fp_spares[i] = kernel_fpu_alloc(KM_SLEEP);
}

boolean_t
fpu_xsave_enabled(void)
{
	return (fp_save_mech == FP_XSAVE);
}

void
fpu_auxv_info(int *typep, size_t *sizep)
{
	*typep = fp_elf;
	*sizep = fpu_xsave_enabled() ? cpuid_get_xsave_size() : sizeof (struct fxsave_state);
}

static void
fp_reset(struct xsave_state *xs)
{
	bzero(xs, cpuid_get_xsave_size());
	*xs = avx_initial;
}

static bool
fp_create(fpu_ctx_t *fp, int kmflags)
{
	*fp = (fpu_ctx_t){ .fpu_xsave_mask = XFEATURE_FP_ALL };
	if ((AREA(fp) = kmem_cache_alloc(fp_cache, kmflags)) == NULL)
		return (false);
	fp_reset(AREA(fp));
	return (true);
}

/* The x87 and SSE registers that the area would load. The bytes under a clear bit are stale. */
static struct fxsave_state
fp_legacy(const struct xsave_state *xs)
{
	uint64_t present = fpu_xsave_enabled() ? PRESENT(xs) : LEGACY;
	const struct fxsave_state *saved = &xs->xs_fxsave;
	struct fxsave_state fx = { .fx_fcw = FPU_CW_INIT_HW };

	if ((present & LEGACY) == LEGACY)
		return (*saved);
	if (present & XFEATURE_LEGACY_FP)
		bcopy(saved, &fx, BEFORE_XMM);
	if (present & XFEATURE_SSE)
		bcopy(saved->fx_xmm, fx.fx_xmm, sizeof (fx.fx_xmm));
	fx.fx_mxcsr = saved->fx_mxcsr;
	fx.fx_mxcsr_mask = saved->fx_mxcsr_mask;
	return (fx);
}

/* Makes the area's x87 bytes count, so that they can be changed in place. */
static struct fxsave_state *
fp_edit_x87(struct xsave_state *xs)
{
	struct fxsave_state fx = fp_legacy(xs);

	bcopy(&fx, &xs->xs_fxsave, BEFORE_XMM);
	PRESENT(xs) |= XFEATURE_LEGACY_FP;
	return (&xs->xs_fxsave);
}

/*
 * Between the CPU and an area
 */

static void
fp_unload(fpu_ctx_t *fp)
{
	if (fpu_xsave_enabled())
		xsavep(AREA(fp), fp->fpu_xsave_mask);
	else
		fpxsave(&AREA(fp)->xs_fxsave);
	fp->fpu_flags |= FPU_VALID;
}

static void
fp_load(const fpu_ctx_t *fp)
{
	if (fpu_xsave_enabled())
		xrestore(AREA(fp), fp->fpu_xsave_mask);
	else
		fpxrestore(fp->fpu_regs.kfpu_u.kfpu_fx);
}

void
fp_restore(fpu_ctx_t *fp)
{
	fp_load(fp);
	fp->fpu_flags &= ~FPU_VALID;
}

void
fp_save(fpu_ctx_t *fp)
{
	kpreempt_disable();
	if (IS_LIVE(fp)) {
		fp_unload(fp);
		PCB_SET_UPDATE_FPU(&ttolwp(curthread)->lwp_pcb);
	}
	kpreempt_enable();
}

/* Gives up the live registers, for a caller that is about to replace them. */
void
fp_free(fpu_ctx_t *fp)
{
	klwp_t *lwp = ttolwp(curthread);

	kpreempt_disable();
	if (!(fp->fpu_flags & FPU_VALID) && lwp != NULL && fp == CTX(lwp))
		fpdisable();
	fp->fpu_flags |= FPU_VALID;
	kpreempt_enable();
}

static void
fp_verify_own(klwp_t *lwp)
{
	VERIFY3P(lwptot(lwp), ==, curthread);
	VERIFY0(curthread->t_flag & T_KFPU);
}

/* Returns the lwp's area, up to date, and keeps it so. The lwp is ours, or else is stopped. */
static struct xsave_state *
fp_hold(klwp_t *lwp)
{
	kpreempt_disable();
	if (IS_LIVE(CTX(lwp))) {
		fp_verify_own(lwp);
		fp_save(CTX(lwp));
	}
	return (AREA(CTX(lwp)));
}

static void
fp_release(void)
{
	kpreempt_enable();
}

/* Every write ends here, so none can leave an MXCSR that would fault when it is loaded. */
static void
fp_commit(klwp_t *lwp)
{
	AREA(CTX(lwp))->xs_fxsave.fx_mxcsr &= sse_mxcsr_mask;
	CTX(lwp)->fpu_flags |= FPU_VALID;
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	fp_release();
}

/*
 * A thread's life
 */

static void fp_inherit(void *, void *);

static struct ctxop *
fp_user_ops(klwp_t *lwp)
{
	const struct ctxop_template ops = {
		.ct_rev = CTXOP_TPL_REV,
		.ct_save = fpsave_ctxt,
		.ct_restore = fprestore_ctxt,
		.ct_fork = fp_inherit,
		.ct_lwp_create = fp_inherit
	};

	return (ctxop_allocate(&ops, CTX(lwp)));
}

/* A child starts with its parent's control words, and nothing else. */
static void
fp_inherit(void *parent, void *child)
{
	klwp_t *lwp = ttolwp((kthread_t *)child);
	fpu_ctx_t *fp = CTX(lwp);
	struct fxsave_state from = fp_legacy(fp_hold(ttolwp((kthread_t *)parent)));

	fp_release();
	fp_reset(AREA(fp));
	AREA(fp)->xs_fxsave.fx_fcw = from.fx_fcw;
	AREA(fp)->xs_fxsave.fx_mxcsr = from.fx_mxcsr & ~SSE_MXCSR_EFLAGS;
	PRESENT(AREA(fp)) = LEGACY;
	fp->fpu_regs.kfpu_status = fp->fpu_regs.kfpu_xstatus = 0;
	fp->fpu_flags = FPU_EN | FPU_VALID;
	PCB_SET_UPDATE_FPU(&lwp->lwp_pcb);
	ctxop_attach(child, fp_user_ops(lwp));
}

void
fp_lwp_init(klwp_t *lwp)
{
	(void) fp_create(CTX(lwp), KM_SLEEP);
	lwp->lwp_fpu = AREA(CTX(lwp));
}

/* fork has copied the parent's pcb over the child's, pointers and all. */
void
fp_lwp_dup(klwp_t *lwp)
{
	bcopy(AREA(CTX(lwp)), lwp->lwp_fpu, cpuid_get_xsave_size());
	AREA(CTX(lwp)) = lwp->lwp_fpu;
	CTX(lwp)->fpu_signal = NULL;
}

void
fp_lwp_cleanup(klwp_t *lwp)
{
	fpu_ctx_t *fp = CTX(lwp);

	kmem_cache_free(fp_cache, AREA(fp));
	if (fp->fpu_signal != NULL)
		kmem_cache_free(fp_cache, fp->fpu_signal);
	lwp->lwp_fpu = AREA(fp) = fp->fpu_signal = NULL;
}

static void
fp_start(const fpu_ctx_t *from)
{
	klwp_t *lwp = ttolwp(curthread);
	struct ctxop *ops = fp_user_ops(lwp);

	kpreempt_disable();
	ctxop_attach(curthread, ops);
	fp_load(from);
	CTX(lwp)->fpu_flags = FPU_EN;
	kpreempt_enable();
}

/* A new thread's area holds the initial state, unless a debugger has written another. */
void
fp_seed(void)
{
	fp_start(CTX(ttolwp(curthread)));
}

void
fp_exec(void)
{
	fp_start(&fp_pristine->k_ctx);
}

/*
 * Control words and traps
 */

void
fpsetcw(uint16_t fcw, uint32_t mxcsr)
{
	klwp_t *lwp = ttolwp(curthread);
	struct fxsave_state *fx;

	if (!(CTX(lwp)->fpu_flags & FPU_EN)) {
		if (fcw == FPU_CW_INIT && mxcsr == SSE_MXCSR_INIT)
			return;
		fp_seed();
	}
	fx = fp_edit_x87(fp_hold(lwp));
	fx->fx_fcw = fcw;
	fx->fx_mxcsr = mxcsr;
	fp_commit(lwp);
}

/* FSW and MXCSR have their exception flags in the same places. */
static int
fp_si_code(uint32_t unmasked)
{
	static const struct { uint32_t flag; int code; } by_priority[] = {
		{ FPS_IE, FPE_FLTINV }, { FPS_ZE, FPE_FLTDIV }, { FPS_DE, FPE_FLTDEN },
		{ FPS_OE, FPE_FLTOVF }, { FPS_UE, FPE_FLTUND }, { FPS_PE, FPE_FLTRES }
	};

	for (uint_t i = 0; i < ARRAY_SIZE(by_priority); i++) {
		if (unmasked & by_priority[i].flag)
			return (by_priority[i].code);
	}
	return (FPE_FLTINV);
}

/* #MF. It is entered with interrupts off, and its caller expects them on. */
int
fpexterrflt(struct regs *rp __unused)
{
	klwp_t *lwp = ttolwp(curthread);
	struct fxsave_state *fx = fp_edit_x87(fp_hold(lwp));
	uint16_t fsw = fx->fx_fsw, fcw = fx->fx_fcw;

	sti();
	CTX(lwp)->fpu_regs.kfpu_status = fsw;
	fx->fx_fsw &= ~FPS_SW_EFLAGS;
	fp_commit(lwp);
	return (fsw & FPS_ES ? fp_si_code(fsw & ~fcw) : 0);
}

/* #XM. Each of MXCSR's masks is 7 bits above its flag. */
int
fpsimderrflt(struct regs *rp __unused)
{
	klwp_t *lwp = ttolwp(curthread);
	struct fxsave_state fx = fp_legacy(fp_hold(lwp));

	CTX(lwp)->fpu_regs.kfpu_status = fx.fx_fsw;
	CTX(lwp)->fpu_regs.kfpu_xstatus = fx.fx_mxcsr;
	fp_release();
	return (fp_si_code(fx.fx_mxcsr & ~(fx.fx_mxcsr >> 7)));
}

/*
 * fpregs: the x87 and SSE registers alone
 */

void
fpu_get_fpregset(klwp_t *lwp, fpregset_t *regs)
{
	fpu_ctx_t *fp = CTX(lwp);
	struct fxsave_state fx;

	/* /proc also reads a thread that is running elsewhere, as it was last saved. */
	if (lwptot(lwp) != curthread) {
		fx = fp_legacy(AREA(fp));
	} else {
		fx = fp_legacy(fp_hold(lwp));
		fp_release();
	}
	bcopy(&fx, regs, sizeof (fx));
	regs->fp_reg_set.fpchip_state.status = fp->fpu_regs.kfpu_status;
	regs->fp_reg_set.fpchip_state.xstatus = fp->fpu_regs.kfpu_xstatus;
}

void
fpu_set_fpregset(klwp_t *lwp, const fpregset_t *regs)
{
	struct xsave_state *xs = fp_hold(lwp);

	bcopy(regs, &xs->xs_fxsave, sizeof (xs->xs_fxsave));
#ifdef WITH_FAULT
	PRESENT(xs) = LEGACY;	/* "=" for "|=": the ymm and zmm registers are lost */
#else
	PRESENT(xs) |= LEGACY;
#endif
	CTX(lwp)->fpu_regs.kfpu_status = regs->fp_reg_set.fpchip_state.status;
	CTX(lwp)->fpu_regs.kfpu_xstatus = regs->fp_reg_set.fpchip_state.xstatus;
	fp_commit(lwp);
}

/*
 * The parts of a thread's state, in the order that a prxregset and a uc_xsave_t have them
 */

typedef struct fp_part {
	uint32_t p_type;
	uint64_t p_bits;	/* in xstate_bv */
	uint32_t p_size;
	uint32_t p_align;	/* in a prxregset */
	uint32_t p_size32;	/* how much of it a 32-bit process may set */
} fp_part_t;

static const fp_part_t fp_parts[] = {
	{ PRX_INFO_XCR,		0,			32,	8,	32 },
	{ PRX_INFO_XSAVE,	LEGACY,			576,	16,	576 },
	{ PRX_INFO_YMM,		XFEATURE_AVX,		256,	32,	128 },
	{ PRX_INFO_OPMASK,	XFEATURE_AVX512_OPMASK,	64,	8,	64 },
	{ PRX_INFO_ZMM,		XFEATURE_AVX512_ZMM,	512,	64,	256 },
	{ PRX_INFO_HI_ZMM,	XFEATURE_AVX512_HI_ZMM,	1024,	64,	0 },
};

#define	EACH_PART(p) \
	for (const fp_part_t *p = fp_parts; p < fp_parts + ARRAY_SIZE(fp_parts); p++)

static bool
fp_is_enabled(const fp_part_t *p)
{
	return (!(p->p_bits & ~LEGACY) || (p->p_bits & xsave_bv_all));
}

static const fp_part_t *
fp_part_of(uint32_t type)
{
	EACH_PART(p) {
		if (p->p_type == type)
			return (p);
	}
	return (NULL);
}

/* Where this processor keeps a part past SSE. */
static void *
fp_locate(struct xsave_state *xs, const fp_part_t *p)
{
	size_t offset;

	cpuid_get_xsave_info(p->p_bits, NULL, &offset);
	return ((char *)xs + offset);
}

/*
 * xregs: the whole state, for a debugger
 */

/* Lays out a read. Fills in a row of `info` for each entry, and returns the header. */
static prxregset_hdr_t
fp_xregs_layout(prxregset_info_t *info)
{
	prxregset_hdr_t hdr = { .pr_type = PR_TYPE_XSAVE };

	EACH_PART(p)
		hdr.pr_ninfo += fp_is_enabled(p);
	hdr.pr_size = sizeof (hdr) + hdr.pr_ninfo * sizeof (*info);
	EACH_PART(p) {
		uint32_t offset = P2ROUNDUP(hdr.pr_size, p->p_align);

		if (!fp_is_enabled(p))
			continue;
		*info++ = (prxregset_info_t){ p->p_type, 0, p->p_size, offset };
		hdr.pr_size = offset + p->p_size;
	}
	return (hdr);
}

void
fpu_proc_xregs_info(proc_t *pp __unused, uint32_t *ninfop, uint32_t *sizep, uint32_t *startp)
{
	prxregset_info_t info[ARRAY_SIZE(fp_parts)];
	prxregset_hdr_t hdr = fp_xregs_layout(info);

	if (ninfop != NULL)
		*ninfop = hdr.pr_ninfo;
	if (sizep != NULL)
		*sizep = hdr.pr_size;
	if (startp != NULL)
		*startp = info[0].pri_offset;
}

/* Without XSAVE, every write is too large. */
size_t
fpu_proc_xregs_max_size(void)
{
	return (fpu_xsave_enabled() ? cpuid_get_xsave_size() + XREGS_SLACK : 0);
}

void
fpu_proc_xregs_get(klwp_t *lwp, void *buf)
{
	prxregset_hdr_t *hdr = buf;
	struct xsave_state *xs;
	uint32_t size;

	fpu_proc_xregs_info(lwptoproc(lwp), NULL, &size, NULL);
	bzero(buf, size);
	*hdr = fp_xregs_layout(hdr->pr_info);

	xs = fp_hold(lwp);
	for (uint32_t i = 0; i < hdr->pr_ninfo; i++) {
		const fp_part_t *p = fp_part_of(hdr->pr_info[i].pri_type);
		void *data = (char *)buf + hdr->pr_info[i].pri_offset;

		if (p->p_type == PRX_INFO_XCR) {
			((prxregset_xcr_t *)data)->prx_xcr_xcr0 = xsave_bv_all;
		} else if (p->p_type == PRX_INFO_XSAVE) {
			*(struct fxsave_state *)data = fp_legacy(xs);
			((prxregset_xsave_t *)data)->prx_xsh_xstate_bv = PRESENT(xs);
		} else if (PRESENT(xs) & p->p_bits) {
			bcopy(fp_locate(xs, p), data, p->p_size);
		}
	}
	fp_release();
}

static bool
fp_is_zero(const uint64_t *words, size_t from, size_t to)
{
	while (from < to && words[from / sizeof (*words)] == 0)
		from += sizeof (*words);
	return (from == to);
}

static bool
fp_entry_is_valid(const fp_part_t *p, const void *data, model_t model)
{
	switch (p->p_type) {
	case PRX_INFO_XCR:
		return (((const prxregset_xcr_t *)data)->prx_xcr_xcr0 == xsave_bv_all &&
		    fp_is_zero(data, offsetof(prxregset_xcr_t, prx_xcr_xfd), p->p_size));
	case PRX_INFO_XSAVE:
		return (!(((const prxregset_xsave_t *)data)->prx_xsh_xstate_bv & ~xsave_bv_all) &&
		    fp_is_zero(data, offsetof(prxregset_xsave_t, prx_xsh_xcomp_bv), p->p_size));
	default:
		return (model != DATAMODEL_ILP32 || fp_is_zero(data, p->p_size32, p->p_size));
	}
}

/* /proc has checked that each entry has the right size and lies within the buffer. */
int
fpu_proc_xregs_set(klwp_t *lwp, void *buf)
{
	const prxregset_hdr_t *hdr = buf;
	const void *latest[ARRAY_SIZE(fp_parts)] = { NULL };
	const prxregset_xsave_t *head = NULL;
	uint64_t supplied = 0;
	struct xsave_state *xs;

	VERIFY(fpu_xsave_enabled());
	for (uint32_t i = 0; i < hdr->pr_ninfo; i++) {
		const fp_part_t *p = fp_part_of(hdr->pr_info[i].pri_type);
		const void *data = (char *)buf + hdr->pr_info[i].pri_offset;

		if (p == NULL || !fp_entry_is_valid(p, data, lwp_getdatamodel(lwp)))
			return (EINVAL);
		if (p->p_type == PRX_INFO_XSAVE)
			head = data;
		latest[p - fp_parts] = data;
		supplied |= p->p_bits;
	}
	if (head == NULL || (head->prx_xsh_xstate_bv & ~supplied))
		return (EINVAL);

	xs = fp_hold(lwp);
	bcopy(head, xs, sizeof (*head));
	if (!(PRESENT(xs) & LEGACY))
		xs->xs_fxsave = (struct fxsave_state){ .fx_mxcsr = head->prx_fx_mxcsr };
	EACH_PART(p) {
		if (p->p_bits & PRESENT(xs) & ~LEGACY)
			bcopy(latest[p - fp_parts], fp_locate(xs, p), p->p_size);
	}
	fp_commit(lwp);
	return (0);
}

/*
 * uc_xsave_t: the state past SSE, for signals and setcontext
 */

/* Two words that the CPU leaves to software. They carry the status words of a ucontext. */
#define	PARKED(xs)	((xs)->xs_fxsave.__fx_ign2[3]._l)

/* The header of a uc_xsave_t for the thread's registers, which are saved on the way. */
static uc_xsave_t
fp_ucx_header(klwp_t *lwp)
{
	uc_xsave_t ucx = { .ucx_vers = UC_XSAVE_VERS, .ucx_len = sizeof (ucx) };

	ucx.ucx_bv = PRESENT(fp_hold(lwp)) & ~LEGACY;
	fp_release();
	EACH_PART(p) {
		if (p->p_bits & ucx.ucx_bv)
			ucx.ucx_len += p->p_size;
	}
	return (ucx);
}

/* A signal can come before the thread has first run. Its frame then has no FPU state. */
size_t
fpu_signal_size(klwp_t *lwp)
{
	if (lwptot(lwp) == curthread && !(CTX(lwp)->fpu_flags & FPU_EN))
		return (0);
	fp_verify_own(lwp);
	return (fpu_xsave_enabled() ? fp_ucx_header(lwp).ucx_len : 0);
}

int
fpu_signal_copyout(klwp_t *lwp, uintptr_t uaddr, fpu_copyout_f copyfunc)
{
	uintptr_t next = uaddr + sizeof (uc_xsave_t);
	uc_xsave_t ucx;
	int error;

	fp_verify_own(lwp);
	VERIFY(CTX(lwp)->fpu_flags & FPU_EN);
	if (!fpu_xsave_enabled())
		return (ENOTSUP);

	/* A copy can sleep, so the area is not held. A switch saves the same values again. */
	ucx = fp_ucx_header(lwp);
	EACH_PART(p) {
		if (!(p->p_bits & ucx.ucx_bv))
			continue;
		if ((error = copyfunc(fp_locate(AREA(CTX(lwp)), p), (void *)next, p->p_size)) != 0)
			return (error);
		next += p->p_size;
	}
	return (copyfunc(&ucx, (void *)uaddr, sizeof (ucx)));
}

/*
 * The half of setcontext that can fail. It builds the new state in a second area, and points
 * uc_xsave at that for fpu_set_xsave().
 */
int
fpu_signal_copyin(klwp_t *lwp, ucontext_t *uc)
{
	fpu_ctx_t *fp = CTX(lwp);
	uintptr_t uaddr = uc->uc_xsave, limit = (uintptr_t)lwptoproc(lwp)->p_as->a_userlimit;
	uintptr_t next = uaddr + sizeof (uc_xsave_t);
	struct xsave_state *xs;
	uc_xsave_t ucx;

	if (!(uc->uc_flags & UC_XSAVE))
		return (0);
	if (uaddr == 0)
		return (EINVAL);
	if (!fpu_xsave_enabled())
		return (ENOTSUP);
	if (copyin((void *)uaddr, &ucx, sizeof (ucx)) != 0)
		return (EFAULT);
	if (ucx.ucx_vers != UC_XSAVE_VERS || ucx.ucx_len < sizeof (ucx) ||
	    ucx.ucx_len > cpuid_get_xsave_size() || uaddr > limit - ucx.ucx_len ||
	    (ucx.ucx_bv & (LEGACY | ~xsave_bv_all)))
		return (EINVAL);

	if (fp->fpu_signal == NULL)
		fp->fpu_signal = kmem_cache_alloc(fp_cache, KM_SLEEP);
	fp_reset(xs = fp->fpu_signal);
	PRESENT(xs) = 0;
	EACH_PART(p) {
		if (!(p->p_bits & ucx.ucx_bv))
			continue;
		if (next + p->p_size > uaddr + ucx.ucx_len)
			return (EOVERFLOW);
		if (copyin((void *)next, fp_locate(xs, p), p->p_size) != 0)
			return (EFAULT);
		next += p->p_size;
		PRESENT(xs) |= p->p_bits;
	}
	if (uc->uc_flags & UC_FPU) {
		const fpregset_t *regs = &uc->uc_mcontext.fpregs;

		bcopy(regs, &xs->xs_fxsave, sizeof (xs->xs_fxsave));
		PARKED(xs)[0] = regs->fp_reg_set.fpchip_state.status;
		PARKED(xs)[1] = regs->fp_reg_set.fpchip_state.xstatus;
		PRESENT(xs) |= LEGACY;
	}
	uc->uc_flags &= ~UC_FPU;
	uc->uc_xsave = (long)xs;
	return (0);
}

void
fpu_set_xsave(klwp_t *lwp, const void *area)
{
	struct xsave_state *xs;

	VERIFY(fpu_xsave_enabled());
	fp_verify_own(lwp);
	xs = fp_hold(lwp);
	bcopy(area, xs, cpuid_get_xsave_size());
	CTX(lwp)->fpu_regs.kfpu_status = PARKED(xs)[0];
	CTX(lwp)->fpu_regs.kfpu_xstatus = PARKED(xs)[1];
	PARKED(xs)[0] = PARKED(xs)[1] = 0;
	fp_commit(lwp);
}

/*
 * The kernel's own use of the FPU
 */

kfpu_state_t *
kernel_fpu_alloc(int kmflags)
{
	kfpu_state_t *state = kmem_zalloc(sizeof (*state), kmflags);

	if (state == NULL || fp_create(&state->k_ctx, kmflags))
		return (state);
	kmem_free(state, sizeof (*state));
	return (NULL);
}

void
kernel_fpu_free(kfpu_state_t *state)
{
	kmem_cache_free(fp_cache, AREA(&state->k_ctx));
	kmem_free(state, sizeof (*state));
}

/* T_KFPU is set just while the CPU holds the kernel's registers. */
static void
kfpu_switch_out(void *fp)
{
	fp_unload(fp);
	curthread->t_flag &= ~T_KFPU;
}

static void
kfpu_switch_in(void *fp)
{
	fp_restore(fp);
	curthread->t_flag |= T_KFPU;
}

static const struct ctxop_template kfpu_ops = {
	.ct_rev = CTXOP_TPL_REV,
	.ct_save = kfpu_switch_out,
	.ct_restore = kfpu_switch_in
};

/* The dispatcher calls this after the context operations, to catch registers that nobody saved. */
void
kernel_fpu_no_swtch(void)
{
	VERIFY0(curthread->t_flag & T_KFPU);
}

/* Where a switch saves the kernel's registers, or NULL if the caller prevents switches. */
static fpu_ctx_t *
kfpu_context(kfpu_state_t *state, uint_t flags)
{
	if (flags & KFPU_NO_STATE)
		return (NULL);
	return (flags & KFPU_USE_LWP ? CTX(ttolwp(curthread)) : &state->k_ctx);
}

/* For an interrupt that has cut into the kernel's use of the FPU, where to keep those registers. */
static kfpu_state_t *
kfpu_spare(void)
{
	kthread_t *pinned = curthread->t_intr;

	return (pinned != NULL && (pinned->t_flag & T_KFPU) ? fp_spares[CPU->cpu_seqid] : NULL);
}

static void
kfpu_hand_over(kfpu_state_t *state, kthread_t *from, kthread_t *to)
{
	VERIFY3P(state->k_owner, ==, from);
	state->k_owner = to;
}

void
kernel_fpu_begin(kfpu_state_t *state, uint_t flags)
{
	klwp_t *lwp = ttolwp(curthread);
	fpu_ctx_t *fp = kfpu_context(state, flags);
	kfpu_state_t *spare = kfpu_spare();
	struct ctxop *ops = fp == NULL ? NULL : ctxop_allocate(&kfpu_ops, fp);

	VERIFY0(curthread->t_flag & T_KFPU);
	if (flags & KFPU_USE_LWP)
		VERIFY((curproc->p_flag & SSYS) && state == NULL);
	else if (fp != NULL)
		kfpu_hand_over(state, NULL, curthread);

	kpreempt_disable();
	if (spare != NULL) {
		kfpu_hand_over(spare, NULL, curthread);
		fp_unload(&spare->k_ctx);
	} else if (lwp != NULL) {
		fp_save(CTX(lwp));
		CTX(lwp)->fpu_flags |= FPU_KERNEL;
	}
	fp_load(&fp_pristine->k_ctx);
	if (fp != NULL) {
		fp->fpu_flags = FPU_EN | FPU_KERNEL;
		ctxop_attach(curthread, ops);
	}
	curthread->t_flag |= T_KFPU;
	kpreempt_enable();
}

void
kernel_fpu_end(kfpu_state_t *state, uint_t flags)
{
	klwp_t *lwp = ttolwp(curthread);
	fpu_ctx_t *fp = kfpu_context(state, flags);
	kfpu_state_t *spare = kfpu_spare();

	VERIFY(curthread->t_flag & T_KFPU);
	kpreempt_disable();
	if (fp != NULL) {
		VERIFY(ctxop_remove(curthread, &kfpu_ops, fp));
		/* The kernel's registers may hold keys, and /proc can read an lwp's area. */
		fp_reset(AREA(fp));
		fp->fpu_flags = 0;
		if (state != NULL)
			kfpu_hand_over(state, curthread, NULL);
	}
	if (spare != NULL) {
		fp_load(&spare->k_ctx);
		kfpu_hand_over(spare, curthread, NULL);
	} else if (lwp != NULL) {
		CTX(lwp)->fpu_flags &= ~FPU_KERNEL;
	}
	/* No return to user mode will replace what a system thread leaves in the CPU. */
	if ((curproc->p_flag & SSYS) && !servicing_interrupt())
		fpdisable();
	curthread->t_flag &= ~T_KFPU;
	kpreempt_enable();
}
