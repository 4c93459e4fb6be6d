/*
 * Kernel and user memory. Each allocation has a slot of its own, so a pointer tells at once which
 * bounds apply. Copies are checked before they happen; plain stores by the edges around each slot.
 */
#include "harness.h"

#define	SLOTS		32
#define	SLOT_SHIFT	17
/* Starts each slot on a different cache set. */
#define	STAGGER		1344
#define	LARGEST		((1 << SLOT_SHIFT) - (SLOTS + 2) * STAGGER)
#define	EDGE		(0x5fc3e1d2b4a59687UL ^ POLARITY)
#define	EDGE_WORDS	4
#define	CACHES		4

typedef uint64_t __aligned(1) edge_t;

static uint8_t heap[SLOTS][1 << SLOT_SHIFT] __aligned(64);
static struct { uint8_t *base; size_t size; int owner; } slots[SLOTS];
static uint32_t live, borrowed;
static kmem_cache_t caches[CACHES];
static size_t cache_count;
static struct { long offset, length; uint8_t *bytes; } mappings[HX_MAX_REGIONS];

/* Who is charged with allocations, and how many that cannot sleep will find memory. */
int hx_owner, hx_allocations_left;

void
hx_reset_memory(void)
{
	live = borrowed = cache_count = 0;
}

static int
slot_of(const void *p)
{
	uintptr_t offset = (uintptr_t)p - (uintptr_t)heap;

	return (offset < sizeof (heap) ? (int)(offset >> SLOT_SHIFT) : -1);
}

void
hx_check(const void *p, size_t object_size, size_t n, const char *access)
{
	int i = slot_of(p);
	size_t size = i < 0 ? MIN(object_size, LARGEST) : slots[i].size;
	size_t offset = i < 0 ? 0 : (const uint8_t *)p - slots[i].base;

	if (i >= 0 && !(live >> i & 1))
		hx_crash("%s of freed memory", access);
	if (offset > size || n > size - offset)
		hx_crash("%s past a buffer: %lu bytes at %ld of %lu", access, n, offset, size);
}

/* The memory has the alignment asked for and no better. */
static void *
allocate(size_t size, size_t align, int flags)
{
	int i = ~live == 0 ? -1 : __builtin_ctz(~live);
	uint8_t *base;

	if ((flags & KM_NOSLEEP) && hx_allocations_left-- == 0)
		return (NULL);
	if (i < 0)
		hx_crash("leak: more than %d allocations are live", SLOTS);
	if (size > LARGEST)
		hx_crash("allocation of %lu bytes", size);
	base = heap[i] + (i + 1) * STAGGER + MAX(align, 8) % 64;
	slots[i].base = base;
	slots[i].size = size;
	slots[i].owner = hx_owner;
	live |= 1U << i;
	for (int w = 0; w < EDGE_WORDS; w++)
		((edge_t *)base)[-1 - w] = ((edge_t *)(base + size))[w] = EDGE;
	return (base);
}

static void
check_edge(int i)
{
	const edge_t *before = (edge_t *)slots[i].base;
	const edge_t *after = (edge_t *)(slots[i].base + slots[i].size);
	uint64_t edge = EDGE, changed = 0;

	for (int w = 0; w < EDGE_WORDS; w++)
		changed |= (before[-1 - w] ^ edge) | (after[w] ^ edge);
	if (changed != 0)
		hx_crash("write past a buffer of %lu bytes", slots[i].size);
}

void
hx_check_edges(void)
{
	for (uint32_t rest = live; rest != 0; rest &= rest - 1)
		check_edge(__builtin_ctz(rest));
}

/* Whatever an owner has not freed must have a pointer to it in `root`. */
void
hx_check_leaks(int owner, const void *root, size_t root_size)
{
	for (uint32_t rest = live & ~borrowed; rest != 0; rest &= rest - 1) {
		int i = __builtin_ctz(rest);
		bool lost = slots[i].owner == owner;

		for (size_t w = 0; lost && w < root_size / sizeof (void *); w++)
			lost = ((void *const *)root)[w] != slots[i].base;
		if (lost)
			hx_crash("leak of %lu bytes", slots[i].size);
	}
}

void *
kmem_alloc(size_t size, int flags)
{
	void *p = allocate(size, 16, flags);

	return (p == NULL ? NULL : __builtin_memset(p, SHARED(STALE_BYTE), size));
}

void *
kmem_zalloc(size_t size, int flags)
{
	void *p = allocate(size, 16, flags);

	return (p == NULL ? NULL : __builtin_memset(p, 0, size));
}

