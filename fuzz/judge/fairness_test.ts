// @ts-nocheck: these tests have no type annotations
// A right change to fpu.c passes, a deliberate one can be accepted, and neither hides a fault.
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { Step } from "../../lib/cases/step.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { atStartOf } from "../host/edits.ts";
import {
  assertExit,
  cli,
  editedKernel,
  FPU_C,
  fuzzed,
  hasProgram,
  kernelTest,
  processTest,
  startCli,
  summariesOf,
} from "../host/testing.ts";
import { readAnswer } from "../targets/implementation.ts";
import { readAccepted } from "../accepted/file.ts";
import { fails, judge } from "./judge.ts";
import { contextOf } from "./terms.ts";

const HARMLESS = {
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

kernelTest("harmless edits pass, and fail only where more is asked", async (folder) => {
  const kernel = editedKernel(folder, ...Object.values(HARMLESS));
  const ran = await fuzzed(folder, kernel, 13000);
  assert.deepEqual(summariesOf(ran), []);
  assert.match(ran.json.notes.map(({ needs }) => needs).join(), /userLimit of 0x200/);
  assertExit(await cli(folder, "replay", "--kernel", kernel), 0);
  assertExit(
    await cli(folder, "replay", "--kernel", kernel, "--exact"),
    1,
    /update: expected false, got true/,
  );
});

processTest("they pass with Clang too", async (folder) => {
  const args = [
    "fuzz",
    "--kernel",
    editedKernel(folder, ...Object.values(HARMLESS)),
    "--seed",
    "2",
    "--workers",
    "1",
    "--cases",
    "4000",
  ];
  assertExit(await startCli(folder, args, { CC: "clang-14" }).done, 0);
}, FPU_C !== "" && hasProgram("clang-14"));

kernelTest("an internal difference is reported by its consequence", async (folder) => {
  const kernel = editedKernel(folder, ["fp_save", /PCB_SET_UPDATE_FPU.*/, ""]);
  assert.match(
    summariesOf(assertExit(await fuzzed(folder, kernel, 3000, "--fail-fast"), 1))[0],
    /got PANIC|fpu-loaded/,
  );
});

/** A change, what its entry says, a fault in the same function, and what its finding says. */
const DELIBERATE = [
  [
    ["fpu_proc_xregs_max_size", "0x1000", "0x400"],
    /pr_size above xsaveSize \+ 1024 gives EINVAL \(proc.size-max\)/,
    ["fpu_proc_xregs_max_size", "0x400", "0x3ff"],
    /xsaveSize \+ 1023/,
  ],
  [["fpu_signal_copyin_std", "EOVERFLOW", "EINVAL"], /ucx.component-fits gives EINVAL/, [
    "fpu_signal_copyin_std",
    "> max_udata",
    ">= max_udata",
  ], /context.set: errno: expected OK, got EINVAL/],
  [
    ["fpu_signal_copyin", /(kuc->uc_xsave\) \{\s+return \()EINVAL/, "$1ERANGE"],
    /ucx.version, .*ucx.user-limit gives ERANGE/,
    ["fpu_signal_copyin", "> ksize", ">= ksize"],
    /context.set: errno: expected OK, got ERANGE/,
  ],
  [
    [
      "fpu_proc_xregs_xsave_valid",
      "return (true);",
      "return ((xsave->prx_fx_mxcsr & ~sse_mxcsr_mask) == 0);",
    ],
    /prxregset.mxcsr with reserved bits gives EINVAL/,
    ["fpu_proc_xregs_xsave_valid", "sizeof (rsvd)", "8"],
    /fpu_proc_xregs_xsave_valid/,
  ],
  [
    ["fpu_proc_xregs_xcr_valid", "xcr->prx_xcr_xfd == 0", "true"],
    /xregs.xfd is no longer refused$/m,
    ["fpu_proc_xregs_xcr_valid", "xcr->prx_xcr_pad[1] == 0", "true"],
    /pad\[1\]/,
  ],
  [
    ["fpe_simd_sicode", /(FPE_FLTRES\);\s+return \()FPE_FLTINV/, "$1FPE_FLTSUB"],
    /value is 0x8 and not 0x7, in trap.simd/,
    ["fpe_simd_sicode", "FPE_FLTOVF", "FPE_FLTSUB"],
    /value is 0x8 and not 0x4/,
  ],
];

// Each campaign takes three changes that have nothing to do with each other.
for (const group of [[0, 1, 5], [2, 3, 4]].map((indexes) => indexes.map((i) => DELIBERATE[i]))) {
  const changes = group.map(([change]) => change);
  kernelTest(
    `changes to ${
      changes.map(([name]) => name).join(", ")
    } go green by accept, and faults beside them do not`,
    async (folder) => {
      const kernel = editedKernel(folder, ...changes);
      const files = assertExit(await fuzzed(folder, kernel, 4000), 1).json.findings.map((
        { file },
      ) => file);
      assert.equal(files.length, group.length);
      const accepted = ["--accepted", "accepted.json"];
      const { stdout } = assertExit(
        await cli(folder, "accept", ...files, "--reason", "meant", ...accepted),
        0,
      );
      for (const [, entry] of group) assert.match(stdout, entry);

      const green = await fuzzed(folder, kernel, 4000, "--seed", "2", ...accepted);
      assert.deepEqual([summariesOf(green), green.json.stale], [[], []]);
      assertExit(await cli(folder, "replay", "--kernel", kernel, ...accepted), 0);
      const faulty = editedKernel(folder, ...changes, ...group.map(([, , fault]) => fault));
      const { findings } = assertExit(await fuzzed(folder, faulty, 4000, ...accepted), 1).json;
      for (const [, , , sign] of group) assert.match(JSON.stringify(findings), sign);
      assert.equal(
        assertExit(await fuzzed(folder, FPU_C, 0, ...accepted), 0).json.stale.length,
        group.length,
      );
    },
  );
}

kernelTest("--properties-only passes a redesign, and not a lost register", async (folder) => {
  const redesign = DELIBERATE.map(([change]) => change);
  assert.deepEqual(
    summariesOf(
      await fuzzed(folder, editedKernel(folder, ...redesign), 4000, "--properties-only"),
    ),
    [],
  );
  const kernel = editedKernel(folder, ...redesign, [
    "fpu_proc_xregs_std_set",
    "xsave_off, size)",
    "xsave_off, size - 1)",
  ]);
  assert.match(
    summariesOf(
      assertExit(await fuzzed(folder, kernel, 3000, "--fail-fast", "--properties-only"), 1),
    )[0],
    /breaks/,
  );
});

kernelTest("--fixed fails once a fix is reverted", async (folder) => {
  const kernel = editedKernel(folder, ["fpu_signal_copyout", "kpreempt_enable();", ""]);
  assertExit(await fuzzed(folder, kernel, 100, "--fixed", "D2"), 0);
  assert.match(
    summariesOf(
      assertExit(await fuzzed(folder, FPU_C, 0, "--fixed", "D2", "--cpu", "fxsave"), 1),
    )[0],
    /known defect D2/,
  );
  assertExit(
    await cli(folder, "replay", "--kernel", FPU_C, "--fixed", "D17"),
    1,
    /D17 is not fixed/,
  );
});

kernelTest("a new ASSERT does not hide behind a known defect's", async (folder) => {
  const kernel = editedKernel(folder, [
    "fpu_signal_copyout",
    "kpreempt_enable();",
    "ASSERT(ret == 12345); $&",
  ]);
  assert.match(summariesOf(assertExit(await fuzzed(folder, kernel, 0), 1))[0], /ASSERT.*12345/);
});

Deno.test("a violation is not excused by a defect that did not cause it", () => {
  const c = cook("D7", [
    {},
    s.setXregs({ mxcsr: 0x9fc0 }, { bv: 1 }),
    s.getFpregs,
    s.setFpregs(),
    s.getFpregs,
  ]);
  const outcomes = runCase(c);
  outcomes[3].data.setU8(24, 0x81);
  assert.equal(
    judge(c, outcomes, contextOf()).problems.find((one) => one.violation && fails(one))?.step,
    3,
  );
});

Deno.test("undefined bytes allow the errnos that they could give, and no other", () => {
  const edit = s.step("signal.edit", { part: "ucontext", offset: 0, data: Uint8Array.of(0x1f) });
  const c = cook("D5", [s.NO_XSAVE, s.deliver, edit, s.sigreturn]);
  const passes = (errno) =>
    !judge(c, runCase(c).with(2, Object.assign(runCase(c)[2], { errno })), contextOf()).problems
      .some(fails);
  assert.deepEqual(["ENOTSUP", "EINVAL", "EIO", "OK"].map(passes), [true, true, false, false]);
});

Deno.test("a misspelt key of an answer is refused, and a key of the target's own is not", () => {
  const step = new Step("context.get");
  for (const key of ["uContext", "u_context", "lenght", "Flags", "preemt"]) {
    assert.throws(() => readAnswer({ errno: "OK", data: "", [key]: 1 }, step), /did you mean/, key);
  }
  assert.equal(
    readAnswer({ errno: "OK", data: "", elapsed: 1, id: 2, rule: "x" }, step).errno,
    "OK",
  );
});

Deno.test("an entry that would accept anything, or that is misspelt, is refused", () => {
  const read = (change) => () => readAccepted({ format: 1, accepted: [{ reason: "r", change }] });
  assert.throws(read({ errno: "EIO" }), /entry 1: change: It would accept anything/);
  assert.throws(read({ errno: "EIO", rules: ["ucx.versoin"] }), /did you mean "ucx.version"/);
  assert.throws(read({ errno: "EIO", fields: ["prxregset.pr_size"], above: "size" }), /a formula/);
});
