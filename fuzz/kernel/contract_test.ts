// @ts-nocheck: these tests have no type annotations
// Each part of the kernel's contract has a fault that a plain campaign finds, and a lawful use that passes.
import assert from "node:assert/strict";
import { assertExit, fuzzed, SAMPLE, sampleTest, summariesOf } from "../host/testing.ts";
import { wrapped } from "./testing.ts";

const AUXV = "OWN(type, length);";
const LOCK = "static kmutex_t lock;";
const readThrough = (buffer, enter = "", leave = "") =>
  `${enter} *${buffer} = *fpregs; OWN(lwp, ${buffer}); *fpregs = *${buffer}; ${leave}`;
const ops = (name, callbacks) =>
  `static const struct ctxop_template ${name} = { .ct_rev = CTXOP_TPL_REV, ${callbacks} };`;
const forEveryExec = (
  helpers,
  argument = "NULL",
) => ["fp_exec", `ctxop_install(curthread, &ops, ${argument}); OWN();`, helpers];

// deno-fmt-ignore
const CONTRACT = {
  "ASSERT is left out without DEBUG": {
    fault: ["fpu_auxv_info", `ASSERT((${AUXV.slice(0, -1)}, 1));`],
    sign: /only without DEBUG/,
    lawful: ["fpu_proc_xregs_get", "#ifdef DEBUG\nmemset(buffer, 0xa5, 32);\n#endif\nOWN(lwp, buffer);"],
  },
  "so is what stands under #ifdef DEBUG": {
    fault: ["fpu_get_fpregset", "OWN(lwp, fpregs); uint32_t *mask = &fpregs->fp_reg_set.fpchip_state.xstatus, was = *mask; *mask = 1;\n#ifdef DEBUG\n*mask = was;\n#endif"],
    sign: /xstatus[^]*only without DEBUG/,
  },
  "VERIFY3B compares values, and not their truth": {
    fault: ["fpu_auxv_info", `VERIFY3B(2, ==, B_TRUE); ${AUXV}`],
    sign: /got PANIC/,
    lawful: ["fpu_auxv_info", `VERIFY3B(2 > 1, ==, B_TRUE); ${AUXV}`],
  },
  "the stack is small": {
    fault: ["fpu_auxv_info", `char large[16384]; bzero(large, sizeof (large)); ${AUXV}`],
    sign: /stack overflow.* in fpu_auxv_info/,
    lawful: ["fpu_auxv_info", `char area[4096]; bzero(area, sizeof (area)); ${AUXV}`],
  },
  "an allocation of no bytes gives NULL": {
    fault: ["fpu_auxv_info", `void *p = kmem_alloc(0, KM_SLEEP); VERIFY(p != NULL); kmem_free(p, 0); ${AUXV}`],
    sign: /got PANIC/,
    lawful: ["fpu_auxv_info", `kmem_free(kmem_alloc(0, KM_SLEEP), 0); ${AUXV}`],
  },
  "KM_NOSLEEP may fail": {
    fault: ["fpu_auxv_info", `int *p = kmem_alloc(4, KM_NOSLEEP); *p = 0; kmem_free(p, 4); ${AUXV}`],
    sign: /KM_NOSLEEP allocation 1 of the step fails/,
    lawful: ["fpu_proc_xregs_max_size", "void *p = kmem_alloc(64, KM_NOSLEEP); if (p != NULL) kmem_free(p, 64); return (OWN());"],
  },
  "and may succeed": {
    fault: ["fpu_auxv_info", `if (kmem_alloc(4, KM_NOSLEEP) == NULL) (void) 0; ${AUXV}`],
    sign: /leak of 4 bytes/,
  },
  "a call with KM_NOSLEEP may not sleep": {
    fault: ["kernel_fpu_alloc", "return (OWN(curthread->t_intr != NULL ? flags : KM_SLEEP));"],
    sign: /a call with KM_NOSLEEP can sleep/,
    lawful: ["kernel_fpu_alloc", "kfpu_state_t *state; mutex_enter(&ahead_lock); state = ahead; ahead = NULL; mutex_exit(&ahead_lock); if (state != NULL) return (state); if ((state = OWN(flags)) == NULL) return (NULL); mutex_enter(&ahead_lock); if (ahead == NULL) ahead = OWN(KM_NOSLEEP); mutex_exit(&ahead_lock); return (state);", "static kmutex_t ahead_lock; static kfpu_state_t *ahead;"],
  },
  "an interrupt thread may not sleep": {
    fault: ["kernel_fpu_end", "OWN(state, flags); kmem_free(kmem_alloc(8, KM_SLEEP), 8);"],
    sign: /an interrupt thread can sleep/,
    lawful: ["kernel_fpu_begin", "if (!(flags & KFPU_NO_STATE)) kmem_free(kmem_alloc(8, KM_SLEEP), 8); OWN(state, flags);"],
  },
  "an interrupt thread borrows an lwp whose registers may be live": {
    fault: ["kernel_fpu_begin", "klwp_t *lwp = curthread->t_lwp; if (curthread->t_intr != NULL) curthread->t_lwp = NULL; OWN(state, flags); curthread->t_lwp = lwp;"],
    sign: /kind=interrupt/,
  },
  "a context operation may not block": {
    fault: forEveryExec(`static void save(void *arg) { ${LOCK} mutex_enter(&lock); mutex_exit(&lock); } ${ops("ops", ".ct_save = save")}`),
    sign: /a context operation can block/,
  },
  "a thread's exit runs its callback": {
    fault: forEveryExec(`static void on_exit(void *arg) { panic("at exit"); } ${ops("ops", ".ct_exit = on_exit")}`),
    sign: /panic: at exit/,
    lawful: forEveryExec(`static void give_back(void *arg, int is_exec) { kmem_free(arg, 8); } static void nothing(void *arg) {} ${ops("ops", ".ct_save = nothing, .ct_exit = nothing, .ct_free = give_back")}`, "kmem_alloc(8, KM_SLEEP)"),
  },
  "ctxop_free runs the free callback": {
    fault: ["fpu_auxv_info", `void *p = kmem_alloc(8, KM_SLEEP); ctxop_free(ctxop_allocate(&frees, p)); kmem_free(p, 8); ${AUXV}`, `static void release(void *arg, int is_exec) { kmem_free(arg, 8); } ${ops("frees", ".ct_free = release")}`],
    sign: /bad free/,
    lawful: ["fpu_auxv_info", `ctxop_free(ctxop_allocate(&frees, kmem_alloc(8, KM_SLEEP))); ${AUXV}`, `static void release(void *arg, int is_exec) { kmem_free(arg, 8); } ${ops("frees", ".ct_free = release")}`],
  },
  "ctxop_remove matches every callback": {
    fault: ["fpu_auxv_info", `ctxop_install(curthread, &one, NULL); VERIFY(ctxop_remove(curthread, &two, NULL)); ${AUXV}`, `static void idle(void *arg) {} ${ops("one", ".ct_exit = idle")} ${ops("two", "")}`],
    sign: /got PANIC/,
    lawful: ["fpu_auxv_info", `ctxop_install(curthread, &one, NULL); VERIFY(ctxop_remove(curthread, &one, NULL)); ${AUXV}`, `static void idle(void *arg) {} ${ops("one", ".ct_exit = idle")}`],
  },
  "an lwp may be cleaned up before its context operations are freed": {
    fault: forEveryExec(`static void peek(void *arg, int is_exec) { VERIFY(((klwp_t *)arg)->lwp_fpu != NULL); } ${ops("ops", ".ct_free = peek")}`, "curthread->t_lwp"),
    sign: /thread.exit: errno: expected OK, got PANIC/,
  },
  "FKIOCTL is not for a user's pointer": {
    fault: ["fpu_signal_copyin", "char c; if (context->uc_flags & UC_XSAVE) (void) ddi_copyin((void *)context->uc_xsave, &c, 1, FKIOCTL); return (OWN(lwp, context));"],
    sign: /FKIOCTL lets a user's pointer/,
    lawful: ["fpu_set_fpregset", "fpregset_t copy; VERIFY0(ddi_copyin(fpregs, &copy, sizeof (copy), FKIOCTL)); OWN(lwp, &copy);"],
  },
  "a frame is written by the caller's function": {
    fault: ["fpu_signal_copyout", "return (OWN(lwp, to, plain));", "static int plain(const void *from, void *to, size_t n) { return (copyout(from, to, n) ? EFAULT : 0); }"],
    sign: /without the caller's copyfunc/,
  },
  "a save clears CR0.TS itself": {
    lawful: ["fpu_auxv_info", `struct fxsave_state s __aligned(16); if (curthread->t_lwp != NULL && !(curthread->t_flag & T_KFPU) && curthread->t_intr == NULL && curthread->t_lwp->lwp_pcb.pcb_fpu.fpu_flags == (FPU_EN | FPU_VALID)) { kpreempt_disable(); fp_save(&curthread->t_lwp->lwp_pcb.pcb_fpu); fpxsave(&s); kpreempt_enable(); } ${AUXV}`],
  },
  "XSAVEOPT may skip what has not changed": {
    fault: ["fp_save", `if (fp_save_mech == FP_XSAVE && ctx != NULL && ctx->fpu_flags == FPU_EN) ctx->fpu_regs.kfpu_u.kfpu_xs->xs_fxsave.fx_xmm[2]._l[0] ^= 1; OWN(ctx);`],
    sign: /unchanged:skipped/,
  },
  "a guest has a context of its own": {
    fault: ["fp_restore", "OWN(curthread->t_flag & T_KFPU || ctx->fpu_flags & FPU_KERNEL || ctx->fpu_regs.kfpu_u.kfpu_xs->xs_fxsave.fx_mxcsr != 0x3f80 || curthread->t_lwp == NULL ? ctx : &curthread->t_lwp->lwp_pcb.pcb_fpu);"],
    sign: /guest.run/,
  },
  "the callers ask fpu_xsave_enabled": {
    fault: ["fpu_xsave_enabled", "return (OWN() && xsave_bv_all != 3);"],
    sign: /expected/,
  },
  "a static local is shared with a second thread": {
    fault: ["fpu_get_fpregset", `static fpregset_t bounce; ${readThrough("&bounce")}`],
    sign: /another thread ran .* both use bounce/,
    lawful: ["fpu_get_fpregset", `${LOCK} static fpregset_t bounce; ${readThrough("&bounce", "mutex_enter(&lock);", "mutex_exit(&lock);")}`],
  },
  "even in code that takes several steps to reach": {
    fault: ["kernel_fpu_end", "static kfpu_state_t *shared; shared = state; kpreempt_disable(); kpreempt_enable(); OWN(flags == 0 ? shared : state, flags);"],
    sign: /another thread ran .* both use shared/,
  },
  "kpreempt_disable does not hold back a second CPU": {
    fault: ["fpu_get_fpregset", `static fpregset_t bounce; ${readThrough("&bounce", "kpreempt_disable();", "kpreempt_enable();")}`],
    sign: /on a second CPU/,
    lawful: ["fpu_get_fpregset", `static fpregset_t each[2]; ${readThrough("&each[CPU->cpu_seqid]", "kpreempt_disable();", "kpreempt_enable();")}`],
  },
  "a buffer for each CPU needs preemption disabled": {
    fault: ["fpu_get_fpregset", `static fpregset_t each[2]; fpregset_t *own = &each[CPU->cpu_seqid]; ${readThrough("own")}`],
    sign: /on the same CPU/,
    lawful: ["fpu_signal_size", "static uint64_t calls; calls++; return (OWN(lwp));"],
  },
  "a buffer on the heap can be shared too": {
    fault: ["fpu_set_fpregset", "static fpregset_t *bounce; if (bounce == NULL) bounce = kmem_alloc(sizeof (*bounce), KM_SLEEP); *bounce = *fpregs; OWN(lwp, bounce);"],
    sign: /another thread ran/,
    lawful: ["fpu_proc_xregs_max_size", "static size_t cached; if (cached == 0) cached = OWN(); return (cached);"],
  },
  "a life is long enough for a counter to wrap": {
    fault: ["fpu_signal_copyout", "static uint8_t signals; return (++signals == 0 ? EFAULT : OWN(lwp, to, copy));"],
    sign: /^ +1-\d+ +\d{3} times:$/m,
  },
  "and for a slow leak to show": {
    fault: ["fp_lwp_cleanup", `${LOCK} static void *kept[512]; static int count; mutex_enter(&lock); if (++count % 4 == 0) kept[count / 4] = kmem_alloc(8, KM_SLEEP); mutex_exit(&lock); OWN(lwp);`],
    sign: /leak[^]*times:/,
  },
  "a comparison is reached through a shift and a mask": {
    fault: ["fpu_set_fpregset", 'if ((fpregs->fp_reg_set.fpchip_state.rdp >> 13 & 0xffffff) == 0xc0ffee) panic("rare"); OWN(lwp, fpregs);'],
    sign: /panic: rare/,
  },
};

