/*
 * Two threads in fpu.c at once. They can meet only in fpu.c's globals, so the accesses to those are
 * numbered through a step, and TypeScript picks the one before which the second side takes its steps.
 */
#include "meanwhile.h"
#include "console.h"
#include "guard.h"
#include "sched.h"
#include "threads.h"
#include "trace.h"

bool hx_may_have_left_cpu;
static void (*run_second_side)(void);
/* The globals that this case has written since start-up. */
static bool is_written[HX_FIRST_SLOT + 64], is_any_written;
static const kmutex_t *awaited;

void
hx_attach_meanwhile(void (*run)(void))
{
	run_second_side = run;
}

void
hx_reset_globals(void)
{
	if (is_any_written)
		__builtin_memset(is_written, 0, sizeof (is_written));
	is_any_written = false;
	awaited = NULL;
}

static void
let_second_side_run(void)
{
	struct hx_call call = hx;
	kthread_t *thread = curthread;

	hx_unguarded(run_second_side);
	hx = call;
	hx_shared = hx_memories[0];
	curthread = thread;
}

static HX_SLOW void
number_access(int global, bool is_write)
{
	int number = SHARED(ACCESSES)++;

	if (number < HX_MAX_ACCESSES) {
		((struct hx_access *)AREA(ACCESSES))[number] = (struct hx_access){
			.label = hx_label(), .global = global, .isWrite = is_write,
			.mayBePreempted = hx_may_have_left_cpu || hx_is_preemptible()
		};
	}
	hx_may_have_left_cpu = false;
	if (number == SHARED(MEANWHILE_AT))
		let_second_side_run();
}

void
hx_access_global(int global, bool is_write)
{
	if (is_write && !hx.is_start_up)
		is_written[global] = is_any_written = true;
	if (is_written[global]) {
		SHARED(USES_GLOBALS) = true;
		POINT();
	}
	if (SHARED(NUMBERS_ACCESSES))
		number_access(global, is_write);
}

void
hx_wait_for_other_side(const kmutex_t *lock)
{
	if (hx.side == 0 && awaited != NULL && awaited->owner == curthread && lock != NULL)
		hx_crash("deadlock: two threads take two locks in opposite orders");
	awaited = lock;
	hx_has_blocked_thread = true;
	hx_block("it waits for the other thread");
}

cpu_t *
hx_current_cpu(void)
{
	static cpu_t cpus[SIDES] = { { 0, 0 }, { 1, 1 } };

	SHARED(USES_CPU) = true;
	return (&cpus[SHARED(CPU_ID)]);
}
