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

/* Returns how many points the run passed. */
static int
try_switches(int first, int second)
{
	hx_go_back(&before);
	hx_plan_switches(first, second);
	hx_attempt();
	SHARED(RUNS)++;
	if (latest.count > 0 && hx_is_same_as(&latest))
		return (hx_points_passed);
	hx_take_snapshot(&latest, ~hx_touched_slots);
	hx_settle();
	if (hx_is_same_as(&unswitched))
		return (hx_points_passed);
	/* The digest of the run without a switch is seldom needed, so it is made late. */
	if (end_states[0].rest == 0) {
		hx_take_snapshot(&latest, 0);
		hx_go_back(&unswitched);
		end_states[0] = end_state();
		hx_go_back(&latest);
		latest.count = 0;
	}
	list_if_new();
	return (hx_points_passed);
}

/* A race that needs two switches mostly has them close together, or has a wide window for each. */
static void
try_pairs(int count, const int *passed_after)
{
	uint64_t pairs = 0, random = SHARED(SALT);

	for (int first = 0; first < count; first++)
		pairs += MAX(passed_after[first] - first - 1, 0);
	if (pairs > MAX_PAIRS)
		SHARED(CUT) |= HX_CUT_PAIRS;
	for (int first = 0; first < count; first++) {
		for (int second = first + 1; second < passed_after[first]; second++) {
			random = random * 6364136223846793005UL + 1442695040888963407UL;
			if (second - first <= NEAR || (random >> 33) % pairs < MAX_PAIRS)
				(void) try_switches(first, second);
		}
	}
}

/* Single switches come first, since they make the plainer finding. */
void
hx_explore(int switches)
{
	static int passed_after[HX_MAX_POINTS];
	int count;

	hx_touched_slots = latest.count = end_states[0].rest = lookalikes = 0;
	hx_take_snapshot(&before, 0);
	hx_plan_switches(EVERY_POINT, NONE);
	hx_attempt();
	if (hx_points_passed > HX_MAX_POINTS)
		SHARED(CUT) |= HX_CUT_POINTS;
	if ((SHARED(POINTS) = count = MIN(hx_points_passed, HX_MAX_POINTS)) > 0) {
		hx_settle();
		hx_take_snapshot(&unswitched, 0);
		for (int first = 0; first < count; first++)
			passed_after[first] = MIN(try_switches(first, NONE), HX_MAX_POINTS);
		if (switches > 1)
			try_pairs(count, passed_after);
	}
	hx_go_back(&before);
}
