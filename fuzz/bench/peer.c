/*
 * libFuzzer's way with the same fpu.c and the same shim: four operations an input, no oracle.
 * An input is a byte that picks the data model, a ucontext, and then bytes that serve both as a
 * prxregset and, from UCX_AT, as user memory.
 */
#include "entry.h"
#include "user.h"

#define	UCX_AT	2624
#define	BASE	0x10000

void exit(int);

/* The tables that our own build adds to fpu.c. */
const uintptr_t hx_labels[1], hx_label_count, hx_variables[2], hx_variable_count, hx_writable_count;
static int32_t shared[HX_END_OFFSET / 4] __aligned(16);

/* The checks that /proc makes before fpu.c sees a prxregset. */
static bool
is_well_formed(const prxregset_hdr_t *prx, size_t length)
{
	static const uint32_t SIZES[] = { 0, 32, 576, 256, 64, 512, 1024 };
	uint64_t table = sizeof (*prx) + (uint64_t)prx->pr_ninfo * sizeof (prxregset_info_t);

	if (prx->pr_type != PR_TYPE_XSAVE || prx->pr_size > length || table > prx->pr_size)
		return (false);
	for (uint32_t i = 0; i < prx->pr_ninfo; i++) {
		const prxregset_info_t *info = &prx->pr_info[i];

		if (info->pri_type < 1 || info->pri_type > 6 || info->pri_size != SIZES[info->pri_type] ||
		    info->pri_offset % 16 != 0 || info->pri_offset < table ||
		    (uint64_t)info->pri_offset + info->pri_size > prx->pr_size)
			return (false);
	}
	return (true);
}

int
LLVMFuzzerInitialize(int *argc __unused, char ***argv __unused)
{
	hx_attach(0, hx_shared = shared, NULL);
	SHARED(SHORTAGE) = SHARED(MEANWHILE_AT) = NONE;
	SHARED64(USER_LIMIT) = 1UL << 47;
	SHARED64(USER_BASE) = BASE;
	SHARED(XCR0) = 0xe7;
	SHARED(XSAVE_SIZE) = 2696;
	SHARED(MXCSR_MASK) = 0xffff;
	SHARED(COMPONENTS) = 4;
	SHARED(IMAGE_SIZE) = 2272;
	__builtin_memcpy(AREA(COMPONENTS), (int32_t[]){ 0x04, 256, 576, 416, 0x20, 64, 1088, 672,
	    0x40, 512, 1152, 736, 0x80, 1024, 1664, 1248 }, 64);
	return (0);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t rest[8192] __aligned(16), out[4096];
	static ucontext_t context;
	size_t length;

	if (size < 1 + sizeof (context) + sizeof (prxregset_hdr_t))
		return (0);
	length = MIN(size - 1 - sizeof (context), sizeof (rest));
	__builtin_memcpy(&context, data + 1, sizeof (context));
	__builtin_memcpy(rest, data + 1 + sizeof (context), length);
	context.uc_xsave = BASE;
	SHARED(ILP32) = data[0] & 1;
	SHARED(LOG_USED) = 0;
	hx_call(0, HX_BOOT, 0, 0);

	if (is_well_formed((prxregset_hdr_t *)rest, length))
		hx_call_with(0, HX_XREGS_SET, 0, rest, 0, ((prxregset_hdr_t *)rest)->pr_size);
	hx_call_with(0, HX_XREGS_GET, 0, out, 0, hx_call(0, HX_XREGS_SIZE, 0, 0));

	SHARED(REGIONS) = 1;
	hx_map(0, 0, 0, rest, UCX_AT, length > UCX_AT ? length - UCX_AT : 0);
	if (hx_call_with(0, HX_SIGNAL_COPYIN, 0, (uint8_t *)&context, 0, sizeof (context)) == 0 &&
	    (context.uc_flags & UC_XSAVE))
		hx_call_with(0, HX_SET_XSAVE, 0, (uint8_t *)&context, 0, sizeof (context));
	hx_map(0, 0, 0, out, 0, sizeof (out));
	hx_call(0, HX_SIGNAL_COPYOUT, 0, 0);
	/*
	 * The shim has caught a bad copy, a panic or a failed ASSERT. libFuzzer takes an exit for a
	 * finding, while a trap would go to the shim's own handler.
	 */
	if (SHARED(LOG_USED) > 0)
		exit(1);
	return (0);
}
