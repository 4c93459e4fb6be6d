/*
 * The assembly routines and CPUID facts that fpu.c relies on, over a register image in shared
 * memory. No real save or restore instruction runs, so any host can stand in for any processor.
 */
#include "cpu.h"
#include "access.h"

#define	LEGACY_USED	offsetof(struct fxsave_state, __fx_ign2)
#define	X87_WORDS	offsetof(struct fxsave_state, fx_mxcsr)
#define	REGS		((struct fxsave_state *)AREA(REGISTERS))
#define	IMAGE(c)	((uint8_t *)REGS + (c)->image)
#define	EACH_COMPONENT(c) \
	for (const struct hx_component *c = AREA(COMPONENTS), *end = c + SHARED(COMPONENTS); c < end; c++)

static uint8_t ZEROS[1 << 16];
static const struct fxsave_state HARDWARE_INITIAL = { .fx_fcw = 0x37f, .fx_mxcsr = 0x1f80 };

/* Where the latest XRSTOR was from. SHARED(UNCHANGED) has the components that are still as it found them. */
static const void *restored_from[SIDES];

int fp_kind, fpu_exists = 1;
uint64_t xsave_bv_all;

void
hx_reset_cpu(void)
{
	__builtin_memset(REGS, 0, SHARED(IMAGE_SIZE));
	__builtin_memcpy(REGS, &HARDWARE_INITIAL, offsetof(struct fxsave_state, fx_st));
	SHARED(TOUCHED) = SHARED(UNCHANGED) = 0;
	fp_kind = FP_387 | __FP_SSE | (SHARED(XCR0) & HW_AVX ? __FP_AVX : 0);
	REGS->fx_mxcsr_mask = SHARED(MXCSR_MASK);
	SHARED(TS) = 0;
	xsave_bv_all = SHARED(XCR0);
}

void
hx_visit_cpu(visitor_t *visit)
{
	visit(&SHARED(TOUCHED), (HX_TS + 1 - HX_TOUCHED) * sizeof (int32_t));
	visit(REGS, SHARED(IMAGE_SIZE));
	visit(&restored_from[hx.side], sizeof (void *));
}

static uint64_t
xcr0(void)
{
	if (SHARED(XCR0) == 0)
		hx_exception("#UD: this processor has no XSAVE");
	return (SHARED(XCR0));
}

uint64_t
get_xcr(uint_t number)
{
	HERE();
	if (xcr0() != 0 && number != 0)
		hx_exception("#GP: there is no XCR%u", number);
	return (xcr0());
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

	HERE();
	if ((bit & xsave_bv_all) == 0)
		hx_panic("the state component 0x%lx is not enabled", bit);
	EACH_COMPONENT(c) {
		if ((uint64_t)c->bit == bit) {
			size = c->size;
			offset = c->offset;
		}
	}
	if (size == 0)
		hx_panic("the profile has no single state component 0x%lx", bit);
	if (sizep != NULL) {
		hx_check(sizep, sizeof (*sizep), true);
		*sizep = size;
	}
	if (offsetp != NULL) {
		hx_check(offsetp, sizeof (*offsetp), true);
		*offsetp = offset;
	}
}

static void
check_area(const void *area, size_t size, size_t align, bool is_write)
{
	if (!IS_P2ALIGNED(area, align))
		hx_exception("#GP: the save area is not aligned to %lu", align);
	hx_check(area, size, is_write);
}

/* An instruction may touch any component that its mask names, and needs no room for the others. */
static size_t
extent_of(uint64_t mask)
{
	size_t extent = sizeof (struct fxsave_state) + sizeof (struct xsave_header);

	EACH_COMPONENT(c) {
		if (mask & c->bit)
			extent = MAX(extent, (size_t)c->offset + c->size);
	}
	return (extent);
}

static void
begin_save(void *area, size_t size, size_t align)
{
	check_area(area, size, align, true);
	if (SHARED(TS))
		hx_exception("#NM: the FPU was used with CR0.TS set");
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
		r->fx_st[i].__fpr_pad[2] &= 0xffff;
		r->fx_st[i].__fpr_pad[3] = 0;
	}
}

