/* Switching a thread out, the points at which that can happen, and the guards against it. */
#include "sched.h"
#include "console.h"
#include "cpu.h"
#include "ctxop.h"
#include "meanwhile.h"
#include "trace.h"

bool hx_is_counting_points;
int hx_points_passed;
struct hx_schedule hx_plan;
int8_t hx_point_subjects[HX_MAX_POINTS];

static void
begin_switch(void)
{
	hx.is_switching = true;
	curthread->t_preempt++;
}

static void
end_switch(void)
{
	curthread->t_preempt--;
	hx.is_switching = false;
}

void
hx_switch_out(void)
{
	begin_switch();
	hx_save_ctx(curthread);
	kernel_fpu_no_swtch();
	end_switch();
}

void
hx_switch_in(void)
{
	begin_switch();
	hx_restore_ctx(curthread);
	end_switch();
}

void
hx_preempt(uint32_t components)
{
	uintptr_t caller = hx.caller;

	hx_switch_out();
	hx_run_other_thread(components);
	hx_switch_in();
	hx.caller = caller;
}

bool
hx_is_preemptible(void)
{
	return (curthread->t_preempt <= 0 && !hx.interrupts_off && hx.pil + hx.spin_locks == 0 &&
	    curthread->t_intr == NULL);
}

HX_SLOW void
hx_point(int subject, bool sleeps)
{
	int point = hx_points_passed;

	if (hx.is_switching || !(sleeps || hx_is_preemptible()))
		return;
	hx_points_passed++;
	if (point < HX_MAX_POINTS) {
		hx_point_subjects[point] = subject;
		if (hx_plan.points[0] == EVERY_POINT)
			((int32_t *)AREA(POINTS))[point] = hx_label();
	}
	for (int i = 0; i < 2; i++) {
		if (point == hx_plan.points[i]) {
			hx_plan.labels[i] = hx_label();
			hx_preempt(UINT32_MAX);
		}
	}
}

void
hx_plan_switches(int first, int second)
{
	hx_plan = (struct hx_schedule){ .points = { first, second } };
	hx_points_passed = 0;
	hx_is_counting_points = first != NONE;
}

static void
may_block(void)
{
	if (hx.is_switching)
		hx_crash("a context operation can block, in the middle of a switch");
	if (hx.spin_locks > 0)
		hx_crash("a thread can block while it holds a spin lock");
}

void
hx_may_wait_for_lock(void)
{
	may_block();
	POINT_BEFORE(NOTHING);
}

void
hx_may_sleep(void)
{
	may_block();
	if (curthread->t_intr != NULL)
		hx_crash("an interrupt thread can sleep");
	if (hx.may_not_sleep)
		hx_crash("a call with KM_NOSLEEP can sleep");
	hx_may_have_left_cpu = true;
	if (hx_is_counting_points)
		hx_point(hx_is_preemptible() ? NOTHING : ANYTHING, true);
}

/* Called just before a guard goes up. */
static void
before_guard(void)
{
	hx_may_have_left_cpu |= hx_is_preemptible();
	POINT();
}

void
kpreempt_disable(void)
{
	HERE();
	before_guard();
	curthread->t_preempt++;
}

void
kpreempt_enable(void)
{
	HERE();
	if (hx_is_debug && curthread->t_preempt < 1)
		hx_assertion("t_preempt >= 1", __func__);
	curthread->t_preempt--;
	POINT();
}

ulong_t
intr_clear(void)
{
	bool were_on = !hx.interrupts_off;

	HERE();
	before_guard();
	hx.interrupts_off = true;
	return (were_on);
}

void
intr_restore(ulong_t on)
{
	HERE();
	hx.interrupts_off = !on;
	POINT();
}

int
splhigh(void)
{
	HERE();
	before_guard();
	return (hx.pil++);
}

void
splx(int level)
{
	HERE();
	hx.pil = level;
	POINT();
}
