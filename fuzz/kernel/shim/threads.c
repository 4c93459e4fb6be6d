/* Start-up, and the lives of threads as the rest of the kernel leads them. */
#include "threads.h"
#include "cpu.h"
#include "ctxop.h"
#include "heap.h"
#include "meanwhile.h"
#include "services.h"
#include "variables.h"

kthread_t *curthread;
struct hx_kernel hx_kernels[SIDES];
int hx_sides_in_use;
bool hx_has_blocked_thread;

static kthread_t *
new_thread(int index, proc_t *process)
{
	kthread_t *t = &KERNEL->threads[index];
	klwp_t *lwp = &KERNEL->lwps[index];

	t->t_lwp = lwp;
	t->t_procp = lwp->lwp_procp = process;
	t->t_tid = hx.side * HX_THREADS + index + 1;
	t->t_flag = OTHER_FLAGS(T_KFPU);
	lwp->lwp_thread = t;
	return (t);
}

static void
new_process(proc_t *p, pid_t pid, const char name[6], uint_t flags)
{
	p->p_as = &KERNEL->address_space;
	p->p_pid = pid;
	p->p_flag = OTHER_FLAGS(SSYS) | flags;
	p->p_model = SHARED(ILP32) ? DATAMODEL_ILP32 : DATAMODEL_LP64;
	__builtin_memcpy(p->p_user.u_comm, name, 6);
	__builtin_memcpy(p->p_user.u_psargs, name, 6);
}

static proc_t *
process_for(int kind)
{
	proc_t *first = KERNEL->user_processes, *own = curthread->t_procp;

	if (kind >= HX_KIND_SYSTEM)
		return (&KERNEL->system_process);
	for (int i = 1; kind == HX_KIND_FORK && i < USER_PROCESSES; i++) {
		if (first[i].p_as == NULL) {
			new_process(&first[i], first->p_pid + SIDES * i, "a.out", 0);
			return (&first[i]);
		}
	}
	return (own == NULL || own == &KERNEL->system_process ? first : own);
}

static void
end_process_if_empty(proc_t *p)
{
	bool is_empty = p != &KERNEL->system_process;

	for (int i = 0; i < HX_THREADS; i++)
		is_empty &= KERNEL->threads[i].t_procp != p;
	if (is_empty)
		__builtin_memset(p, 0, sizeof (*p));
}

/* As forklwp does: all of the lwp is copied, but for what ties it to its own thread and area. */
static void
fork_lwp(kthread_t *t)
{
	klwp_t *lwp = t->t_lwp;
	void *area = lwp->lwp_fpu;

	__builtin_memcpy(lwp, curthread->t_lwp, sizeof (*lwp));
	lwp->lwp_fpu = area;
	lwp->lwp_thread = t;
	lwp->lwp_procp = t->t_procp;
	fp_lwp_dup(lwp);
}

void
hx_create(int index, int kind)
{
	kthread_t *t = new_thread(index, process_for(kind));

	if (kind == HX_KIND_INTERRUPT)
		t->t_intr = &KERNEL->threads[HX_DEBUGGER];
	if (kind == HX_KIND_KERNEL || kind == HX_KIND_INTERRUPT) {
		t->t_lwp = NULL;
		return;
	}
	fp_lwp_init(t->t_lwp);
	if (kind == HX_KIND_FORK)
		fork_lwp(t);
	if (kind == HX_KIND_FORK || kind == HX_KIND_LWP)
		hx_inherit_ctx(curthread, t, kind == HX_KIND_FORK);
}

void
hx_destroy(int index)
{
	kthread_t *t = &KERNEL->threads[index], *reaper = curthread;
	proc_t *process = t->t_procp;
	/* When a dead lwp is reused, its save area goes before its context operations do. */
	bool is_reused = (index + SHARED(ILP32)) & 1;

	KERNEL->dying = index;
	curthread = t;
	t->t_preempt++;
	hx_exit_ctx(t);
	curthread = reaper;
	if (!is_reused)
		hx_free_ctx(t, 0);
	if (t->t_lwp != NULL)
		fp_lwp_cleanup(t->t_lwp);
	hx_free_ctx(t, 0);
	__builtin_memset(t, 0, sizeof (*t));
	__builtin_memset(&KERNEL->lwps[index], 0, sizeof (klwp_t));
	end_process_if_empty(process);
	hx_heap_changed = true;
}

void
hx_pin(int thread)
{
	curthread->t_intr = &KERNEL->threads[thread == NONE ? HX_DEBUGGER : thread];
	curthread->t_lwp = thread == NONE ? NULL : curthread->t_intr->t_lwp;
}

/* What fpu_probe decides. Where it would change nothing, fpu.c's own initial values stand. */
static void
probe(void)
{
	bool has_xsave = SHARED(XCR0) != 0;

	if (SHARED(MXCSR_MASK) != 0xffbf)
		sse_mxcsr_mask = SHARED(MXCSR_MASK);
	if (has_xsave) {
		fp_save_mech = FP_XSAVE;
		fp_elf = AT_386_FPINFO_XSAVE;
		fpsave_ctxt = SHARED(XSAVEOPT) ? xsaveopt_ctxt : xsave_ctxt;
		fprestore_ctxt = xrestore_ctxt;
		xsavep = SHARED(XSAVEOPT) ? xsaveopt : xsave;
	}
	hx.is_start_up = true;
	hx_create_save_cache(SHARED(XSAVE_SIZE), has_xsave ? 64 : 16);
	hx.is_start_up = false;
}

void
hx_boot(void)
{
	int stale = SHARED(STALE_BYTE);

	__builtin_memset(KERNEL, 0, sizeof (*KERNEL));
	KERNEL->address_space.a_userlimit = (caddr_t)SHARED64(USER_LIMIT);
	new_process(KERNEL->user_processes, 100 + hx.side, "a.out", 0);
	new_process(&KERNEL->system_process, 0, "sched", SSYS);
	(void) new_thread(HX_DEBUGGER, KERNEL->user_processes);
	hx_reset_cpu();
	hx_has_blocked_thread |= hx_sides_in_use > 1;
	hx_sides_in_use = hx.side + 1;
	if (hx.side == 0) {
		hx_has_blocked_thread = false;
		hx_reset_variables();
		hx_reset_globals();
		hx_reset_heap();
		hx_reset_services();
		probe();
	}

	/* The first thread was forked before it ran exec, so its area holds nothing stale. */
	SHARED(STALE_BYTE) = 0;
	hx_create(0, HX_KIND_AGENT);
	SHARED(STALE_BYTE) = stale;
	fp_exec();
	fp_save(&curthread->t_lwp->lwp_pcb.pcb_fpu);
}

/* The FPU's part of sys_rtt_common. */
void
hx_return_to_user(void)
{
	pcb_t *pcb = &curthread->t_lwp->lwp_pcb;

	curthread->t_preempt++;
	if ((pcb->pcb_fpu.fpu_flags & FPU_EN) == 0) {
		fp_seed();
		PCB_SET_UPDATE_FPU(pcb);
	}
	if (PCB_NEED_UPDATE_FPU(pcb))
		fprestore_ctxt(&pcb->pcb_fpu);
	PCB_CLEAR_UPDATE_FPU(pcb);
	curthread->t_preempt--;
}
