// A fixed set of faults, of every kind that the fuzzer looks for.
import { atStartOf, type SourceEdit } from "../host/edits.ts";

/** A simple fault shows in one plain run of a short case. */
export type FaultKind =
  | "simple"
  | "access"
  | "race"
  | "rare branch"
  | "contract"
  | "two threads"
  | "long life";

const withoutLine = (
  name: string,
  text: string,
): SourceEdit => [name, new RegExp(`\\n.*${text}.*`), ""];
const rare = (name: string, test: string) => atStartOf(name, `if (${test}) panic("rare");`);

// deno-fmt-ignore
export const PLANTED: Record<string, readonly [FaultKind, SourceEdit]> = {
  "a bound off by one": ["simple", ["fpu_signal_copyin", "> ksize", ">= ksize"]],
  "a missing MXCSR mask": ["simple", withoutLine("fpu_proc_xregs_xsave_set", "&= sse_mxcsr_mask")],
  "an index past a table": ["access", ["fpu_proc_xregs_get", "i < ARRAY_SIZE", "i <= ARRAY_SIZE"]],
  "a copy one byte too long": ["access", ["fpu_proc_xregs_get", "(buf, size)", "(buf, size + 1)"]],
  "a guard that ends too soon": ["race", ["fp_exec", /(.*= FPU_EN;\n)(.*kpreempt_enable.*\n)/, "$2$1"]],
  "a branch behind 64 bits": ["rare branch", rare("fpu_proc_xregs_xsave_set", "((const uint64_t *)datap)[21] == 0x5eedc0de0ddba11UL")],
  "a wrong errno": ["simple", ["fpu_signal_copyin_std", "EOVERFLOW", "EINVAL"]],
  "a wrong si_code": ["simple", ["fpe_simd_sicode", "FPE_FLTUND", "FPE_FLTOVF"]],
  "a child keeps raised flags": ["simple", ["fp_new_lwp", /(cfx = &cxs[^]*?) & ~SSE_MXCSR_EFLAGS/, "$1"]],
  "a status that is not set": ["simple", withoutLine("fpu_set_xsave", "kfpu_xstatus =")],
  "a check that is dropped": ["simple", ["fpu_proc_xregs_xsave_valid", "xcomp_bv != 0", "xcomp_bv != 0 && 0"]],
  "a missing update flag": ["simple", withoutLine("fp_save", "PCB_SET_UPDATE_FPU")],
  "user state that is not saved": ["simple", ["kernel_fpu_begin", /(== 0\)\s+)fp_save\(.*\)/, "$1(void) 0"]],
  "a buffer that is not cleared": ["simple", withoutLine("fpu_signal_copyin", "bzero")],
  "a guard that is dropped": ["race", ["fpu_set_fpregset", /kpreempt_disable\(\)([^]*?)kpreempt_enable\(\)/, "$1"]],
  "a guard that begins too late": ["race", ["fp_exec", /(.*kpreempt_disable.*\n)(.*ctxop_attach.*\n.*fpinit.*\n)/, "$2$1"]],
  "a branch behind two fields": ["rare branch", rare("fpu_set_fpregset", "((const uint32_t *)fp)[41] == 0xfeedface && ((const uint16_t *)fp)[99] == 0xbe5a")],
  "a branch behind two constants": ["rare branch", rare("fpu_signal_copyin", "kuc->uc_mcontext.gregs[3] == 0x1234567812345678L && kuc->uc_sigmask[2] == 0xfeedface")],
  "a branch behind shifted bits": ["rare branch", rare("fpu_set_fpregset", "(((const uint64_t *)fp)[22] >> 13 & 0xffffff) == 0xc0ffee")],
  "a call inside ASSERT": ["contract", ["fpu_signal_copyin", /(bzero\(fpu.*\));/, "ASSERT(($1, 1));"]],
  "a sleep in a context operation": ["contract", atStartOf("kernel_fpu_ctx_save", "kmem_free(kmem_alloc(8, KM_SLEEP), 8);")],
  "a local made static": ["two threads", ["fpu_signal_copyout", "uc_xsave_t ucx", "static uc_xsave_t ucx"]],
  "a counter that wraps": ["long life", atStartOf("fpu_signal_copyout", "static uint8_t calls; if (++calls == 0) return (EFAULT);")],
};
