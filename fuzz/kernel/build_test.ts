import assert from "node:assert/strict";
import { DEFECTS, RULES } from "../../mod.ts";
import { atStartOf } from "../host/edits.ts";
import { assertExit, cli, kernelTests, processTest, startCli } from "../host/testing.ts";

const { onBoth, onRealFile } = kernelTests("building and running");

const campaign = (folder: string, kernel: string, ...more: string[]) =>
  cli(folder, "fuzz", "--kernel", kernel, "--seed", "1", "--workers", "1", "--json", ...more);

onRealFile(
  "the real fpu.c agrees with the oracle, from a gate checkout",
  async (folder, source) => {
    Deno.mkdirSync(`${folder}/gate/usr/src/uts/intel/os`, { recursive: true });
    Deno.copyFileSync(source.path, `${folder}/gate/usr/src/uts/intel/os/fpu.c`);
    const { json } = assertExit(await campaign(folder, "gate", "--cases", "13000"), 0);
    assert.deepEqual([json.cases, json.rules.hit, json.known, json.fixed], [
      13000,
      RULES.length,
      DEFECTS.map(({ id }) => id),
      [],
    ]);
    assertExit(await cli(folder, "replay", "--kernel", "gate"), 0, /^\d{3} passed, 0 failed\n$/);
  },
);

onRealFile(
  "a later revision with D1, D2 and others fixed is not blamed",
  async (folder, source) => {
    const kernel = source.edited(
      [
        "fpu_set_fpregset",
        /fpu->fpu_flags \|=/,
        "fpu->fpu_regs.kfpu_u.kfpu_fx->fx_mxcsr &= sse_mxcsr_mask; $&",
      ],
      ["fpu_signal_copyout", "kpreempt_enable();", ""],
      ["fpu_xsave_to_fxsave", /\n}\n/, "\nfx->fx_mxcsr = xsave->xs_fxsave.fx_mxcsr;$&"],
      ["fpu_proc_xregs_set", /PCB_SET_UPDATE_FPU/, "fpu->fpu_flags |= FPU_VALID; $&"],
      [
        "fpu_set_fpregset",
        /$/,
        `void fpu_save_cache_init(void) {
      int big = fp_save_mech == FP_XSAVE;
      fpsave_cachep = kmem_cache_create("c", big ? cpuid_get_xsave_size() : 512, big ? 64 : 16, NULL, NULL, NULL, NULL, NULL, 0);
    }`,
      ],
    );
    const { json } = assertExit(await campaign(folder, kernel, "--cases", "5000"), 0);
    assert.deepEqual([json.fixed, json.known.length], [
      ["D1", "D2", "D7", "D8"],
      DEFECTS.length - 4,
    ]);
    assertExit(await cli(folder, "replay", "--kernel", kernel), 0);
  },
);

onBoth(
  "a wrong edit is one finding that replays, and runs first the next time",
  async (folder, source) => {
    const kernel = source.edited(source.pick({
      sample: ["fpu_signal_copyin", "ucx_len > cpuid", "ucx_len >= cpuid"],
      real: ["fpu_signal_copyin", "> ksize", ">= ksize"],
    }));
    const cases = source.pick({ sample: "1000", real: "5000" });
    const { findings } = assertExit(await campaign(folder, kernel, "--cases", cases), 1).json;
    assert.deepEqual(findings.map(({ summary }: { summary: string }) => summary), [
      "step 1, context.set: errno: expected OK, got EINVAL",
    ]);
    assertExit(
      await cli(folder, "replay", findings[0].file, "--kernel", kernel),
      1,
      /expected OK, got EINVAL/,
    );
    assertExit(await cli(folder, "replay", findings[0].file, "--kernel", source.path), 0);
    assert.deepEqual(
      assertExit(await campaign(folder, kernel, "--cases", "0"), 1).json.findings,
      findings,
    );
  },
);

