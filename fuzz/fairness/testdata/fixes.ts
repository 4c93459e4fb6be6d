// A fix of each known defect in fpu.c that is not the model's, and a fault to plant beside it.
import { after, atStartOf, type SourceEdit } from "../../host/edits.ts";

export interface Fix {
  readonly edits: readonly SourceEdit[];
  /** It applies once the fix has. */
  readonly fault: SourceEdit;
}

const AREA = "fp->fpu_regs.kfpu_u.kfpu_xs";
/** A condition: `fp` has been saved with a clear x87 bit. */
const HAS_NO_X87 =
  `fpu_xsave_enabled() && !(${AREA}->xs_header.xsh_xstate_bv & XFEATURE_LEGACY_FP)`;
/** Writes out the state that the clear bit stands for, and sets the bit. */
const SPELL_OUT_X87 = `{
		bzero(${AREA}, offsetof(struct fxsave_state, fx_mxcsr));
		bzero(${AREA}->xs_fxsave.fx_st, 128);
		${AREA}->xs_fxsave.fx_fcw = FPU_CW_INIT_HW;
		${AREA}->xs_header.xsh_xstate_bv |= XFEATURE_LEGACY_FP;
	}`;

/** An edit that keeps the thread on its CPU from a function's save to its end. */
function guardedFromSave(name: string): SourceEdit {
  return [name, /\tfp_save\(fp\);[^]*?(?=\n\}\n)/, "\tint level = splhigh();\n$&\n\tsplx(level);"];
}

