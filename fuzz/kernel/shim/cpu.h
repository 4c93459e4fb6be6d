#ifndef HX_CPU_H
#define	HX_CPU_H

#include "shim.h"

/* What the processor has, whatever the kernel's headers say. */
enum { HW_X87 = 1, HW_SSE = 2, HW_AVX = 4, HW_PKRU = 1 << 9, HW_TILE_CONFIG = 1 << 17, HW_TILE_DATA = 1 << 18 };

void hx_reset_cpu(void), hx_visit_cpu(visitor_t *);
/* Leaves another thread's values in the x87 and SSE registers, and in those of these components. */
void hx_run_other_thread(uint32_t components);

#endif
