#ifndef HX_EXPLORE_H
#define	HX_EXPLORE_H

/* Lists the ways to switch up to `switches` times that end the call in a new state. Changes nothing else. */
void hx_explore(int switches);

#endif
