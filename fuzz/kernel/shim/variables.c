/* fpu.c's own variables. Each case starts from them as loaded, so that a finding replays alone. */
#include "variables.h"
#include "guard.h"

/* The build appends these to fpu.c's assembly, the writable ones first. */
extern const struct variable { uint8_t *start, *end; } hx_variables[];
extern const uintptr_t hx_variable_count, hx_writable_count;

struct hx_variable_map hx_variable_map;
static uint8_t *pristine, *cursor;

static void
remember(void *at, size_t size)
{
	cursor = (uint8_t *)__builtin_memcpy(cursor, at, size) + size;
}

static void
recall(void *at, size_t size)
{
	__builtin_memcpy(at, cursor, size);
	cursor += size;
}

void
hx_attach_variables(void)
{
	struct hx_variable_map *map = &hx_variable_map;
	uint8_t *last = NULL;

	for (size_t i = 0; i < hx_variable_count; i++) {
		map->start = i == 0 ? hx_variables[i].start : MIN(map->start, hx_variables[i].start);
		last = MAX(last, hx_variables[i].end + HX_VARIABLE_GAP);
	}
	map->size = last - map->start;
	map->entries = hx_reserve(NULL, (map->size + 1) * sizeof (map->entries[0]));
	for (size_t i = 0; i < hx_variable_count; i++) {
		const struct variable *v = &hx_variables[i];

		for (uint8_t *p = v->start; p < v->end + HX_VARIABLE_GAP; p++)
			map->entries[p - map->start] = p >= v->end ? GAP : i < hx_writable_count ? FIRST_WRITABLE + i : CONSTANT;
	}
	cursor = pristine = hx_reserve(NULL, map->size + 1);
	hx_visit_variables(remember);
}

void
hx_reset_variables(void)
{
	cursor = pristine;
	hx_visit_variables(recall);
}

void
hx_visit_variables(visitor_t *visit)
{
	for (size_t i = 0; i < hx_writable_count; i++)
		visit(hx_variables[i].start, hx_variables[i].end - hx_variables[i].start);
}
