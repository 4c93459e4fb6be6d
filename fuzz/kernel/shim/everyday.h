/* What the shipped fpu.c does not use, but a change to it well might. */

#define	__packed	__attribute__((packed))
#define	__NORETURN	__attribute__((noreturn))
#define	__PRINTFLIKE(n)
#define	__KPRINTFLIKE(n)
#define	__GNU_INLINE
#define	_NOTE(...)
#define	alignas		_Alignas
#define	static_assert	_Static_assert
#define	likely(x)	__builtin_expect(!!(x), 1)
#define	unlikely(x)	__builtin_expect(!!(x), 0)
#define	__predict_true	likely
#define	__predict_false	unlikely
#define	PRIx8		"x"
#define	PRIx16		"x"
#define	PRIx32		"x"
#define	PRIu32		"u"
#define	PRId32		"d"
#define	PRIx64		"lx"
#define	PRIu64		"lu"
#define	PRId64		"ld"
#define	PRIxPTR		"lx"
#define	UINT32_C(n)	n##U
#define	UINT64_C(n)	n##UL

/* A probe takes a type and a value for each argument. The values are evaluated, as in illumos. */
#define	HX_ARGUMENT(type, value)	(void)(uintptr_t)(value)
#define	DTRACE_PROBE(name)		((void)0)
#define	DTRACE_PROBE1(name, t, v)	(HX_ARGUMENT(t, v))
#define	DTRACE_PROBE2(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE1(name, __VA_ARGS__))
#define	DTRACE_PROBE3(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE2(name, __VA_ARGS__))
#define	DTRACE_PROBE4(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE3(name, __VA_ARGS__))
#define	DTRACE_PROBE5(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE4(name, __VA_ARGS__))
#define	DTRACE_PROBE6(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE5(name, __VA_ARGS__))
#define	DTRACE_PROBE7(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE6(name, __VA_ARGS__))
#define	DTRACE_PROBE8(name, t, v, ...)	(HX_ARGUMENT(t, v), DTRACE_PROBE7(name, __VA_ARGS__))
#define	SET_ERROR(error)		(error)

/* Bits and alignment. */
#define	ABS(x)			((x) < 0 ? -(x) : (x))
#define	ISP2(x)			(((x) & ((x) - 1)) == 0)
#define	howmany(x, n)		(((x) + (n) - 1) / (n))
#define	P2END(x, n)		(-(~(x) & -(n)))
#define	P2PHASEUP(x, n, phase)	((phase) - (((phase) - (x)) & -(n)))
#define	P2BOUNDARY(x, size, n)	(((x) ^ ((x) + (size) - 1)) > (n) - 1)
#define	P2CROSS(x, y, n)	(((x) ^ (y)) > (n) - 1)
#define	P2ALIGN_TYPED(x, n, type)	P2ALIGN((type)(x), (type)(n))
#define	P2PHASE_TYPED(x, n, type)	P2PHASE((type)(x), (type)(n))
#define	P2NPHASE_TYPED(x, n, type)	P2NPHASE((type)(x), (type)(n))
#define	P2ROUNDUP_TYPED(x, n, type)	P2ROUNDUP((type)(x), (type)(n))
#define	BIT(n)			(1UL << (n))
#define	BITX(x, high, low)	(((x) >> (low)) & ((2UL << ((high) - (low))) - 1))
#define	bitx64(x, high, low)	BITX((uint64_t)(x), high, low)
#define	bitx32(x, high, low)	((uint32_t)bitx64(x, high, low))
#define	bitx16(x, high, low)	((uint16_t)bitx64(x, high, low))
#define	bitx8(x, high, low)	((uint8_t)bitx64(x, high, low))
#define	BT_BITOUL(n)		howmany(n, 64)
#define	BT_TEST(map, n)		((int)((map)[(n) / 64] >> (n) % 64 & 1))
#define	BT_SET(map, n)		((map)[(n) / 64] |= BIT((n) % 64))
#define	BT_CLEAR(map, n)	((map)[(n) / 64] &= ~BIT((n) % 64))
#define	lowbit(x)		__builtin_ffsl(x)
#define	ddi_ffs			lowbit
#define	highbit64		highbit
#define	ddi_fls			highbit
#define	__containerof(p, type, member)	((type *)((char *)(p) - offsetof(type, member)))
#define	container_of		__containerof
int highbit(ulong_t);

/* One thread runs at a time, so an atomic operation only has to be free of switches. */
#define	HX_ATOMICS(suffix, type) \
	type atomic_add_##suffix##_nv(volatile type *, long); \
	type atomic_or_##suffix##_nv(volatile type *, type); \
	type atomic_and_##suffix##_nv(volatile type *, type); \
	type atomic_inc_##suffix##_nv(volatile type *), atomic_dec_##suffix##_nv(volatile type *); \
	type atomic_swap_##suffix(volatile type *, type); \
	type atomic_cas_##suffix(volatile type *, type, type); \
	void atomic_add_##suffix(volatile type *, long); \
	void atomic_or_##suffix(volatile type *, type), atomic_and_##suffix(volatile type *, type); \
	void atomic_inc_##suffix(volatile type *), atomic_dec_##suffix(volatile type *);
#define	HX_ATOMIC_TYPES(each) \
	each(8, uint8_t) each(16, uint16_t) each(32, uint32_t) each(64, uint64_t) \
	each(uchar, uchar_t) each(ushort, ushort_t) each(uint, uint_t) each(ulong, ulong_t) \
	each(int, uint_t) each(long, ulong_t)
HX_ATOMIC_TYPES(HX_ATOMICS)
#define	atomic_cas_ptr(p, old, new) \
	((void *)atomic_cas_ulong((volatile void *)(p), (ulong_t)(old), (ulong_t)(new)))
