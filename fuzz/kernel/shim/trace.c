/*
 * Which blocks and comparisons fpu.c has reached. A site is a call in its code, and a
 * feature is twice a site's number, plus one for a comparison that came out unequal.
 */
#include "harness.h"

/* The return address of every call in fpu.c's code, which the build appends to its assembly. */
extern const uintptr_t hx_sites[], hx_site_count;

uintptr_t hx_caller;
/* Blocks burn fuel. A hang is then found the same way on every run, whatever the machine's load. */
long hx_fuel = INT32_MAX;

/* By the low bits of a return address, which tell apart far more code than any fpu.c has. */
#define	CODE_SIZE	(1 << 22)
#define	OFFSET(address)	((uintptr_t)(address) % CODE_SIZE)
/* The site's number from 1, and its features seen so far as bits. */
static uint32_t site_at[CODE_SIZE];
static uint8_t seen[CODE_SIZE];
static struct { const void *at; size_t size; } last_load;

struct comparison {
	uint64_t left, right, loaded;
	int32_t site, size, is_constant, loaded_size, loaded_offset;
};

void
hx_attach_sites(void)
{
	for (uintptr_t i = 0; i < hx_site_count; i++)
		site_at[OFFSET(hx_sites[i])] = i + 1;
}

/* 0 if the latest call did not come from fpu.c. */
int
hx_site(void)
{
	return (hx_caller == 0 ? 0 : site_at[OFFSET(hx_caller)]);
}

static __attribute__((noinline)) void
discover(uintptr_t offset, int unequal)
{
	/* The library's constructor has blocks too, and runs before anything is attached. */
	if (site_at[offset] == 0 || !SHARED(TRACKING) || SHARED(FRESH) == HX_MAX_FRESH)
		return;
	seen[offset] |= 1 << unequal;
	((int32_t *)AREA(FRESH))[SHARED(FRESH)++] = 2 * site_at[offset] + unequal;
}

void
hx_loaded(const void *at, size_t size)
{
	last_load.at = at;
	last_load.size = size;
}

/* Not a small number, a single bit or a mask, so chance will never find it. */
static bool
is_magic(uint64_t value, int size)
{
	int bits = __builtin_popcountl(value);

	return (value > UINT8_MAX && bits > 1 && bits < 8 * size - 1 && (value & (value + 1)) != 0);
}

/* A site is logged a few times at most, so that a loop cannot crowd out the rest. */
static __attribute__((noinline)) void
log_comparison(int site, uint64_t left, uint64_t right, int size, bool is_constant)
{
	struct comparison *log = AREA(COMPARISONS), *entry = &log[SHARED(COMPARISONS)];
	int repeats = 0, slot = slot_of(last_load.at);

	if (SHARED(LOGGING) == HX_LOGS_MAGIC && !(is_constant && left != right && is_magic(right, size)))
		return;
	/* Addresses differ from run to run. */
	if (SHARED(COMPARISONS) == HX_MAX_COMPARISONS || hx_is_own_address(left) ||
	    hx_is_own_address(right))
		return;
	for (struct comparison *other = log; other < entry; other++) {
		if (other->site == site && other->right == right &&
		    (other->left == left || ++repeats == 3))
			return;
	}
	*entry = (struct comparison){ left, right, 0, site, size, is_constant, 0, -1 };
	if (slot >= 0 && last_load.size <= sizeof (entry->loaded)) {
		__builtin_memcpy(&entry->loaded, last_load.at, last_load.size);
		entry->loaded_size = hx_is_own_address(entry->loaded) ? 0 : last_load.size;
		entry->loaded_offset = (const uint8_t *)last_load.at - heap.slots[slot].base;
	}
	SHARED(COMPARISONS)++;
}

static __attribute__((noinline)) void
note_comparison(uintptr_t offset, uint64_t left, uint64_t right, int size, bool is_constant)
{
	int unequal = left != right;

	if (!(seen[offset] >> unequal & 1))
		discover(offset, unequal);
	if (SHARED(LOGGING) && site_at[offset] < HX_MAX_SITES &&
	    !((uint8_t *)AREA(SOLVED))[2 * site_at[offset] + !unequal])
		log_comparison(site_at[offset], left, right, size, is_constant);
}

static inline void
compared(uintptr_t caller, uint64_t left, uint64_t right, int size, bool is_constant)
{
	uintptr_t offset = OFFSET(caller);
	int unequal = left != right;

	if (!(seen[offset] >> unequal & 1) || SHARED(LOGGING))
		note_comparison(offset, left, right, size, is_constant);
}

void
hx_compared(uint64_t left, uint64_t right, int size, bool is_constant)
{
	compared(hx_caller, left, right, size, is_constant);
}
