// Every decision that the oracle makes. Ids are stable and never reused.

/** One decision of the kernel, the processor or the harness. */
export interface Rule {
  /** A stable name, such as `xregs.entry-align`. */
  readonly id: string;
  /** What a step that the rule stops gets: an errno name or `PANIC`. Otherwise `OK`. */
  readonly errno: string;
  /** The illumos function or manual section that it comes from. */
  readonly source: string;
  /** The rule, in one sentence. */
  readonly text: string;
}

export interface NumberedRule extends Rule {
  readonly index: number;
}

/** Rules of this source keep a sequence of steps possible; illumos has no such check. */
export const HARNESS = "harness";

// deno-fmt-ignore
const TABLE = {
  "proc.command-short": ["EINVAL", "prwritectl", "A control message starts with a whole command word."],
  "proc.command-known": ["EINVAL", "prwritectl", "The command is one that the kernel knows."],
  "proc.header-short": ["EINVAL", "prwriteminxreg", "PCSXREG is followed by at least the 32-byte header."],
  "proc.xregs-type": ["EINVAL", "prwritesizexreg", "pr_type is PR_TYPE_XSAVE, which is 1."],
  "proc.xregs-without-xsave": ["PANIC", "fpu_proc_xregs_max_size", "Asking for the size limit panics a kernel that does not use XSAVE."],
  "proc.size-max": ["EINVAL", "fpu_proc_xregs_max_size", "pr_size is at most the save area's size plus 4096."],
  "proc.size-min": ["EINVAL", "prwritesizexreg", "pr_size covers the 32-byte header."],
  "proc.operand-short": ["EINVAL", "prwritectl", "The write holds the whole operand: pr_size bytes, or one fpregset."],
  "proc.padding-short": ["EINVAL", "prwritectl", "A message is padded to a whole word, unless it ends a 64-bit write."],
  "proc.gone": ["ENOENT", "prlock", "The thread exists and has an lwp. This is all that PCNULL needs."],
  "proc.system": ["EBUSY", "pr_control", "A system process cannot be written to."],
  "proc.model": ["EOVERFLOW", "pr_control32", "A 32-bit debugger can only work on a 32-bit process."],
  "proc.system-model": ["OK", "pr_read_fpregs", "A debugger of either model can read a system process."],
  "proc.stopped": ["EBUSY", "pr_control", "Only a stopped thread can be written to, so none can write to itself."],
  "proc.written": ["OK", "prwritectl", "Messages take effect in order, up to the first that fails."],

  "xregs.flags": ["EINVAL", "prsetprxregs", "pr_flags is zero."],
  "xregs.pad": ["EINVAL", "prsetprxregs", "The four pr_pad words are zero."],
  "xregs.no-entries": ["EINVAL", "prsetprxregs", "pr_ninfo is not zero."],
  "xregs.table-fits": ["EINVAL", "prsetprxregs", "The table of pr_ninfo entries ends within pr_size."],
  "xregs.entry-type": ["EINVAL", "prsetprxregs", "pri_type is from 1 to 6, or that of a declared component."],
  "xregs.entry-flags": ["EINVAL", "prsetprxregs", "pri_flags is zero."],
  "xregs.entry-size": ["EINVAL", "prsetprxregs", "pri_size is exactly the size of the entry's type."],
  "xregs.entry-align": ["EINVAL", "prsetprxregs", "pri_offset is a multiple of 8 for XCR and opmask, and of 16 for the rest; a declared component may need less."],
  "xregs.entry-after-table": ["EINVAL", "prsetprxregs", "An entry's data starts after the table."],
  "xregs.entry-fits": ["EINVAL", "prsetprxregs", "An entry's data ends within pr_size."],
  "xregs.known-type": ["EINVAL", "fpu_proc_xregs_set", "An entry of unknown type is refused even if the caller let it through."],
  "xregs.xcr0": ["EINVAL", "fpu_proc_xregs_xcr_valid", "An XCR entry repeats the kernel's own XCR0."],
  "xregs.xfd": ["EINVAL", "fpu_proc_xregs_xcr_valid", "An XCR entry's xfd is zero."],
  "xregs.xcr-pad": ["EINVAL", "fpu_proc_xregs_xcr_valid", "An XCR entry's padding is zero."],
  "xregs.reserved": ["EINVAL", "fpu_proc_xregs_xsave_valid", "The 48 reserved bytes of the XSAVE header are zero."],
  "xregs.xcomp": ["EINVAL", "fpu_proc_xregs_xsave_valid", "xcomp_bv is zero, as the compacted form is not accepted."],
  "xregs.bv-enabled": ["EINVAL", "fpu_proc_xregs_xsave_valid", "xstate_bv has no bit outside XCR0."],
  "xregs.ilp32-ymm": ["EINVAL", "fpu_proc_xregs_ymm_valid", "For a 32-bit process, the upper halves of ymm8-15 are zero, whatever xstate_bv says."],
  "xregs.ilp32-zmm": ["EINVAL", "fpu_proc_xregs_zmm_valid", "For a 32-bit process, the upper halves of zmm8-15 are zero, whatever xstate_bv says."],
  "xregs.ilp32-hi-zmm": ["EINVAL", "fpu_proc_xregs_hi_zmm_valid", "For a 32-bit process, zmm16-31 are zero, whatever xstate_bv says."],
  "xregs.xsave-required": ["EINVAL", "fpu_proc_xregs_set", "There is an XSAVE entry."],
  "xregs.bv-has-entry": ["EINVAL", "fpu_proc_xregs_set", "Each bit of xstate_bv has an entry."],
  "xregs.last-wins": ["OK", "fpu_proc_xregs_set", "Of several entries of one type, all are checked and the last is used."],
  "xregs.entry-ignored": ["OK", "fpu_proc_xregs_set", "An entry whose bit is clear in xstate_bv is not stored."],
  "xregs.mxcsr-masked": ["OK", "fpu_proc_xregs_xsave_set", "MXCSR bits that the CPU lacks are dropped."],
  "xregs.mxcsr-default": ["OK", "fpu_proc_xregs_xsave_set", "With AVX but neither x87 nor SSE in xstate_bv, MXCSR becomes 0x1f80."],
  "xregs.mxcsr-zero": ["OK", "fpu_proc_xregs_xsave_set", "With none of x87, SSE and AVX in xstate_bv, MXCSR becomes 0."],
  "xregs.write-blank": ["OK", "fpu_proc_xregs_set", "A write to a thread that has no state yet does not mark the state valid."],
  "xregs.written": ["OK", "fpu_proc_xregs_set", "An accepted write replaces the whole save area, and keeps status and xstatus."],
  "xregs.read-without-xsave": ["OK", "pr_read_xregs", "The xregs file is empty when the kernel does not use XSAVE."],
  "xregs.read-stopped": ["EBUSY", "pr_read_xregs", "The xregs of a thread that is not stopped can be read only by itself."],
  "xregs.read-past-end": ["OK", "pr_read_xregs", "A read at or past the end gives no bytes, and leaves the thread alone."],
  "xregs.read-unstarted": ["OK", "fpu_proc_xregs_xsave_fill", "Without FPU_EN, the XSAVE entry holds illumos's initial state."],
  "xregs.read-initial": ["OK", "fpu_proc_xregs_std_fill", "A component whose bit is clear reads as zeros."],
  "xregs.read": ["OK", "fpu_proc_xregs_get", "A read has an XCR entry, an XSAVE entry, and one for each enabled component."],

  "legacy.x87-initial": ["OK", "fpu_xsave_to_fxsave", "With the x87 bit clear, x87 state reads as the hardware's initial state, FCW 0x37f."],
  "legacy.sse-initial": ["OK", "fpu_xsave_to_fxsave", "With the SSE bit clear, the xmm registers read as zeros."],
  "legacy.mxcsr-by-avx": ["OK", "fpu_xsave_to_fxsave", "With the SSE bit clear and the AVX bit set, the saved MXCSR is reported."],
  "legacy.mxcsr-assumed": ["OK", "fpu_xsave_to_fxsave", "With the SSE and AVX bits clear, MXCSR reads as 0x1f80 whatever was saved."],

  "fpregs.read-blank": ["OK", "fpu_get_fpregset", "A thread that has no state yet reads as illumos's initial state."],
  "fpregs.read-running": ["OK", "fpu_get_fpregset", "A thread running elsewhere reads as it was last saved."],
  "fpregs.read": ["OK", "fpu_get_fpregset", "A read gives the 512 legacy bytes, then status and xstatus."],
  "fpregs.mxcsr-unmasked": ["OK", "fpu_set_fpregset", "A 64-bit fpregset's MXCSR is stored with the bits that the CPU lacks."],
  "fpregs.written": ["OK", "fpu_set_fpregset", "A write stores the legacy bytes and both status words, and keeps later components."],
  "fpregs32.narrowed": ["OK", "fpregset_nto32", "The 32-bit form has two tag bits a register, 32-bit pointers and xmm0-7."],
  "fpregs32.negative-zero": ["OK", "fpregset_nto32", "Negative zero is tagged special."],
  "fpregs32.mxcsr-masked": ["OK", "fpregset_32ton", "Converting from the 32-bit form drops the MXCSR bits that the CPU lacks."],
  "fpregs32.stale": ["OK", "setfpregs32", "After a 32-bit PCSFPREG, xmm8-15 and the other bytes that it lacks are undefined."],

  "context.ucontext-fault": ["EFAULT", "getsetcontext", "The parts of the ucontext that the call uses are mapped."],
  "context.no-fpu": ["OK", "savecontext", "Without FPU_EN, UC_FPU is clear and no FPU state is saved."],
  "context.no-extension": ["OK", "savecontext", "Without XSAVE or a uc_xsave pointer, UC_XSAVE is clear and only fpregs is filled."],
  "context.saved": ["OK", "savecontext", "A saved context has the legacy state in fpregs and the rest behind uc_xsave."],
  "context.fpu-kept": ["OK", "restorecontext", "Without UC_FPU or UC_XSAVE, the FPU state is kept."],

  "ucx.null": ["EINVAL", "fpu_signal_copyin", "With UC_XSAVE, uc_xsave is not zero."],
  "ucx.needs-xsave": ["ENOTSUP", "fpu_signal_copyin", "A uc_xsave_t can be copied in or out only when the kernel uses XSAVE."],
  "ucx.header-fault": ["EFAULT", "fpu_signal_copyin", "The 16-byte header is mapped."],
  "ucx.version": ["EINVAL", "fpu_signal_copyin", "ucx_vers is 0x75630001."],
  "ucx.length-min": ["EINVAL", "fpu_signal_copyin", "ucx_len covers the 16-byte header."],
  "ucx.length-max": ["EINVAL", "fpu_signal_copyin", "ucx_len is at most the save area's size."],
  "ucx.bv-enabled": ["EINVAL", "fpu_signal_copyin", "ucx_bv has no bit outside XCR0."],
  "ucx.user-limit": ["EINVAL", "fpu_signal_copyin", "The ucx_len bytes at uc_xsave end at or below the user address limit."],
  "ucx.bv-legacy": ["EINVAL", "fpu_signal_copyin_xmm", "ucx_bv has neither the x87 nor the SSE bit."],
  "ucx.component-fits": ["EOVERFLOW", "fpu_signal_copyin_std", "Each component in ucx_bv ends within ucx_len."],
  "ucx.component-fault": ["EFAULT", "fpu_signal_copyin_std", "Each component in ucx_bv is mapped."],
  "ucx.mxcsr-masked": ["OK", "fpu_signal_copyin_xmm", "With UC_FPU and UC_XSAVE, MXCSR bits that the CPU lacks are dropped."],
  "ucx.legacy-zero": ["OK", "fpu_signal_copyin_xmm", "With UC_XSAVE but not UC_FPU, the legacy bytes become zero, MXCSR included."],
  "ucx.restored": ["OK", "fpu_set_xsave", "An accepted uc_xsave_t replaces the whole state, so absent components become initial."],
  "ucx.out-component-fault": ["EFAULT", "fpu_signal_copyout_std", "Components are written in order, and the first that faults ends the copy."],
  "ucx.out-header-fault": ["EFAULT", "fpu_signal_copyout", "The header is written last, and must be mapped."],
  "ucx.out": ["OK", "fpu_signal_copyout", "Only the components past SSE whose bit is set are written, packed in order."],

  "signal.altstack-set": ["OK", "sigaltstack", "An alternate stack is recorded for the handlers that ask for it."],
  "signal.altstack-min": ["ENOMEM", "sigaltstack", "An alternate stack has at least 2048 bytes."],
  "signal.altstack-busy": ["EPERM", "sigaltstack", "An alternate stack cannot be changed while it is in use."],
  "signal.altstack": ["OK", "sendsig", "A handler that asks for the alternate stack starts at its top, unless already on it."],
  "signal.entry-align": ["OK", "sendsig", "A 64-bit frame moves down 8 bytes if it would start on a multiple of 16."],
  "signal.user-limit": ["EFAULT", "sendsig", "The frame lies below the user address limit, or the process is killed."],
  "signal.frame-fault": ["EFAULT", "sendsig", "The whole frame is mapped, or the process is killed."],
  "signal.delivered": ["OK", "sendsig", "The frame holds the FPU state, and the handler starts with the interrupted registers."],

  "thread.save-live": ["OK", "fp_save", "State that the CPU holds is saved before use, and reloaded on return to user mode."],
  "thread.discard-live": ["OK", "fp_free", "State about to be replaced is marked valid without being saved."],
  "thread.own": ["PANIC", "fpu.c's VERIFY checks", "Only a thread itself may reach its live state or its signal state."],
  "thread.not-in-kernel-use": ["PANIC", "fpu.c's VERIFY checks", "A thread that is using the FPU in the kernel may not reach its live or signal state."],
  "thread.enabled": ["PANIC", "fpu_signal_size", "Signal state is only taken from a thread with FPU_EN."],
  "thread.needs-xsave": ["PANIC", "fpu_set_xsave", "A whole save area is only stored when the kernel uses XSAVE."],
  "thread.exec": ["OK", "fp_exec", "exec loads FCW 0x137f and MXCSR 0x1f80, and clears x87, SSE and AVX registers."],
  "thread.exec-alone": ["OK", "exec_args", "exec ends the other lwps of its process."],
  "thread.interrupt": ["OK", "intr_thread_prolog", "An interrupt thread borrows the lwp of the thread that it interrupts, whose registers stay in the CPU."],
  "thread.guest": ["OK", "hma_fpu_start_guest", "A guest runs with registers of its own, and the thread then has its own back."],
  "thread.inherit": ["OK", "fp_new_lwp", "A child inherits FCW and MXCSR's control bits, and nothing else."],
  "thread.created": ["OK", "fp_lwp_init", "A thread that inherits nothing starts without FPU_EN."],
  "thread.seed": ["OK", "fp_seed", "A thread without FPU_EN gets the initial state on its way to user mode."],
  "thread.seed-written": ["OK", "fp_seed", "A thread whose state was marked valid before it ran starts with that state."],
  "thread.switch-out": ["OK", "fpsave_ctxt", "Leaving the CPU saves the state if the flags are exactly FPU_EN."],
  "thread.switch-in": ["OK", "fprestore_ctxt", "The state is loaded if the flags are exactly FPU_EN and FPU_VALID."],
  "thread.resume": ["OK", "sys_rtt_common", "Return to user mode reloads the FPU if an update is pending."],
  "thread.exit": ["OK", "fp_lwp_cleanup", "A thread's save area and signal buffer are freed with it."],
  "thread.setcw-default": ["OK", "fpsetcw", "Setting the default control words on a thread without FPU_EN does nothing."],
  "thread.setcw-masked": ["OK", "fpsetcw", "MXCSR bits that the CPU lacks are dropped."],
  "thread.setcw": ["OK", "fpsetcw", "FCW and MXCSR are stored in the saved state, and its x87 bit is set."],
  "thread.auxv": ["OK", "fpu_auxv_info", "The aux vector gives the save mechanism and the save area's size."],

  "trap.x87-none": ["OK", "fpexterrflt", "An x87 trap without ES in the status word sends no signal."],
  "trap.x87": ["OK", "fpexterrflt", "An x87 trap moves the status word to status, and clears its exceptions."],
  "trap.simd": ["OK", "fpsimderrflt", "A SIMD trap copies MXCSR to xstatus and FSW to status, and clears nothing."],
  "trap.priority": ["OK", "fpe_sicode", "si_code is the first unmasked of invalid, divide, denormal, overflow, underflow and inexact."],
  "trap.default": ["OK", "fpe_sicode", "With no unmasked exception, si_code is FPE_FLTINV."],

  "kfpu.alloc": ["OK", "kernel_fpu_alloc", "A new kernel state holds the initial registers."],
  "kfpu.alloc-fails": ["ENOMEM", "kernel_fpu_alloc", "If either allocation fails, nothing stays allocated."],
  "kfpu.free": ["OK", "kernel_fpu_free", "Freeing a kernel state frees its save area too."],
  "kfpu.nested": ["PANIC", "kernel_fpu_begin", "Kernel FPU use does not nest."],
  "kfpu.state-busy": ["PANIC", "kernel_fpu_begin", "A kernel state serves one thread at a time."],
  "kfpu.lwp-system": ["PANIC", "kernel_fpu_begin", "KFPU_USE_LWP is for threads of a system process."],
  "kfpu.lwp-no-state": ["PANIC", "kernel_fpu_begin", "KFPU_USE_LWP takes no kernel state."],
  "kfpu.interrupt-no-state": ["EPERM", HARNESS, "An interrupt thread may not sleep, so it can use the FPU only with KFPU_NO_STATE."],
  "kfpu.begin": ["OK", "kernel_fpu_begin", "The thread's own state is saved, and the kernel starts from the initial registers."],
  "kfpu.reinitialise": ["OK", "kernel_fpu_begin", "A kernel state that was saved into is reset before its next use."],
  "kfpu.switch": ["OK", "kernel_fpu_ctx_save", "The kernel's registers are saved and reloaded across a switch."],
  "kfpu.no-switch": ["PANIC", "kernel_fpu_no_swtch", "A thread using KFPU_NO_STATE may not leave the CPU."],
  "kfpu.not-begun": ["PANIC", "kernel_fpu_end", "Only kernel FPU use that has begun can end."],
  "kfpu.wrong-state": ["PANIC", "kernel_fpu_end", "Kernel FPU use ends with the state that it began with."],
  "kfpu.end-disables": ["OK", "kernel_fpu_end", "A system thread that is not an interrupt ends with CR0.TS set."],
  "kfpu.end": ["OK", "kernel_fpu_end", "The kernel's registers are discarded, and FPU_KERNEL is cleared."],

  "cpu.unavailable": ["PANIC", "SDM vol. 3, 2.5", "An FPU instruction raises #NM while CR0.TS is set."],
  "cpu.mxcsr-reserved": ["PANIC", "SDM vol. 1, 11.6.6", "Loading an MXCSR bit outside MXCSR_MASK raises #GP."],
  "cpu.initialised": ["OK", "SDM vol. 1, 13.8", "XRSTOR initialises a component whose bit is clear, whatever its bytes hold."],
  "cpu.mxcsr-always": ["OK", "SDM vol. 1, 13.8.1", "Standard XRSTOR loads MXCSR even if the SSE and AVX bits are clear."],
  "cpu.stale-bytes": ["OK", "SDM vol. 1, 13.9", "XSAVEOPT does not write a component that it saves with its bit clear."],
  "cpu.in-use": ["OK", "SDM vol. 1, 13.6", "A component in its initial state may be saved with its bit set."],
  "cpu.registers": ["OK", "SDM vol. 1, 13.5", "Code reaches the registers that XCR0 and its data model give it."],

  "step.possible": ["EPERM", HARNESS, "A step that no caller of fpu.c could take in this state does nothing."],
  "step.done": ["OK", HARNESS, "A step that needs no decision simply takes place."],
} as const satisfies Record<string, readonly [errno: string, source: string, text: string]>;

export type RuleId = keyof typeof TABLE;

export const NUMBERED_RULES: readonly NumberedRule[] = Object.entries(TABLE)
  .map(([id, [errno, source, text]], index) => ({ id, errno, source, text, index }));

export const RULE = Object.fromEntries(NUMBERED_RULES.map((rule) => [rule.id, rule])) as Readonly<
  Record<RuleId, NumberedRule>
>;

/** Every rule, in the order of the kernel's checks. */
export const RULES: readonly Rule[] = NUMBERED_RULES.map(({ index: _, ...rule }) => rule);

/** Earlier releases lacked these, so a case that they stored may expect something else from here on. */
export const CORRECTIONS: readonly NumberedRule[] = ([
  "xregs.read-stopped",
  "proc.system-model",
  "thread.exec-alone",
  "thread.interrupt",
  "kfpu.interrupt-no-state",
] as const).map((id) => RULE[id]);
