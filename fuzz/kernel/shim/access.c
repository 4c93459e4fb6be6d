/* Checked accesses to ranges of memory: bcopy and its kin. */
#include "access.h"
#include "trace.h"

/* No part of the library is further than this from any other. */
#define	LIBRARY_REACH	(64UL << 20)

bool
hx_is_kernel_address(uint64_t value)
{
	return (hx_slot_of((void *)value) != NONE || hx_is_on_stack((void *)value) ||
	    (hx_frames != NULL && value - (uintptr_t)hx_frames < FRAMES_SIZE) ||
	    value - (uintptr_t)&hx + LIBRARY_REACH < 2 * LIBRARY_REACH);
}

void
hx_access_variable(size_t offset, size_t n, bool is_write)
{
	const uint16_t *entries = hx_variable_map.entries + offset;
	int entry = entries[0];
	bool inside = entry != GAP && n <= hx_variable_map.size - offset && entries[n - 1] == entry;

	/* Constants share an entry, so a long access could jump the gap between two. */
	for (size_t i = HX_VARIABLE_GAP; inside && i < n; i += HX_VARIABLE_GAP)
		inside = entries[i] == entry;
	if (!inside)
		hx_crash("%s past a buffer that is a global: %lu bytes", is_write ? "write" : "read", n);
	if (entry >= FIRST_WRITABLE)
		hx_access_global(entry - FIRST_WRITABLE, is_write);
}

void
hx_check(const void *p, size_t n, bool is_write)
{
	if (n > 1UL << SLOT_SHIFT)
		hx_crash("%s past a buffer: %lu bytes", is_write ? "write" : "read", n);
	if (n > 0)
		hx_access(p, n, is_write);
}

void *
hx_copy(void *to, const void *from, size_t n)
{
	HERE();
	hx_check(from, n, false);
	hx_check(to, n, true);
	return (__builtin_memmove(to, from, n));
}

void *
hx_fill(void *to, int byte, size_t n)
{
	HERE();
	hx_check(to, n, true);
	return (__builtin_memset(to, byte, n));
}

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
		hx_loaded((const uint8_t *)(hx_slot_of(a) != NONE ? a : b) + at, size);
	}
	hx_compared(hx.caller, left, right, size, false);
	return (order);
}
