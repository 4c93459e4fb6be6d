// @ts-nocheck: these tests have no type annotations
// What can be checked here of other machines: that the build links, and needs only a C library.
import assert from "node:assert/strict";
import { compile, writeFiles } from "../host/compiler.ts";
import { assertExit, FPU_C, hasProgram, processTest, start } from "../host/testing.ts";
import { labelCalls } from "./assembly.ts";
import { GLUE_FLAGS, subjectFlags } from "./build.ts";
import { CHECKS, flagsOf } from "./checks.ts";
import { GLUE_FILES, subjectFiles } from "./shim_files.ts";
import { readKernel } from "./source.ts";

/** guard.c needs the host's own headers, so its functions are left undefined too. */
const MAY_BE_UNDEFINED =
  /^_*(hx_(install_guard|guarded|abandon|reserve|is_writable)|mem\w+|bcmp|bzero|strlen|dyld_stub_binder)$/;

for (const arch of ["x86_64", "arm64"]) {
  processTest(`fpu.c and the shim link as Mach-O for ${arch}`, async (folder) => {
    const source = readKernel(FPU_C);
    writeFiles(`${folder}/glue`, GLUE_FILES);
    writeFiles(folder, subjectFiles(source));
    const clang = (...args) => compile(args, ["clang-14", "-target", `${arch}-apple-macos12`]);
    const text = await clang(
      ...subjectFlags(source, folder),
      "-O0",
      "-gline-tables-only",
      ...flagsOf(CHECKS, true),
      "-S",
      "-o",
      "-",
    );
    const { assembly, sites } = labelCalls(text);
    assert.ok(
      sites.some(({ file, owner, lines }) =>
        file === "fpu.c" && owner === "fp_exec" && lines?.length
      ),
    );
    writeFiles(folder, { "fpu.s": assembly });
    await clang("-c", `${folder}/fpu.s`, "-o", `${folder}/fpu.o`);
    await clang(...GLUE_FLAGS, "-O0", "-c", `${folder}/glue/glue.c`, "-o", `${folder}/glue.o`);
    const link = [
      "-dylib",
      "-arch",
      arch,
      "-platform_version",
      "macos",
      "12",
      "12",
      "--error-limit=0",
      "fpu.o",
      "glue.o",
    ];
    const { stderr } = await start(folder, ["ld64.lld-14", ...link]).done;
    const missing = [...stderr.matchAll(/undefined symbol: (\S+)/g)].map(([, name]) => name);
    assert.ok(missing.length > 0, stderr);
    assert.deepEqual(missing.filter((name) => !MAY_BE_UNDEFINED.test(name)), []);
    assertExit(
      await start(folder, ["ld64.lld-14", ...link, "-undefined", "dynamic_lookup"]).done,
      0,
    );
  }, FPU_C !== "" && hasProgram("clang-14") && hasProgram("ld64.lld-14"));
}
