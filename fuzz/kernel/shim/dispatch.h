#ifndef HX_DISPATCH_H
#define	HX_DISPATCH_H

#include "shim.h"

/* Makes one of the numbered calls. Those that take a buffer have its thread in `a` and its size in `b`. */
int hx_dispatch(int entry, int a, int b, uint8_t *bytes);

#endif