onBoth(
  "panics, crashes, hangs, overruns and leaks are findings, and the campaign goes on",
  async (folder, source) => {
    const kernel = source.edited(
      atStartOf("fpu_auxv_info", "*(volatile int *)8 = 1;"),
      atStartOf("fpsimderrflt", "for (;;) {}"),
      atStartOf("fpexterrflt", 'cmn_err(CE_PANIC, "planted %d", 7);'),
      ["fpu_proc_xregs_get", /bzero\(buf, size\)/, "((char *)buf)[size] = 0; $&"],
      ["kernel_fpu_free", /kmem_free\(.*/, ""],
    );
    const cases = source.pick({ sample: 500, real: 5000 });
    const { json } = assertExit(await campaign(folder, kernel, "--cases", String(cases)), 1);
    assert.equal(json.cases, cases);
    for (
      const sign of [
        /crash: SIGSEGV/,
        /crash: hang/,
        /panic: planted 7/,
        /crash: write past a buffer/,
        /crash: leak/,
      ]
    ) {
      assert.match(JSON.stringify(json.findings), sign);
    }
  },
);

onBoth("an fpu.c that crashes on every case stops the campaign", async (folder, source) => {
  const kernel = source.edited(atStartOf("fp_exec", "fp_exec();"));
  const { json } = assertExit(await campaign(folder, kernel, "--time", "10m"), 1);
  assert.deepEqual([json.ended, json.findings.length], ["crashes", 1]);
  assert.match(json.findings[0].summary, /^crash: stack overflow.* in fp_exec$/);
});

onBoth("an fpu.c that takes its process down is pinned to a case", async (folder, source) => {
  const kernel = source.edited(atStartOf("fpu_auxv_info", "extern void _exit(int); _exit(3);"));
  const { json } = assertExit(await campaign(folder, kernel, "--cases", "100"), 1);
  assert.match(json.findings[0].summary, /exited with status 3/);
  assert.match(Object.keys(json.unjudged).join(), /took a worker down/);
  assert.deepEqual(
    JSON.parse(Deno.readTextFileSync(`${folder}/${json.findings[0].file}`)).cases[0].steps.map((
      { op }: { op: string },
    ) => op),
    ["thread.auxv"],
  );
});

onBoth("state that fpu.c keeps in a variable does not outlive a case", async (folder, source) => {
  const kernel = source.edited(
    atStartOf("fpu_get_fpregset", 'static int calls; if (++calls == 3) panic("third");'),
  );
  const { findings: [{ file }] } =
    assertExit(await campaign(folder, kernel, "--fail-fast"), 1).json;
  assertExit(
    await cli(folder, "replay", file, "--kernel", kernel),
    1,
    /step 3.*(got PANIC|no-panic)/,
  );
});

onBoth("a cmn_err that is added to fpu.c shows in replay, as text", async (folder, source) => {
  const kernel = source.edited(atStartOf(
    "fpu_get_fpregset",
    String.raw`
    cmn_err(CE_WARN, "!flags %b, %s %lx %*d", 3, "\020\2VALID\1EN", "%n\033[2J", 1UL << 40, 3, -1);
    dev_err(NULL, CE_NOTE, "^here");
    zcmn_err(4, CE_CONT, "zoned\n");`,
  ));
  Deno.writeTextFileSync(
    `${folder}/c.json`,
    '{"format":1,"cases":[{"name":"c","cpu":"zen3","model":"lp64","steps":[{"op":"fpregs.get"}]}]}',
  );
  const { stdout } = assertExit(await cli(folder, "replay", "c.json", "--kernel", kernel), 0);
  assert.deepEqual(stdout.split("\n").slice(1, 4), [
    "  step 1: [log] WARNING: flags 3<VALID,EN>, %n\\u001b[2J 10000000000  -1",
    "  step 1: [console] NOTICE: fpu0: here",
    "  step 1: [console+log, zone 4] zoned",
  ]);
});

onBoth(
  "a compile error or a missing compiler is exit 2 with its message",
  async (folder, source) => {
    const broken = source.edited(atStartOf("fp_exec", "no_such_name = 1;"));
    assertExit(
      await campaign(folder, broken),
      2,
      new RegExp(`${broken}:\\d+:\\d+: error: .*no_such_name`),
    );
    assertExit(
      await startCli(folder, ["fuzz", "--kernel", source.path], { CC: "no-such-cc" }).done,
      2,
      /Cannot run no-such-cc: not found/,
    );
  },
);

processTest("a path that holds no fpu.c is exit 2", async (folder) => {
  Deno.writeTextFileSync(`${folder}/old.c`, "void fp_save(void) {}");
  assertExit(await campaign(folder, "old.c"), 2, /predates the 2023 rework/);
  assertExit(await campaign(folder, "."), 2, /has no usr\/src\/uts\/intel\/os\/fpu.c/);
  assertExit(await campaign(folder, "gone.c"), 2, /Cannot read gone.c: No such file/);
});
