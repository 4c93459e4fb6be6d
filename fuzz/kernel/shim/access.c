/* Checks each access of fpu.c against the allocation, local variable or global one that it touches. */
#include "harness.h"

/* The compiler marks what lies between locals in a shadow: a byte for each 8, at an eighth of the address. */
#define	FRAMES		48
#define	FRAME_SIZE	(1 << 16)
#define	FRAMES_SIZE	((size_t)FRAMES * FRAME_SIZE)
#define	SHADOW(p)	((int8_t *)((uintptr_t)(p) >> 3))
#define	STACK_REACH	(32UL << 20)
#define	MAX_WRITABLE	1024

/* As the compiler describes a global variable. */
struct variable {
	uint8_t *start;
	size_t size, size_with_gap;
	const char *name;
	uintptr_t unused[4];
};

static uint8_t *frames;
static int frames_taken;
static const struct variable *variables;
static size_t variable_count, writable_count;
/* Nonzero for each byte from `globals` on that lies between two variables. */
static uint8_t *gaps, *globals;
static size_t globals_size;
/* fpu.c's variables as loaded. Each case starts from them, so that a finding replays alone. */
static struct { uint8_t *start, *pristine; size_t size; } writable[MAX_WRITABLE];

static void
attach_frames(void)
{
	/* Clang keeps the locals of a function with inline assembly on the real stack, and marks them. */
	(void) hx_reserve(SHADOW(P2ALIGN((uintptr_t)__builtin_frame_address(0) - STACK_REACH, 1UL << 20)),
	    2 * STACK_REACH / 8);
	while (frames == NULL) {
		uint8_t *candidate = hx_reserve(NULL, 2 * FRAMES_SIZE);

		candidate = (uint8_t *)P2ROUNDUP((uintptr_t)candidate, (uintptr_t)1 << 20);
		if (hx_reserve(SHADOW(candidate), FRAMES_SIZE / 8) == SHADOW(candidate))
			frames = candidate;
	}
}

void
hx_attach_variables(void)
{
	const struct variable *v, *end = variables + variable_count;
	uint8_t *last = NULL;

#ifndef HX_WITH_SANITIZER
	attach_frames();
#endif
	for (v = variables; v < end; v++) {
		globals = globals == NULL ? v->start : MIN(globals, v->start);
		last = MAX(last, v->start + v->size_with_gap);
	}
	globals_size = last - globals;
	gaps = hx_reserve(NULL, globals_size + 1);
	for (v = variables; v < end; v++) {
		__builtin_memset(gaps + (v->start - globals) + v->size, 1, v->size_with_gap - v->size);
		/* GCC lists its own records too, by a star and their label. */
		if (v->size == 0 || v->name[0] == '*' || writable_count == MAX_WRITABLE ||
		    !hx_is_writable(v->start))
			continue;
		writable[writable_count].start = v->start;
		writable[writable_count].size = v->size;
		writable[writable_count++].pristine =
		    __builtin_memcpy(hx_reserve(NULL, v->size), v->start, v->size);
	}
}

void
hx_reset_variables(void)
{
	for (size_t i = 0; i < writable_count; i++)
		__builtin_memcpy(writable[i].start, writable[i].pristine, writable[i].size);
}

void
hx_visit_variables(visitor_t *visit)
{
	for (size_t i = 0; i < writable_count; i++)
		visit(writable[i].start, writable[i].size);
}

bool
hx_is_own_address(uint64_t value)
{
	const uint64_t NEAR = 1UL << 30;

	return (value - (uintptr_t)arena + NEAR < 2 * NEAR || value - (uintptr_t)frames < FRAMES_SIZE);
}

void
hx_reset_frames(void)
{
	frames_taken = 0;
}

static void
check_local(const uint8_t *p, size_t n, bool is_write)
{
	const uint8_t *last = p + MIN(n, FRAME_SIZE) - 1;
	bool inside = *SHADOW(last) == 0 || *SHADOW(last) > (int)((uintptr_t)last & 7);

	for (int8_t *shadow = SHADOW(p); inside && shadow < SHADOW(last); shadow++)
		inside = *shadow == 0;
	if (!inside)
		hx_crash("%s past a buffer on the stack: %lu bytes", is_write ? "write" : "read", n);
}

static inline void
check_global(const uint8_t *p, size_t n, bool is_write)
{
	size_t offset = p - globals;

	if (n > globals_size - offset || (n <= 16 ? gaps[offset] | gaps[offset + n - 1] :
	    __builtin_memchr(gaps + offset, 1, n) != NULL))
		hx_crash("%s past a buffer that is a global: %lu bytes", is_write ? "write" : "read", n);
}

/* A switch matters only before an access to what it can change, or to what decides what it does. */
static inline __attribute__((always_inline)) void
access(const void *p, size_t n, bool is_write)
{
	int slot = slot_of(p);

	if (slot >= 0) {
		if (!(heap.borrowed >> slot & 1))
			POINT();
		check_slot(slot, p, n, is_write);
	} else if ((uintptr_t)p - (uintptr_t)&hx < sizeof (hx)) {
		if (is_write || n != sizeof (void *))
			POINT();
	} else if ((uintptr_t)p - (uintptr_t)frames < FRAMES_SIZE) {
		check_local(p, n, is_write);
	} else if ((uintptr_t)p - (uintptr_t)globals < globals_size) {
		if (is_write)
			POINT();
		check_global(p, n, is_write);
	}
}

void
hx_check(const void *p, size_t n, bool is_write)
{
	if (n > LARGEST)
		hx_crash("%s past a buffer: %lu bytes", is_write ? "write" : "read", n);
	if (n > 0)
		access(p, n, is_write);
}

#define	COPY(name) \
	void *name(void *to, const void *from, size_t n) { \
		HERE(); \
		hx_check(from, n, false); \
		hx_check(to, n, true); \
		return (__builtin_memmove(to, from, n)); \
	}
#define	FILL(name) \
	void *name(void *to, int byte, size_t n) { \
		HERE(); \
		hx_check(to, n, true); \
		return (__builtin_memset(to, byte, n)); \
	}

COPY(hx_copy)
FILL(hx_fill)

/* The first words that differ count as a comparison, so that the fuzzer can make them agree. */
int
hx_compare(const void *a, const void *b, size_t n)
{
	uint64_t left = 0, right = 0;
	size_t at = 0, size = MIN(n, sizeof (left));
	int order;

	HERE();
	hx_check(a, n, false);
	hx_check(b, n, false);
	if ((order = __builtin_memcmp(a, b, n)) != 0) {
		while (((const uint8_t *)a)[at] == ((const uint8_t *)b)[at])
			at++;
		at = MIN(P2ALIGN(at, sizeof (left)), n - size);
		__builtin_memcpy(&left, (const uint8_t *)a + at, size);
		__builtin_memcpy(&right, (const uint8_t *)b + at, size);
		hx_loaded((const uint8_t *)(slot_of(a) >= 0 ? a : b) + at, size);
	}
	hx_compared(left, right, size, false);
	return (order);
}
