#ifndef HX_MEANWHILE_H
#define	HX_MEANWHILE_H

#include "shim.h"

/* Since its last access to a global, the thread has been where another could take its CPU. */
extern bool hx_may_have_left_cpu;

void hx_reset_globals(void);
/* `run` takes the second side's steps. */
void hx_attach_meanwhile(void (*run)(void));
/* A global is one of fpu.c's writable variables, by number, or a slot that one points to. */
void hx_access_global(int global, bool is_write);
/* Ends the call, whose thread waits for the other side to give up this lock, if it is a known one. */
void hx_wait_for_other_side(const kmutex_t *) __NORETURN;

#endif
