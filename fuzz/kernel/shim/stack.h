#ifndef HX_STACK_H
#define	HX_STACK_H

#include "shim.h"

#define	FRAMES		48
#define	FRAME_SIZE	(1 << 16)
#define	FRAMES_SIZE	((size_t)FRAMES * FRAME_SIZE)
#define	STACK_POINTER	((uintptr_t)__builtin_frame_address(0))

/* Where the DEBUG build keeps the locals whose address is taken. */
extern uint8_t *hx_frames;

void hx_attach_stack(void);
/* Starts a call's share of the stack at `top`. */
void hx_enter_stack(uintptr_t top);
void hx_overflow_stack(void) __NORETURN;
void *hx_take_frame(size_t class_size, size_t size);
void hx_leave_frame(uint8_t *, size_t);
void hx_note_array(uint8_t *, size_t), hx_forget_arrays(uint8_t *top, uint8_t *bottom);
void hx_check_frame(const uint8_t *, size_t, bool is_write);
void hx_check_stack(const uint8_t *, size_t, bool is_write);

/* Whether this is in the real stack, between the running function and the call's start. */
static inline bool
hx_is_on_stack(const void *p)
{
	return ((uintptr_t)p - STACK_POINTER < hx.stack_top - STACK_POINTER);
}

#endif
