/*
 * Stands in for every kernel header that fpu.c includes. The structures are declared apart from
 * lib/abi/structs.ts on purpose: a wrong offset on either side shows as a difference.
 */
#ifndef HX_ILLUMOS_H
#define	HX_ILLUMOS_H

typedef __UINT8_TYPE__ uint8_t, uchar_t;
typedef __UINT16_TYPE__ uint16_t, ushort_t;
typedef __UINT32_TYPE__ uint32_t, uint_t, model_t;
typedef unsigned long uint64_t, ulong_t, uintptr_t, size_t, uintmax_t;
typedef unsigned long long u_longlong_t;
typedef __INT8_TYPE__ int8_t;
typedef __INT16_TYPE__ int16_t;
typedef __INT32_TYPE__ int32_t, zoneid_t, pid_t, id_t, processorid_t;
typedef long int64_t, intptr_t, ssize_t, ptrdiff_t, off_t, greg_t, clock_t, intmax_t;
typedef long long longlong_t, hrtime_t, offset_t;
typedef char *caddr_t;
typedef enum { B_FALSE, B_TRUE } boolean_t;
typedef __builtin_va_list va_list;

#define	NULL		((void *)0)
#define	bool		_Bool
#define	true		1
#define	false		0
#define	alignof		_Alignof
#define	offsetof	__builtin_offsetof
#define	va_start	__builtin_va_start
#define	va_arg		__builtin_va_arg
#define	va_end		__builtin_va_end
#define	__unused	__attribute__((unused))
#define	__maybe_unused	__attribute__((unused))
#define	__aligned(n)	__attribute__((aligned(n)))
#define	NBBY		8
#define	INT_MAX		0x7fffffff
#define	UINT_MAX	0xffffffffU
#define	INT16_MAX	0x7fff
#define	INT64_MAX	0x7fffffffffffffffL
#define	LONG_MAX	INT64_MAX
#define	ULONG_MAX	(~0UL)
#define	UINT8_MAX	0xff
#define	UINT16_MAX	0xffff
#define	INT32_MAX	0x7fffffff
#define	UINT32_MAX	0xffffffffU
#define	UINT64_MAX	(~0UL)
#define	UINTPTR_MAX	(~0UL)
#define	SIZE_MAX	(~0UL)
#define	ARRAY_SIZE(a)	(sizeof (a) / sizeof ((a)[0]))
#define	MIN(a, b)	((a) < (b) ? (a) : (b))
#define	MAX(a, b)	((a) > (b) ? (a) : (b))
#define	roundup(x, n)	(((x) + (n) - 1) / (n) * (n))
#define	P2PHASE(x, n)	((x) & ((n) - 1))
#define	P2NPHASE(x, n)	(-(x) & ((n) - 1))
#define	P2ALIGN(x, n)	((x) & -(n))
#define	P2ROUNDUP(x, n)	(-(-(x) & -(n)))
#define	IS_P2ALIGNED(x, n)	(P2PHASE((uintptr_t)(x), (uintptr_t)(n)) == 0)

/* A checkout's structures.h overrides these. */
#include "constants.h"

/* Messages and assertions. A failed ASSERT is noted and the call goes on, so that more is seen. */

#define	CE_CONT		0
#define	CE_NOTE		1
#define	CE_WARN		2
#define	CE_PANIC	3
#define	GLOBAL_ZONEID	0

typedef struct dev_info dev_info_t;
void cmn_err(int, const char *, ...);
void vcmn_err(int, const char *, va_list);
void dev_err(dev_info_t *, int, const char *, ...);
void vdev_err(dev_info_t *, int, const char *, va_list);
void zcmn_err(zoneid_t, int, const char *, ...);
void vzcmn_err(zoneid_t, int, const char *, va_list);
void panic(const char *, ...) __attribute__((noreturn));
void hx_assertion(const char *, const char *);
#define	printf(...)	cmn_err(CE_CONT, __VA_ARGS__)
#define	getzoneid()	GLOBAL_ZONEID

#define	HX_VERIFY(x, text) \
	((x) ? (void)0 : panic("assertion failed: %s, in %s", text, __func__))
