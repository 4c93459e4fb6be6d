// Small edits to fpu.c that change nothing that a process or debugger could notice.
import { atStartOf, type SourceEdit } from "../../host/edits.ts";

export const HARMLESS: Record<string, SourceEdit> = {
  "a DTrace probe": atStartOf(
    "fpu_signal_copyin",
    "DTRACE_PROBE2(copyin, klwp_t *, lwp, ucontext_t *, kuc);",
  ),
  "SET_ERROR": ["fpu_signal_copyin", "return (EFAULT);", "return (SET_ERROR(EFAULT));"],
  "an atomic counter": atStartOf("fp_save", "static uint64_t saves; atomic_inc_64(&saves);"),
  "a mutex": atStartOf(
    "kernel_fpu_free",
    "static kmutex_t lock; mutex_enter(&lock); ASSERT(MUTEX_HELD(&lock)); mutex_exit(&lock);",
  ),
  "a rwlock": atStartOf(
    "fpu_auxv_info",
    "static krwlock_t lock; rw_enter(&lock, RW_READER); rw_exit(&lock);",
  ),
  "a kstat": atStartOf(
    "fp_lwp_init",
    'static struct { kstat_named_t made; } stats = { { "made", KSTAT_DATA_UINT64 } }; stats.made.value.ui64++;',
  ),
  "is_x86_feature": [
    "fpu_xsave_enabled",
    "fp_save_mech == FP_XSAVE",
    "is_x86_feature(x86_featureset, X86FSET_XSAVE)",
  ],
  "bit macros": ["fpsimderrflt", "(mxcsr >> 7) & SSE_MXCSR_EFLAGS", "BITX(mxcsr, 12, 7)"],
  "alignment macros": [
    "fpu_proc_xregs_info",
    "ret % fpu_xsave_info[i].xi_align",
    "P2PHASE(ret, fpu_xsave_info[i].xi_align)",
  ],
  "a message": atStartOf("kernel_fpu_alloc", 'cmn_err(CE_NOTE, "!state at %lld", gethrtime());'),
  "a true ASSERT": atStartOf("fp_restore", "ASSERT3P(fp, !=, NULL);"),
  "a VERIFY on what callers ensure": atStartOf(
    "fpu_set_xsave",
    "VERIFY(ttolwp(curthread)->lwp_pcb.pcb_fpu.fpu_flags & FPU_EN);",
  ),
  "a redundant PCB_UPDATE_FPU": [
    "fp_exec",
    "kpreempt_enable();",
    "PCB_SET_UPDATE_FPU(&ttolwp(curthread)->lwp_pcb); $&",
  ],
  "fp_free before an overwrite": ["fpu_set_xsave", "fp_save(fpu);", "fp_free(fpu);"],
  "an early save": [
    "fpu_signal_copyin",
    "bv = ucx.ucx_bv;",
    "$& if (!(curthread->t_flag & T_KFPU)) fp_save(&lwp->lwp_pcb.pcb_fpu);",
  ],
  "a wider guard": ["fp_new_lwp", "fp_save(fp);", "kpreempt_disable(); $& kpreempt_enable();"],
  "a guard that was not needed": [
    "fpu_signal_size",
    /kpreempt_disable\(\);([^]*?)kpreempt_enable\(\);/,
    "$1",
  ],
  "a limit check that cannot wrap": [
    "fpu_signal_copyin",
    "ucx.ucx_len > ksize ||",
    "$& ucx.ucx_len > (uintptr_t)p->p_as->a_userlimit ||",
  ],
  "a structure assignment": [
    "fp_new_lwp",
    "bcopy(&sse_initial, cfx, sizeof (*cfx));",
    "*cfx = sse_initial;",
  ],
  "a loop for a copy": [
    "fpu_proc_xregs_std_set",
    "bcopy(datap, xsave_off, size);",
    "for (size_t i = 0; i < size / 8; i++) ((uint64_t *)xsave_off)[i] = ((const uint64_t *)datap)[i];",
  ],
  "a copy in two halves": [
    "fpu_signal_copyin_std",
    "ddi_copyin((void *)*udatap, copy_to, len, 0) != 0",
    "copyin((void *)*udatap, copy_to, 8) || copyin((void *)(*udatap + 8), copy_to + 8, len - 8)",
  ],
  "a scratch allocation": [
    "fpu_proc_xregs_get",
    "bzero(buf, size);",
    "void *zeros = kmem_zalloc(size, KM_SLEEP); bcopy(zeros, buf, size); kmem_free(zeros, size);",
  ],
  "a compiler barrier": [
    "fpu_signal_copyout",
    "fp_save(fpu);",
    '$& __asm__ volatile("" ::: "memory");',
  ],
  "memset for bzero": [
    "fpu_signal_copyout",
    "bzero(&ucx, sizeof (ucx));",
    "memset(&ucx, 0, sizeof (ucx));",
  ],
};
