/* The only part of the shim that sees the host's headers. */
#ifndef HX_GUARD_H
#define	HX_GUARD_H

void hx_install_guard(void), hx_remove_guard(void);
/* Runs `work`, and returns 0 if it faulted or was abandoned. */
int hx_guarded(void (*work)(void));
/* Runs code that is not fpu.c's from within a guarded call. */
void hx_unguarded(void (*work)(void));
void hx_abandon(void) __attribute__((noreturn));
/* Zeroed memory that costs nothing until it is touched, at `wanted` if that is free. */
void *hx_reserve(void *wanted, unsigned long size);

#endif