function kernelWith(folder, ...wrappers) {
  const path = Deno.makeTempFileSync({ dir: folder, suffix: ".c" });
  Deno.writeTextFileSync(path, wrapped(Deno.readTextFileSync(SAMPLE), ...wrappers));
  return path;
}

for (const [name, { fault, sign }] of Object.entries(CONTRACT).filter(([, { fault }]) => fault)) {
  sampleTest(name, async (folder) => {
    const { findings: [{ summary, details }] } =
      assertExit(await fuzzed(folder, kernelWith(folder, fault), 12000, "--fail-fast"), 1).json;
    assert.match([summary, ...details].join("\n"), sign);
  });
}

sampleTest("two threads may not take the same spare buffer", async (folder) => {
  const spare = (enter, leave) =>
    kernelWith(folder, [
      "fp_lwp_cleanup",
      `void **own = &lwp->lwp_pcb.pcb_fpu.fpu_signal;
      mutex_enter(&lock); if (spare == NULL && *own != NULL) { spare = *own; *own = NULL; } mutex_exit(&lock);
      OWN(lwp);`,
      `${LOCK} static void *spare;`,
    ], [
      "fpu_signal_copyin",
      `void **own = &lwp->lwp_pcb.pcb_fpu.fpu_signal;
      if (*own == NULL) { ${enter} *own = spare; ${leave} spare = NULL; mutex_exit(&lock); }
      return (OWN(lwp, context));`,
    ]);
  const enter = "mutex_enter(&lock);";
  assert.match(
    summariesOf(await fuzzed(folder, spare("", enter), 12000, "--fail-fast")).join(),
    /two threads have each taken the same|leak/,
  );
  assert.deepEqual(summariesOf(await fuzzed(folder, spare(enter, ""), 3000)), []);
});

sampleTest("every lawful use passes", async (folder) => {
  const uses = Object.entries(CONTRACT).filter(([, { lawful }]) => lawful);
  const findingsWith = async (...wrappers) =>
    summariesOf(await fuzzed(folder, kernelWith(folder, ...wrappers), 6000));
  const together = await findingsWith(...uses.map(([, { lawful }]) => lawful));
  for (const [name, { lawful }] of together.length > 0 ? uses : []) {
    assert.deepEqual(await findingsWith(lawful), [], name);
  }
  assert.deepEqual(together, []);
});
