#ifndef HX_USER_H
#define	HX_USER_H

#include "shim.h"

/* Maps `length` bytes at `offset` from the user pointer. SHARED(REGIONS) says how many count. */
HX_EXPORT void hx_map(int side, int index, int offset, uint8_t *bytes, int start, int length);
void hx_forget_fetches(void), hx_visit_user_memory(visitor_t *);
/* What savecontext passes to fpu_signal_copyout. */
int hx_copyfunc(const void *, void *, size_t);

#endif
