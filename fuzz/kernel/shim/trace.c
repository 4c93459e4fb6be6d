/*
 * Which blocks and comparisons fpu.c has reached. The build labels each call in its code, and a
 * feature is twice a label's number, plus one for a comparison that came out unequal.
 */
#include "trace.h"
#include "access.h"

#define	TRACE_AREA(name)	((void *)((uint8_t *)hx_memories[0] + HX_##name##_OFFSET))
#define	RECENT_LOADS		8

/* The return address of every call in fpu.c's code, which the build appends to its assembly. */
extern const uintptr_t hx_labels[], hx_label_count;

uint8_t hx_seen[CODE_SIZE];
int hx_logging;
static uint32_t label_at[CODE_SIZE];
static struct load { uint64_t value; int size, offset; } loads[RECENT_LOADS];
static unsigned load_count;

void
hx_attach_labels(void)
{
	for (uintptr_t i = 0; i < hx_label_count; i++)
		label_at[CODE_OFFSET(hx_labels[i])] = i + 1;
}

void
hx_forget_features(void)
{
	for (uintptr_t i = 0; i < hx_label_count; i++)
		hx_seen[CODE_OFFSET(hx_labels[i])] = 0;
}

int
hx_label(void)
{
	return (hx.caller == 0 ? 0 : label_at[CODE_OFFSET(hx.caller)]);
}

HX_SLOW void
hx_discover(uintptr_t caller, int unequal)
{
	uintptr_t offset = CODE_OFFSET(caller);

	/* The library's constructor has blocks too, and runs before anything is attached. */
	if (label_at[offset] == 0 || !TRACED(TRACKING) || TRACED(FRESH) == HX_MAX_FRESH)
		return;
	hx_seen[offset] |= 1 << unequal;
	((int32_t *)TRACE_AREA(FRESH))[TRACED(FRESH)++] = 2 * label_at[offset] + unequal;
}

/* A null pointer starts a call. */
HX_SLOW void
hx_note_load(const void *p, size_t size)
{
	int slot = hx_slot_of(p);
	struct load load = { 0, size, slot == NONE ? NONE : (const uint8_t *)p - hx_heap.slots[slot].base };

	if (p == NULL)
		load_count = 0;
	if (size > sizeof (load.value) || (slot == NONE && !hx_is_on_stack(p) && (uintptr_t)p - (uintptr_t)hx_frames >= FRAMES_SIZE))
		return;
	__builtin_memcpy(&load.value, p, size);
	if (size > 0 && !hx_is_kernel_address(load.value))
		loads[load_count++ % RECENT_LOADS] = load;
}

/* The latest load that has `value` somewhere in its bits, or failing that the latest of all. */
static struct load
source_of(uint64_t value)
{
	uint64_t mask = UINT64_MAX >> __builtin_clzl(value | 1);

	for (unsigned age = 1; age <= MIN(load_count, RECENT_LOADS); age++) {
		struct load load = loads[(load_count - age) % RECENT_LOADS];

		for (int shift = 0; shift < 8 * load.size; shift++) {
			if ((load.value >> shift & (shift == 0 ? value : mask)) == value)
				return (load);
		}
	}
	return (load_count > 0 ? loads[(load_count - 1) % RECENT_LOADS] : (struct load){ 0, 0, NONE });
}

/* Not a small number, a single bit or a mask, so chance will never find it. */
static bool
is_magic(uint64_t value, int size)
{
	int bits = __builtin_popcountl(value);

	return (value > UINT8_MAX && bits > 1 && bits < 8 * size - 1 && (value & (value + 1)) != 0);
}

/* A label is logged a few times at most, so that a loop cannot crowd out the rest. */
static void
log_comparison(int label, uint64_t left, uint64_t right, int size, bool is_constant)
{
	struct hx_comparison *log = TRACE_AREA(COMPARISONS), *entry = &log[TRACED(COMPARISONS)];
	struct load load;
	int repeats = 0;

	if (hx_logging == HX_LOGS_MAGIC && !(is_constant && left != right && is_magic(right, size)))
		return;
	/* Addresses differ from run to run. */
	if (TRACED(COMPARISONS) == HX_MAX_COMPARISONS || hx_is_kernel_address(left) || hx_is_kernel_address(right))
		return;
	for (struct hx_comparison *other = log; other < entry; other++) {
		if (other->label == label && other->right == right && (other->left == left || ++repeats == 3))
			return;
	}
	load = source_of(left);
	*entry = (struct hx_comparison){
		.left = left, .right = right, .label = label, .size = size, .isConstant = is_constant,
		.loaded = load.value, .loadedSize = load.size, .loadedOffset = load.offset
	};
	TRACED(COMPARISONS)++;
}

HX_SLOW void
hx_note_comparison(uintptr_t caller, uint64_t left, uint64_t right, int size, bool is_constant)
{
	int unequal = left != right, label = label_at[CODE_OFFSET(caller)];

	if (!(hx_seen[CODE_OFFSET(caller)] >> unequal & 1))
		hx_discover(caller, unequal);
	if (hx_logging && label < HX_MAX_LABELS && !((uint8_t *)TRACE_AREA(SOLVED))[2 * label + !unequal])
		log_comparison(label, left, right, size, is_constant);
}

/* `cases` is their count, their width in bits, and then each. Chance finds the small ones. */
void
hx_note_switch(uint64_t value, const uint64_t *cases)
{
	uint64_t mask = UINT64_MAX >> (64 - cases[1]);

	for (uint64_t i = 0; hx_logging && i < cases[0]; i++) {
		if (cases[2 + i] > 16 && cases[2 + i] != value)
			log_comparison(hx_label(), value & mask, cases[2 + i] & mask, cases[1] / 8, true);
	}
}
