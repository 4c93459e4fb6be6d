#ifndef HX_LEAKS_H
#define	HX_LEAKS_H

/* Ends the call if something is allocated that nothing points to. */
void hx_check_leaks(void);
/* Ends the call if a dying thread frees a slot that another thread points to. */
void hx_check_unshared(int slot);

#endif
