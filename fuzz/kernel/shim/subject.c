/* fpu.c as it is, and what the shim has to learn from inside it. */

/* GCC puts no hook in an empty block, so a loop of them would burn no fuel. */
#ifndef __clang__
#define	HX_NOT_EMPTY	({ __asm__ volatile(""); 0; })
#define	while(...)	while ((void)HX_NOT_EMPTY, __VA_ARGS__)
#define	for(...)	for (__VA_ARGS__) if (HX_NOT_EMPTY) {} else
#define	goto		if (HX_NOT_EMPTY) {} else goto
#endif

#include "fpu.c"

const unsigned long hx_constants[] = { HX_SHARED_CONSTANTS };
#ifdef DEBUG
const bool hx_is_debug = true;
#else
const bool hx_is_debug = false;
#endif

void
hx_create_save_cache(size_t size __unused, size_t align __unused)
{
#ifdef HX_CREATES_ITS_CACHE
	fpu_save_cache_init();
#else
	fpsave_cachep = kmem_cache_create("fpsave", size, align, NULL, NULL, NULL, NULL, NULL, 0);
#endif
}
