/* A thread's list of context operations, newest first. */
#include "harness.h"

#define	CTXOPS	32

static struct ctxop {
	struct ctxop_template ops;
	void *arg;
	struct ctxop *next;
} pool[CTXOPS];
static uint32_t taken;

void
hx_reset_ctxops(void)
{
	taken = 0;
}

void
hx_visit_ctxops(visitor_t *visit)
{
	visit(&taken, sizeof (taken));
	for (uint32_t rest = taken; rest != 0; rest &= rest - 1)
		visit(&pool[__builtin_ctz(rest)], sizeof (pool[0]));
}

static struct ctxop *
new_ctxop(const struct ctxop_template *ops, void *arg)
{
	int i;

	SLEEP();

	VERIFY3U(ops->ct_rev, ==, CTXOP_TPL_REV);
	if (~taken == 0)
		hx_crash("leak: more than %d context operations are live", CTXOPS);
	i = __builtin_ctz(~taken);
	taken |= 1U << i;
	pool[i] = (struct ctxop){ *ops, arg, NULL };
	return (&pool[i]);
}

static void
attach(kthread_t *t, struct ctxop *ctx)
{
	POINT();
	for (struct ctxop *c = t->t_ctx; c != NULL; c = c->next)
		VERIFY3P(c, !=, ctx);
	ctx->next = t->t_ctx;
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

void
ctxop_free(struct ctxop *ctx)
{
	taken &= ~(1U << (ctx - pool));
}

/* As in illumos, the operation that frees runs with preemption disabled. */
static void
release(struct ctxop **link, int is_exec)
{
	struct ctxop *ctx = *link;

	*link = ctx->next;
	curthread->t_preempt++;
	if (ctx->ops.ct_free != NULL)
		ctx->ops.ct_free(ctx->arg, is_exec);
	curthread->t_preempt--;
	ctxop_free(ctx);
}

int
ctxop_remove(kthread_t *t, const struct ctxop_template *ops, void *arg)
{
	HERE();
	POINT();
	for (struct ctxop **link = &t->t_ctx; *link != NULL; link = &(*link)->next) {
		const struct ctxop_template *has = &(*link)->ops;

		if ((*link)->arg == arg && has->ct_save == ops->ct_save &&
		    has->ct_restore == ops->ct_restore) {
			release(link, 0);
			POINT();
			return (1);
		}
	}
	return (0);
}

void
freectx(kthread_t *t, int is_exec)
{
	while (t->t_ctx != NULL)
		release(&t->t_ctx, is_exec);
}

void
savectx(kthread_t *t)
{
	for (struct ctxop *c = t->t_ctx; c != NULL; c = c->next) {
		if (c->ops.ct_save != NULL)
			c->ops.ct_save(c->arg);
	}
}

static void
restore_oldest_first(struct ctxop *c)
{
	if (c == NULL)
		return;
	restore_oldest_first(c->next);
	if (c->ops.ct_restore != NULL)
		c->ops.ct_restore(c->arg);
}

void
restorectx(kthread_t *t)
{
	restore_oldest_first(t->t_ctx);
}

/* forkctx and lwp_createctx. */
void
hx_inherit_ctx(kthread_t *parent, kthread_t *child, bool is_fork)
{
	for (struct ctxop *c = parent->t_ctx; c != NULL; c = c->next) {
		void (*inherit)(void *, void *) = is_fork ? c->ops.ct_fork : c->ops.ct_lwp_create;

		if (inherit != NULL)
			inherit(parent, child);
	}
}
