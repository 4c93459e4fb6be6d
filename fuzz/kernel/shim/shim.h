/* What every part of the shim needs. generated.h names the words and areas of the shared memory. */
#ifndef HX_SHIM_H
#define	HX_SHIM_H

#include "generated.h"
#include "illumos.h"

#define	HX_EXPORT	__attribute__((visibility("default")))
#define	HX_SLOW		__attribute__((noinline))
#define	NONE		(-1)
/* The benchmark links the shim with libFuzzer and AddressSanitizer. */
#ifndef HX_WITH_SANITIZER
#define	HX_WITH_SANITIZER	0
#endif

/*
 * fpu.c can be entered from two sides at once. Side 0 runs the case, and side 1 the steps that
 * another thread takes meanwhile. Each has its own threads, registers and shared memory.
 */
#define	SIDES		2
extern int32_t *hx_memories[SIDES], *hx_shared;

/* The memory that TypeScript reads and writes between calls. */
#define	SHARED(word)	hx_shared[HX_##word]
#define	SHARED64(word)	(*(uint64_t *)&SHARED(word))
#define	AREA(name)	((void *)((uint8_t *)hx_shared + HX_##name##_OFFSET))

/* The call into fpu.c that is under way. */
extern struct hx_call {
	int side, entry, result;
	/* The latest return address in fpu.c's code, which says where things went wrong. */
	uintptr_t caller;
	/* Blocks burn fuel, so that a hang is found the same way whatever the machine's load. */
	long fuel;
	uintptr_t stack_top, stack_floor;
	bool is_start_up, is_switching, interrupts_off, may_not_sleep;
	int pil, spin_locks;
} hx;
#define	HERE()	(hx.caller = (uintptr_t)__builtin_return_address(0))

/* Is shown each piece of state that a call into fpu.c can change. */
typedef void visitor_t(void *, size_t);

/* From subject.c, which is compiled with fpu.c. */
extern const bool hx_is_debug;
void hx_create_save_cache(size_t, size_t);

#endif