static void
load_mxcsr(const struct fxsave_state *from)
{
	if (from->fx_mxcsr & ~SHARED(MXCSR_MASK))
		hx_exception("#GP: reserved bits in MXCSR %x", from->fx_mxcsr);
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
	SHARED(TS) = SHARED(UNCHANGED) = 0;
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
	uint64_t requested = mask & xcr0(), used = in_use() & requested;
	uint64_t skipped = area == restored_from[hx.side] ? SHARED(UNCHANGED) : 0;
	uint64_t written = optimised ? used & ~skipped : requested;
	struct fxsave_state *legacy = &area->xs_fxsave;

	begin_save(area, extent_of(mask), 64);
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
load_component(const struct hx_component *c, const uint8_t *from)
{
	bool is_refused = c->bit == HW_TILE_CONFIG && c->size == 64 && !is_valid_tile_config(from);

	__builtin_memmove(IMAGE(c), is_refused ? ZEROS : from, c->size);
	if (c->bit == HW_PKRU && c->size > 4)
		__builtin_memset(IMAGE(c) + 4, 0, c->size - 4);
}

/* Of those that were just loaded, the components that XSAVEOPT will skip: those held bit for bit. */
static uint64_t
held_exactly(const struct xsave_state *area, uint64_t loaded)
{
	const struct fxsave_state *legacy = &area->xs_fxsave;

	if (__builtin_memcmp(legacy, REGS, X87_WORDS) || __builtin_memcmp(legacy->fx_st, REGS->fx_st, sizeof (legacy->fx_st)))
		loaded &= ~HW_X87;
	return (loaded & ~(HW_PKRU | HW_TILE_CONFIG));
}

static void
do_xrstor(const struct xsave_state *area, uint64_t mask)
{
	const struct xsave_header *header = &area->xs_header;
	uint64_t requested = mask & xcr0(), present = header->xsh_xstate_bv;

	SHARED(TS) = 0;
	if ((present & ~xcr0()) || header->xsh_xcomp_bv || header->xsh_reserved[0])
		hx_exception("#GP: bad XSAVE header, xstate_bv %lx", present);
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
	SHARED(UNCHANGED) = SHARED(SKIPS_UNCHANGED) ? held_exactly(area, requested & present) : 0;
	restored_from[hx.side] = SHARED(UNCHANGED) ? area : NULL;
}

static void
checked_xrstor(const struct xsave_state *area, uint64_t mask)
{
	check_area(area, extent_of(mask), 64, false);
	do_xrstor(area, mask);
}

static void
fninit(void)
{
	__builtin_memcpy(REGS, &HARDWARE_INITIAL, X87_WORDS);
	SHARED(UNCHANGED) &= ~HW_X87;
}

void
hx_run_other_thread(uint32_t components)
{
	fninit();
	REGS->fx_fcw = HX_OTHER_THREAD_FCW;
	REGS->fx_mxcsr = HX_OTHER_THREAD_MXCSR;
	__builtin_memset(REGS->fx_xmm, HX_OTHER_THREAD_BYTE, sizeof (REGS->fx_xmm));
	EACH_COMPONENT(c) {
		if (!(c->bit & components))
			continue;
		__builtin_memset(IMAGE(c), HX_OTHER_THREAD_BYTE, c->size);
		load_component(c, IMAGE(c));
		SHARED(TOUCHED) |= c->bit;
	}
	SHARED(UNCHANGED) = 0;
	SHARED(TS) = 1;
}

/* A thread can be switched out on either side of one of these, but not within it. */
#define	UNINTERRUPTED(...) do { \
	HERE(); \
	POINT(); \
	curthread->t_preempt++; \
	SHARED(TS) = 0; \
	__VA_ARGS__; \
	curthread->t_preempt--; \
	POINT(); \
} while (0)
#define	ROUTINE(name, parameters, ...)	void name parameters { UNINTERRUPTED(__VA_ARGS__); }
#define	READER(name, value, ...) \
	uint32_t name(void) { uint32_t result; UNINTERRUPTED(result = (value); __VA_ARGS__); return (result); }

ROUTINE(fpxsave, (struct fxsave_state *area), do_fxsave(area), fninit())
ROUTINE(fpxrestore, (struct fxsave_state *area), do_fxrstor(area))
ROUTINE(xsave, (struct xsave_state *area, uint64_t mask), do_xsave(area, mask, false), fninit())
ROUTINE(xsaveopt, (struct xsave_state *area, uint64_t mask), do_xsave(area, mask, true), fninit())
ROUTINE(xrestore, (struct xsave_state *area, uint64_t mask), checked_xrstor(area, mask))
ROUTINE(fpdisable, (void), SHARED(TS) = 1)
ROUTINE(fpenable, (void), SHARED(TS) = 0)
ROUTINE(fpinit, (void), fp_save_mech == (int)FP_XSAVE ?
    do_xrstor(&avx_initial, HW_X87 | HW_SSE | HW_AVX) : do_fxrstor(&sse_initial))
READER(fperr_reset, REGS->fx_fsw, REGS->fx_fsw &= 0x7f00, SHARED(UNCHANGED) &= ~HW_X87)
READER(fpxerr_reset, REGS->fx_mxcsr, REGS->fx_mxcsr &= ~0x3f)
READER(fpgetmxcsr, REGS->fx_mxcsr)
READER(fpgetcwsw, (uint32_t)REGS->fx_fcw << 16 | REGS->fx_fsw)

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
