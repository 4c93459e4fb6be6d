/* The ways in which the shim ends a call. Each blames the line of fpu.c that last called it. */
#ifndef HX_CONSOLE_H
#define	HX_CONSOLE_H

#include "shim.h"

/* The rest of the kernel would panic. */
void hx_panic(const char *, ...) __NORETURN;
/* The processor would raise an exception. */
void hx_exception(const char *, ...) __NORETURN;
/* One of the shim's checks has failed. The format names the check. */
void hx_crash(const char *, ...) __NORETURN;
void hx_fault(const char *) __NORETURN;
/* The thread must wait for one on the other side, which cannot run until this call is over. */
void hx_block(const char *, ...) __NORETURN;

#endif
