/* Mutexes and reader/writer locks, which are one type here. */
#include "locks.h"
#include "access.h"

static bool
is_among(const kthread_t *t, const struct hx_kernel *kernels, int count)
{
	return ((uintptr_t)t - (uintptr_t)kernels < count * sizeof (*kernels));
}

static void
check_lock(kmutex_t *lock)
{
	hx_check(lock, sizeof (*lock), true);
	if (lock->owner != NULL && !is_among(lock->owner, hx_kernels, SIDES))
		hx_panic("bad lock: it is destroyed or was never initialised");
}

static void
count_lock(const kmutex_t *lock, int change)
{
	LOCKS_HELD += change;
	hx.spin_locks += lock->is_spin * change;
}

void
hx_lock_init(kmutex_t *lock, bool is_spin)
{
	HERE();
	hx_check(lock, sizeof (*lock), true);
	*lock = (kmutex_t){ .is_spin = is_spin };
}

void
hx_lock_destroy(kmutex_t *lock)
{
	HERE();
	check_lock(lock);
	if (lock->readers > 0 || (lock->owner != NULL && lock->owner != curthread))
		hx_panic("destroying a lock that is held");
	count_lock(lock, -(lock->owner != NULL));
	lock->owner = (void *)lock;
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
	count_lock(lock, 1);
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
	if (!lock->is_spin)
		hx_may_wait_for_lock();
	if (try_lock(lock, how))
		return;
	if (hx_sides_in_use > 1 && !is_among(lock->owner, KERNEL, 1))
		hx_wait_for_other_side(lock);
	hx_panic("deadlock: entering a lock that is held already");
}

void
rw_exit(krwlock_t *lock)
{
	HERE();
	check_lock(lock);
	if (lock->owner == curthread)
		lock->owner = NULL;
	else if (lock->readers-- == 0)
		hx_panic("leaving a lock that is not held");
	count_lock(lock, -1);
}

void
rw_downgrade(krwlock_t *lock)
{
	HERE();
	if (lock->owner != curthread)
		hx_panic("downgrading a lock that is not held for writing");
	*lock = (krwlock_t){ .readers = 1 };
}

int
rw_tryupgrade(krwlock_t *lock)
{
	HERE();
	if (lock->readers == 0)
		hx_panic("upgrading a lock that is not held for reading");
	if (lock->readers == 1)
		*lock = (krwlock_t){ .owner = curthread };
	return (lock->readers == 0);
}
