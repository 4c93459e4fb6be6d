#ifndef HX_ACCESS_H
#define	HX_ACCESS_H

#include "heap.h"
#include "meanwhile.h"
#include "sched.h"
#include "stack.h"
#include "threads.h"
#include "variables.h"

/* As hx_access, for a length that may be zero or wild. */
void hx_check(const void *, size_t, bool is_write);
/* Whether this could be the address of something that fpu.c or the shim has. */
bool hx_is_kernel_address(uint64_t);
void hx_access_variable(size_t offset, size_t, bool is_write);

static inline bool
hx_is_own(const void *p)
{
	return ((uintptr_t)p - (uintptr_t)curthread < sizeof (kthread_t) ||
	    (uintptr_t)p - (uintptr_t)curthread->t_lwp < sizeof (klwp_t));
}

/*
 * Checks an access against the allocation or variable that it touches. A switch matters only before
 * an access to what it can change, or to what decides what it does.
 */
static inline __attribute__((always_inline)) void
hx_access(const void *p, size_t n, bool is_write)
{
	size_t offset = (const uint8_t *)p - hx_variable_map.start;
	int slot = hx_slot_of(p);

	if (slot != NONE) {
		if (!(hx_heap.borrowed & SLOT_BIT(slot)))
			POINT_BEFORE(slot);
		if (hx_heap.global & SLOT_BIT(slot))
			hx_access_global(HX_FIRST_SLOT + slot, is_write);
		hx_check_slot(slot, p, n, is_write);
	} else if ((uintptr_t)p - (uintptr_t)hx_kernels < sizeof (hx_kernels)) {
		/* The pointers that lead to a thread's state are the same after a switch. */
		if (hx_is_counting_points && hx_may_be_new_member(p))
			hx_point(ANYTHING, false);
		else if (hx_is_counting_points && (is_write || n != sizeof (void *) || !hx_is_kernel_address(*(const uint64_t *)p)))
			hx_point(hx_is_own(p) ? ANYTHING : NOTHING, false);
	} else if (offset < hx_variable_map.size) {
		if (hx_variable_map.entries[offset] != NOT_OURS)
			hx_access_variable(offset, n, is_write);
	} else if ((uintptr_t)p - (uintptr_t)hx_frames < FRAMES_SIZE && hx_frames != NULL) {
		hx_check_frame(p, n, is_write);
	} else if (hx_is_on_stack(p)) {
		hx_check_stack(p, n, is_write);
	}
}

#endif
