#ifndef HX_HEAP_H
#define	HX_HEAP_H

#include "console.h"

#define	SLOTS		64
#define	SLOT_SHIFT	18
#define	HEAP_SIZE	((size_t)SLOTS << SLOT_SHIFT)
#define	SLOT_BIT(i)	(1UL << (i))
#define	EACH_SLOT(i, mask) \
	for (uint64_t rest = (mask), i; rest != 0 && (i = __builtin_ctzl(rest), 1); rest &= rest - 1)

extern uint8_t *hx_arena;
extern struct hx_heap {
	/* Bits by slot. A slot is `global` if one of fpu.c's variables points to it. */
	uint64_t live, borrowed, global;
	/* Slots are taken in turn, so that a dangling pointer stays one for as long as can be. */
	uint32_t next, cache_count;
	struct { uint8_t *base; size_t size; uintptr_t caller; } slots[SLOTS];
} hx_heap;
/* The slots that may have changed since this was cleared. A load counts, as GCC hides some stores. */
extern uint64_t hx_touched_slots;
/* Those that any switch has used since start-up. */
extern uint64_t hx_switched_slots;
/* Something was allocated or freed since this was cleared. */
extern bool hx_heap_changed;

void hx_attach_heap(void), hx_reset_heap(void), hx_visit_heap(visitor_t *);
/* As kmem_alloc with KM_SLEEP, but for the shim's own use: it has no point for a switch. */
void *hx_allocate(size_t size, size_t align);
void hx_free(void *, size_t);
/* A buffer for one call: a copy of `bytes`, or stale memory if that is NULL. */
void *hx_borrow(const void *bytes, size_t);
void hx_return_borrowed(void);

static inline int
hx_slot_of(const void *p)
{
	uintptr_t offset = (uintptr_t)p - (uintptr_t)hx_arena;

	return (offset < HEAP_SIZE ? (int)(offset >> SLOT_SHIFT) : NONE);
}

static inline void
hx_check_slot(int i, const void *p, size_t n, bool is_write)
{
	size_t size = hx_heap.slots[i].size, offset = (const uint8_t *)p - hx_heap.slots[i].base;

	hx_touched_slots |= SLOT_BIT(i);
	hx_switched_slots |= (uint64_t)hx.is_switching << i;
	if (!(hx_heap.live & SLOT_BIT(i)))
		hx_crash("%s of freed memory", is_write ? "write" : "read");
	if (offset > size || n > size - offset) {
		hx_crash("%s past a buffer: %lu bytes at %ld of %lu",
		    is_write ? "write" : "read", n, offset, size);
	}
}

#endif
