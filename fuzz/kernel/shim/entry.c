/* The C side of lib/kernel/seam.ts: one numbered call for each of its methods. */
#include "harness.h"

#define	FUEL		3000000
/* A kernel state's number as an owner of memory, after the threads'. */
#define	STATE_OWNER(i)	(HX_THREADS + (i))
/* The flags that belong to the rest of the kernel. */
#define	OTHER_FLAGS(own)	((uint_t)POLARITY & ~(own))

int32_t *hx_shared;
kthread_t *curthread;
struct hx_threads hx;

static kthread_t *const threads = hx.threads;
static klwp_t *const lwps = hx.lwps;
static kfpu_state_t *states[HX_KERNEL_STATES];
static struct as address_space;
static proc_t user_process, system_process;
static struct { int entry, a, b, result, returned; uint8_t *bytes; } call;

HX_EXPORT void
hx_attach(int32_t *shared)
{
	bool is_first = hx_shared == NULL;

	hx_shared = shared;
	if (is_first) {
		hx_install_guard();
		hx_attach_sites();
		hx_attach_variables();
	}
}

void
hx_visit_call(visitor_t *visit)
{
	visit(&hx, sizeof (hx));
	visit(states, sizeof (states));
	visit(&call.result, sizeof (call.result));
	visit(&user_process.p_lock, sizeof (user_process.p_lock));
	visit(&SHARED(WRITTEN), sizeof (int32_t));
	visit(&SHARED(PREEMPT), sizeof (int32_t));
	visit(&SHARED(LOG_USED), sizeof (int32_t));
	visit(AREA(LOG), SHARED(LOG_USED));
	if (call.bytes != NULL)
		visit(call.bytes, call.b);
	if (call.entry == HX_SIGNAL_COPYOUT)
		hx_visit_user_memory(visit);
}

static void
create(int index, int kind)
{
	kthread_t *t = &threads[index];
	klwp_t *lwp = &lwps[index];

	*t = (kthread_t){ .t_procp = kind >= HX_KIND_SYSTEM ? &system_process : &user_process };
	*lwp = (klwp_t){ .lwp_procp = t->t_procp, .lwp_thread = t };
	t->t_tid = index + 1;
	t->t_flag = OTHER_FLAGS(T_KFPU);
	if (kind == HX_KIND_INTERRUPT)
		t->t_intr = &threads[HX_DEBUGGER];
	if (kind == HX_KIND_KERNEL || kind == HX_KIND_INTERRUPT)
		return;

	t->t_lwp = lwp;
	hx_owner = index;
	fp_lwp_init(lwp);
	hx_owner = NOBODY;
	if (kind == HX_KIND_FORK) {
		lwp->lwp_pcb = curthread->t_lwp->lwp_pcb;
		fp_lwp_dup(lwp);
	}
	if (kind == HX_KIND_FORK || kind == HX_KIND_LWP)
		hx_inherit_ctx(curthread, t, kind == HX_KIND_FORK);
}

/* What fpu_probe decides. Where it would change nothing, fpu.c's own initial values stand. */
static void
probe(void)
{
	bool has_xsave = SHARED(XCR0) != 0;

	if (SHARED(MXCSR_MASK) != 0xffbf || variable_count == 0)
		sse_mxcsr_mask = SHARED(MXCSR_MASK);
	if (has_xsave) {
		fp_save_mech = FP_XSAVE;
		fp_elf = AT_386_FPINFO_XSAVE;
		fpsave_ctxt = SHARED(XSAVEOPT) ? xsaveopt_ctxt : xsave_ctxt;
		fprestore_ctxt = xrestore_ctxt;
		xsavep = SHARED(XSAVEOPT) ? xsaveopt : xsave;
	} else if (variable_count == 0) {
		fp_save_mech = FP_FXSAVE;
		fp_elf = AT_386_FPINFO_FXSAVE;
		fpsave_ctxt = fpxsave_ctxt;
		fprestore_ctxt = fpxrestore_ctxt;
	}
	hx_create_save_cache(SHARED(XSAVE_SIZE), has_xsave ? 64 : 16);
}

static void
boot(void)
{
	int stale = SHARED(STALE_BYTE);

	hx_reset_variables();
	hx_reset_heap();
	hx_reset_services();
	hx_reset_ctxops();
	hx_reset_cpu();
	user_process = (proc_t){ .p_as = &address_space, .p_pid = 100, .p_user = { "a.out", "a.out" } };
	system_process = (proc_t){ .p_as = &address_space, .p_user = { "sched", "sched" } };
	address_space.a_userlimit = (caddr_t)SHARED64(USER_LIMIT);
	user_process.p_model = SHARED(ILP32) ? DATAMODEL_ILP32 : DATAMODEL_LP64;
	user_process.p_flag = OTHER_FLAGS(SSYS);
	system_process.p_flag = OTHER_FLAGS(SSYS) | SSYS;
	system_process.p_model = user_process.p_model;
	lwps[HX_DEBUGGER] = (klwp_t){ .lwp_procp = &user_process, .lwp_thread = &threads[HX_DEBUGGER] };
	threads[HX_DEBUGGER] = (kthread_t){ .t_procp = &user_process, .t_lwp = &lwps[HX_DEBUGGER] };
	threads[HX_DEBUGGER].t_flag = OTHER_FLAGS(T_KFPU);
	probe();

	/* The first thread was forked before it ran exec, so its area holds nothing stale. */
	SHARED(STALE_BYTE) = 0;
	create(0, HX_KIND_AGENT);
	SHARED(STALE_BYTE) = stale;
	fp_exec();
	fp_save(&lwps[0].lwp_pcb.pcb_fpu);
}

