/* What the parts of the glue share. generated.h names the words of hx_shared. */
#ifndef HX_HARNESS_H
#define	HX_HARNESS_H

#include "illumos.h"

#define	HX_EXPORT	__attribute__((visibility("default")))
#define	SHARED(word)	hx_shared[HX_##word]
#define	SHARED64(word)	(*(uint64_t *)&SHARED(word))
#define	NOBODY		(-1)
/*
 * All ones or all zeros, by something that the case decides. Guard patterns are XORed with it,
 * since any fixed pattern would hide setting a bit that it has already.
 */
#define	POLARITY	(-(uint64_t)(SHARED(ILP32) & 1))

/* Memory that the TypeScript side reads and writes between calls. */
extern int32_t *hx_shared;

/* guard.c */
void hx_install_guard(void);
int hx_guarded(int (*)(void));
void hx_abandon(void) __attribute__((noreturn));

/* console.c */
void hx_crash(const char *, ...) __attribute__((noreturn));

/* memory.c */
extern int hx_owner, hx_allocations_left;
void hx_reset_memory(void);
void hx_check(const void *, size_t, size_t, const char *);
void *hx_borrow(const void *, size_t);
void hx_return_borrowed(void);
void hx_check_edges(void);
void hx_check_leaks(int, const void *, size_t);

/* cpu.c */
void hx_reset_cpu(void);

/* ctxop.c */
void hx_reset_ctxops(void);
void savectx(kthread_t *), restorectx(kthread_t *), freectx(kthread_t *, int);
void hx_inherit_ctx(kthread_t *, kthread_t *, bool);

#endif
