/*
 * Switching a thread out in the middle of a call. The points where that can happen are numbered as
 * they go by. Exploring runs the call from one snapshot with a switch at each point, or at each
 * pair, and reports those after which anything differs. TypeScript then runs the whole case so.
 */
#include "harness.h"

/* Past this many runs of one call, the remaining pairs are left to other cases. */
#define	MAX_RUNS	3000
#define	MAX_PIECES	(HX_MAX_REGIONS + 2 * MAX_WRITABLE)

#define	SNAPSHOT_SIZE	(64 << 20)

bool hx_armed, hx_switching, hx_interrupts_off;
int hx_pil;

static struct schedule { int32_t points[2], sites[2]; } plan;
static int points_passed;

struct snapshot {
	struct piece { uint8_t *at, *copy; size_t size; uint32_t slot_bit; } pieces[MAX_PIECES];
	size_t count, used;
	/* The slots that it leaves out. */
	uint32_t omitted;
	uint8_t *bytes;
};
/* `latest` is how the previous run ended, before it was settled. */
static struct snapshot before, unswitched, latest, *recording;

static uint64_t digest;

void
hx_switch_out(void)
{
	hx_switching = true;
	curthread->t_preempt++;
	savectx(curthread);
	kernel_fpu_no_swtch();
	curthread->t_preempt--;
	hx_switching = false;
}

void
hx_switch_in(void)
{
	hx_switching = true;
	curthread->t_preempt++;
	restorectx(curthread);
	curthread->t_preempt--;
	hx_switching = false;
}

void
hx_preempt(void)
{
	uintptr_t caller = hx_caller;

	hx_switch_out();
	hx_run_stranger();
	hx_switch_in();
	hx_caller = caller;
}

static __attribute__((noinline)) void
take_switch(int i)
{
	plan.sites[i] = hx_site();
	hx_preempt();
}

inline void
hx_point(bool sleeps)
{
	int point = points_passed;

	if (sleeps && hx_switching)
		hx_crash("a context operation sleeps");
	if (!hx_armed || hx_switching)
		return;
	if (!sleeps && (curthread->t_preempt > 0 || hx_interrupts_off || hx_pil > 0))
		return;
	points_passed++;
	if (point == plan.points[0] || point == plan.points[1])
		take_switch(point == plan.points[1]);
}

/* Either may be NOBODY. */
void
hx_plan(int first, int second)
{
	plan = (struct schedule){ { first, second } };
	points_passed = 0;
	hx_armed = first != NOBODY;
}

void
kpreempt_disable(void)
{
	HERE();
	POINT();
	curthread->t_preempt++;
}

void
kpreempt_enable(void)
{
	HERE();
	HX_ASSERT(curthread->t_preempt >= 1, "t_preempt >= 1");
	curthread->t_preempt--;
	POINT();
}

ulong_t
intr_clear(void)
{
	bool were_on = !hx_interrupts_off;

	HERE();
	POINT();
	hx_interrupts_off = true;
	return (were_on);
}

void
intr_restore(ulong_t on)
{
	HERE();
	hx_interrupts_off = !on;
	POINT();
}

int
splhigh(void)
{
	HERE();
	POINT();
	return (hx_pil++);
}

void
splx(int level)
{
	HERE();
	hx_pil = level;
	POINT();
}

static void
visit_everything(visitor_t *visit)
{
	hx_visit_call(visit);
	hx_visit_heap(visit);
	hx_visit_cpu(visit);
	hx_visit_ctxops(visit);
	hx_visit_variables(visit);
	hx_visit_services(visit);
}

/* Most pieces are one number, which is not worth a call. */
static inline void
copy_piece(void *to, const void *from, size_t size)
{
	if (size == 4 || size == 8) {
		__builtin_memcpy(to, from, 4);
		__builtin_memcpy((uint8_t *)to + size - 4, (const uint8_t *)from + size - 4, 4);
	} else {
		__builtin_memcpy(to, from, size);
	}
}

