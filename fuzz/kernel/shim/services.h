#ifndef HX_SERVICES_H
#define	HX_SERVICES_H

#include "shim.h"

void hx_reset_services(void), hx_visit_services(visitor_t *);

#endif