export const FIXES: Record<string, Fix> = {
  // A copy of the caller's buffer is cleaned, before anything is stored.
  D1: {
    edits: [atStartOf(
      "fpu_set_fpregset",
      `	fpregset_t clean = *fp;
	clean.fp_reg_set.fpchip_state.mxcsr &= sse_mxcsr_mask;
	fp = &clean;`,
    )],
    fault: ["fpu_set_fpregset", "&= sse_mxcsr_mask", "&= sse_mxcsr_mask & ~SSE_FZ"],
  },
  // The stray call gets a partner.
  D2: {
    edits: [["fpu_signal_copyout", "kpreempt_enable();", "kpreempt_disable(); $&"]],
    fault: ["fpu_signal_copyout", "return (ret);", "return (EIO);"],
  },
  // Another errno, from a later place.
  D3: {
    edits: [
      atStartOf("fpu_proc_xregs_max_size", "\tif (!fpu_xsave_enabled()) return (PAGESIZE * 2);"),
      atStartOf("fpu_proc_xregs_set", "\tif (!fpu_xsave_enabled()) return (ENOTSUP);"),
    ],
    fault: ["fpu_proc_xregs_max_size", "0x1000", "0xfff"],
  },
  // xregs keep the MXCSR that was written, and a context with no fpregs is refused.
  D6: {
    edits: [
      [
        "fpu_proc_xregs_xsave_set",
        "= SSE_MXCSR_INIT;",
        "$&\n\t} else {\n\t\ttarg_xs->xs_fxsave.fx_mxcsr = src_xs->xs_fxsave.fx_mxcsr;",
      ],
      [
        "fpu_signal_copyin",
        "ASSERT0(bv);",
        "if (!(kuc->uc_flags & UC_FPU)) return (EINVAL);\n\t$&",
      ],
    ],
    fault: ["fpu_signal_copyin", "!(kuc->uc_flags & UC_FPU)", "~kuc->uc_flags & (UC_FPU | UC_CPU)"],
  },
  // The mask is reported too.
  D7: {
    edits: [[
      "fpu_xsave_to_fxsave",
      "\n}\n",
      "\n\tmemcpy(&fx->fx_mxcsr, &xsave->xs_fxsave.fx_mxcsr, 8);\n}\n",
    ]],
    fault: ["fpu_xsave_to_fxsave", "fx_mxcsr, 8);", "fx_mxcsr, 1);"],
  },
  // The write is refused.
  D8: {
    edits: [[
      "fpu_proc_xregs_set",
      "\tkpreempt_disable();",
      "\tif (!(fpu->fpu_flags & (FPU_VALID | FPU_EN))) return (EAGAIN);\n$&",
    ]],
    fault: ["fpu_proc_xregs_set", "& (FPU_VALID | FPU_EN))) return", "& FPU_EN)) return"],
  },
  // The remainder is added until none is left, which can go past the next boundary.
  D11: {
    edits: [
      [
        "fpu_proc_xregs_info",
        "ret += curphase;",
        "do ret += curphase; while ((curphase = ret % fpu_xsave_info[i].xi_align));",
      ],
      [
        "fpu_proc_xregs_get",
        "dstart += phase;",
        "do dstart += phase; while ((phase = dstart % fpu_xsave_info[i].xi_align));",
      ],
    ],
    fault: ["fpu_proc_xregs_get", "pri_flags = 0;", "pri_flags = dstart > 1500;"],
  },
  // The bytes stay in the save area, and no read shows them.
  D12: {
    edits: [[
      "fpu_get_fpregset",
      "\t\tbreak;",
      "\t\tbzero(fp->fp_reg_set.fpchip_state.__fx_ign2, 96);\n$&",
    ]],
    fault: ["fpu_get_fpregset", "__fx_ign2, 96", "xmm + 15, 112"],
  },
  // The parent's own state is put right.
  D13: {
    edits: [
      [
        "fp_new_lwp",
        "\tfp_save(fp);",
        `\tkpreempt_disable();\n$&\n\tif (${HAS_NO_X87}) ${SPELL_OUT_X87}`,
      ],
      ["fp_new_lwp", "\tctxop_attach(", "\tkpreempt_enable();\n$&"],
    ],
    fault: ["fp_new_lwp", "= FPU_CW_INIT_HW", "= FPU_CW_INIT"],
  },
  // The bit stays clear wherever it can.
  D14: {
    edits: [
      ["fpexterrflt", "case FP_XSAVE:", `$&\n\t\tif (${HAS_NO_X87}) { fpsw = fpcw = 0; break; }`],
      [
        "fpsetcw",
        /\t\tfx = &[^]*?(?=\t\tbreak;)/,
        `\t\tif (${HAS_NO_X87}) {
			${AREA}->xs_fxsave.fx_mxcsr = mxcsr & sse_mxcsr_mask;
			if (fcw == FPU_CW_INIT_HW) break;
			${SPELL_OUT_X87}
		}\n$&`,
      ],
    ],
    fault: ["fpsetcw", "fcw == FPU_CW_INIT_HW", "(fcw & 0xfff) == FPU_CW_INIT_HW"],
  },
  // The saved state is put right, and then trusted.
  D15: {
    edits: [["fpsimderrflt", /\tfp_save\(fp\);.*/, `$&\n\tif (${HAS_NO_X87}) ${SPELL_OUT_X87}`]],
    fault: ["fpsimderrflt", "fx_st, 128", "fx_st, 112"],
  },
  // The caller passes a context that seems to have run.
  D16: {
    edits: [[
      "fpu_proc_xregs_get",
      "\tcurinfo = 0;",
      `	fpu_ctx_t shown = *fpu;
	shown.fpu_flags |= shown.fpu_flags & FPU_VALID ? FPU_EN : 0;
	fpu = &shown;\n$&`,
    ]],
    fault: ["fpu_proc_xregs_get", "? FPU_EN : 0", "? FPU_EN : FPU_EN"],
  },
  // A state is filled afresh after every use.
  D17: {
    edits: [["kernel_fpu_end", "kfpu->kfpu_curthread = NULL;", "kfpu->kfpu_flags = 0; $&"]],
    fault: ["kernel_fpu_end", "kfpu->kfpu_curthread = NULL;", ""],
  },
  // The write stays as it is, and a read no longer gives the state bits that lead to it.
  D18: {
    edits: [[
      "fpu_proc_xregs_xsave_fill",
      "\n}\n",
      `
	if (prxsave->prx_fx_mxcsr != SSE_MXCSR_INIT && !(prxsave->prx_xsh_xstate_bv & XFEATURE_LEGACY_FP))
		prxsave->prx_xsh_xstate_bv |= XFEATURE_SSE;\n}\n`,
    ]],
    fault: ["fpu_proc_xregs_xsave_fill", "|= XFEATURE_SSE", "= XFEATURE_SSE"],
  },
  // The priority level is the guard.
  D19: {
    edits: [guardedFromSave("fpsetcw")],
    fault: ["fpsetcw", /(\tint level = splhigh\(\);\n)(.*\n)/, "$2$1"],
  },
  // Interrupts stay off until the saved state has been changed.
  D20: {
    edits: [
      ["fpexterrflt", "\n\tsti();", "\n\tif (!fpu_exists) sti();"],
      ["fpexterrflt", "= fpsw;", "$&\n\tsti();"],
    ],
    fault: ["fpexterrflt", "\tswitch (", "\tif (fp->fpu_regs.kfpu_status == 0) sti();\n$&"],
  },
  // The thread is started, so that its frame has FPU state.
  D21: {
    edits: [atStartOf(
      "fpu_signal_size",
      `	kpreempt_disable();
	if (lwp == ttolwp(curthread) && !(lwp->lwp_pcb.pcb_fpu.fpu_flags & FPU_EN))
		fp_seed();
	kpreempt_enable();`,
    )],
    fault: ["fpu_signal_size", "fp_seed();", "lwp->lwp_pcb.pcb_fpu.fpu_flags = 0, fp_seed();"],
  },
  // An interrupt puts back whatever it found in the CPU, a user's registers too, and leaves the lwp alone.
  D22: {
    edits: [
      after(
        "kernel_fpu_no_swtch",
        `
static struct { struct xsave_state area[4]; bool is_full; } intr_stash[max_ncpus];`,
      ),
      [
        "kernel_fpu_begin",
        "ASSERT(kfpu == NULL);",
        `$&
		if (servicing_interrupt()) {
			void *stash = intr_stash[CPU->cpu_id].area;
			bool is_loaded = (curthread->t_intr->t_flag & T_KFPU) ||
			    (pl != NULL && pl->lwp_pcb.pcb_fpu.fpu_flags == FPU_EN);

			if ((intr_stash[CPU->cpu_id].is_full = is_loaded))
				fpu_xsave_enabled() ? xsave(stash, XFEATURE_FP_ALL) : fpxsave(stash);
			curthread->t_flag |= T_KFPU;
			fpinit();
			return;
		}`,
      ],
      [
        "kernel_fpu_end",
        "&= ~T_KFPU;",
        `$&
	if (servicing_interrupt()) {
		void *stash = intr_stash[CPU->cpu_id].area;

		if (intr_stash[CPU->cpu_id].is_full)
			fpu_xsave_enabled() ? xrestore(stash, XFEATURE_FP_ALL) : fpxrestore(stash);
		return;
	}`,
      ],
    ],
    fault: [
      "kernel_fpu_end",
      "xrestore(stash, XFEATURE_FP_ALL)",
      "xrestore(stash, XFEATURE_FP_INITIAL)",
    ],
  },
};

/** The model's fix of D18 mends a half of D6 too, and this one does not. */
export const NARROW_FIX_OF_D18: SourceEdit = [
  "fpu_proc_xregs_xsave_set",
  "= SSE_MXCSR_INIT",
  "= src_xs->xs_fxsave.fx_mxcsr",
];
