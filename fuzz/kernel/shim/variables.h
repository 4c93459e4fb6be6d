#ifndef HX_VARIABLES_H
#define	HX_VARIABLES_H

#include "shim.h"

/* In the map: a byte of no variable of fpu.c, of a constant, or of the gap that follows each. */
enum { NOT_OURS, CONSTANT, GAP, FIRST_WRITABLE };

/* An entry for each byte from `start` on. A writable variable's is FIRST_WRITABLE plus its number. */
extern struct hx_variable_map { uint8_t *start; size_t size; uint16_t *entries; } hx_variable_map;

void hx_attach_variables(void), hx_reset_variables(void), hx_visit_variables(visitor_t *);

#endif
