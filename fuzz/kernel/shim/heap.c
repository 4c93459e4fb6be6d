/* Kernel memory. Each allocation has a slot of its own, so a pointer tells which bounds apply. */
#include "heap.h"
#include "guard.h"
#include "leaks.h"
#include "sched.h"

/* Starts each slot on a different cache set. */
#define	STAGGER		1344
#define	LARGEST		((1UL << SLOT_SHIFT) - (SLOTS + 2) * STAGGER)
/* Each side keeps one slot for the buffer that a call is lent. */
#define	USABLE		(SLOTS - SIDES)
#define	CACHES		8

static struct kmem_cache {
	size_t size, align;
	int (*construct)(void *, void *, int);
	void (*destruct)(void *, void *);
	void *private;
} caches[CACHES];

uint8_t *hx_arena;
struct hx_heap hx_heap;
uint64_t hx_touched_slots, hx_switched_slots;
bool hx_heap_changed;

void
hx_attach_heap(void)
{
	hx_arena = hx_reserve(NULL, HEAP_SIZE);
}

void
hx_reset_heap(void)
{
	hx_heap.live = hx_heap.borrowed = hx_heap.global = hx_heap.next = hx_heap.cache_count = 0;
	hx_switched_slots = 0;
}

void
hx_visit_heap(visitor_t *visit)
{
	visit(&hx_heap, offsetof(struct hx_heap, slots) + MIN(hx_heap.next, USABLE) * sizeof (hx_heap.slots[0]));
	EACH_SLOT(i, hx_heap.live)
		visit(hx_heap.slots[i].base, hx_heap.slots[i].size);
}

/* The memory has the alignment asked for and no better. */
static void *
place(int i, size_t size, size_t align)
{
	if (size > LARGEST)
		hx_crash("allocation of %lu bytes", size);
	hx_heap.slots[i].base = hx_arena + ((size_t)i << SLOT_SHIFT) + (i + 1) * STAGGER + MAX(align, 8) % 64;
	hx_heap.slots[i].size = size;
	hx_heap.slots[i].caller = hx.caller;
	hx_heap.live |= SLOT_BIT(i);
	hx_touched_slots |= SLOT_BIT(i);
	return (hx_heap.slots[i].base);
}

void *
hx_allocate(size_t size, size_t align)
{
	hx_heap_changed = true;
	for (int tries = 0; tries < USABLE; tries++) {
		int i = hx_heap.next++ % USABLE;

		if (!(hx_heap.live & SLOT_BIT(i)))
			return (place(i, size, align));
	}
	hx_crash("leak: more than %d allocations are live", USABLE);
}

void
hx_free(void *p, size_t size)
{
	int i = hx_slot_of(p);

	if (i != NONE && !(hx_heap.live & SLOT_BIT(i)))
		hx_crash("bad free of %lu bytes that are free already", size);
	if (i == NONE || i >= USABLE || hx_heap.slots[i].base != p || hx_heap.slots[i].size != size)
		hx_crash("bad free of %lu bytes", size);
	hx_check_unshared(i);
	hx_heap.live &= ~SLOT_BIT(i);
	hx_heap.global &= ~SLOT_BIT(i);
	hx_heap_changed = true;
}

/* The allocations that cannot sleep are counted through a step, and TypeScript says which fail. */
static bool
finds_no_memory(void)
{
	int count = SHARED(ALLOCATIONS)++;

	return (SHARED(SHORTAGE) == count || SHARED(SHORTAGE) == HX_EVERY_ALLOCATION);
}

static void *
allocate(size_t size, size_t align, int flags, int fill)
{
	if (flags & KM_NOSLEEP)
		hx_may_wait_for_lock();
	else
		hx_may_sleep();
	if (size == 0 || ((flags & KM_NOSLEEP) && finds_no_memory()))
		return (NULL);
	return (__builtin_memset(hx_allocate(size, align), fill, size));
}

void *
kmem_alloc(size_t size, int flags)
{
	HERE();
	return (allocate(size, size % 64 == 0 ? 64 : 16, flags, SHARED(STALE_BYTE)));
}

void *
kmem_zalloc(size_t size, int flags)
{
	HERE();
	return (allocate(size, size % 64 == 0 ? 64 : 16, flags, 0));
}

void
kmem_free(void *p, size_t size)
{
	HERE();
	hx_may_wait_for_lock();
	if (p != NULL || size != 0)
		hx_free(p, size);
}

kmem_cache_t *
kmem_cache_create(char *name __unused, size_t size, size_t align,
    int (*construct)(void *, void *, int), void (*destruct)(void *, void *),
    void (*reclaim)(void *) __unused, void *private, void *vmem __unused, int flags __unused)
{
	HERE();
	if (hx_heap.cache_count == CACHES)
		hx_crash("leak: more than %d caches", CACHES);
	caches[hx_heap.cache_count] = (kmem_cache_t){ size, align, construct, destruct, private };
	return (&caches[hx_heap.cache_count++]);
}

void *
kmem_cache_alloc(kmem_cache_t *cache, int flags)
{
	void *p;

	HERE();
	p = allocate(cache->size, cache->align, flags, SHARED(STALE_BYTE));
	if (p == NULL || cache->construct == NULL || cache->construct(p, cache->private, flags) == 0)
		return (p);
	hx_free(p, cache->size);
	return (NULL);
}

void
kmem_cache_free(kmem_cache_t *cache, void *p)
{
	HERE();
	hx_may_wait_for_lock();
	if (cache->destruct != NULL)
		cache->destruct(p, cache->private);
	hx_free(p, cache->size);
}

void *
hx_borrow(const void *bytes, size_t size)
{
	void *p = place(USABLE + hx.side, size, 64);

	hx_heap.borrowed |= SLOT_BIT(USABLE + hx.side);
	if (bytes == NULL)
		return (__builtin_memset(p, SHARED(STALE_BYTE), size));
	return (__builtin_memcpy(p, bytes, size));
}

void
hx_return_borrowed(void)
{
	hx_heap.live &= ~SLOT_BIT(USABLE + hx.side);
	hx_heap.borrowed &= ~SLOT_BIT(USABLE + hx.side);
}
