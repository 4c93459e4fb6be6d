/* User memory: regions at offsets from one pointer, with a fault at any byte between them. */
#include "harness.h"

#define	MAX_FETCHES	4096

static struct { long offset, length; uint8_t *bytes; } mappings[HX_MAX_REGIONS];
/* What this call has copied in. Another thread can change those bytes before a second look. */
static struct { long start, end; } fetches[MAX_FETCHES];
static int fetch_count;

/* Maps `length` bytes at `offset` from the user pointer. SHARED(REGIONS) says how many count. */
HX_EXPORT void
hx_map(int index, int offset, uint8_t *bytes, int start, int length)
{
	mappings[index].offset = offset;
	mappings[index].length = length;
	mappings[index].bytes = bytes + start;
}

void
hx_visit_user_memory(visitor_t *visit)
{
	for (int i = 0; i < SHARED(REGIONS); i++)
		visit(mappings[i].bytes, mappings[i].length);
}

void
hx_forget_fetches(void)
{
	fetch_count = 0;
}

static void
note_fetch(long start, long end)
{
	for (int i = 0; i < fetch_count; i++) {
		long from = MAX(start, fetches[i].start), to = MIN(end, fetches[i].end);

		if (from < to)
			hx_crash("double fetch: %ld user bytes at offset %ld are read twice", to - from, from);
	}
	if (fetch_count > 0 && fetches[fetch_count - 1].end == start) {
		fetches[fetch_count - 1].end = end;
	} else if (fetch_count < MAX_FETCHES) {
		fetches[fetch_count].start = start;
		fetches[fetch_count++].end = end;
	}
}

static long
mapped_end(long at, long end)
{
	for (long before = at - 1; before < at && at < end; ) {
		before = at;
		for (int i = 0; i < SHARED(REGIONS); i++) {
			if (mappings[i].offset <= at && at < mappings[i].offset + mappings[i].length)
				at = mappings[i].offset + mappings[i].length;
		}
	}
	return (MIN(at, end));
}

/* Moves the bytes before the first hole, and fails if there is one. It can sleep on a page fault. */
static int
copy_user(const void *user, uint8_t *kernel, size_t n, bool outward)
{
	long start = (uintptr_t)user - SHARED64(USER_BASE), end;

	SLEEP();
	hx_check(kernel, n, !outward);
	if (start > INT32_MAX || start < -INT32_MAX)
		return (-1);
	end = mapped_end(start, start + n);
	if (outward && start < 0 && end > start)
		hx_crash("write past a buffer: %ld bytes below the uc_xsave_t", -start);
	if (!outward)
		note_fetch(start, end);
	for (int i = 0; i < SHARED(REGIONS); i++) {
		long from = MAX(start, mappings[i].offset);
		long length = MIN(end, mappings[i].offset + mappings[i].length) - from;
		uint8_t *mapped = mappings[i].bytes + (from - mappings[i].offset);

		if (length > 0 && outward)
			__builtin_memcpy(mapped, kernel + (from - start), length);
		else if (length > 0)
			__builtin_memcpy(kernel + (from - start), mapped, length);
	}
	if (end < start + (long)n)
		return (-1);
	if (outward)
		SHARED(WRITTEN) = MAX(SHARED(WRITTEN), end);
	return (0);
}

int
copyin(const void *user, void *kernel, size_t n)
{
	HERE();
	return (copy_user(user, kernel, n, false));
}

int
copyout(const void *kernel, void *user, size_t n)
{
	HERE();
	return (copy_user(user, (uint8_t *)kernel, n, true));
}

/* What savecontext passes to fpu_signal_copyout. */
static int
copyout_or_efault(const void *kernel, void *user, size_t n)
{
	HERE();
	return (copy_user(user, (uint8_t *)kernel, n, true) == 0 ? 0 : EFAULT);
}
