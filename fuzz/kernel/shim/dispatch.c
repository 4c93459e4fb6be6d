/* The C side of lib/kernel/seam.ts: one numbered call for each of its methods. */
#include "dispatch.h"
#include "cpu.h"
#include "ctxop.h"
#include "heap.h"
#include "leaks.h"
#include "sched.h"
#include "threads.h"
#include "user.h"

#define	OWN_CONTEXT	(&curthread->t_lwp->lwp_pcb.pcb_fpu)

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
	function(state < 0 ? NULL : KERNEL->states[state], flags);
	curthread->t_preempt -= held;
}

/*
 * `fail` is 1 for the first allocation to fail, and 2 for each later one in turn. An fpu.c may make
 * more or fewer than the oracle's two, or none, so what it comes back with all the same is freed.
 */
static kfpu_state_t *
allocate_state(int fail, int flags)
{
	hx.may_not_sleep = fail == 1 || fail == 2 || (flags & KM_NOSLEEP) != 0;
	if (fail != 1 && fail != 2)
		return (kernel_fpu_alloc(flags));
	for (int failing = 0;; failing++) {
		kfpu_state_t *state;

		SHARED(ALLOCATIONS) = 0;
		SHARED(SHORTAGE) = failing;
		if ((state = kernel_fpu_alloc(KM_NOSLEEP)) != NULL)
			kernel_fpu_free(state);
		hx_check_leaks();
		if (SHARED(ALLOCATIONS) <= failing || (state == NULL && fail == 1))
			return (NULL);
	}
}

/* As bhyve does, with a context of its own that holds these bytes. */
static void
enter_guest(const uint8_t *area, size_t size)
{
	fpu_ctx_t *guest = &KERNEL->guest;

	guest->fpu_regs.kfpu_u.kfpu_generic = __builtin_memcpy(hx_allocate(size, 64), area, size);
	guest->fpu_xsave_mask = OWN_CONTEXT->fpu_xsave_mask;
	guest->fpu_flags = FPU_EN | FPU_VALID;
	curthread->t_preempt++;
	fp_save(OWN_CONTEXT);
	fp_restore(guest);
	curthread->t_preempt--;
}

static void
leave_guest(size_t size)
{
	fpu_ctx_t *guest = &KERNEL->guest;

	curthread->t_preempt++;
	if (fp_save_mech == (int)FP_XSAVE)
		xsavep(guest->fpu_regs.kfpu_u.kfpu_xs, guest->fpu_xsave_mask);
	else
		fpxsave(guest->fpu_regs.kfpu_u.kfpu_fx);
	guest->fpu_flags |= FPU_VALID;
	fp_restore(OWN_CONTEXT);
	curthread->t_preempt--;
	hx_free(guest->fpu_regs.kfpu_u.kfpu_generic, size);
	__builtin_memset(guest, 0, sizeof (*guest));
}

/* fpu.c gets a guarded copy of the buffer. */
static int
dispatch_buffer(int entry, klwp_t *lwp, uint8_t *bytes, size_t size)
{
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
		result = fpu_signal_copyin(lwp, copy);
		break;
	case HX_SET_XSAVE:
		fpu_set_xsave(lwp, (void *)((ucontext_t *)copy)->uc_xsave);
		/* The caller forgets its pointer, which may have been the only one. */
		((ucontext_t *)copy)->uc_xsave = 0;
		hx_heap_changed = true;
		return (0);
	}
	__builtin_memcpy(bytes, copy, size);
	return (result);
}

int
hx_dispatch(int entry, int a, int b, uint8_t *bytes)
{
	klwp_t *lwps = KERNEL->lwps;
	uint32_t size = 0;
	size_t length = SIZE_MAX;
	int type = -1;

	switch (entry) {
	case HX_BOOT:
		hx_boot();
		break;
	case HX_CREATE:
		hx_create(a, b);
		break;
	case HX_DESTROY:
		hx_destroy(a);
		break;
	case HX_EXEC:
		hx_free_ctx(curthread, 1);
		fp_exec();
		break;
	case HX_SWITCH_OUT:
		hx_switch_out();
		break;
	case HX_SWITCH_IN:
		hx_switch_in();
		break;
	case HX_PREEMPT_THREAD:
		hx_preempt(HW_AVX);
		break;
	case HX_PIN:
		hx_pin(a);
		break;
	case HX_SAVE:
		fp_save(OWN_CONTEXT);
		break;
	case HX_RETURN_TO_USER:
		hx_return_to_user();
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
	case HX_XSAVE_ENABLED:
		return (fpu_xsave_enabled());
	case HX_XREGS_MAX_SIZE:
		return (clamp(fpu_proc_xregs_max_size()));
	case HX_XREGS_SIZE:
		fpu_proc_xregs_info(lwps[a].lwp_procp, NULL, &size, NULL);
		return (clamp(size));
	case HX_SIGNAL_SIZE:
		return (clamp(fpu_signal_size(&lwps[a])));
	case HX_SIGNAL_COPYOUT:
		SHARED(WRITTEN) = 0;
		return (fpu_signal_copyout(&lwps[a], SHARED64(USER_BASE), hx_copyfunc));
	case HX_SET_XSAVE_ZEROS:
		length = cpuid_get_xsave_size();
		fpu_set_xsave(&lwps[a], __builtin_memset(hx_borrow(NULL, length), 0, length));
		break;
	case HX_KERNEL_ALLOC:
		KERNEL->states[a] = allocate_state(b, a == 0 || curthread->t_intr != NULL ? KM_NOSLEEP : KM_SLEEP);
		/* The step itself says which fail, so there is nothing more to try. */
		SHARED(ALLOCATIONS) = 0;
		SHARED(SHORTAGE) = NONE;
		return (KERNEL->states[a] != NULL);
	case HX_KERNEL_FREE:
		kernel_fpu_free(KERNEL->states[a]);
		KERNEL->states[a] = NULL;
		hx_heap_changed = true;
		break;
	case HX_KERNEL_BEGIN:
		kernel_use(kernel_fpu_begin, a, b);
		break;
	case HX_KERNEL_END:
		kernel_use(kernel_fpu_end, a, b);
		break;
	case HX_ENTER_GUEST:
		enter_guest(bytes, b);
		break;
	case HX_LEAVE_GUEST:
		leave_guest(b);
		break;
	default:
		return (dispatch_buffer(entry, &lwps[a], bytes, b));
	}
	return (0);
}
