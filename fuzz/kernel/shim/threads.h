#ifndef HX_THREADS_H
#define	HX_THREADS_H

#include "shim.h"

/* One process can stand for all, unless a checkout gives them members in which they can differ. */
#ifdef HX_EXTENDS_proc_t
#define	USER_PROCESSES	HX_THREADS
#else
#define	USER_PROCESSES	1
#endif

/* What one side has. */
extern struct hx_kernel {
	kthread_t threads[HX_THREADS];
	klwp_t lwps[HX_THREADS];
	kfpu_state_t *states[HX_KERNEL_STATES];
	fpu_ctx_t guest;
	proc_t user_processes[USER_PROCESSES], system_process;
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

/* A switch may change a checkout's members, even pointers and those of the process. */
static inline bool
hx_may_be_new_member(const void *p __unused)
{
#ifdef HX_EXTENDS
	kthread_t *t = curthread;
	klwp_t *lwp = t->t_lwp;

	if ((uintptr_t)p - (uintptr_t)lwp < sizeof (*lwp))
		return (p != &lwp->lwp_procp && p != &lwp->lwp_pcb.pcb_fpu.fpu_regs.kfpu_u);
	if ((uintptr_t)p - (uintptr_t)t < sizeof (*t))
		return (p != &t->t_lwp && p != &t->t_procp);
	return ((uintptr_t)p - (uintptr_t)t->t_procp < sizeof (proc_t));
#else
	return (false);
#endif
}

/* Leaves thread 0 just after exec, with its state saved. On the first side, all else is forgotten. */
void hx_boot(void);
void hx_create(int thread, int kind), hx_destroy(int thread);
/* The current thread is an interrupt's, and borrows the lwp of `thread`, which may be NONE. */
void hx_pin(int thread);
void hx_return_to_user(void);

#endif
