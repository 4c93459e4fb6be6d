// @ts-nocheck: these tests have no type annotations
// Races, stray accesses and rare branches are found by a plain campaign, with either compiler.
import assert from "node:assert/strict";
import { atStartOf } from "../host/edits.ts";
import {
  assertExit,
  editedSample,
  fuzzed,
  hasProgram,
  kernelTests,
  sampleTest,
  startCli,
  summariesOf,
} from "../host/testing.ts";

const { onBoth, onRealFile } = kernelTests("the checks in the build");

const rare = (name, test) => atStartOf(name, `if (${test}) panic("${name}");`);

// Within a group each fault is in a function of its own, so that one campaign finds them all.
const COMMON_FAULTS = {
  races: [
    [
      atStartOf(
        "fpsimderrflt",
        "sti(); fpu_ctx_t *f = &ttolwp(curthread)->lwp_pcb.pcb_fpu; fp_save(f); for (int i = 0; i < 2; i++) f->fpu_regs.kfpu_u.kfpu_fx->fx_mxcsr ^= 0x8000;",
      ),
      /switched out .* in fpsimderrflt/,
    ],
    [["fpexterrflt", "sti();", ""], /returned with interrupts blocked/],
  ],
  accesses: [
    [
      atStartOf("fpsetcw", "volatile uint32_t shifted = 1U << (fcw & 63);"),
      /shift past the width, at fpu\.c:\d+, in fpsetcw/,
    ],
    [
      atStartOf(
        "fpu_auxv_info",
        "const char *p = (const char *)&sse_initial; volatile char c = p[512];",
      ),
      /read past a buffer that is a global.* in fpu_auxv_info/,
    ],
    [
      atStartOf("fp_lwp_dup", "static kmutex_t lock; mutex_enter(&lock);"),
      /returned with a lock held/,
    ],
  ],
  branches: [
    [rare("fpsetcw", "fcw == 0xbe5a && mxcsr == 0x5eedc0de"), /panic: fpsetcw/],
    [
      rare("fpu_proc_xregs_set", "((prxregset_hdr_t *)buf)->pr_size == 0x1234"),
      /panic: fpu_proc_xregs_set/,
    ],
    [rare("fpu_signal_copyout", "uaddr == 0x7ace0ff0"), /panic: fpu_signal_copyout/],
  ],
};

