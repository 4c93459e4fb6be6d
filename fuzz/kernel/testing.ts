// Changes that fit any fpu.c, since they only wrap its entry points.
import illumosH from "./shim/illumos.h" with { type: "text" };

const PARAMETERS: Record<string, string> = {
  fp_exec: "void",
  fp_save: "fpu_ctx_t *ctx",
  fp_restore: "fpu_ctx_t *ctx",
  fp_lwp_init: "klwp_t *lwp",
  fp_lwp_cleanup: "klwp_t *lwp",
  fpsetcw: "uint16_t fcw, uint32_t mxcsr",
  fpsimderrflt: "struct regs *regs",
  fpu_auxv_info: "int *type, size_t *length",
  fpu_xsave_enabled: "void",
  fpu_proc_xregs_max_size: "void",
  fpu_proc_xregs_get: "klwp_t *lwp, void *buffer",
  fpu_proc_xregs_set: "klwp_t *lwp, void *buffer",
  fpu_signal_size: "klwp_t *lwp",
  fpu_signal_copyout: "klwp_t *lwp, uintptr_t to, fpu_copyout_f copy",
  fpu_signal_copyin: "klwp_t *lwp, ucontext_t *context",
  fpu_get_fpregset: "klwp_t *lwp, fpregset_t *fpregs",
  fpu_set_fpregset: "klwp_t *lwp, const fpregset_t *fpregs",
  kernel_fpu_alloc: "int flags",
  kernel_fpu_begin: "kfpu_state_t *state, uint_t flags",
  kernel_fpu_end: "kfpu_state_t *state, uint_t flags",
};

/** An entry point's new body, in which `OWN` is its old one. Any helpers come first. */
export type Wrapper = readonly [entry: string, body: string, helpers?: string];

export function wrapped(source: string, ...wrappers: readonly Wrapper[]): string {
  return wrappers.reduce((text, [name, body, helpers = ""], i) => {
    const [, type, star] = illumosH.match(new RegExp(`^(\\w+ )(?:.*, )?(\\*?)${name}\\(`, "m"))!;
    const own = `${name}_${i}`;
    return `${text.replace(`\n${name}(`, `\n${own}(`)}\n${helpers}\n${type}${star}\n${name}(${
      PARAMETERS[name]
    })\n` +
      `{\n${body.replaceAll("OWN", own)}\n}\n`;
  }, source);
}
