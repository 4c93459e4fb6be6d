/* Locks, atomics, counters and the other things that everyday.h declares. */
#include "harness.h"

#define	KSTATS		4
#define	KSTAT_ROWS	128

cpu_t hx_cpu;
uchar_t x86_featureset[1];

static struct { hrtime_t now; int locks[HX_THREADS], kstat_count; } services;
static struct { kstat_t kstat; kstat_named_t rows[KSTAT_ROWS]; } kstats[KSTATS];

#define	LOCKS	services.locks[curthread - hx.threads]

void
hx_reset_services(void)
{
	__builtin_memset(&services, 0, sizeof (services));
}

void
hx_visit_services(visitor_t *visit)
{
	visit(&services, sizeof (services));
}

int
hx_locks_held(void)
{
	return (LOCKS);
}

static void
check_lock(kmutex_t *lock)
{
	hx_check(lock, sizeof (*lock), true);
	if (lock->owner != NULL && (uintptr_t)lock->owner - (uintptr_t)hx.threads >= sizeof (hx.threads))
		panic("bad lock: it is destroyed or was never initialised");
}

void
hx_lock_init(kmutex_t *lock)
{
	HERE();
	hx_check(lock, sizeof (*lock), true);
	*lock = (kmutex_t){ NULL };
}

void
hx_lock_destroy(kmutex_t *lock)
{
	HERE();
	check_lock(lock);
	if (lock->readers > 0 || (lock->owner != NULL && lock->owner != curthread))
		panic("destroying a lock that is held");
	LOCKS -= lock->owner != NULL;
	lock->owner = (void *)&services;
}

static int
try_lock(krwlock_t *lock, krw_t how)
{
	check_lock(lock);
	if (lock->owner != NULL || (how == RW_WRITER && lock->readers > 0))
		return (0);
	if (how == RW_WRITER)
		lock->owner = curthread;
	else
		lock->readers++;
	LOCKS++;
	return (1);
}

int
rw_tryenter(krwlock_t *lock, krw_t how)
{
	HERE();
	return (try_lock(lock, how));
}

void
rw_enter(krwlock_t *lock, krw_t how)
{
	HERE();
	if (!try_lock(lock, how))
		panic("deadlock: entering a lock that is held already");
}

void
rw_exit(krwlock_t *lock)
{
	HERE();
	check_lock(lock);
	if (lock->owner == curthread)
		lock->owner = NULL;
	else if (lock->readers-- == 0)
		panic("leaving a lock that is not held");
	LOCKS--;
}

void
rw_downgrade(krwlock_t *lock)
{
	HERE();
	if (lock->owner != curthread)
		panic("downgrading a lock that is not held for writing");
	*lock = (krwlock_t){ .readers = 1 };
}

int
rw_tryupgrade(krwlock_t *lock)
{
	HERE();
	if (lock->readers == 0)
		panic("upgrading a lock that is not held for reading");
	if (lock->readers == 1)
		*lock = (krwlock_t){ .owner = curthread };
	return (lock->readers == 0);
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
is_x86_feature(void *set, uint_t feature)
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
kstat_create(const char *module, int instance, const char *name, const char *class, uchar_t type,
    uint_t count, uchar_t flags)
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
