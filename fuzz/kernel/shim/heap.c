/* Kernel memory. Each allocation has a slot of its own, so a pointer tells which bounds apply. */
#include "harness.h"

#define	SLOTS		32
#define	SLOT_SHIFT	18
/* Starts each slot on a different cache set. */
#define	STAGGER		1344
#define	LARGEST		((1 << SLOT_SHIFT) - (SLOTS + 2) * STAGGER)
#define	CACHES		8

struct kmem_cache {
	size_t size, align;
	int (*construct)(void *, void *, int);
	void (*destruct)(void *, void *);
	void *private;
};

static uint8_t arena[SLOTS][1 << SLOT_SHIFT] __aligned(64);
static kmem_cache_t caches[CACHES];
static struct {
	/* Slots are taken in turn, so that a dangling pointer stays one for as long as can be. */
	uint32_t live, borrowed, next, cache_count;
	struct { uint8_t *base; uint32_t size; int owner; } slots[SLOTS];
} heap;

/* The slots that any run of the call being explored has written. No other needs comparing. */
static uint32_t written;

/* Who is charged with allocations, and how many that cannot sleep will find memory. */
int hx_owner, hx_allocations_left;

void
hx_reset_heap(void)
{
	heap.live = heap.borrowed = heap.next = heap.cache_count = 0;
}

void
hx_visit_heap(visitor_t *visit)
{
	visit(&heap, offsetof(typeof (heap), slots) + MIN(heap.next, SLOTS - 1) * sizeof (heap.slots[0]));
	for (uint32_t rest = heap.live; rest != 0; rest &= rest - 1)
		visit(heap.slots[__builtin_ctz(rest)].base, heap.slots[__builtin_ctz(rest)].size);
}

static inline int
slot_of(const void *p)
{
	uintptr_t offset = (uintptr_t)p - (uintptr_t)arena;

	return (offset < sizeof (arena) ? (int)(offset >> SLOT_SHIFT) : -1);
}

static inline void
check_slot(int i, const void *p, size_t n, bool is_write)
{
	size_t size = heap.slots[i].size, offset = (const uint8_t *)p - heap.slots[i].base;

	written |= (uint32_t)is_write << i;
	if (!(heap.live >> i & 1))
		hx_crash("%s of freed memory", is_write ? "write" : "read");
	if (offset > size || n > size - offset) {
		hx_crash("%s past a buffer: %lu bytes at %ld of %lu",
		    is_write ? "write" : "read", n, offset, size);
	}
}

/* The memory has the alignment asked for and no better. */
static void *
place(int i, size_t size, size_t align)
{
	if (size > LARGEST)
		hx_crash("allocation of %lu bytes", size);
	heap.slots[i].base = arena[i] + (i + 1) * STAGGER + MAX(align, 8) % 64;
	heap.slots[i].size = size;
	heap.slots[i].owner = hx_owner;
	heap.live |= 1U << i;
	written |= 1U << i;
	return (heap.slots[i].base);
}

/* The last slot is kept for the buffer that a call is lent. */
static void *
allocate(size_t size, size_t align, int flags, int fill)
{
	if (!(flags & KM_NOSLEEP))
		SLEEP();
	else if (hx_allocations_left-- == 0)
		return (NULL);
	for (int tries = 0; tries < SLOTS - 1; tries++) {
		int i = heap.next++ % (SLOTS - 1);

		if (!(heap.live >> i & 1))
			return (__builtin_memset(place(i, size, align), fill, size));
	}
	hx_crash("leak: more than %d allocations are live", SLOTS - 1);
}

static void
release_memory(void *p, size_t size)
{
	int i = slot_of(p);

	if (i >= 0 && !(heap.live >> i & 1))
		hx_crash("bad free of %lu bytes that are free already", size);
	if (i < 0 || heap.slots[i].base != p || heap.slots[i].size != size || heap.borrowed >> i & 1)
		hx_crash("bad free of %lu bytes", size);
	if (hx_owner != NOBODY && heap.slots[i].owner != NOBODY && heap.slots[i].owner != hx_owner)
		hx_crash("bad free of %lu bytes that another thread holds", size);
	heap.live &= ~(1U << i);
}

/* Whatever an owner has not freed must have a pointer to it in `root`. */
void
hx_check_leaks(int owner, const void *root, size_t root_size)
{
	for (uint32_t rest = heap.live & ~heap.borrowed; rest != 0; rest &= rest - 1) {
		int i = __builtin_ctz(rest);
		bool lost = heap.slots[i].owner == owner;

		for (size_t w = 0; lost && w < root_size / sizeof (void *); w++)
			lost = ((void *const *)root)[w] != heap.slots[i].base;
		if (lost) {
			hx_caller = 0;
			hx_crash("leak of %u bytes", heap.slots[i].size);
		}
	}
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
	POINT();
	if (p != NULL || size != 0)
		release_memory(p, size);
}

kmem_cache_t *
kmem_cache_create(char *name, size_t size, size_t align, int (*construct)(void *, void *, int),
    void (*destruct)(void *, void *), void (*reclaim)(void *), void *private, void *vmem, int flags)
{
	VERIFY3U(heap.cache_count, <, CACHES);
	caches[heap.cache_count] = (kmem_cache_t){ size, align, construct, destruct, private };
	return (&caches[heap.cache_count++]);
}

void *
kmem_cache_alloc(kmem_cache_t *cache, int flags)
{
	void *p;

	HERE();
	p = allocate(cache->size, cache->align, flags, SHARED(STALE_BYTE));
	if (p == NULL || cache->construct == NULL || cache->construct(p, cache->private, flags) == 0)
		return (p);
	release_memory(p, cache->size);
	return (NULL);
}

void
kmem_cache_free(kmem_cache_t *cache, void *p)
{
	HERE();
	POINT();
	if (cache->destruct != NULL)
		cache->destruct(p, cache->private);
	release_memory(p, cache->size);
}

/* A buffer for one call: a copy of `bytes`, or stale memory if that is NULL. */
void *
hx_borrow(const void *bytes, size_t size)
{
	void *p = place(SLOTS - 1, size, 64);

	heap.borrowed = 1U << (SLOTS - 1);
	if (bytes == NULL)
		return (__builtin_memset(p, SHARED(STALE_BYTE), size));
	return (__builtin_memcpy(p, bytes, size));
}

void
hx_return_borrowed(void)
{
	heap.live &= ~heap.borrowed;
	heap.borrowed = 0;
}