#define	atomic_swap_ptr(p, new)	((void *)atomic_swap_ulong((volatile void *)(p), (ulong_t)(new)))
#define	membar_enter()		((void)0)
#define	membar_exit()		((void)0)
#define	membar_producer()	((void)0)
#define	membar_consumer()	((void)0)

/* Locks. Taking one twice, dropping one that is not held, or returning with one is a finding. */
typedef enum { MUTEX_ADAPTIVE, MUTEX_SPIN, MUTEX_DRIVER = 4, MUTEX_DEFAULT = 6 } kmutex_type_t;
typedef enum { RW_DRIVER = 2, RW_DEFAULT = 4 } krw_type_t;
typedef enum { RW_WRITER, RW_READER, RW_READER_STARVEWRITER } krw_t;
void hx_lock_init(kmutex_t *, bool is_spin), hx_lock_destroy(kmutex_t *);
void rw_enter(krwlock_t *, krw_t), rw_exit(krwlock_t *), rw_downgrade(krwlock_t *);
int rw_tryenter(krwlock_t *, krw_t), rw_tryupgrade(krwlock_t *);
#define	LOCK_LEVEL		10
#define	DISP_LEVEL		11
#define	ipltospl(level)		(level)
#define	mutex_init(lock, name, type, level) \
	hx_lock_init(lock, (type) == MUTEX_SPIN || (uintptr_t)(level) > LOCK_LEVEL)
#define	rw_init(lock, name, type, cookie)	hx_lock_init(lock, false)
#define	mutex_destroy		hx_lock_destroy
#define	rw_destroy		hx_lock_destroy
#define	mutex_enter(lock)	rw_enter(lock, RW_WRITER)
#define	mutex_tryenter(lock)	rw_tryenter(lock, RW_WRITER)
#define	mutex_exit		rw_exit
#define	mutex_owner(lock)	((lock)->owner)
#define	mutex_owned(lock)	(mutex_owner(lock) == curthread)
#define	rw_owner		mutex_owner
#define	MUTEX_HELD		mutex_owned
#define	MUTEX_NOT_HELD(lock)	(!mutex_owned(lock))
#define	RW_WRITE_HELD		mutex_owned
#define	RW_READ_HELD(lock)	((lock)->readers > 0)
#define	RW_LOCK_HELD(lock)	(RW_READ_HELD(lock) || RW_WRITE_HELD(lock))
#define	rw_read_held		RW_READ_HELD
#define	rw_write_held		RW_WRITE_HELD
#define	rw_lock_held		RW_LOCK_HELD

/* The features that the profile decides. Any other is an unknown name, and not a guess. */
enum {
	X86FSET_SSE, X86FSET_SSE2, X86FSET_XSAVE, X86FSET_XSAVEOPT, X86FSET_AVX, X86FSET_AVX512F,
	X86FSET_MPX, X86FSET_PKU, X86FSET_OSPKE, X86FSET_AMX_TILE
};
extern uchar_t x86_featureset[];
boolean_t is_x86_feature(void *, uint_t);

/* Counters, which nobody reads. */
enum { KSTAT_TYPE_RAW, KSTAT_TYPE_NAMED, KSTAT_READ = 0, KSTAT_WRITE };
enum { KSTAT_DATA_CHAR, KSTAT_DATA_INT32, KSTAT_DATA_UINT32, KSTAT_DATA_INT64, KSTAT_DATA_UINT64 };
enum { KSTAT_FLAG_VIRTUAL = 1, KSTAT_FLAG_WRITABLE = 4, KSTAT_FLAG_PERSISTENT = 8 };
#define	KSTAT_DATA_LONG		KSTAT_DATA_INT64
#define	KSTAT_DATA_ULONG	KSTAT_DATA_UINT64
#define	KSTAT_STRLEN		31
typedef struct kstat_named {
	char name[KSTAT_STRLEN];
	uchar_t data_type;
	union {
		char c[16];
		int32_t i32;
		uint32_t ui32;
		int64_t i64, l;
		uint64_t ui64, ul;
	} value;
} kstat_named_t;
typedef struct kstat {
	void *ks_data, *ks_private, *ks_lock;
	uint_t ks_ndata;
	size_t ks_data_size;
	int (*ks_update)(struct kstat *, int);
} kstat_t;
kstat_t *kstat_create(const char *, int, const char *, const char *, uchar_t, uint_t, uchar_t);
#define	kstat_named_init(named, name, type)	((void)((named)->data_type = (type)))
#define	kstat_install(kstat)	((void)(kstat))
#define	kstat_delete(kstat)	((void)(kstat))
#define	KSTAT_NAMED_PTR(kstat)	((kstat_named_t *)(kstat)->ks_data)

/* The machine: two CPUs, and a clock that ticks when it is read. */
typedef struct cpu { processorid_t cpu_id, cpu_seqid; } cpu_t;
cpu_t *hx_current_cpu(void);
hrtime_t gethrtime(void);
#define	CPU			hx_current_cpu()
#define	NCPU			256
#define	max_ncpus		2
#define	ncpus			2
#define	PAGESIZE		4096
#define	NANOSEC			1000000000LL
#define	PTOU(p)			(&(p)->p_user)
#define	CPU_STATS_ADDQ(cpu, module, stat, n)	((void)(n))
#define	CPU_STATS_ADD_K(module, stat, n)	((void)(n))
#define	ddi_get_lbolt()		((clock_t)(gethrtime() / 10000000))
#define	ddi_get_pid()		(curproc->p_pid)
#define	servicing_interrupt()	(curthread->t_intr != NULL)
#define	uprintf			printf
#define	strlen			hx_strlen
size_t hx_strlen(const char *);
