#ifndef HX_CTXOP_H
#define	HX_CTXOP_H

#include "shim.h"

/* savectx, restorectx, exitctx and freectx. */
void hx_save_ctx(kthread_t *), hx_restore_ctx(kthread_t *), hx_exit_ctx(kthread_t *);
void hx_free_ctx(kthread_t *, int is_exec);
/* forkctx and lwp_createctx. */
void hx_inherit_ctx(kthread_t *parent, kthread_t *child, bool is_fork);

#endif
