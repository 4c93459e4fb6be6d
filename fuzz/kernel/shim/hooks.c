/*
 * What the compiler's instrumentation calls, in place of a sanitizer's runtime. The DEBUG build has
 * AddressSanitizer's hooks, and the other ThreadSanitizer's.
 */
#include "hooks.h"

#if !HX_WITH_SANITIZER

/* GCC's names for AddressSanitizer's end in _noabort, and Clang's do not. */
#define	SIZED_HOOKS(n) \
	LOAD_HOOK(__asan_load##n, (void *p), n) STORE_HOOK(__asan_store##n, (void *p), n) \
	ALIAS(__asan_load##n##_noabort, __asan_load##n) ALIAS(__asan_store##n##_noabort, __asan_store##n) \
	ALIAS(__tsan_read##n, __asan_load##n) ALIAS(__tsan_write##n, __asan_store##n) \
	ALIAS(__tsan_unaligned_read##n, __asan_load##n) ALIAS(__tsan_unaligned_write##n, __asan_store##n)

SIZED_HOOKS(1) SIZED_HOOKS(2) SIZED_HOOKS(4) SIZED_HOOKS(8) SIZED_HOOKS(16)
LOAD_HOOK(__asan_loadN, (void *p, size_t n), n) STORE_HOOK(__asan_storeN, (void *p, size_t n), n)
ALIAS(__asan_loadN_noabort, __asan_loadN) ALIAS(__asan_storeN_noabort, __asan_storeN)
ALIAS(__tsan_read_range, __asan_loadN) ALIAS(__tsan_write_range, __asan_storeN)
ALIAS(__asan_memcpy, hx_copy) ALIAS(__asan_memmove, hx_copy) ALIAS(__asan_memset, hx_fill)
ALIAS(__tsan_memcpy, hx_copy) ALIAS(__tsan_memmove, hx_copy) ALIAS(__tsan_memset, hx_fill)

/* The compiler's own atomics. One side runs at a time, so each is a plain access. */
#define	ATOMIC_HOOK(bits, name, parameters, ...) \
	uint##bits##_t __tsan_atomic##bits##_##name parameters { \
		uint##bits##_t old; \
		HERE(); \
		hx_access(p, bits / 8, true); \
		old = *p; \
		__VA_ARGS__; \
		return (old); \
	}
#define	UPDATE_HOOK(bits, name, value) \
	ATOMIC_HOOK(bits, name, (uint##bits##_t *p, uint##bits##_t n __unused), *p = (value))
#define	ATOMIC_HOOKS(bits) \
	UPDATE_HOOK(bits, load, old) UPDATE_HOOK(bits, store, n) UPDATE_HOOK(bits, exchange, n) \
	UPDATE_HOOK(bits, fetch_add, old + n) UPDATE_HOOK(bits, fetch_sub, old - n) \
	UPDATE_HOOK(bits, fetch_and, old & n) UPDATE_HOOK(bits, fetch_or, old | n) \
	UPDATE_HOOK(bits, fetch_xor, old ^ n) UPDATE_HOOK(bits, fetch_nand, ~(old & n)) \
	ATOMIC_HOOK(bits, compare_exchange_val, (uint##bits##_t *p, uint##bits##_t wanted, uint##bits##_t n), \
	    *p = old == wanted ? n : old) \
	ATOMIC_HOOK(bits, compare_exchange_strong, (uint##bits##_t *p, uint##bits##_t *wanted, uint##bits##_t n), \
	    bool is_same = old == *wanted; *p = is_same ? n : old; *wanted = old; old = is_same) \
	ALIAS(__tsan_atomic##bits##_compare_exchange_weak, __tsan_atomic##bits##_compare_exchange_strong)

ATOMIC_HOOKS(8) ATOMIC_HOOKS(16) ATOMIC_HOOKS(32) ATOMIC_HOOKS(64)

#define	FRAME_HOOKS(class) \
	void *__asan_stack_malloc_##class(size_t size) { HERE(); return (hx_take_frame(64 << class, size)); } \
	ALIAS(__asan_stack_free_##class, hx_leave_frame)

FRAME_HOOKS(0) FRAME_HOOKS(1) FRAME_HOOKS(2) FRAME_HOOKS(3) FRAME_HOOKS(4) FRAME_HOOKS(5)
FRAME_HOOKS(6) FRAME_HOOKS(7) FRAME_HOOKS(8) FRAME_HOOKS(9) FRAME_HOOKS(10)
ALIAS(__asan_alloca_poison, hx_note_array) ALIAS(__asan_allocas_unpoison, hx_forget_arrays)

int __asan_option_detect_stack_use_after_return = 1;
void __asan_init(void) {}
ALIAS(__asan_handle_no_return, __asan_init) ALIAS(__tsan_init, __asan_init)
ALIAS(__tsan_atomic_thread_fence, __asan_init) ALIAS(__tsan_atomic_signal_fence, __asan_init)

#define	SHADOW_HOOK(byte) \
	void __asan_set_shadow_##byte(void *at, size_t n) { __builtin_memset(at, 0x##byte, n); }

SHADOW_HOOK(00) SHADOW_HOOK(f1) SHADOW_HOOK(f2) SHADOW_HOOK(f3) SHADOW_HOOK(f5) SHADOW_HOOK(f8)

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

static HX_SLOW void
note_block(uintptr_t caller)
{
	if (hx.fuel < 0 || STACK_POINTER < hx.stack_floor) {
		hx.caller = caller;
		if (hx.fuel >= 0)
			hx_overflow_stack();
		/* It may be spinning on a lock of its own making. */
		if (hx.side != 0 || hx_has_blocked_thread)
			hx_wait_for_other_side(NULL);
		hx_crash("hang: a loop did not end");
	}
	hx_discover(caller, 0);
}

void
__sanitizer_cov_trace_pc(void)
{
	uintptr_t caller = (uintptr_t)__builtin_return_address(0);

	if (--hx.fuel < 0 || hx_seen[CODE_OFFSET(caller)] == 0 || STACK_POINTER < hx.stack_floor)
		note_block(caller);
}

/* A constant comes first from the compiler, and is logged as the right side. */
#define	COMPARISON_HOOKS(size, type) \
	void __sanitizer_cov_trace_cmp##size(type a, type b) { \
		hx_compared((uintptr_t)__builtin_return_address(0), a, b, size, false); \
	} \
	void __sanitizer_cov_trace_const_cmp##size(type a, type b) { \
		hx_compared((uintptr_t)__builtin_return_address(0), b, a, size, true); \
	}

COMPARISON_HOOKS(1, uint8_t)
COMPARISON_HOOKS(2, uint16_t)
COMPARISON_HOOKS(4, uint32_t)
COMPARISON_HOOKS(8, uint64_t)

void
__sanitizer_cov_trace_switch(uint64_t value, void *cases)
{
	HERE();
	hx_note_switch(value, cases);
}

#endif
