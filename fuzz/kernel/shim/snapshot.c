/* Saves, compares and puts back the state of the first side, so that one call can be run many ways. */
#include "snapshot.h"
#include "cpu.h"
#include "entry.h"
#include "guard.h"
#include "heap.h"
#include "services.h"
#include "threads.h"
#include "variables.h"

/* As with all reserved memory, only what is used is paid for. */
#define	MAX_PIECES	(HX_MAX_REGIONS + UINT16_MAX + 2 * SLOTS)
#define	SNAPSHOT_SIZE	(256UL << 20)

static struct hx_snapshot *recording;
static uint64_t digest;

static void
visit_rest(visitor_t *visit)
{
	hx_visit_call(visit);
	visit(KERNEL, sizeof (*KERNEL));
	hx_visit_heap(visit);
	hx_visit_cpu(visit);
	hx_visit_services(visit);
}

static void
record_piece(void *at, size_t size)
{
	uint64_t slot_bit = hx_slot_of(at) == NONE ? 0 : SLOT_BIT(hx_slot_of(at));
	/* A copy is quickest when it lies in its cache lines as the original does. */
	size_t offset = recording->used + ((uintptr_t)at - recording->used) % 64;

	if (size == 0 || (slot_bit & recording->omitted))
		return;
	if (offset + size > SNAPSHOT_SIZE)
		__builtin_trap();
	recording->pieces[recording->count++] = (struct hx_piece){ at, recording->bytes + offset, size, slot_bit };
	__builtin_memcpy(recording->bytes + offset, at, size);
	recording->used = offset + size;
}

void
hx_take_snapshot(struct hx_snapshot *into, uint64_t omitted)
{
	if (into->bytes == NULL) {
		into->bytes = hx_reserve(NULL, SNAPSHOT_SIZE + MAX_PIECES * sizeof (struct hx_piece));
		into->pieces = (void *)(into->bytes + SNAPSHOT_SIZE);
	}
	into->count = into->used = 0;
	into->omitted = omitted;
	recording = into;
	visit_rest(record_piece);
	hx_visit_variables(record_piece);
}

#define	EACH_TOUCHED_PIECE(p, snapshot) \
	for (const struct hx_piece *p = (snapshot)->pieces, *end = p + (snapshot)->count; p < end; p++) \
		if (!(p->slot_bit & ~hx_touched_slots))

void
hx_go_back(const struct hx_snapshot *to)
{
	EACH_TOUCHED_PIECE(p, to)
		__builtin_memcpy(p->at, p->copy, p->size);
}

bool
hx_is_same_as(const struct hx_snapshot *other)
{
	EACH_TOUCHED_PIECE(p, other) {
		if (__builtin_memcmp(p->at, p->copy, p->size) != 0)
			return (false);
	}
	return (!(other->omitted & hx_touched_slots));
}

static void
digest_piece(void *at, size_t size)
{
	const uint8_t *bytes = at;

	for (size_t i = 0; i < size; i += sizeof (digest)) {
		uint64_t word = 0;

		if (size - i >= sizeof (word))
			__builtin_memcpy(&word, bytes + i, sizeof (word));
		else
			__builtin_memcpy(&word, bytes + i, size - i);
		digest = (digest ^ word) * 0x9e3779b97f4a7c15UL;
		digest ^= digest >> 29;
	}
}

uint64_t
hx_digest_variables(void)
{
	digest = 1;
	hx_visit_variables(digest_piece);
	return (digest);
}

uint64_t
hx_digest_rest(void)
{
	digest = 1;
	visit_rest(digest_piece);
	return (digest);
}
