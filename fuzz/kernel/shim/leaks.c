/* Follows pointers from the threads and from fpu.c's variables, as a garbage collector would. */
#include "leaks.h"
#include "heap.h"
#include "threads.h"
#include "variables.h"

static uint64_t reached;

static void
follow(void *from, size_t size)
{
	for (size_t i = 0; i < size / sizeof (void *); i++) {
		int slot = hx_slot_of(((void **)from)[i]);

		if (slot != NONE)
			reached |= SLOT_BIT(slot) & hx_heap.live;
	}
}

/* Adds all that can be reached from what has been. */
static void
follow_on(void)
{
	for (uint64_t followed = 0; reached != hx_heap.live && reached != followed;) {
		int i = 63 - __builtin_clzl(reached & ~followed);

		followed |= SLOT_BIT(i);
		follow(hx_heap.slots[i].base, hx_heap.slots[i].size);
	}
}

static uint64_t
held_by(int side)
{
	reached = 0;
	follow(&hx_kernels[side], sizeof (hx_kernels[0]));
	return (reached);
}

/* The two sides are strangers. What both hold and no variable leads to, each takes for its own. */
static void
check_sides_apart(void)
{
	uint64_t both = held_by(0) & held_by(1);

	reached = hx_heap.global;
	follow_on();
	EACH_SLOT(i, both & ~reached)
		hx_crash("two threads have each taken the same %lu bytes", hx_heap.slots[i].size);
}

void
hx_check_leaks(void)
{
	/* The other side may be in the middle of a call, with pointers on its stack alone. */
	if (hx.side != 0 || hx_has_blocked_thread)
		return;
	reached = 0;
	hx_visit_variables(follow);
	hx_heap.global = reached;
	if (hx_sides_in_use > 1)
		check_sides_apart();
	reached = hx_heap.global | hx_heap.borrowed;
	follow(hx_kernels, hx_sides_in_use * sizeof (hx_kernels[0]));
	follow_on();
	EACH_SLOT(i, hx_heap.live & ~reached) {
		hx.caller = hx_heap.slots[i].caller;
		hx_crash("leak of %lu bytes", hx_heap.slots[i].size);
	}
}

void
hx_check_unshared(int slot)
{
	if (hx.entry != HX_DESTROY)
		return;
	reached = 0;
	for (int i = 0; i < HX_THREADS; i++) {
		if (i != KERNEL->dying)
			follow(&KERNEL->lwps[i], sizeof (klwp_t));
	}
	if (reached & SLOT_BIT(slot))
		hx_crash("bad free of %lu bytes that another thread holds", hx_heap.slots[slot].size);
}
