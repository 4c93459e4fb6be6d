#ifndef HX_THREADS_H
#define	HX_THREADS_H

#include "shim.h"

/* What one side has. */
extern struct hx_kernel {
	kthread_t threads[HX_THREADS];
	klwp_t lwps[HX_THREADS];
	kfpu_state_t *states[HX_KERNEL_STATES];
	fpu_ctx_t guest;
	proc_t user_process, system_process;
	struct as address_space;
	int locks_held[HX_THREADS];
	/* The thread that is being freed. */
	int dying;
} hx_kernels[SIDES];
#define	KERNEL	(&hx_kernels[hx.side])

extern int hx_sides_in_use;
/* A thread waits for ever, with whatever it had taken. */
extern bool hx_has_blocked_thread;

/*
 * The flags that belong to the rest of the kernel are all set or all clear, by something that the
 * case decides, since fixed ones would hide setting a bit that is set already.
 */
#define	OTHER_FLAGS(own)	(-(uint_t)(SHARED(ILP32) & 1) & ~(own))

/* Leaves thread 0 just after exec, with its state saved. On the first side, all else is forgotten. */
void hx_boot(void);
void hx_create(int thread, int kind), hx_destroy(int thread);
/* The current thread is an interrupt's, and borrows the lwp of `thread`, which may be NONE. */
void hx_pin(int thread);
void hx_return_to_user(void);

#endif
