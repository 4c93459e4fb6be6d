#ifndef HX_TRACE_H
#define	HX_TRACE_H

#include "shim.h"

/* The words of the trace are the first side's, whichever side is running. */
#define	TRACED(word)	hx_memories[0][HX_##word]

/* By the low bits of a return address, which tell apart far more code than any fpu.c has. */
#define	CODE_SIZE	(1 << 22)
#define	CODE_OFFSET(address)	((uintptr_t)(address) % CODE_SIZE)

/* For each label, the features that have been seen, as bits. */
extern uint8_t hx_seen[CODE_SIZE];
/* A copy of TRACED(LOGGING) for the call under way. */
extern int hx_logging;

void hx_attach_labels(void);
/* After this, every feature is new again. */
HX_EXPORT void hx_forget_features(void);
/* The label of hx.caller, from 1, or 0 if that is not in fpu.c. */
int hx_label(void);
void hx_discover(uintptr_t caller, int unequal);
void hx_note_load(const void *, size_t);
void hx_note_comparison(uintptr_t caller, uint64_t, uint64_t, int size, bool is_constant);
void hx_note_switch(uint64_t value, const uint64_t *cases);

static inline void
hx_loaded(const void *p, size_t size)
{
	if (hx_logging)
		hx_note_load(p, size);
}

static inline void
hx_compared(uintptr_t caller, uint64_t left, uint64_t right, int size, bool is_constant)
{
	if (hx_logging || !(hx_seen[CODE_OFFSET(caller)] >> (left != right) & 1))
		hx_note_comparison(caller, left, right, size, is_constant);
}

#endif
