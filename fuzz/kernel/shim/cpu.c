/*
 * The assembly routines and CPUID facts that fpu.c relies on, over a register image in shared
 * memory. No real save or restore instruction runs, so any host can stand in for any processor.
 */
#include "harness.h"

#define	LEGACY_USED	offsetof(struct fxsave_state, __fx_ign2)
#define	X87_WORDS	offsetof(struct fxsave_state, fx_mxcsr)
#define	REGS		((struct fxsave_state *)AREA(REGISTERS))
#define	IMAGE(c)	((uint8_t *)REGS + (c)->image)
#define	EACH_COMPONENT(c) \
	for (const struct component *c = AREA(COMPONENTS), *end = c + SHARED(COMPONENTS); c < end; c++)

/* What the processor has, whatever the kernel's headers say. */
enum { HW_X87 = 1, HW_SSE = 2, HW_AVX = 4, HW_PKRU = 1 << 9, HW_TILE_CONFIG = 1 << 17, HW_TILE_DATA = 1 << 18 };

/* A row of the profile's table, for each component that it enables past SSE. */
struct component { uint32_t bit, size, offset, image; };

static uint8_t ZEROS[1 << 16];
static const struct fxsave_state HARDWARE_INITIAL = { .fx_fcw = 0x37f, .fx_mxcsr = 0x1f80 };

int fp_kind, fpu_exists = 1;
uint64_t xsave_bv_all;

void
hx_reset_cpu(void)
{
	__builtin_memset(REGS, 0, SHARED(IMAGE_SIZE));
	__builtin_memcpy(REGS, &HARDWARE_INITIAL, offsetof(struct fxsave_state, fx_st));
	SHARED(TOUCHED) = 0;
	fp_kind = FP_387 | __FP_SSE | (SHARED(XCR0) & HW_AVX ? __FP_AVX : 0);
	REGS->fx_mxcsr_mask = SHARED(MXCSR_MASK);
	SHARED(TS) = 0;
	xsave_bv_all = SHARED(XCR0);
}

void
hx_visit_cpu(visitor_t *visit)
{
	visit(&SHARED(TOUCHED), sizeof (SHARED(TOUCHED)));
	visit(REGS, SHARED(IMAGE_SIZE));
	visit(&SHARED(TS), sizeof (SHARED(TS)));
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
	if (number != 0)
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
	size_t size = bit == HW_X87 || bit == HW_SSE ? sizeof (struct fxsave_state) : 0, offset = 0;

	VERIFY3U(bit & xsave_bv_all, !=, 0);
	EACH_COMPONENT(c) {
		if (c->bit == bit) {
			size = c->size;
			offset = c->offset;
		}
	}
	if (size == 0)
		panic("the profile has no single state component 0x%lx", bit);
	if (sizep != NULL)
		*sizep = size;
	if (offsetp != NULL)
		*offsetp = offset;
}

static void
check_area(const void *area, size_t size, size_t align, bool is_write)
{
	if (!IS_P2ALIGNED(area, align))
		panic("#GP: the save area is not aligned to %lu", align);
	hx_check(area, size, is_write);
}

