/* User memory: regions at offsets from one pointer, with a fault at any byte between them. */
#include "user.h"
#include "access.h"

/* More than a byte at a time from the largest save area. */
#define	MAX_FETCHES	(1 << 17)
#define	MAPPINGS	(memories[hx.side].mappings)
#define	FETCHES		(memories[hx.side].fetches)
#define	FETCH_COUNT	(memories[hx.side].fetch_count)

static struct {
	int fetch_count;
	struct { long offset, length; uint8_t *bytes; } mappings[HX_MAX_REGIONS];
	/* What this call has copied in. Another thread can change those bytes before a second look. */
	struct { int start, end; } fetches[MAX_FETCHES];
} memories[SIDES];

void
hx_map(int side, int index, int offset, uint8_t *bytes, int start, int length)
{
	memories[side].mappings[index].offset = offset;
	memories[side].mappings[index].length = length;
	memories[side].mappings[index].bytes = bytes + start;
}

void
hx_visit_user_memory(visitor_t *visit)
{
	for (int i = 0; i < SHARED(REGIONS); i++)
		visit(MAPPINGS[i].bytes, MAPPINGS[i].length);
}

void
hx_forget_fetches(void)
{
	FETCH_COUNT = 0;
}

static void
note_fetch(long start, long end)
{
	for (int i = 0; i < FETCH_COUNT; i++) {
		long from = MAX(start, FETCHES[i].start), to = MIN(end, FETCHES[i].end);

		if (from < to)
			hx_crash("double fetch: %ld user bytes at offset %ld are read twice", to - from, from);
	}
	if (FETCH_COUNT == MAX_FETCHES)
		hx_crash("hang: more than %d copies from user memory in one call", MAX_FETCHES);
	if (FETCH_COUNT == 0 || FETCHES[FETCH_COUNT - 1].end != start)
		FETCHES[FETCH_COUNT++].start = start;
	FETCHES[FETCH_COUNT - 1].end = end;
}

static long
mapped_end(long at, long end)
{
	for (long before = at - 1; before < at && at < end; ) {
		before = at;
		for (int i = 0; i < SHARED(REGIONS); i++) {
			if (MAPPINGS[i].offset <= at && at < MAPPINGS[i].offset + MAPPINGS[i].length)
				at = MAPPINGS[i].offset + MAPPINGS[i].length;
		}
	}
	return (MIN(at, end));
}

/* Moves the bytes before the first hole, and fails if there is one. It can sleep on a page fault. */
static int
copy_user(const void *user, uint8_t *kernel, size_t n, bool outward)
{
	long start = (uintptr_t)user - SHARED64(USER_BASE), end;

	hx_may_sleep();
	hx_check(kernel, n, !outward);
	if (start > INT32_MAX || start < -INT32_MAX)
		return (-1);
	end = mapped_end(start, start + n);
	if (outward && start < 0 && end > start)
		hx_crash("write past a buffer: %ld bytes below the uc_xsave_t", -start);
	if (!outward)
		note_fetch(start, end);
	for (int i = 0; i < SHARED(REGIONS); i++) {
		long from = MAX(start, MAPPINGS[i].offset);
		long length = MIN(end, MAPPINGS[i].offset + MAPPINGS[i].length) - from;
		uint8_t *mapped = MAPPINGS[i].bytes + (from - MAPPINGS[i].offset);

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

/* With FKIOCTL, nothing checks the address, so it had better be the kernel's own. */
static int
copy_in_kernel(const void *unchecked, const void *from, void *to, size_t n)
{
	if (!hx_is_kernel_address((uintptr_t)unchecked))
		hx_crash("FKIOCTL lets a user's pointer reach kernel memory");
	hx_check(from, n, false);
	hx_check(to, n, true);
	__builtin_memmove(to, from, n);
	return (0);
}

int
ddi_copyin(const void *user, void *kernel, size_t n, int flags)
{
	HERE();
	return (flags & FKIOCTL ? copy_in_kernel(user, user, kernel, n) : copy_user(user, kernel, n, false));
}

int
ddi_copyout(const void *kernel, void *user, size_t n, int flags)
{
	HERE();
	if (flags & FKIOCTL)
		return (copy_in_kernel(user, kernel, user, n));
	/* A signal frame may be under a watchpoint, which only the caller's function gets past. */
	if (hx.entry == HX_SIGNAL_COPYOUT)
		hx_crash("the frame is written without the caller's copyfunc");
	return (copy_user(user, (uint8_t *)kernel, n, true));
}

int
hx_copyfunc(const void *kernel, void *user, size_t n)
{
	HERE();
	return (copy_user(user, (uint8_t *)kernel, n, true) == 0 ? 0 : EFAULT);
}
