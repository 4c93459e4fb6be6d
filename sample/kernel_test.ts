// @ts-nocheck: these tests have no type annotations
// The sample shares no code with illumos, so its passing shows that the fuzzer is fair.
import assert from "node:assert/strict";
import { compile, writeFiles } from "../fuzz/host/compiler.ts";
import {
  assertExit,
  cli,
  fuzzed,
  hasProgram,
  ROOT,
  SAMPLE,
  sampleTest,
  textOf,
} from "../fuzz/host/testing.ts";
import { subjectFlags } from "../fuzz/kernel/build.ts";
import { BUILDS } from "../fuzz/kernel/checks.ts";
import { subjectFiles } from "../fuzz/kernel/shim_files.ts";
import { readKernel } from "../fuzz/kernel/source.ts";
import { DEFECTS } from "../mod.ts";

const IN_FPU_C = DEFECTS.filter(({ inFpuC }) => inFpuC).map(({ id }) => id);

sampleTest("the sample passes, with every defect of fpu.c fixed", async (folder) => {
  const fixed = ["--fixed", IN_FPU_C.join()];
  const { json } = assertExit(await fuzzed(folder, SAMPLE, 3000, ...fixed), 0);
  assert.deepEqual(IN_FPU_C.filter((id) => !json.fixed.includes(id)), []);
  // The model of /proc asks fpu_proc_xregs_info for the size alone.
  assert.deepEqual(json.coverage.missed.map(({ text }) => text.split(" ")[0]), [
    "*ninfop",
    "*startp",
  ]);
  assertExit(await cli(folder, "replay", "--kernel", SAMPLE, ...fixed), 0, /^\d{3} passed, 0 f/m);
});

sampleTest("the sample's planted fault is found, and only with its flag", async (folder) => {
  const ran = assertExit(
    await fuzzed(folder, SAMPLE, 500, "--cflags=-DWITH_FAULT", "--fail-fast"),
    1,
  );
  const [, shown] = textOf(`${ROOT}README.md`).match(/^Finding .*\n([^]*?)\n```/m);
  const [{ summary, details }] = ran.json.findings;
  assert.equal(`  ${summary}\n  ${details[0]}`, shown);
  const replay = ["replay", ran.json.findings[0].file, "--kernel", SAMPLE];
  assertExit(await cli(folder, ...replay, "--cflags=-DWITH_FAULT"), 1, /fpregs\.set|ymm0\.hi/);
  assertExit(await cli(folder, ...replay), 0);
});

sampleTest("the sample compiles with no warning", async (folder) => {
  const source = readKernel(SAMPLE);
  writeFiles(folder, subjectFiles(source));
  for (const compiler of ["cc", "clang-14"].filter(hasProgram)) {
    for (const build of BUILDS) {
      // The shim's own file, which includes the sample, has parameters that it does not use.
      const flags = subjectFlags(source, folder, build).with(-1, `${folder}/fpu.c`);
      await compile([...flags, "-O2", "-Wall", "-Wextra", "-Werror", "-c", "-o", "/dev/null"], [
        compiler,
      ]);
    }
  }
});