static void
begin_save(void *area, size_t size, size_t align)
{
	check_area(area, size, align, true);
	if (SHARED(TS))
		panic("#NM: the FPU was used with CR0.TS set");
	SHARED(TS) = 1;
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

static void
do_fxrstor(const struct fxsave_state *area)
{
	check_area(area, sizeof (*area), 16, false);
	SHARED(TS) = 0;
	load_mxcsr(area);
	load_x87(area, true);
	__builtin_memcpy(REGS->fx_xmm, area->fx_xmm, sizeof (area->fx_xmm));
}

static inline bool
is_zero(const void *p, size_t size)
{
	return (*(const uint8_t *)p == 0 && __builtin_memcmp(p, ZEROS, size) == 0);
}

static uint64_t
in_use(void)
{
	uint64_t bits = (SHARED(IN_USE) & (HW_X87 | HW_SSE)) | (SHARED(TOUCHED) & HW_TILE_DATA);

	if (REGS->fx_fcw != HARDWARE_INITIAL.fx_fcw || !is_zero(&REGS->fx_fsw, X87_WORDS - sizeof (REGS->fx_fcw)) ||
	    !is_zero(REGS->fx_st, sizeof (REGS->fx_st)))
		bits |= HW_X87;
	if (!is_zero(REGS->fx_xmm, sizeof (REGS->fx_xmm)))
		bits |= HW_SSE;
	EACH_COMPONENT(c) {
		if ((SHARED(IN_USE) & c->bit) ||
		    ((SHARED(TOUCHED) & c->bit) && !is_zero(IMAGE(c), c->size)))
			bits |= c->bit;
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
	if (written & HW_X87)
		copy_x87(legacy, REGS);
	if (requested & (HW_SSE | HW_AVX)) {
		legacy->fx_mxcsr = REGS->fx_mxcsr;
		legacy->fx_mxcsr_mask = REGS->fx_mxcsr_mask;
	}
	if (written & HW_SSE)
		__builtin_memcpy(legacy->fx_xmm, REGS->fx_xmm, sizeof (legacy->fx_xmm));
	EACH_COMPONENT(c) {
		if (written & c->bit)
			__builtin_memcpy((uint8_t *)area + c->offset, IMAGE(c), c->size);
	}
	area->xs_header.xsh_xstate_bv = (area->xs_header.xsh_xstate_bv & ~requested) | used;
}

static bool
is_valid_tile_config(const uint8_t *config)
{
	bool valid = config[0] == 1 && is_zero(config + 2, 14);

	for (int tile = 0; tile < 16; tile++) {
		int width = config[16 + 2 * tile] | config[17 + 2 * tile] << 8, rows = config[48 + tile];

		valid &= width + rows == 0 || (tile < 8 && width > 0 && width <= 64 && rows > 0 && rows <= 16);
	}
	return (valid);
}

static void
load_component(const struct component *c, const uint8_t *from)
{
	bool is_refused = c->bit == HW_TILE_CONFIG && c->size == 64 && !is_valid_tile_config(from);

	__builtin_memcpy(IMAGE(c), is_refused ? ZEROS : from, c->size);
	if (c->bit == HW_PKRU && c->size > 4)
		__builtin_memset(IMAGE(c) + 4, 0, c->size - 4);
}

static void
do_xrstor(const struct xsave_state *area, uint64_t mask)
{
	const struct xsave_header *header = &area->xs_header;
	uint64_t requested = mask & get_xcr(0), present = header->xsh_xstate_bv;

	SHARED(TS) = 0;
	if ((present & ~get_xcr(0)) || header->xsh_xcomp_bv || header->xsh_reserved[0])
		panic("#GP: bad XSAVE header, xstate_bv %lx", present);
	if (requested & (HW_SSE | HW_AVX))
		load_mxcsr(&area->xs_fxsave);
	if (requested & HW_X87)
		load_x87(present & HW_X87 ? &area->xs_fxsave : &HARDWARE_INITIAL, false);
	if (requested & HW_SSE) {
		__builtin_memcpy(REGS->fx_xmm,
		    present & HW_SSE ? (void *)area->xs_fxsave.fx_xmm : ZEROS, sizeof (REGS->fx_xmm));
	}
	EACH_COMPONENT(c) {
		if (requested & present & c->bit)
			load_component(c, (const uint8_t *)area + c->offset);
		else if (requested & SHARED(TOUCHED) & c->bit)
			__builtin_memset(IMAGE(c), 0, c->size);
	}
	SHARED(TOUCHED) = (SHARED(TOUCHED) & ~requested) | (requested & present);
}

static void
checked_xrstor(const struct xsave_state *area, uint64_t mask)
{
	check_area(area, SHARED(XSAVE_SIZE), 64, false);
	do_xrstor(area, mask);
}

static void
fninit(void)
{
	__builtin_memcpy(REGS, &HARDWARE_INITIAL, X87_WORDS);
}

void
hx_run_stranger(void)
{
	fninit();
	REGS->fx_fcw = HX_STRANGER_FCW;
	REGS->fx_mxcsr = HX_STRANGER_MXCSR;
	__builtin_memset(REGS->fx_xmm, HX_STRANGER_BYTE, sizeof (REGS->fx_xmm));
	EACH_COMPONENT(c) {
		if (c->bit == HW_AVX)
			__builtin_memset(IMAGE(c), HX_STRANGER_BYTE, c->size);
	}
	SHARED(TOUCHED) |= SHARED(XCR0) & HW_AVX;
	SHARED(TS) = 1;
}

/* A thread can be switched out on either side of one of these, but not within it. */
#define	ROUTINE(name, parameters, ...) \
	void name parameters { \
		HERE(); \
		POINT(); \
		curthread->t_preempt++; \
		__VA_ARGS__; \
		curthread->t_preempt--; \
		POINT(); \
	}

ROUTINE(fpxsave, (struct fxsave_state *area), do_fxsave(area), fninit())
ROUTINE(fpxrestore, (struct fxsave_state *area), do_fxrstor(area))
ROUTINE(xsave, (struct xsave_state *area, uint64_t mask), do_xsave(area, mask, false), fninit())
ROUTINE(xsaveopt, (struct xsave_state *area, uint64_t mask), do_xsave(area, mask, true), fninit())
ROUTINE(xrestore, (struct xsave_state *area, uint64_t mask), checked_xrstor(area, mask))
ROUTINE(fpdisable, (void), SHARED(TS) = 1)
ROUTINE(fpinit, (void), fp_save_mech == FP_XSAVE ?
    do_xrstor(&avx_initial, HW_X87 | HW_SSE | HW_AVX) : do_fxrstor(&sse_initial))

uint32_t
fperr_reset(void)
{
	uint32_t fsw;

	HERE();
	POINT();
	SHARED(TS) = 0;
	fsw = REGS->fx_fsw;
	REGS->fx_fsw &= 0x7f00;
	return (fsw);
}

uint32_t
fpxerr_reset(void)
{
	uint32_t mxcsr;

	HERE();
	POINT();
	SHARED(TS) = 0;
	mxcsr = REGS->fx_mxcsr;
	REGS->fx_mxcsr &= ~0x3f;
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
CONTEXT_OP(fpxrestore_ctxt, FPU_EN | FPU_VALID, FPU_EN, do_fxrstor(area))
CONTEXT_OP(xrestore_ctxt, FPU_EN | FPU_VALID, FPU_EN, checked_xrstor(area, fp->fpu_xsave_mask))
