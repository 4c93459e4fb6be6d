/* Atomics, counters and the other things that everyday.h declares. */
#include "services.h"
#include "access.h"
#include "cpu.h"

#define	KSTATS		4
#define	KSTAT_ROWS	128

uchar_t x86_featureset[1];

static struct { hrtime_t now; long kstat_count; } services;
static struct { kstat_t kstat; kstat_named_t rows[KSTAT_ROWS]; } kstats[KSTATS];

void
hx_reset_services(void)
{
	__builtin_memset(&services, 0, sizeof (services));
}

void
hx_visit_services(visitor_t *visit)
{
	visit(&services, sizeof (services));
	visit(kstats, services.kstat_count * sizeof (kstats[0]));
}

#define	ATOMIC(type, name, parameters, ...) \
	type name parameters { HERE(); hx_check((const void *)p, sizeof (*p), true); __VA_ARGS__; }
#define	ATOMIC_PAIR(type, name, parameters, change) \
	ATOMIC(void, name, parameters, change) ATOMIC(type, name##_nv, parameters, return (change))
#define	ATOMICS(suffix, type) \
	ATOMIC_PAIR(type, atomic_add_##suffix, (volatile type *p, long n), *p += n) \
	ATOMIC_PAIR(type, atomic_or_##suffix, (volatile type *p, type n), *p |= n) \
	ATOMIC_PAIR(type, atomic_and_##suffix, (volatile type *p, type n), *p &= n) \
	ATOMIC_PAIR(type, atomic_inc_##suffix, (volatile type *p), *p += 1) \
	ATOMIC_PAIR(type, atomic_dec_##suffix, (volatile type *p), *p -= 1) \
	ATOMIC(type, atomic_swap_##suffix, (volatile type *p, type n), \
	    type old = *p; *p = n; return (old)) \
	ATOMIC(type, atomic_cas_##suffix, (volatile type *p, type wanted, type n), \
	    type old = *p; *p = old == wanted ? n : old; return (old))

HX_ATOMIC_TYPES(ATOMICS)

boolean_t
is_x86_feature(void *set __unused, uint_t feature)
{
	static const uint32_t BITS[] = {
		[X86FSET_XSAVE] = HW_X87, [X86FSET_AVX] = HW_AVX, [X86FSET_AVX512F] = 0xe0,
		[X86FSET_MPX] = 0x18, [X86FSET_PKU] = HW_PKRU, [X86FSET_OSPKE] = HW_PKRU,
		[X86FSET_AMX_TILE] = HW_TILE_CONFIG | HW_TILE_DATA
	};

	HERE();
	if (feature >= ARRAY_SIZE(BITS))
		hx_crash("is_x86_feature: a profile does not say whether there is feature %u", feature);
	if (feature == X86FSET_XSAVEOPT)
		return (SHARED(XCR0) != 0 && SHARED(XSAVEOPT));
	return (BITS[feature] == 0 || (SHARED(XCR0) & BITS[feature]) != 0);
}

kstat_t *
kstat_create(const char *module __unused, int instance __unused, const char *name __unused,
    const char *class __unused, uchar_t type, uint_t count, uchar_t flags)
{
	int i = services.kstat_count;

	if (i == KSTATS || (type == KSTAT_TYPE_NAMED && count > KSTAT_ROWS))
		return (NULL);
	services.kstat_count++;
	__builtin_memset(&kstats[i], 0, sizeof (kstats[i]));
	kstats[i].kstat.ks_ndata = count;
	kstats[i].kstat.ks_data = flags & KSTAT_FLAG_VIRTUAL ? NULL : kstats[i].rows;
	return (&kstats[i].kstat);
}

hrtime_t
gethrtime(void)
{
	return (services.now += 1000);
}

int
highbit(ulong_t value)
{
	return (value == 0 ? 0 : 64 - __builtin_clzl(value));
}

size_t
hx_strlen(const char *text)
{
	return (__builtin_strlen(text));
}
