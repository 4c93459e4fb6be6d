/* The compiler declares the hooks itself. These are the shapes that come in families. */
#ifndef HX_HOOKS_H
#define	HX_HOOKS_H

#include "access.h"
#include "trace.h"

#define	LOAD_HOOK(name, parameters, n) \
	void name parameters { HERE(); hx_access(p, n, false); hx_loaded(p, n); }
#define	STORE_HOOK(name, parameters, n) \
	void name parameters { HERE(); hx_access(p, n, true); }
/* Another name for a hook, which keeps its return address and adds no code. */
#if defined(__APPLE__)
#define	ALIAS(name, of)	__asm__(".globl _" #name "\n.private_extern _" #name "\n.set _" #name ", _" #of);
#else
#define	ALIAS(name, of)	__asm__(".globl " #name "\n.hidden " #name "\n.set " #name ", " #of);
#endif

#endif
