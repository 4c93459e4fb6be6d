#ifndef HX_LOCKS_H
#define	HX_LOCKS_H

#include "threads.h"

/* How many the current thread holds. */
#define	LOCKS_HELD	(KERNEL->locks_held[curthread - KERNEL->threads])

#endif
