/*
 * The assembly routines and CPUID facts that fpu.c relies on, over a register image in shared
 * memory. No real save or restore instruction runs, so any host can stand in for any processor.
 */
#include "harness.h"

#define	LEGACY_USED	offsetof(struct fxsave_state, __fx_ign2)
#define	X87_WORDS	offsetof(struct fxsave_state, fx_mxcsr)
#define	REGS		((struct fxsave_state *)((uint8_t *)hx_shared + HX_REGISTERS_OFFSET))
#define	IMAGE(i)	((uint8_t *)REGS + COMPONENTS[i].image)
#define	COUNT		ARRAY_SIZE(COMPONENTS)

static const struct { uint64_t bit; size_t size, image; } COMPONENTS[] = {
	{ XFEATURE_AVX, 256, 416 },
	{ XFEATURE_AVX512_OPMASK, 64, 672 },
	{ XFEATURE_AVX512_ZMM, 512, 736 },
	{ XFEATURE_AVX512_HI_ZMM, 1024, 1248 }
};
static const uint8_t ZEROS[1024];
static const struct fxsave_state HARDWARE_INITIAL = {
	.fx_fcw = FPU_CW_INIT_HW,
	.fx_mxcsr = SSE_MXCSR_INIT
};

int fp_kind = FP_387 | __FP_SSE, fpu_exists = 1;
uint64_t xsave_bv_all;

void
hx_reset_cpu(void)
{
	__builtin_memset(REGS, 0, IMAGE(COUNT - 1) + COMPONENTS[COUNT - 1].size - (uint8_t *)REGS);
	REGS->fx_fcw = FPU_CW_INIT_HW;
	REGS->fx_mxcsr = SSE_MXCSR_INIT;
	REGS->fx_mxcsr_mask = SHARED(MXCSR_MASK);
	SHARED(TS) = 0;
	xsave_bv_all = SHARED(XCR0);
}

static void
need_xsave(void)
{
	if (SHARED(XCR0) == 0)
		panic("#UD: this processor has no XSAVE");
}

uint64_t
get_xcr(uint_t number)
{
	need_xsave();
	if (number != XFEATURE_ENABLED_MASK)
		panic("#GP: there is no XCR%u", number);
	return (SHARED(XCR0));
}

size_t
cpuid_get_xsave_size(void)
{
	return (MAX((size_t)SHARED(XSAVE_SIZE), sizeof (struct xsave_state)));
}

void
cpuid_get_xsave_info(uint64_t bit, size_t *sizep, size_t *offsetp)
{
	size_t size = sizeof (struct fxsave_state), offset = 0, i = 0;

	VERIFY3U(bit & xsave_bv_all, !=, 0);
	if (bit != XFEATURE_LEGACY_FP && bit != XFEATURE_SSE) {
		while (i < COUNT && COMPONENTS[i].bit != bit)
			i++;
		if (i == COUNT)
			panic("no single state component is 0x%lx", bit);
		size = COMPONENTS[i].size;
		offset = (&SHARED(OFFSETS))[i];
	}
	if (sizep != NULL)
		*sizep = size;
	if (offsetp != NULL)
		*offsetp = offset;
}

/* A switch between a change of the registers and of the flags that track them would lose state. */
static void
set_ts(int ts)
{
	HX_ASSERT(curthread->t_preempt > 0, "the FPU changes hands with preemption disabled");
	SHARED(TS) = ts;
}

static void
check_area(const void *area, size_t size, size_t align, const char *access)
{
	if (!IS_P2ALIGNED(area, align))
		panic("#GP: the save area is not aligned to %lu", align);
	hx_check(area, SIZE_MAX, size, access);
}

static void
begin_save(void *area, size_t size, size_t align)
{
	if (SHARED(TS))
		panic("#NM: the FPU was used with CR0.TS set");
	check_area(area, size, align, "write");
	set_ts(1);
}

static void
copy_x87(struct fxsave_state *to, const struct fxsave_state *from)
{
	__builtin_memcpy(to, from, X87_WORDS);
	__builtin_memcpy(to->fx_st, from->fx_st, sizeof (to->fx_st));
}

