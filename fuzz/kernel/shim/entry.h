#ifndef HX_ENTRY_H
#define	HX_ENTRY_H

#include "shim.h"

/* What TypeScript calls. Only the second side has a function that takes its steps. */
HX_EXPORT void hx_attach(int side, int32_t *shared, void (*run)(void));
HX_EXPORT void hx_detach(void);
HX_EXPORT int hx_call(int side, int entry, int a, int b);
HX_EXPORT int hx_call_with(int side, int entry, int thread, uint8_t *base, int start, int length);

/* One run of the call under way. */
void hx_attempt(void);
/* Switches twice more, after which it no longer shows whether the state was last saved or loaded. */
void hx_settle(void);
void hx_visit_call(visitor_t *);

#endif
