#ifndef HX_SCHED_H
#define	HX_SCHED_H

#include "shim.h"

/* Points are counted only in a run that is to switch at some. */
extern bool hx_is_counting_points;
extern int hx_points_passed;
/* Where this run switches, and the labels that those points turned out to be. */
extern struct hx_schedule hx_plan;

/* For each point of the latest run, the allocation that was about to be used, or one of these. */
extern int8_t hx_point_subjects[HX_MAX_POINTS];
#define	ANYTHING	(-1)
#define	NOTHING		(-2)

/* A place where the thread can be preempted. */
#define	POINT_BEFORE(subject)	(hx_is_counting_points ? hx_point(subject, false) : (void)0)
#define	POINT()			POINT_BEFORE(ANYTHING)
void hx_point(int subject, bool sleeps);
/* Either may be NONE. With EVERY_POINT there is no switch, and the points are listed. */
#define	EVERY_POINT	INT32_MAX
void hx_plan_switches(int first, int second);
bool hx_is_preemptible(void);

/* These check that the thread is allowed to do what the kernel may now make it do. */
void hx_may_sleep(void), hx_may_wait_for_lock(void);

void hx_switch_out(void), hx_switch_in(void);
/* Both of those, with another thread in between that fills these components' registers. */
void hx_preempt(uint32_t components);

#endif