static uint64_t
held_pointer(uint64_t pointer, bool wide)
{
	return (wide ? (uint64_t)((int64_t)(pointer << 16) >> 16) : pointer << 16 >> 16);
}

static void
load_x87(const struct fxsave_state *from, bool wide)
{
	struct fxsave_state *r = REGS;
	bool pending = (from->fx_fsw & ~from->fx_fcw & 0x3f) != 0;

	copy_x87(r, from);
	r->fx_fcw = (r->fx_fcw & 0x1f3f) | 0x40;
	r->fx_fsw = (r->fx_fsw & 0x7f7f) | (pending ? 0x8080 : 0);
	r->fx_fctw &= 0xff;
	r->fx_fop &= 0x7ff;
	r->fx_rip = held_pointer(r->fx_rip, wide);
	r->fx_rdp = held_pointer(r->fx_rdp, wide);
	if (!pending && SHARED(CLEARS_POINTERS))
		r->fx_fop = r->fx_rip = r->fx_rdp = 0;
	for (int i = 0; i < 8; i++) {
		r->fx_st[i]._l[2] &= 0xffff;
		r->fx_st[i]._l[3] = 0;
	}
}

static void
load_mxcsr(const struct fxsave_state *from)
{
	if (from->fx_mxcsr & ~SHARED(MXCSR_MASK))
		panic("#GP: reserved bits in MXCSR %x", from->fx_mxcsr);
	REGS->fx_mxcsr = from->fx_mxcsr;
}

static void
do_fxsave(struct fxsave_state *area)
{
	begin_save(area, sizeof (*area), 16);
	__builtin_memcpy(area, REGS, LEGACY_USED);
}

void
fpxrestore(struct fxsave_state *area)
{
	check_area(area, sizeof (*area), 16, "read");
	set_ts(0);
	load_mxcsr(area);
	load_x87(area, true);
	__builtin_memcpy(REGS->fx_xmm, area->fx_xmm, sizeof (area->fx_xmm));
}

static uint64_t
in_use(void)
{
	uint64_t bits = SHARED(IN_USE) & (XFEATURE_FP_INITIAL | XFEATURE_AVX | XFEATURE_AVX512);

	if (__builtin_memcmp(REGS, &HARDWARE_INITIAL, X87_WORDS) != 0 ||
	    __builtin_memcmp(REGS->fx_st, ZEROS, sizeof (REGS->fx_st)) != 0)
		bits |= XFEATURE_LEGACY_FP;
	if (__builtin_memcmp(REGS->fx_xmm, ZEROS, sizeof (REGS->fx_xmm)) != 0)
		bits |= XFEATURE_SSE;
	for (size_t i = 0; i < COUNT; i++) {
		if ((SHARED(XCR0) & COMPONENTS[i].bit) &&
		    __builtin_memcmp(IMAGE(i), ZEROS, COMPONENTS[i].size) != 0)
			bits |= COMPONENTS[i].bit;
	}
	return (bits);
}

static void
do_xsave(struct xsave_state *area, uint64_t mask, bool optimised)
{
	uint64_t requested = mask & get_xcr(0), used = in_use() & requested;
	uint64_t written = optimised ? used : requested;
	struct fxsave_state *legacy = &area->xs_fxsave;

	begin_save(area, SHARED(XSAVE_SIZE), 64);
	if (written & XFEATURE_LEGACY_FP)
		copy_x87(legacy, REGS);
	if (requested & (XFEATURE_SSE | XFEATURE_AVX)) {
		legacy->fx_mxcsr = REGS->fx_mxcsr;
		legacy->fx_mxcsr_mask = REGS->fx_mxcsr_mask;
	}
	if (written & XFEATURE_SSE)
		__builtin_memcpy(legacy->fx_xmm, REGS->fx_xmm, sizeof (legacy->fx_xmm));
	for (size_t i = 0; i < COUNT; i++) {
		if (written & COMPONENTS[i].bit)
			__builtin_memcpy((uint8_t *)area + (&SHARED(OFFSETS))[i], IMAGE(i), COMPONENTS[i].size);
	}
	area->xs_header.xsh_xstate_bv = (area->xs_header.xsh_xstate_bv & ~requested) | used;
}

