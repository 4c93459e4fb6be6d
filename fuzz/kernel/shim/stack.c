/* The size of a thread's stack, and the bounds of the local variables on it. */
#include "stack.h"
#include "console.h"
#include "guard.h"

/* The compiler marks what lies between locals in a shadow: a byte for each 8, at an eighth of the address. */
#define	SHADOW(p)	((int8_t *)((uintptr_t)(p) >> 3))
#define	STACK_REACH	(32UL << 20)
/* The gaps between locals make the DEBUG build's frames larger than a real kernel's. */
#define	GAPS_ALLOWED	2048
#define	MAX_ARRAYS	16
#define	ARRAY_GAP	32

uint8_t *hx_frames;
static struct { uintptr_t stack; size_t size; } owners[FRAMES];
/* The arrays of variable length that are in scope. */
static struct { uint8_t *start; size_t size; } arrays[MAX_ARRAYS];
static int frames_taken, first_frame, array_count;

void
hx_attach_stack(void)
{
	/* A real sanitizer has a shadow of its own. */
	if (!hx_is_debug || HX_WITH_SANITIZER)
		return;
	/* Clang keeps the locals of a function with inline assembly on the real stack, and marks them. */
	(void) hx_reserve(SHADOW(P2ALIGN(STACK_POINTER - STACK_REACH, 1UL << 20)), 2 * STACK_REACH / 8);
	while (hx_frames == NULL) {
		uint8_t *candidate = hx_reserve(NULL, 2 * FRAMES_SIZE);

		candidate = (uint8_t *)P2ROUNDUP((uintptr_t)candidate, (uintptr_t)1 << 20);
		if (hx_reserve(SHADOW(candidate), FRAMES_SIZE / 8) == SHADOW(candidate))
			hx_frames = candidate;
	}
}

void
hx_enter_stack(uintptr_t top)
{
	hx.stack_top = top;
	hx.stack_floor = top - HX_STACK_SHARE - (hx_is_debug ? GAPS_ALLOWED : 0);
	if (hx.side == 0)
		frames_taken = array_count = 0;
	first_frame = frames_taken;
}

void
hx_overflow_stack(void)
{
	hx_crash("stack overflow: more than the %d bytes that are left for fpu.c", HX_STACK_SHARE);
}

/*
 * A function that returns may clear a flag that the last word of its frame's class points to, but
 * not every compiler does. So a frame is free once a function no deeper than its owner wants one.
 */
HX_SLOW void *
hx_take_frame(size_t class_size, size_t size)
{
	static uint8_t unread_flag;
	size_t total = size;
	uint8_t *frame;

	while (frames_taken > 0 && owners[frames_taken - 1].stack <= STACK_POINTER)
		frames_taken--;
	/* Clang takes nothing from the real stack for these. */
	for (int i = hx.side == 0 ? 0 : first_frame; i < frames_taken; i++)
		total += owners[i].size;
	if (frames_taken == FRAMES || total > hx.stack_top - hx.stack_floor)
		hx_overflow_stack();
	frame = hx_frames + frames_taken * FRAME_SIZE;
	owners[frames_taken].stack = STACK_POINTER;
	owners[frames_taken++].size = size;
	((uint8_t **)(frame + class_size))[-1] = &unread_flag;
	__builtin_memset(SHADOW(frame), 0, class_size / 8);
	return (frame);
}

void
hx_leave_frame(uint8_t *frame, size_t size)
{
	__builtin_memset(SHADOW(frame), 0xf5, size / 8);
	owners[(frame - hx_frames) / FRAME_SIZE].size = 0;
}

void
hx_note_array(uint8_t *start, size_t size)
{
	if (array_count < MAX_ARRAYS) {
		arrays[array_count].start = start;
		arrays[array_count++].size = size;
	}
}

void
hx_forget_arrays(uint8_t *top, uint8_t *bottom)
{
	while (top != NULL && array_count > 0 && arrays[array_count - 1].start < bottom)
		array_count--;
}

static void
overrun(size_t n, bool is_write)
{
	hx_crash("%s past a buffer on the stack: %lu bytes", is_write ? "write" : "read", n);
}

void
hx_check_frame(const uint8_t *p, size_t n, bool is_write)
{
	const uint8_t *last = p + MIN(n, FRAME_SIZE) - 1;
	bool inside = *SHADOW(last) == 0 || *SHADOW(last) > (int)((uintptr_t)last & 7);

	for (int8_t *shadow = SHADOW(p); inside && shadow < SHADOW(last); shadow++)
		inside = *shadow == 0;
	if (!inside)
		overrun(n, is_write);
}

void
hx_check_stack(const uint8_t *p, size_t n, bool is_write)
{
	if (STACK_POINTER < hx.stack_floor)
		hx_overflow_stack();
	if (n > hx.stack_top - (uintptr_t)p)
		overrun(n, is_write);
	for (int i = 0; i < array_count; i++) {
		const uint8_t *start = arrays[i].start, *end = start + arrays[i].size;

		if (p >= start - ARRAY_GAP && p < end + ARRAY_GAP && (p < start || p + n > end))
			overrun(n, is_write);
	}
}
