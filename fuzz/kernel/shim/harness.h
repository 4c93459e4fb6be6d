/* What the parts of the glue share. generated.h names the words of hx_shared. */
#ifndef HX_HARNESS_H
#define	HX_HARNESS_H

#include "generated.h"
#include "illumos.h"

#define	HX_EXPORT	__attribute__((visibility("default")))
#define	SHARED(word)	hx_shared[HX_##word]
#define	SHARED64(word)	(*(uint64_t *)&SHARED(word))
#define	AREA(name)	((void *)((uint8_t *)hx_shared + HX_##name##_OFFSET))
#define	NOBODY		(-1)
/*
 * All ones or all zeros, by something that the case decides. The flags that belong to the rest of
 * the kernel are set from it, since fixed ones would hide setting a bit that is set already.
 */
#define	POLARITY	(-(uint64_t)(SHARED(ILP32) & 1))

/* Memory that the TypeScript side reads and writes between calls. */
extern int32_t *hx_shared;

/* Is shown each piece of state that a call into fpu.c can change. */
typedef void visitor_t(void *, size_t);

/* guard.c */
void hx_install_guard(void);
int hx_guarded(int (*)(void));
void hx_abandon(void) __attribute__((noreturn));
void *hx_reserve(void *, size_t);
int hx_is_writable(void *);

/* console.c */
void hx_crash(const char *, ...) __attribute__((noreturn));

/* trace.c. HERE notes which call in fpu.c's code this is, for whatever goes wrong next. */
extern uintptr_t hx_caller;
extern long hx_fuel;
#define	HERE()	(hx_caller = (uintptr_t)__builtin_return_address(0))
int hx_site(void);
void hx_attach_sites(void);
void hx_loaded(const void *, size_t);
void hx_compared(uint64_t, uint64_t, int, bool);

/* heap.c */
extern int hx_owner, hx_allocations_left;
void hx_reset_heap(void);
void hx_visit_heap(visitor_t *);
void *hx_borrow(const void *, size_t);
void hx_return_borrowed(void);
void hx_check_leaks(int, const void *, size_t);

/* access.c */
void hx_attach_variables(void);
void hx_reset_variables(void);
void hx_visit_variables(visitor_t *);
void hx_reset_frames(void);
void hx_check(const void *, size_t, bool);
bool hx_is_own_address(uint64_t);

/* user.c */
void hx_forget_fetches(void);
void hx_visit_user_memory(visitor_t *);

/* cpu.c */
void hx_reset_cpu(void);
void hx_visit_cpu(visitor_t *);
void hx_run_stranger(void);

/* ctxop.c */
void hx_reset_ctxops(void);
void hx_visit_ctxops(visitor_t *);
void savectx(kthread_t *), restorectx(kthread_t *), freectx(kthread_t *, int);
void hx_inherit_ctx(kthread_t *, kthread_t *, bool);

/* services.c */
void hx_reset_services(void);
void hx_visit_services(visitor_t *);
int hx_locks_held(void);

/* switches.c. At a POINT the thread can be preempted, and at a SLEEP it can leave regardless. */
extern bool hx_armed, hx_switching, hx_interrupts_off;
extern int hx_pil;
#define	POINT()	(hx_armed ? hx_point(false) : (void)0)
#define	SLEEP()	hx_point(true)
void hx_point(bool);
void hx_switch_out(void), hx_switch_in(void), hx_preempt(void);
void hx_plan(int, int);
bool hx_explore(int);

/* entry.c */
extern struct hx_threads {
	kthread_t threads[HX_THREADS];
	klwp_t lwps[HX_THREADS];
} hx;
void hx_attempt(void);
void hx_settle(void);
void hx_visit_call(visitor_t *);

/* subject.c */
void hx_create_save_cache(size_t, size_t);

#endif