static void
do_xrstor(const struct xsave_state *area, uint64_t mask)
{
	const struct xsave_header *header = &area->xs_header;
	uint64_t requested = mask & get_xcr(0), present = header->xsh_xstate_bv;

	set_ts(0);
	if ((present & ~get_xcr(0)) || header->xsh_xcomp_bv || header->xsh_reserved[0])
		panic("#GP: bad XSAVE header, xstate_bv %lx", present);
	if (requested & (XFEATURE_SSE | XFEATURE_AVX))
		load_mxcsr(&area->xs_fxsave);
	if (requested & XFEATURE_LEGACY_FP)
		load_x87(present & XFEATURE_LEGACY_FP ? &area->xs_fxsave : &HARDWARE_INITIAL, false);
	if (requested & XFEATURE_SSE) {
		__builtin_memcpy(REGS->fx_xmm,
		    present & XFEATURE_SSE ? (void *)area->xs_fxsave.fx_xmm : ZEROS, sizeof (REGS->fx_xmm));
	}
	for (size_t i = 0; i < COUNT; i++) {
		const uint8_t *from = (uint8_t *)area + (&SHARED(OFFSETS))[i];

		if (requested & COMPONENTS[i].bit)
			__builtin_memcpy(IMAGE(i), present & COMPONENTS[i].bit ? from : ZEROS, COMPONENTS[i].size);
	}
}

void
xrestore(struct xsave_state *area, uint64_t mask)
{
	check_area(area, SHARED(XSAVE_SIZE), 64, "read");
	do_xrstor(area, mask);
}

static void
fninit(void)
{
	__builtin_memcpy(REGS, &HARDWARE_INITIAL, X87_WORDS);
}

void fpxsave(struct fxsave_state *area) { do_fxsave(area); fninit(); }
void xsave(struct xsave_state *area, uint64_t mask) { do_xsave(area, mask, false); fninit(); }
void xsaveopt(struct xsave_state *area, uint64_t mask) { do_xsave(area, mask, true); fninit(); }
void fpdisable(void) { set_ts(1); }

void
fpinit(void)
{
	if (fp_save_mech == FP_XSAVE)
		do_xrstor(&avx_initial, XFEATURE_FP_INITIAL | XFEATURE_AVX);
	else
		fpxrestore((struct fxsave_state *)&sse_initial);
}

uint32_t
fperr_reset(void)
{
	uint32_t fsw = REGS->fx_fsw;

	set_ts(0);
	REGS->fx_fsw &= ~FPS_SW_EFLAGS;
	return (fsw);
}

uint32_t
fpxerr_reset(void)
{
	uint32_t mxcsr = REGS->fx_mxcsr;

	set_ts(0);
	REGS->fx_mxcsr &= ~SSE_MXCSR_EFLAGS;
	return (mxcsr);
}

/* The context operations act only on exactly these flags. */
#define	CONTEXT_OP(name, before, after, action) \
	void name(void *arg) { \
		fpu_ctx_t *fp = arg; \
		void *area = fp->fpu_regs.kfpu_u.kfpu_generic; \
		if (fp->fpu_flags == (before)) { \
			fp->fpu_flags = (after); \
			action; \
		} \
	}

CONTEXT_OP(fpxsave_ctxt, FPU_EN, FPU_EN | FPU_VALID, do_fxsave(area))
CONTEXT_OP(xsave_ctxt, FPU_EN, FPU_EN | FPU_VALID, do_xsave(area, fp->fpu_xsave_mask, false))
CONTEXT_OP(xsaveopt_ctxt, FPU_EN, FPU_EN | FPU_VALID, do_xsave(area, fp->fpu_xsave_mask, true))
CONTEXT_OP(fpxrestore_ctxt, FPU_EN | FPU_VALID, FPU_EN, fpxrestore(area))
CONTEXT_OP(xrestore_ctxt, FPU_EN | FPU_VALID, FPU_EN, xrestore(area, fp->fpu_xsave_mask))
