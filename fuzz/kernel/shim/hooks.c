/* What the compiler's instrumentation calls, in place of a sanitizer's runtime. */
#include "harness.h"

#ifndef HX_WITH_SANITIZER

void
__asan_register_globals(const struct variable *list, size_t count)
{
	variables = list;
	variable_count = count;
}

/*
 * A function that returns may clear a flag that the last word of its frame's class points to, but
 * not every compiler does. So a frame is free once a function no deeper than its owner wants one.
 */
static __attribute__((noinline)) void *
take_frame(size_t class_size)
{
	static uint8_t unread_flag;
	static uintptr_t owners[FRAMES];
	uintptr_t stack = (uintptr_t)__builtin_frame_address(0);
	uint8_t *frame;

	while (frames_taken > 0 && owners[frames_taken - 1] <= stack)
		frames_taken--;
	if (frames_taken == FRAMES)
		hx_crash("stack overflow: more than %d frames deep", FRAMES);
	frame = frames + frames_taken * FRAME_SIZE;
	owners[frames_taken++] = stack;
	((uint8_t **)(frame + class_size))[-1] = &unread_flag;
	__builtin_memset(SHADOW(frame), 0, class_size / 8);
	return (frame);
}

#define	FRAME_HOOKS(class) \
	void *__asan_stack_malloc_##class(size_t size) { \
		HERE(); \
		return (take_frame(64 << class)); \
	} \
	void __asan_stack_free_##class(uint8_t *frame, size_t size) { \
		__builtin_memset(SHADOW(frame), 0xf5, size / 8); \
	}

FRAME_HOOKS(0) FRAME_HOOKS(1) FRAME_HOOKS(2) FRAME_HOOKS(3) FRAME_HOOKS(4) FRAME_HOOKS(5)
FRAME_HOOKS(6) FRAME_HOOKS(7) FRAME_HOOKS(8) FRAME_HOOKS(9) FRAME_HOOKS(10)

int __asan_option_detect_stack_use_after_return = 1;
void __asan_init(void) {}
void __asan_unregister_globals(void) {}
void __asan_handle_no_return(void) {}

#define	SHADOW_HOOK(byte) \
	void __asan_set_shadow_##byte(void *at, size_t n) { __builtin_memset(at, 0x##byte, n); }

SHADOW_HOOK(00) SHADOW_HOOK(f1) SHADOW_HOOK(f2) SHADOW_HOOK(f3) SHADOW_HOOK(f5) SHADOW_HOOK(f8)

/* GCC's names end in _noabort, and Clang's do not. */
#define	ACCESS_HOOKS(suffix, parameters, n) \
	void __asan_load##suffix parameters { HERE(); hx_loaded(p, n); access(p, n, false); } \
	void __asan_store##suffix parameters { HERE(); access(p, n, true); }
#define	SIZED_HOOKS(n) \
	ACCESS_HOOKS(n, (void *p), n) ACCESS_HOOKS(n##_noabort, (void *p), n)

SIZED_HOOKS(1) SIZED_HOOKS(2) SIZED_HOOKS(4) SIZED_HOOKS(8) SIZED_HOOKS(16)
ACCESS_HOOKS(N, (void *p, size_t n), n)
ACCESS_HOOKS(N_noabort, (void *p, size_t n), n)

#define	UNDEFINED(name, what) \
	void __ubsan_handle_##name(void) { HERE(); hx_crash("undefined behaviour: " what); }

UNDEFINED(shift_out_of_bounds, "a shift past the width")
UNDEFINED(out_of_bounds, "an index out of bounds")
UNDEFINED(divrem_overflow, "a division by zero or that overflows")
UNDEFINED(add_overflow, "a signed sum overflows")
UNDEFINED(sub_overflow, "a signed difference overflows")
UNDEFINED(mul_overflow, "a signed product overflows")
UNDEFINED(negate_overflow, "a signed negation overflows")
UNDEFINED(load_invalid_value, "a bool that is neither true nor false")
UNDEFINED(invalid_builtin, "counting the zeros of zero")
UNDEFINED(builtin_unreachable, "unreachable code was reached")

COPY(__asan_memcpy) COPY(__asan_memmove) FILL(__asan_memset)

static __attribute__((noinline)) void
note_block(uintptr_t caller)
{
	if (hx_fuel < 0) {
		hx_caller = caller;
		hx_crash("hang: a loop did not end");
	}
	discover(OFFSET(caller), 0);
}

void
__sanitizer_cov_trace_pc(void)
{
	uintptr_t caller = (uintptr_t)__builtin_return_address(0);

	if (--hx_fuel < 0 || seen[OFFSET(caller)] == 0)
		note_block(caller);
}

/* A constant comes first from the compiler, and is logged as the right side. */
#define	COMPARISON_HOOKS(size, type) \
	void __sanitizer_cov_trace_cmp##size(type a, type b) { \
		compared((uintptr_t)__builtin_return_address(0), a, b, size, false); \
	} \
	void __sanitizer_cov_trace_const_cmp##size(type a, type b) { \
		compared((uintptr_t)__builtin_return_address(0), b, a, size, true); \
	}

COMPARISON_HOOKS(1, uint8_t)
COMPARISON_HOOKS(2, uint16_t)
COMPARISON_HOOKS(4, uint32_t)
COMPARISON_HOOKS(8, uint64_t)

/* `cases` is their count, their width in bits, and then each. Chance finds the small ones. */
void
__sanitizer_cov_trace_switch(uint64_t value, const uint64_t *cases)
{
	uint64_t mask = UINT64_MAX >> (64 - cases[1]);

	HERE();
	for (uint64_t i = 0; SHARED(LOGGING) && i < cases[0]; i++) {
		if (cases[2 + i] > 16 && cases[2 + i] != value)
			log_comparison(hx_site(), value & mask, cases[2 + i] & mask, cases[1] / 8, true);
	}
}

#endif