static inline bool
is_same_piece(const struct piece *p)
{
	if (p->size != 4 && p->size != 8)
		return (__builtin_memcmp(p->at, p->copy, p->size) == 0);
	return (__builtin_memcmp(p->at, p->copy, 4) == 0 &&
	    __builtin_memcmp(p->at + p->size - 4, p->copy + p->size - 4, 4) == 0);
}

static void
record_piece(void *at, size_t size)
{
	uint32_t slot_bit = slot_of(at) < 0 ? 0 : 1U << slot_of(at);
	/* A copy is quickest when it lies in its cache lines as the original does. */
	size_t offset = recording->used + ((uintptr_t)at - recording->used) % 64;

	if (size == 0 || (slot_bit & recording->omitted))
		return;
	if (recording->count == MAX_PIECES || offset + size > SNAPSHOT_SIZE)
		__builtin_trap();
	recording->pieces[recording->count++] = (struct piece){ at, recording->bytes + offset, size, slot_bit };
	copy_piece(recording->bytes + offset, at, size);
	recording->used = offset + size;
}

static void
take_snapshot(struct snapshot *into, uint32_t omitted)
{
	if (into->bytes == NULL)
		into->bytes = hx_reserve(NULL, SNAPSHOT_SIZE);
	into->count = into->used = 0;
	into->omitted = omitted;
	recording = into;
	visit_everything(record_piece);
}

#define	EACH_WRITTEN_PIECE(p, snapshot) \
	for (const struct piece *p = (snapshot)->pieces, *end = p + (snapshot)->count; p < end; p++) \
		if (!(p->slot_bit & ~written))

static void
go_back(const struct snapshot *to)
{
	EACH_WRITTEN_PIECE(p, to)
		copy_piece(p->at, p->copy, p->size);
}

static bool
is_same_as(const struct snapshot *other)
{
	EACH_WRITTEN_PIECE(p, other) {
		if (!is_same_piece(p))
			return (false);
	}
	return (!(other->omitted & written));
}

static void
digest_piece(void *at, size_t size)
{
	const uint8_t *bytes = at;

	for (size_t i = 0; i < size; i += sizeof (digest)) {
		uint64_t word = 0;

		if (size - i >= sizeof (word))
			__builtin_memcpy(&word, bytes + i, sizeof (word));
		else
			__builtin_memcpy(&word, bytes + i, size - i);
		digest = (digest ^ word) * 0x9e3779b97f4a7c15UL;
		digest ^= digest >> 29;
	}
}

/* Returns how many points the run passed. */
static int
try_schedule(int first, int second)
{
	static uint64_t digests[HX_MAX_SCHEDULES];
	int found = SHARED(SCHEDULES);

	go_back(&before);
	hx_plan(first, second);
	hx_attempt();
	SHARED(RUNS)++;
	if (latest.count > 0 && is_same_as(&latest))
		return (points_passed);
	take_snapshot(&latest, ~written);
	hx_settle();
	if (is_same_as(&unswitched) || found == HX_MAX_SCHEDULES)
		return (points_passed);
	digest = 0;
	visit_everything(digest_piece);
	for (int i = 0; i < found; i++) {
		if (digests[i] == digest)
			return (points_passed);
	}
	digests[found] = digest;
	((struct schedule *)AREA(SCHEDULES))[SHARED(SCHEDULES)++] = plan;
	return (points_passed);
}

/*
 * Leaves everything as it was, unless the call has no point: it has then been made, and this returns
 * false. Single switches come first, since they make the plainer finding.
 */
bool
hx_explore(int switches)
{
	static int passed_after[MAX_RUNS];
	int count;

	written = latest.count = 0;
	take_snapshot(&before, 0);
	hx_plan(INT32_MAX, NOBODY);
	hx_attempt();
	if ((count = MIN(points_passed, MAX_RUNS)) == 0)
		return (false);
	hx_settle();
	take_snapshot(&unswitched, 0);
	for (int first = 0; first < count; first++)
		passed_after[first] = try_schedule(first, NOBODY);
	for (int first = 0; switches > 1 && first < count; first++) {
		for (int second = first + 1; second < passed_after[first] && SHARED(RUNS) < MAX_RUNS; second++)
			(void) try_schedule(first, second);
	}
	go_back(&before);
	return (true);
}