const REAL_FAULTS = {
  races: [
    [
      ["fp_exec", /(.*= FPU_EN;\n)(.*kpreempt_enable.*\n)/, "$2$1"],
      /switched out at fpu\.c:126\d, in fp_exec/,
    ],
    [
      ["fpu_set_fpregset", /kpreempt_disable\(\);([^]*?)kpreempt_enable\(\);/, "$1"],
      /switched out .* in (fpu_set_fpregset|fp_save)/,
    ],
    [
      ["fpu_proc_xregs_set", "PCB_SET_UPDATE_FPU", "kmem_free(kmem_alloc(8, KM_SLEEP), 8); $&"],
      /switched out .* in fpu_proc_xregs_set/,
    ],
  ],
  accesses: [
    [[
      "fpu_get_fpregset",
      "kpreempt_disable();",
      "$& volatile uint64_t bv = fpu->fpu_regs.kfpu_u.kfpu_xs->xs_header.xsh_xstate_bv;",
    ], /read past a buffer: 8 bytes at 512 of 512, at fpu\.c:\d+, in fpu_get_fpregset/],
    [
      ["kernel_fpu_free", /kmem_free\(.*/, "$& volatile int flags = kfpu->kfpu_flags;"],
      /read of freed memory, at fpu\.c:\d+, in kernel_fpu_free/,
    ],
    [
      ["fpu_proc_xregs_set", "pt < ARRAY_SIZE", "pt <= ARRAY_SIZE"],
      /index out of bounds, at fpu\.c:\d+, in fpu_proc_xregs_set/,
    ],
    [[
      "fpu_proc_xregs_zmm_valid",
      "bzero(&zmm_zero, sizeof (zmm_zero))",
      "bzero(&zmm_zero, sizeof (zmm_zero) + 1)",
    ], /write past a buffer on the stack.* in fpu_proc_xregs_zmm_valid/],
    [[
      "fpu_signal_copyin",
      "ksize = cpuid_get_xsave_size();",
      "$& (void) copyin((void *)kuc->uc_xsave, &ucx, 8);",
    ], /double fetch.* in fpu_signal_copyin/],
    [[
      "fpexterrflt",
      "fp->fpu_regs.kfpu_status = fpsw;",
      "uint32_t never_set; fp->fpu_regs.kfpu_status = fpsw | never_set;",
    ], /status/],
  ],
  branches: [
    [
      rare("fpu_set_fpregset", "fp->fp_reg_set.fpchip_state.rdp == 0x5eedc0de0ddba11UL"),
      /panic: fpu_set_fpregset/,
    ],
    [
      rare(
        "fpu_signal_copyin",
        "kuc->uc_mcontext.gregs[3] == 0x1234567812345678L && kuc->uc_sigmask[2] == 0xfeedface",
      ),
      /panic: fpu_signal_copyin/,
    ],
    [
      rare(
        "fpu_proc_xregs_ymm_valid",
        "(((const uint64_t *)datap)[3] >> 16 & 0xffffffff) == 0xc0ffee42",
      ),
      /panic: fpu_proc_xregs_ymm_valid/,
    ],
  ],
};

const SLEEP = "kmem_free(kmem_alloc(8, KM_SLEEP), 8);";
const SAMPLE_FAULTS = {
  races: [
    [
      ["fp_start", /(.*= FPU_EN;\n)(.*kpreempt_enable.*\n)/, "$2$1"],
      /switched out at fpu\.c:\d+, in fp_start/,
    ],
    [
      [
        "fpu_set_fpregset",
        /(fp_hold\(lwp\);)([^]*?)fp_commit/,
        "$1 fp_release(); $2 kpreempt_disable(); fp_commit",
      ],
      /switched out .* in fpu_set_fpregset/,
    ],
    [
      ["fpu_proc_xregs_set", /bcopy\(head.*/, `${SLEEP} $& ${SLEEP}`],
      /switched out .* in fpu_proc_xregs_set/,
    ],
  ],
  accesses: [
    [
      ["fpu_get_fpregset", "bcopy(", "volatile char c = ((char *)regs)[sizeof (*regs)]; $&"],
      /read past a buffer: 1 bytes at 528 of 528, at fpu\.c:\d+, in fpu_get_fpregset/,
    ],
    [
      ["kernel_fpu_free", /kmem_free\(.*/, "$& kthread_t *volatile owner = state->k_owner;"],
      /read of freed memory, at fpu\.c:\d+, in kernel_fpu_free/,
    ],
    [
      ["fpu_proc_xregs_set", "latest[p - fp_parts] =", "latest[p->p_type] = $&"],
      /index out of bounds, at fpu\.c:\d+, in fpu_proc_xregs_set/,
    ],
    [
      ["fpsimderrflt", "fp_release();", "$& bzero(&fx, sizeof (fx) + 1);"],
      /write past a buffer on the stack.* in fpsimderrflt/,
    ],
    [
      [
        "fpu_signal_copyin",
        "if (fp->fpu_signal == NULL)",
        "(void) copyin((void *)uaddr, &ucx, 8); $&",
      ],
      /double fetch.* in fpu_signal_copyin/,
    ],
    [[
      "fpexterrflt",
      "kfpu_status = fsw;",
      "$& uint32_t never_set; CTX(lwp)->fpu_regs.kfpu_status |= never_set;",
    ], /status/],
  ],
  branches: [
    [
      rare("fpu_set_fpregset", "regs->fp_reg_set.fpchip_state.rdp == 0x5eedc0de0ddba11UL"),
      /panic: fpu_set_fpregset/,
    ],
    [
      rare(
        "fp_entry_is_valid",
        "p->p_type == PRX_INFO_YMM && (((const uint64_t *)data)[3] >> 16 & 0xffffffff) == 0xc0ffee42",
      ),
      /panic: fp_entry_is_valid/,
    ],
    [
      rare(
        "fpu_signal_copyin",
        "uc->uc_mcontext.gregs[3] == 0x1234567812345678L && uc->uc_sigmask[2] == 0xfeedface",
      ),
      /panic: fpu_signal_copyin/,
    ],
  ],
};

const faultsOf = (
  source,
  group,
) => [...COMMON_FAULTS[group], ...source.pick({ sample: SAMPLE_FAULTS, real: REAL_FAULTS })[group]];

for (const compiler of ["gcc", "clang-14"]) {
  for (const group of Object.keys(COMMON_FAULTS)) {
    onBoth(`${compiler} catches ${group}`, async (folder, source) => {
      const faults = faultsOf(source, group);
      const cases = source.pick({ sample: group === "branches" ? "5000" : "1500", real: "5000" });
      const kernel = source.edited(...faults.map(([edit]) => edit));
      const args = [
        "fuzz",
        "--kernel",
        kernel,
        "--seed",
        "1",
        "--workers",
        "1",
        "--cases",
        cases,
        "--json",
      ];
      const { json } = assertExit(await startCli(folder, args, { CC: compiler }).done, 1);
      assert.deepEqual(json.unchecked, []);
      const said = json.findings.map(({ summary, details }) => [summary, ...details].join("\n"))
        .join("\n");
      assert.deepEqual(faults.map(([, sign]) => sign).filter((sign) => !sign.test(said)), [], said);
      const replayed = await startCli(folder, ["replay", "findings", "--kernel", kernel], {
        CC: compiler,
      }).done;
      assertExit(replayed, 1, /^0 passed/m);
      assertExit(
        await startCli(folder, ["replay", "findings", "--kernel", source.path], { CC: compiler })
          .done,
        0,
      );
    }, hasProgram(compiler));
  }
}

// GCC for AArch64 leaves every frame as this jump does, without saying that it is free.
const FRAME_HELPERS = `
void jump_out(void **to) { char local[8]; bzero(local, 8); __builtin_longjmp(to, 1); }
void leave_frame(void) { void *to[5]; if (!__builtin_setjmp(to)) jump_out(to); }
void recurse(char *outer) { char local[8]; recurse(local); *outer = 0; }
void dangle(char **out) { char local[8]; *out = local; }
`;

onBoth("frames are reused once left, and their misuse is still caught", async (folder, source) => {
  const kernel = source.edited(
    atStartOf("fp_exec", "void leave_frame(void); for (int i = 0; i < 60; i++) leave_frame();"),
    atStartOf("fpsetcw", "void recurse(char *); char c; recurse(&c);"),
    atStartOf("fpu_auxv_info", "void dangle(char **); char *p; dangle(&p); *p = 0;"),
  );
  Deno.writeTextFileSync(kernel, FRAME_HELPERS, { append: true });
  const said = summariesOf(assertExit(await fuzzed(folder, kernel, 500), 1));
  assert.equal(said.length, 2, said.join("\n"));
  assert.match(said.join("\n"), /stack overflow.* in recurse/);
  assert.match(said.join("\n"), /write past a buffer on the stack.* in fpu_auxv_info/);
});

onBoth(
  "guidance gives the same findings and coverage on any number of workers",
  async (folder, source) => {
    const kernel = source.edited(
      ...faultsOf(source, "branches").map(([edit]) => edit).filter(([name]) =>
        /setcw|fpregset|copyin/.test(name)
      ),
      atStartOf("fp_exec", 'if (fp_kind == 77)\npanic("never");'),
    );
    const [one, three] = await Promise.all(
      ["1", "3"].map((workers) => fuzzed(folder, kernel, 4000, "--workers", workers)),
    );
    const essence = ({ json }) => [
      json.findings.map(({ id }) => id),
      json.steps,
      json.kept,
      json.coverage,
    ];
    assert.deepEqual(essence(three), essence(one));
    assert.ok(
      one.json.findings.length > 0 &&
        one.json.coverage.missed.some(({ text }) => text === 'panic("never");'),
    );
  },
);

onRealFile(
  "any correct guard fixes a known race, and half of one does not",
  async (folder, source) => {
    const guarded = (
      name,
      [enter, leave],
      end,
    ) => [[name, "fp_save(fp);", `${enter} $&`], [name, end, `${leave} $&`]];
    const kernel = source.edited(
      ...guarded("fpsetcw", ["kpreempt_disable();", "kpreempt_enable();"], "\n}\n"),
      ...guarded(
        "fpexterrflt",
        ["ulong_t on = intr_clear();", "intr_restore(on);"],
        "fp->fpu_regs.kfpu_status",
      ),
    );
    assert.deepEqual(
      assertExit(await fuzzed(folder, kernel, 4000, "--fixed", "D19,D20"), 0).json.fixed,
      ["D19", "D20"],
    );
    const half = source.edited(
      ...guarded("fpsetcw", ["kpreempt_disable();", "kpreempt_enable();"], "switch (fp_save_mech)"),
    );
    assert.match(
      summariesOf(assertExit(await fuzzed(folder, half, 0, "--fixed", "D19"), 1))[0],
      /known defect D19/,
    );
  },
);

sampleTest(
  "a known race that is put back fails --fixed, and any guard fixes it",
  async (folder) => {
    const guardedBy = (enter, leave) =>
      editedSample(
        folder,
        ["fpsetcw", "fx = fp_edit_x87(fp_hold(lwp));", `${enter} $& fp_release();`],
        ["fpsetcw", /= mxcsr;\s*fp_commit\(lwp\);/, `= mxcsr & sse_mxcsr_mask; ${leave}`],
      );
    const guarded = guardedBy("ulong_t on = intr_clear();", "intr_restore(on);");
    assertExit(await fuzzed(folder, guarded, 500, "--fixed", "D19"), 0);
    assert.match(
      summariesOf(assertExit(await fuzzed(folder, guardedBy("", ""), 0, "--fixed", "D19"), 1))[0],
      /known defect D19/,
    );
  },
);

onBoth("a check that the compiler lacks is named, and the others stay", async (folder, source) => {
  Deno.writeTextFileSync(
    `${folder}/old-cc`,
    '#!/bin/sh\ncase "$*" in *trivial-auto*) exit 1;; esac\nexec cc "$@"\n',
    { mode: 0o755 },
  );
  const [edit] = faultsOf(source, "accesses").find(([, sign]) => /index/.test(sign.source));
  const kernel = source.edited(edit);
  const args = ["fuzz", "--kernel", kernel, "--seed", "1", "--workers", "1", "--fail-fast"];
  assertExit(
    await startCli(folder, args, { CC: `${folder}/old-cc` }).done,
    1,
    /index out of bounds[^]*unchecked +uninitialised variables/,
  );
});