#ifdef DEBUG
#define	HX_ASSERT(x, text)	((x) ? (void)0 : hx_assertion(text, __func__))
#else
#define	HX_ASSERT(x, text)	((void)0)
#endif
#define	VERIFY(x)		HX_VERIFY(x, #x)
#define	VERIFY0(x)		HX_VERIFY((x) == 0, #x " == 0")
#define	VERIFY3B(a, op, b)	HX_VERIFY((boolean_t)(a) op (boolean_t)(b), #a " " #op " " #b)
#define	VERIFY3S(a, op, b)	HX_VERIFY((int64_t)(a) op (int64_t)(b), #a " " #op " " #b)
#define	VERIFY3U(a, op, b)	HX_VERIFY((uint64_t)(a) op (uint64_t)(b), #a " " #op " " #b)
#define	VERIFY3P		VERIFY3U
#define	ASSERT(x)		HX_ASSERT(x, #x)
#define	ASSERT0(x)		HX_ASSERT((x) == 0, #x " == 0")
#define	ASSERT3B(a, op, b)	HX_ASSERT((boolean_t)(a) op (boolean_t)(b), #a " " #op " " #b)
#define	ASSERT3S(a, op, b)	HX_ASSERT((int64_t)(a) op (int64_t)(b), #a " " #op " " #b)
#define	ASSERT3U(a, op, b)	HX_ASSERT((uint64_t)(a) op (uint64_t)(b), #a " " #op " " #b)
#define	ASSERT3P		ASSERT3U
#define	IMPLY(a, b)		ASSERT(!(a) || (b))
#define	EQUIV(a, b)		ASSERT(!(a) == !(b))
#define	ASSERT32(x)		((void)0)
#define	ASSERT64		ASSERT
#define	ASSERT0P(x)		ASSERT3P(x, ==, NULL)
#define	VERIFY0P(x)		VERIFY3P(x, ==, NULL)
#define	CTASSERT(x)		_Static_assert(x, #x)

/* Memory. Each copy is checked, as each load and store is. */

typedef struct kmem_cache kmem_cache_t;
kmem_cache_t *kmem_cache_create(char *, size_t, size_t, int (*)(void *, void *, int),
    void (*)(void *, void *), void (*)(void *), void *, void *, int);
void *kmem_cache_alloc(kmem_cache_t *, int);
void kmem_cache_free(kmem_cache_t *, void *);
void *kmem_alloc(size_t, int);
void *kmem_zalloc(size_t, int);
void kmem_free(void *, size_t);
void *hx_copy(void *, const void *, size_t);
void *hx_fill(void *, int, size_t);
int hx_compare(const void *, const void *, size_t);
int ddi_copyin(const void *, void *, size_t, int), ddi_copyout(const void *, void *, size_t, int);
#define	memcpy		hx_copy
#define	memmove		hx_copy
#define	memset		hx_fill
#define	memcmp		hx_compare
#define	bcopy(from, to, n)	((void)hx_copy(to, from, n))
#define	ovbcopy			bcopy
#define	bzero(to, n)		((void)hx_fill(to, 0, n))
#define	explicit_bzero		bzero
#define	bcmp(a, b, n)		(hx_compare(a, b, n) != 0)
#define	xcopyin(from, to, n)	(copyin(from, to, n) == 0 ? 0 : EFAULT)
#define	xcopyout(from, to, n)	(copyout(from, to, n) == 0 ? 0 : EFAULT)
#define	copyin(from, to, n)	ddi_copyin(from, to, n, 0)
#define	copyout(from, to, n)	ddi_copyout(from, to, n, 0)

/* What the hardware saves. */

typedef union { uint32_t _l[4]; } __aligned(16) upad128_t;
typedef union { uint32_t _l[8]; } __aligned(16) upad256_t;
typedef union { uint32_t _l[16]; } __aligned(16) upad512_t;
struct fxsave_state;
struct xsave_state;

/* What processes and debuggers see. These structures, and those of threads, are in structures.h. */

typedef struct _fpu fpregset_t;
typedef struct sigaltstack stack_t;
typedef struct hx_mcontext mcontext_t;
typedef struct ucontext ucontext_t;
typedef struct uc_xsave uc_xsave_t;
typedef struct fpu32 fpregset32_t;
typedef struct sigaltstack32 stack32_t;
typedef struct hx_mcontext32 mcontext32_t;
typedef struct ucontext32 ucontext32_t;
typedef struct prxregset_info prxregset_info_t;
typedef struct prxregset_hdr prxregset_hdr_t;
typedef struct prxregset_xcr prxregset_xcr_t;
typedef struct prxregset_xsave prxregset_xsave_t;
typedef struct prxregset_ymm prxregset_ymm_t;
typedef struct prxregset_opmask prxregset_opmask_t;
typedef struct prxregset_zmm prxregset_zmm_t;
typedef struct prxregset_hi_zmm prxregset_hi_zmm_t;
typedef int (*fpu_copyout_f)(const void *, void *, size_t);

/* Threads. A lock of zeros is ready for use. */
typedef struct { struct _kthread *owner; ushort_t readers, is_spin; } kmutex_t, krwlock_t;

struct as { caddr_t a_userlimit; };
typedef struct kfpu kfpu_t;
typedef struct fpu_ctx fpu_ctx_t;
typedef struct pcb pcb_t;
typedef struct proc proc_t;
typedef struct _klwp klwp_t, *klwp_id_t;
typedef struct _kthread kthread_t, *kthread_id_t;
typedef struct kfpu_state kfpu_state_t;
struct regs;

