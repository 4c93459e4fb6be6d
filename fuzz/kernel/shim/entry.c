/* Takes a call from TypeScript, runs it under guard, and checks how it returned. */
#include "entry.h"
#include "access.h"
#include "cpu.h"
#include "dispatch.h"
#include "explore.h"
#include "guard.h"
#include "leaks.h"
#include "locks.h"
#include "trace.h"
#include "user.h"

/* A loop on the second side is taken for waiting, so it is given up sooner. */
static const long FUEL[SIDES] = { 3000000, 100000 };

int32_t *hx_memories[SIDES], *hx_shared;
struct hx_call hx = { .fuel = INT32_MAX };
static struct { int a, b; uint8_t *bytes; bool has_returned; } arguments[SIDES];
#define	ARGUMENTS	(&arguments[hx.side])

void
hx_attach(int side, int32_t *shared, void (*run)(void))
{
	hx_memories[side] = shared;
	if (side != 0) {
		hx_attach_meanwhile(run);
		return;
	}
	hx_install_guard();
	hx_attach_labels();
	hx_attach_heap();
	hx_attach_stack();
	hx_attach_variables();
}

void
hx_detach(void)
{
	hx_remove_guard();
}

void
hx_visit_call(visitor_t *visit)
{
	visit(&hx.result, sizeof (hx.result));
	visit(&SHARED(WRITTEN), (HX_LOG_USED + 1 - HX_WRITTEN) * sizeof (int32_t));
	visit(AREA(LOG), SHARED(LOG_USED));
	if (ARGUMENTS->bytes != NULL)
		visit(ARGUMENTS->bytes, ARGUMENTS->b);
	if (hx.entry == HX_SIGNAL_COPYOUT)
		hx_visit_user_memory(visit);
}

static void
run_call(void)
{
	bool is_switch = hx.entry == HX_SWITCH_OUT || hx.entry == HX_SWITCH_IN;

	hx.interrupts_off = hx.entry == HX_X87_TRAP || hx.entry == HX_SIMD_TRAP;
	hx.result = hx_dispatch(hx.entry, ARGUMENTS->a, ARGUMENTS->b, ARGUMENTS->bytes);
	hx_is_counting_points = false;
	hx.caller = 0;
	if ((curthread->t_flag & ~T_KFPU) != OTHER_FLAGS(T_KFPU))
		hx_crash("a bit of t_flag other than T_KFPU was changed");
	/* fpexterrflt turns them on for its caller, and fpsimderrflt does not. */
	if (hx.pil != 0 || (hx.interrupts_off && hx.entry != HX_SIMD_TRAP))
		hx_crash("returned with interrupts blocked");
	/* A lock may be held from kernel_fpu_begin to kernel_fpu_end. */
	if (LOCKS_HELD != 0 && !(curthread->t_flag & T_KFPU) && !is_switch)
		hx_crash("returned with a lock held");
	if (hx_heap_changed)
		hx_check_leaks();
}

static bool
guarded(void (*work)(void))
{
	kthread_t *thread = curthread;
	bool has_returned;

	hx.fuel = FUEL[hx.side];
	hx.caller = hx.pil = hx.spin_locks = 0;
	hx.is_switching = hx.is_start_up = hx.may_not_sleep = false;
	hx_enter_stack(STACK_POINTER);
	has_returned = hx_guarded(work);
	hx.stack_floor = 0;
	curthread = thread;
	return (has_returned);
}

/* An interrupt keeps its CPU from call to call, and so does a use with KFPU_NO_STATE. */
static bool
has_kept_cpu(void)
{
	return (curthread->t_intr != NULL || (hx.entry == HX_KERNEL_END && (ARGUMENTS->b & HX_NO_STATE)));
}

void
hx_attempt(void)
{
	hx.result = 0;
	hx_heap_changed &= hx.side != 0;
	if (hx.side == 0)
		hx_may_have_left_cpu = !has_kept_cpu();
	hx_forget_fetches();
	hx_loaded(NULL, 0);
	ARGUMENTS->has_returned = guarded(run_call);
	hx_is_counting_points = false;
	hx_has_blocked_thread |= hx.side != 0 && !ARGUMENTS->has_returned;
	hx_return_borrowed();

	/* An imbalance is reported once, and then mended. */
	SHARED(PREEMPT) = curthread->t_preempt;
	curthread->t_preempt = 0;
}

static void
settle(void)
{
	hx_switch_out();
	hx_switch_in();
	hx_preempt(HW_AVX);
	if (curthread->t_lwp != NULL)
		PCB_CLEAR_UPDATE_FPU(&curthread->t_lwp->lwp_pcb);
}

void
hx_settle(void)
{
	if (ARGUMENTS->has_returned && !(hx.entry == HX_KERNEL_BEGIN && (ARGUMENTS->b & HX_NO_STATE)))
		(void) guarded(settle);
}

/* The headers may number the flags as they like. */
static void
report_flags(void)
{
	for (int i = 0; i < HX_DEBUGGER; i++) {
		pcb_t *pcb = &KERNEL->lwps[i].lwp_pcb;
		uint_t flags = pcb->pcb_fpu.fpu_flags;

		(&SHARED(FLAGS))[i] = (flags & FPU_EN ? HX_FPU_EN : 0) |
		    (flags & FPU_VALID ? HX_FPU_VALID : 0) | (flags & FPU_KERNEL ? HX_FPU_KERNEL : 0) |
		    (flags & ~(FPU_EN | FPU_VALID | FPU_KERNEL) ? HX_FPU_OTHER : 0);
		(&SHARED(UPDATES))[i] = PCB_NEED_UPDATE_FPU(pcb);
	}
}

static int
enter(int side, int entry, int a, int b, uint8_t *bytes)
{
	hx_shared = hx_memories[hx.side = side];
	hx_logging = TRACED(LOGGING);
	hx.entry = entry;
	ARGUMENTS->a = a;
	ARGUMENTS->b = b;
	ARGUMENTS->bytes = bytes;
	curthread = &KERNEL->threads[SHARED(CURRENT)];
	if (SHARED(SWITCHES) > 0 && SHARED(CURRENT) != HX_DEBUGGER) {
		if (SHARED(FIRST_POINT) == NONE)
			hx_explore(SHARED(SWITCHES));
		hx_plan_switches(SHARED(FIRST_POINT), SHARED(SECOND_POINT));
	}
	hx_attempt();
	report_flags();
	return (hx.result);
}

int
hx_call(int side, int entry, int a, int b)
{
	return (enter(side, entry, a, b, NULL));
}

int
hx_call_with(int side, int entry, int thread, uint8_t *base, int start, int length)
{
	return (enter(side, entry, thread, length, base + start));
}
