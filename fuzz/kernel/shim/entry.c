/* The C side of lib/kernel/seam.ts: one numbered call for each of its methods. */
#include "harness.h"

#define	FUEL		1000000
/* A kernel state's number as an owner of memory, after the threads'. */
#define	STATE_OWNER(i)	(HX_THREADS + (i))
/* The flags that belong to the rest of the kernel. */
#define	OTHER_FLAGS(own)	((uint_t)POLARITY & ~(own))
#define	UNPREEMPTED(call)	(curthread->t_preempt++, call, curthread->t_preempt--)

/* Later revisions create the cache themselves, and may keep the pointer private. */
extern kmem_cache_t *fpsave_cachep __attribute__((weak));
extern void fpu_save_cache_init(void) __attribute__((weak));
extern char hx_data_begin[], hx_data_end[], hx_bss_begin[], hx_bss_end[];

int32_t *hx_shared;
kthread_t *curthread;

static kthread_t threads[HX_THREADS];
static klwp_t lwps[HX_THREADS];
static kfpu_state_t *states[HX_KERNEL_STATES];
static struct as address_space;
static proc_t user_process = { .p_as = &address_space }, system_process = { .p_as = &address_space };
static struct { int entry, a, b; uint8_t *bytes; } call;

/* fpu.c's variables as loaded. Each case starts from them, so that a finding replays alone. */
static char pristine[1 << 16];
static size_t data_size, bss_size;

HX_EXPORT void
hx_attach(int32_t *shared)
{
	uintptr_t begin = (uintptr_t)hx_data_begin, end = (uintptr_t)hx_data_end;
	uintptr_t known = (uintptr_t)&xsavep;

	hx_shared = shared;
	hx_install_guard();
#ifndef HX_KEEP_VARIABLES
	/* A linker that reorders its input leaves the marks meaningless. */
	if (data_size == 0 && begin < known && known < end && end - begin <= sizeof (pristine)) {
		data_size = end - begin;
		bss_size = MAX((intptr_t)hx_bss_end - (intptr_t)hx_bss_begin, 0);
		__builtin_memcpy(pristine, hx_data_begin, data_size);
	}
#endif
}

static void
create(int index, int kind)
{
	kthread_t *t = &threads[index];
	klwp_t *lwp = &lwps[index];

	*t = (kthread_t){ .t_procp = kind >= HX_KIND_SYSTEM ? &system_process : &user_process };
	*lwp = (klwp_t){ .lwp_procp = t->t_procp, .lwp_thread = t };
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

	if (SHARED(MXCSR_MASK) != SSE_MXCSR_MASK_DEFAULT || data_size == 0)
		sse_mxcsr_mask = SHARED(MXCSR_MASK);
	if (has_xsave) {
		fp_save_mech = FP_XSAVE;
		fp_elf = AT_386_FPINFO_XSAVE;
		fpsave_ctxt = SHARED(XSAVEOPT) ? xsaveopt_ctxt : xsave_ctxt;
		fprestore_ctxt = xrestore_ctxt;
		xsavep = SHARED(XSAVEOPT) ? xsaveopt : xsave;
	} else if (data_size == 0) {
		fp_save_mech = FP_FXSAVE;
		fp_elf = AT_386_FPINFO_FXSAVE;
		fpsave_ctxt = fpxsave_ctxt;
		fprestore_ctxt = fpxrestore_ctxt;
	}
	if (fpu_save_cache_init != NULL) {
		fpu_save_cache_init();
	} else {
		fpsave_cachep = kmem_cache_create("fpsave", SHARED(XSAVE_SIZE), has_xsave ? 64 : 16,
		    NULL, NULL, NULL, NULL, NULL, 0);
	}
}

static void
boot(void)
{
	int stale = SHARED(STALE_BYTE);

	__builtin_memcpy(hx_data_begin, pristine, data_size);
	__builtin_memset(hx_bss_begin, 0, bss_size);
	hx_reset_memory();
	hx_reset_ctxops();
	hx_reset_cpu();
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
copyout_or_efault(const void *kernel, void *user, size_t n)
{
	return (copyout(kernel, user, n) == 0 ? 0 : EFAULT);
}

static int
clamp(size_t size)
{
	return (MIN(size, INT32_MAX));
}

/* KFPU_NO_STATE leaves preemption to the caller. */
static void
kernel_use(void (*function)(kfpu_state_t *, uint_t), int state, uint_t flags)
{
	int held = (flags & KFPU_NO_STATE) != 0;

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
		UNPREEMPTED((savectx(curthread), kernel_fpu_no_swtch()));
		break;
	case HX_SWITCH_IN:
		UNPREEMPTED(restorectx(curthread));
		break;
	case HX_RETURN_TO_USER:
		UNPREEMPTED(return_to_user());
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
	int result = dispatch(call.entry, call.a, call.b);

	hx_check_edges();
	if ((curthread->t_flag & ~T_KFPU) != OTHER_FLAGS(T_KFPU))
		hx_crash("a bit of t_flag other than T_KFPU was changed");
	return (result);
}

HX_EXPORT int
hx_call(int entry, int a, int b)
{
	int result;

	call.entry = entry;
	call.a = a;
	call.b = b;
	curthread = &threads[SHARED(CURRENT)];
	hx_fuel = FUEL;
	hx_owner = NOBODY;
	hx_allocations_left = 0;
	result = hx_guarded(run_call);
	hx_return_borrowed();

	/* An imbalance is reported once, and then mended. */
	SHARED(PREEMPT) = curthread->t_preempt;
	curthread->t_preempt = 0;
	for (int i = 0; i < HX_DEBUGGER; i++) {
		(&SHARED(FLAGS))[i] = lwps[i].lwp_pcb.pcb_fpu.fpu_flags;
		(&SHARED(UPDATES))[i] = PCB_NEED_UPDATE_FPU(&lwps[i].lwp_pcb);
	}
	return (result);
}

HX_EXPORT int
hx_call_with(int entry, int thread, uint8_t *heap, int start, int length)
{
	call.bytes = heap + start;
	return (hx_call(entry, thread, length));
}