#define	PCB_SET_UPDATE_FPU(pcb)		((pcb)->pcb_rupdate |= PCB_UPDATE_FPU)
#define	PCB_CLEAR_UPDATE_FPU(pcb)	((pcb)->pcb_rupdate &= ~PCB_UPDATE_FPU)
#define	PCB_NEED_UPDATE_FPU(pcb)	(((pcb)->pcb_rupdate & PCB_UPDATE_FPU) != 0)

extern kthread_t *curthread;
#define	curproc			(curthread->t_procp)
#define	ttolwp(t)		((t)->t_lwp)
#define	ttoproc(t)		((t)->t_procp)
#define	lwptot(lwp)		((lwp)->lwp_thread)
#define	lwptoproc(lwp)		((lwp)->lwp_procp)
#define	lwp_getdatamodel(lwp)	((lwp)->lwp_procp->p_model)
#define	get_udatamodel()	(curproc->p_model)

/* Each of these guards keeps the thread on its CPU, unless it sleeps. */
void kpreempt_disable(void), kpreempt_enable(void);
ulong_t intr_clear(void);
void intr_restore(ulong_t);
int splhigh(void);
void splx(int);
#define	cli()			((void)intr_clear())
#define	sti()			intr_restore(1)
#define	clear_int_flag		intr_clear
#define	restore_int_flag	intr_restore
#define	splhi			splhigh
#define	spl7			splhigh
#define	spl8			splhigh

struct ctxop_template {
	uint32_t ct_rev;
	void (*ct_save)(void *), (*ct_restore)(void *);
	void (*ct_fork)(void *, void *), (*ct_lwp_create)(void *, void *);
	void (*ct_exit)(void *), (*ct_free)(void *, int);
};
struct ctxop *ctxop_allocate(const struct ctxop_template *, void *);
void ctxop_attach(kthread_t *, struct ctxop *);
void ctxop_install(kthread_t *, const struct ctxop_template *, void *);
void ctxop_free(struct ctxop *);
int ctxop_remove(kthread_t *, const struct ctxop_template *, void *);

/* What fpu.c takes from the rest of the kernel. */

extern int fp_kind, fpu_exists;
extern uint64_t xsave_bv_all;
uint64_t get_xcr(uint_t);
size_t cpuid_get_xsave_size(void);
void cpuid_get_xsave_info(uint64_t, size_t *, size_t *);
void fpinit(void), fpenable(void), fpdisable(void);
uint32_t fperr_reset(void), fpxerr_reset(void), fpgetmxcsr(void), fpgetcwsw(void);
void fpxsave(struct fxsave_state *), fpxrestore(struct fxsave_state *);
void xsave(struct xsave_state *, uint64_t), xsaveopt(struct xsave_state *, uint64_t);
void xrestore(struct xsave_state *, uint64_t);
void fpxsave_ctxt(void *), xsave_ctxt(void *), xsaveopt_ctxt(void *);
void fpxrestore_ctxt(void *), xrestore_ctxt(void *);

/* What fpu.c provides. */

extern int fp_elf, fp_save_mech;
extern uint32_t sse_mxcsr_mask;
extern const struct fxsave_state sse_initial;
extern const struct xsave_state avx_initial;
extern void (*fpsave_ctxt)(void *), (*fprestore_ctxt)(void *);
extern void (*xsavep)(struct xsave_state *, uint64_t);
void fp_save(fpu_ctx_t *), fp_restore(fpu_ctx_t *), fp_free(fpu_ctx_t *);
void fp_exec(void), fp_seed(void), fpsetcw(uint16_t, uint32_t);
void fp_lwp_init(klwp_t *), fp_lwp_dup(klwp_t *), fp_lwp_cleanup(klwp_t *);
int fpexterrflt(struct regs *), fpsimderrflt(struct regs *);
kfpu_state_t *kernel_fpu_alloc(int);
void kernel_fpu_free(kfpu_state_t *), kernel_fpu_no_swtch(void);
void kernel_fpu_begin(kfpu_state_t *, uint_t), kernel_fpu_end(kfpu_state_t *, uint_t);
void fpu_auxv_info(int *, size_t *);
boolean_t fpu_xsave_enabled(void);
void fpu_proc_xregs_info(proc_t *, uint32_t *, uint32_t *, uint32_t *);
size_t fpu_proc_xregs_max_size(void);
void fpu_proc_xregs_get(klwp_t *, void *);
int fpu_proc_xregs_set(klwp_t *, void *);
size_t fpu_signal_size(klwp_t *);
int fpu_signal_copyout(klwp_t *, uintptr_t, fpu_copyout_f);
int fpu_signal_copyin(klwp_t *, ucontext_t *);
void fpu_set_xsave(klwp_t *, const void *);
void fpu_get_fpregset(klwp_t *, fpregset_t *), fpu_set_fpregset(klwp_t *, const fpregset_t *);

#include "everyday.h"
#include "structures.h"

#endif