static void
return_to_user(void)
{
	pcb_t *pcb = &curthread->t_lwp->lwp_pcb;

	if ((pcb->pcb_fpu.fpu_flags & FPU_EN) == 0) {
		fp_seed();
		PCB_SET_UPDATE_FPU(pcb);
	}
	if (PCB_NEED_UPDATE_FPU(pcb))
		fprestore_ctxt(&pcb->pcb_fpu);
	PCB_CLEAR_UPDATE_FPU(pcb);
}

static int
clamp(size_t size)
{
	return (MIN(size, INT32_MAX));
}

/* KFPU_NO_STATE leaves preemption to the caller. */
static void
kernel_use(void (*function)(kfpu_state_t *, uint_t), int state, int mode)
{
	int held = (mode & HX_NO_STATE) != 0;
	uint_t flags = (held ? KFPU_NO_STATE : 0) | (mode & HX_USE_LWP ? KFPU_USE_LWP : 0);

	curthread->t_preempt += held;
	function(state < 0 ? NULL : states[state], flags);
	curthread->t_preempt -= held;
}

/* The calls on a thread and a buffer of `size` bytes. fpu.c gets a guarded copy of the buffer. */
static int
dispatch_buffer(int entry, int thread, uint8_t *bytes, size_t size)
{
	klwp_t *lwp = &lwps[thread];
	void *copy = hx_borrow(entry == HX_XREGS_GET ? NULL : bytes, size);
	int result = 0;

	switch (entry) {
	case HX_XREGS_SET:
		return (fpu_proc_xregs_set(lwp, copy));
	case HX_FPREGS_SET:
		fpu_set_fpregset(lwp, copy);
		return (0);
	case HX_XREGS_GET:
		fpu_proc_xregs_get(lwp, copy);
		break;
	case HX_FPREGS_GET:
		fpu_get_fpregset(lwp, copy);
		break;
	case HX_SIGNAL_COPYIN:
		hx_owner = thread;
		result = fpu_signal_copyin(lwp, copy);
		hx_check_leaks(thread, lwp, sizeof (*lwp));
		break;
	case HX_SET_XSAVE:
		fpu_set_xsave(lwp, (void *)((ucontext_t *)copy)->uc_xsave);
		return (0);
	}
	__builtin_memcpy(bytes, copy, size);
	return (result);
}

static int
dispatch(int entry, int a, int b)
{
	uint32_t size = 0;
	size_t length = SIZE_MAX;
	int type = -1;

	switch (entry) {
	case HX_BOOT:
		boot();
		break;
	case HX_CREATE:
		create(a, b);
		break;
	case HX_DESTROY:
		hx_owner = a;
		freectx(&threads[a], 0);
		if (threads[a].t_lwp != NULL)
			fp_lwp_cleanup(&lwps[a]);
		hx_check_leaks(a, NULL, 0);
		break;
	case HX_EXEC:
		freectx(curthread, 1);
		fp_exec();
		break;
	case HX_SWITCH_OUT:
		hx_switch_out();
		break;
	case HX_SWITCH_IN:
		hx_switch_in();
		break;
	case HX_PREEMPT_THREAD:
		hx_preempt();
		break;
	case HX_SAVE:
		fp_save(&curthread->t_lwp->lwp_pcb.pcb_fpu);
		break;
	case HX_RETURN_TO_USER:
		curthread->t_preempt++;
		return_to_user();
		curthread->t_preempt--;
		break;
	case HX_FREE:
		fp_free(&lwps[a].lwp_pcb.pcb_fpu);
		break;
	case HX_SETCW:
		fpsetcw(a, b);
		break;
	case HX_AUXV_INFO:
		fpu_auxv_info(&type, &length);
		SHARED(WRITTEN) = clamp(length);
		return (type);
	case HX_X87_TRAP:
		return (fpexterrflt(NULL));
	case HX_SIMD_TRAP:
		return (fpsimderrflt(NULL));
	case HX_XREGS_MAX_SIZE:
		return (clamp(fpu_proc_xregs_max_size()));
	case HX_XREGS_SIZE:
		fpu_proc_xregs_info(lwps[a].lwp_procp, NULL, &size, NULL);
		return (clamp(size));
	case HX_SIGNAL_SIZE:
		return (clamp(fpu_signal_size(&lwps[a])));
	case HX_SIGNAL_COPYOUT:
		SHARED(WRITTEN) = 0;
		return (fpu_signal_copyout(&lwps[a], SHARED64(USER_BASE), copyout_or_efault));
	case HX_SET_XSAVE_ZEROS:
		length = cpuid_get_xsave_size();
		fpu_set_xsave(&lwps[a], __builtin_memset(hx_borrow(NULL, length), 0, length));
		break;
	case HX_KERNEL_ALLOC:
		hx_owner = STATE_OWNER(a);
		hx_allocations_left = b - 1;
		if ((states[a] = kernel_fpu_alloc(KM_NOSLEEP)) == NULL)
			hx_check_leaks(STATE_OWNER(a), NULL, 0);
		return (states[a] != NULL);
	case HX_KERNEL_FREE:
		kernel_fpu_free(states[a]);
		hx_check_leaks(STATE_OWNER(a), NULL, 0);
		break;
	case HX_KERNEL_BEGIN:
		kernel_use(kernel_fpu_begin, a, b);
		break;
	case HX_KERNEL_END:
		kernel_use(kernel_fpu_end, a, b);
		break;
	default:
		return (dispatch_buffer(entry, a, call.bytes, b));
	}
	return (0);
}

