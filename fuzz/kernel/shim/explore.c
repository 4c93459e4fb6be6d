/*
 * Runs a call from one snapshot with a switch at each point, or at each pair, and lists those after
 * which anything differs. These are only leads: TypeScript judges each by a run from the start.
 */
#include "explore.h"
#include "entry.h"
#include "heap.h"
#include "sched.h"
#include "snapshot.h"

/* If a call has more pairs than this, those this close together are tried, and as many of the rest. */
#define	MAX_PAIRS	3000
#define	NEAR		4
/* How many end states are listed that differ from an earlier one only in fpu.c's variables. */
#define	MAX_LOOKALIKES	64

/* `latest` is how the previous run ended, before it was settled. */
static struct hx_snapshot before, unswitched, latest;
static struct end_state { uint64_t variables, rest; } end_states[HX_MAX_SCHEDULES + 1];
static int lookalikes;

static struct end_state
end_state(void)
{
	return ((struct end_state){ hx_digest_variables(), hx_digest_rest() });
}

static void
list_if_new(void)
{
	struct end_state now = end_state();
	bool is_lookalike = false;
	int count = SHARED(SCHEDULES);

	for (int i = 0; i <= count; i++) {
		if (end_states[i].rest == now.rest && end_states[i].variables == now.variables)
			return;
		is_lookalike |= end_states[i].rest == now.rest;
	}
	if (count == HX_MAX_SCHEDULES || (is_lookalike && lookalikes++ >= MAX_LOOKALIKES)) {
		SHARED(CUT) |= HX_CUT_STATES;
		return;
	}
	end_states[count + 1] = now;
	((struct hx_schedule *)AREA(SCHEDULES))[SHARED(SCHEDULES)++] = hx_plan;
}

static void
try_switches(int first, int second)
{
	hx_go_back(&before);
	hx_plan_switches(first, second);
	hx_attempt();
	SHARED(RUNS)++;
	if (latest.count > 0 && hx_is_same_as(&latest))
		return;
	hx_take_snapshot(&latest, ~hx_touched_slots);
	hx_settle();
	if (hx_is_same_as(&unswitched))
		return;
	/* The digest of the run without a switch is seldom needed, so it is made late. */
	if (end_states[0].rest == 0) {
		hx_take_snapshot(&latest, 0);
		hx_go_back(&unswitched);
		end_states[0] = end_state();
		hx_go_back(&latest);
		latest.count = 0;
	}
	list_if_new();
}

/*
 * Of the latest run's points from `first` on, lists those that matter. A switch just before something
 * that no switch uses is the same as one just after it.
 */
static int
list_points(int first, uint16_t *points)
{
	int count = 0;

	if (hx_points_passed > HX_MAX_POINTS)
		SHARED(CUT) |= HX_CUT_POINTS;
	for (int point = first; point < MIN(hx_points_passed, HX_MAX_POINTS); point++) {
		int subject = hx_point_subjects[point];

		if (subject == ANYTHING || (subject != NOTHING && (hx_switched_slots & SLOT_BIT(subject))))
			points[count++] = point;
	}
	return (count);
}

/* A race that needs two switches mostly has them close together, or has a wide window for each. */
static void
try_pairs(const uint16_t *firsts, int count)
{
	static uint16_t seconds[HX_MAX_POINTS];
	uint64_t pairs = count * (count + 1) / 2, random = SHARED(SALT);

	if (pairs > MAX_PAIRS)
		SHARED(CUT) |= HX_CUT_PAIRS;
	for (int i = 0; i < count; i++) {
		/* The first switch can change which points follow it. */
		try_switches(firsts[i], firsts[i]);
		for (int j = 0, later = list_points(firsts[i] + 1, seconds); j < later; j++) {
			random = random * 6364136223846793005UL + 1442695040888963407UL;
			if (j < NEAR || (random >> 33) % pairs < MAX_PAIRS)
				try_switches(firsts[i], seconds[j]);
		}
	}
}

/* Single switches come first, since they make the plainer finding. */
void
hx_explore(int switches)
{
	static uint16_t firsts[HX_MAX_POINTS];

	hx_touched_slots = latest.count = end_states[0].rest = lookalikes = 0;
	hx_take_snapshot(&before, 0);
	hx_plan_switches(EVERY_POINT, NONE);
	hx_attempt();
	if ((SHARED(POINTS) = MIN(hx_points_passed, HX_MAX_POINTS)) > 0) {
		int count;

		hx_settle();
		hx_take_snapshot(&unswitched, 0);
		count = list_points(0, firsts);
		for (int i = 0; i < count; i++)
			try_switches(firsts[i], NONE);
		if (switches > 1)
			try_pairs(firsts, count);
	}
	hx_go_back(&before);
}
