/* A thread's list of context operations, newest first. */
#include "ctxop.h"
#include "heap.h"
#include "sched.h"

struct ctxop {
	struct ctxop_template ops;
	void *arg;
	struct ctxop *next;
};

#define	EACH_CTXOP(c, t)	for (struct ctxop *c = (t)->t_ctx; c != NULL; c = c->next)

static struct ctxop *
checked(struct ctxop *ctx)
{
	if (hx_slot_of(ctx) == NONE)
		hx_crash("a context operation that was never allocated");
	hx_check_slot(hx_slot_of(ctx), ctx, sizeof (*ctx), true);
	return (ctx);
}

static struct ctxop *
new_ctxop(const struct ctxop_template *ops, void *arg)
{
	struct ctxop *ctx;

	hx_may_sleep();
	if (ops->ct_rev != CTXOP_TPL_REV)
		hx_panic("a ctxop_template of revision %u", ops->ct_rev);
	ctx = __builtin_memset(hx_allocate(sizeof (*ctx), 8), 0, sizeof (*ctx));
	ctx->ops.ct_save = ops->ct_save;
	ctx->ops.ct_restore = ops->ct_restore;
	ctx->ops.ct_fork = ops->ct_fork;
	ctx->ops.ct_lwp_create = ops->ct_lwp_create;
	ctx->ops.ct_exit = ops->ct_exit;
	ctx->ops.ct_free = ops->ct_free;
	ctx->arg = arg;
	return (ctx);
}

static void
attach(kthread_t *t, struct ctxop *ctx)
{
	POINT();
	EACH_CTXOP(c, t) {
		if (c == ctx)
			hx_panic("a context operation is attached twice");
	}
	checked(ctx)->next = t->t_ctx;
	t->t_ctx = ctx;
	POINT();
}

struct ctxop *
ctxop_allocate(const struct ctxop_template *ops, void *arg)
{
	HERE();
	return (new_ctxop(ops, arg));
}

void
ctxop_attach(kthread_t *t, struct ctxop *ctx)
{
	HERE();
	attach(t, ctx);
}

void
ctxop_install(kthread_t *t, const struct ctxop_template *ops, void *arg)
{
	HERE();
	attach(t, new_ctxop(ops, arg));
}

static void
destroy(struct ctxop *ctx, int is_exec)
{
	if (checked(ctx)->ops.ct_free != NULL)
		ctx->ops.ct_free(ctx->arg, is_exec);
	hx_free(ctx, sizeof (*ctx));
}

void
ctxop_free(struct ctxop *ctx)
{
	HERE();
	destroy(ctx, 0);
}

/* As in illumos, the callback that frees runs with preemption disabled. */
static void
release(struct ctxop **link, int is_exec)
{
	struct ctxop *ctx = *link;

	*link = ctx->next;
	curthread->t_preempt++;
	destroy(ctx, is_exec);
	curthread->t_preempt--;
}

int
ctxop_remove(kthread_t *t, const struct ctxop_template *ops, void *arg)
{
	HERE();
	POINT();
	for (struct ctxop **link = &t->t_ctx; *link != NULL; link = &(*link)->next) {
		const struct ctxop_template *has = &checked(*link)->ops;

		if ((*link)->arg == arg && has->ct_save == ops->ct_save && has->ct_restore == ops->ct_restore &&
		    has->ct_fork == ops->ct_fork && has->ct_lwp_create == ops->ct_lwp_create &&
		    has->ct_exit == ops->ct_exit && has->ct_free == ops->ct_free) {
			release(link, 0);
			POINT();
			return (1);
		}
	}
	return (0);
}

void
hx_free_ctx(kthread_t *t, int is_exec)
{
	while (t->t_ctx != NULL)
		release(&t->t_ctx, is_exec);
}

void
hx_save_ctx(kthread_t *t)
{
	EACH_CTXOP(c, t) {
		if (checked(c)->ops.ct_save != NULL)
			c->ops.ct_save(c->arg);
	}
}

static void
restore_oldest_first(struct ctxop *c)
{
	if (c == NULL)
		return;
	restore_oldest_first(checked(c)->next);
	if (c->ops.ct_restore != NULL)
		c->ops.ct_restore(c->arg);
}

void
hx_restore_ctx(kthread_t *t)
{
	restore_oldest_first(t->t_ctx);
}

void
hx_exit_ctx(kthread_t *t)
{
	EACH_CTXOP(c, t) {
		if (c->ops.ct_exit != NULL)
			c->ops.ct_exit(t);
	}
}

void
hx_inherit_ctx(kthread_t *parent, kthread_t *child, bool is_fork)
{
	EACH_CTXOP(c, parent) {
		void (*inherit)(void *, void *) = is_fork ? c->ops.ct_fork : c->ops.ct_lwp_create;

		if (inherit != NULL)
			inherit(parent, child);
	}
}
