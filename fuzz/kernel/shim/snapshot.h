#ifndef HX_SNAPSHOT_H
#define	HX_SNAPSHOT_H

#include "shim.h"

/* A copy of all that a call into fpu.c can change. Only the slots in hx_touched_slots are compared or put back. */
struct hx_snapshot {
	struct hx_piece { uint8_t *at, *copy; size_t size; uint64_t slot_bit; } *pieces;
	size_t count, used;
	/* The slots that it leaves out. */
	uint64_t omitted;
	uint8_t *bytes;
};

void hx_take_snapshot(struct hx_snapshot *, uint64_t omitted);
void hx_go_back(const struct hx_snapshot *);
bool hx_is_same_as(const struct hx_snapshot *);
/* Digests of the present state: of fpu.c's variables, and of all the rest. */
uint64_t hx_digest_variables(void), hx_digest_rest(void);

#endif