static int
run_call(void)
{
	bool is_trap = call.entry == HX_X87_TRAP || call.entry == HX_SIMD_TRAP;
	bool is_switch = call.entry == HX_SWITCH_OUT || call.entry == HX_SWITCH_IN;

	hx_interrupts_off = is_trap;
	hx_pil = 0;
	call.result = dispatch(call.entry, call.a, call.b);
	hx_caller = 0;
	if ((curthread->t_flag & ~T_KFPU) != OTHER_FLAGS(T_KFPU))
		hx_crash("a bit of t_flag other than T_KFPU was changed");
	/* fpexterrflt turns them on for its caller, and fpsimderrflt does not. */
	if (hx_pil != 0 || (hx_interrupts_off && call.entry != HX_SIMD_TRAP))
		hx_crash("returned with interrupts blocked");
	/* A lock may be held from kernel_fpu_begin to kernel_fpu_end. */
	if (hx_locks_held() != 0 && !(curthread->t_flag & T_KFPU) && !is_switch)
		hx_crash("returned with a lock held");
	return (1);
}

/* After two more switches, it no longer shows whether the state was last saved or loaded. */
static int
settle(void)
{
	hx_switch_out();
	hx_switch_in();
	hx_preempt();
	if (curthread->t_lwp != NULL)
		PCB_CLEAR_UPDATE_FPU(&curthread->t_lwp->lwp_pcb);
	return (1);
}

static bool
guarded(int (*work)(void))
{
	hx_reset_frames();
	if (hx_guarded(work))
		return (true);
	hx_fuel = FUEL;
	hx_switching = false;
	return (false);
}

/* One run of the call under way. */
void
hx_attempt(void)
{
	hx_fuel = FUEL;
	hx_owner = NOBODY;
	hx_allocations_left = call.result = 0;
	hx_caller = 0;
	hx_forget_fetches();
	hx_loaded(NULL, 0);
	call.returned = guarded(run_call);
	hx_armed = false;
	hx_return_borrowed();

	/* An imbalance is reported once, and then mended. */
	SHARED(PREEMPT) = curthread->t_preempt;
	curthread->t_preempt = 0;
}

void
hx_settle(void)
{
	if (call.returned && !(call.entry == HX_KERNEL_BEGIN && (call.b & HX_NO_STATE)))
		(void) guarded(settle);
}

static int
enter(int entry, int a, int b, uint8_t *bytes)
{
	call.entry = entry;
	call.a = a;
	call.b = b;
	call.bytes = bytes;
	curthread = &threads[SHARED(CURRENT)];
	if (SHARED(SWITCHES) == 0 || SHARED(CURRENT) == HX_DEBUGGER) {
		hx_attempt();
	} else if (SHARED(FIRST_POINT) != NOBODY || hx_explore(SHARED(SWITCHES))) {
		hx_plan(SHARED(FIRST_POINT), SHARED(SECOND_POINT));
		hx_attempt();
	}
	for (int i = 0; i < HX_DEBUGGER; i++) {
		uint_t flags = lwps[i].lwp_pcb.pcb_fpu.fpu_flags;

		/* The headers may number the flags as they like. */
		(&SHARED(FLAGS))[i] = (flags & FPU_EN ? HX_FPU_EN : 0) |
		    (flags & FPU_VALID ? HX_FPU_VALID : 0) | (flags & FPU_KERNEL ? HX_FPU_KERNEL : 0) |
		    (flags & ~(FPU_EN | FPU_VALID | FPU_KERNEL) ? HX_FPU_OTHER : 0);
		(&SHARED(UPDATES))[i] = PCB_NEED_UPDATE_FPU(&lwps[i].lwp_pcb);
	}
	return (call.result);
}

HX_EXPORT int
hx_call(int entry, int a, int b)
{
	return (enter(entry, a, b, NULL));
}

HX_EXPORT int
hx_call_with(int entry, int thread, uint8_t *base, int start, int length)
{
	return (enter(entry, thread, length, base + start));
}