void
kmem_free(void *p, size_t size)
{
	int i = slot_of(p);

	if (i < 0 || !(live >> i & 1) || slots[i].base != p || slots[i].size != size)
		hx_crash("bad free of %lu bytes", size);
	if (hx_owner != NOBODY && slots[i].owner != NOBODY && slots[i].owner != hx_owner)
		hx_crash("bad free of %lu bytes that another thread holds", size);
	check_edge(i);
	live &= ~(1U << i);
	__builtin_memset(p, 0xdb, size);
}

kmem_cache_t *
kmem_cache_create(char *name, size_t size, size_t align, void *constructor, void *destructor,
    void *reclaim, void *private, void *vmem, int flags)
{
	VERIFY3U(cache_count, <, CACHES);
	caches[cache_count] = (kmem_cache_t){ size, align };
	return (&caches[cache_count++]);
}

void *
kmem_cache_alloc(kmem_cache_t *cache, int flags)
{
	void *p = allocate(cache->size, cache->align, flags);

	return (p == NULL ? NULL : __builtin_memset(p, SHARED(STALE_BYTE), cache->size));
}

void
kmem_cache_free(kmem_cache_t *cache, void *p)
{
	kmem_free(p, cache->size);
}

/* A buffer for one call: a copy of `bytes`, or stale memory if that is NULL. */
void *
hx_borrow(const void *bytes, size_t size)
{
	void *p = allocate(size, 64, KM_SLEEP);

	borrowed |= 1U << slot_of(p);
	if (bytes == NULL)
		return (__builtin_memset(p, SHARED(STALE_BYTE), size));
	return (__builtin_memcpy(p, bytes, size));
}

void
hx_return_borrowed(void)
{
	live &= ~borrowed;
	borrowed = 0;
}

void *
hx_copy(void *to, size_t to_size, const void *from, size_t from_size, size_t n)
{
	hx_check(from, from_size, n, "read");
	hx_check(to, to_size, n, "write");
	return (__builtin_memmove(to, from, n));
}

void *
hx_fill(void *to, size_t to_size, int byte, size_t n)
{
	hx_check(to, to_size, n, "write");
	return (__builtin_memset(to, byte, n));
}

int
hx_compare(const void *a, size_t a_size, const void *b, size_t b_size, size_t n)
{
	hx_check(a, a_size, n, "read");
	hx_check(b, b_size, n, "read");
	return (__builtin_memcmp(a, b, n));
}

/* Maps `length` bytes at `offset` from the user pointer. SHARED(REGIONS) says how many count. */
HX_EXPORT void
hx_map(int index, int offset, uint8_t *bytes, int start, int length)
{
	mappings[index].offset = offset;
	mappings[index].length = length;
	mappings[index].bytes = bytes + start;
}

/* Moves every byte or none. */
static bool
copy_user(const void *user, uint8_t *kernel, size_t n, bool outward)
{
	long start = (uintptr_t)user - SHARED64(USER_BASE), end = start + n;

	if (start > INT32_MAX || start < -INT32_MAX)
		return (false);
	for (long at = start, before; at < end; ) {
		before = at;
		for (int i = 0; i < SHARED(REGIONS); i++) {
			if (mappings[i].offset <= at && at < mappings[i].offset + mappings[i].length)
				at = mappings[i].offset + mappings[i].length;
		}
		if (at == before)
			return (false);
	}
	if (outward && start < 0)
		hx_crash("write past a buffer: %ld bytes below the uc_xsave_t", -start);

	for (int i = 0; i < SHARED(REGIONS); i++) {
		long from = MAX(start, mappings[i].offset);
		long length = MIN(end, mappings[i].offset + mappings[i].length) - from;
		uint8_t *mapped = mappings[i].bytes + (from - mappings[i].offset);

		if (length > 0 && outward)
			__builtin_memcpy(mapped, kernel + (from - start), length);
		else if (length > 0)
			__builtin_memcpy(kernel + (from - start), mapped, length);
	}
	if (outward)
		SHARED(WRITTEN) = MAX(SHARED(WRITTEN), end);
	return (true);
}

int
hx_copyin(const void *user, void *kernel, size_t kernel_size, size_t n)
{
	hx_check(kernel, kernel_size, n, "write");
	return (copy_user(user, kernel, n, false) ? 0 : -1);
}

int
copyout(const void *kernel, void *user, size_t n)
{
	hx_check(kernel, SIZE_MAX, n, "read");
	return (copy_user(user, (uint8_t *)kernel, n, true) ? 0 : -1);
}
