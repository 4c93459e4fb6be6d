// @ts-nocheck: these tests have no type annotations
// What can be checked here of other machines: that the build links, and needs only a C library.
import assert from "node:assert/strict";
import { compile, writeFiles } from "../host/compiler.ts";
import { assertExit, hasProgram, KERNELS, processTest, start } from "../host/testing.ts";
import { markAssembly } from "./assembly.ts";
import { SHIM_FLAGS, subjectFlags } from "./build.ts";
import { BUILDS, CHECKS, flagsOf } from "./checks.ts";
import { SHIM_FILES, subjectFiles } from "./shim_files.ts";
import { readKernel } from "./source.ts";

/** guard.c needs the host's own headers, so its functions are left undefined too. */
const MAY_BE_UNDEFINED =
  /^_*(hx_(install_guard|remove_guard|(un)?guarded|abandon|reserve)|mem\w+|bcmp|bzero|strlen|dyld_stub_binder)$/;

async function linkAsMachO(folder, kernel, arch, build) {
  const source = readKernel(kernel);
  writeFiles(`${folder}/shim`, SHIM_FILES);
  writeFiles(folder, subjectFiles(source));
  const clang = (...args) => compile(args, ["clang-14", "-target", `${arch}-apple-macos12`]);
  const text = await clang(
    ...subjectFlags(source, folder, build),
    "-O0",
    "-gline-tables-only",
    ...flagsOf(CHECKS.filter((check) => (check.build ?? build) === build), true),
    "-S",
    "-o",
    "-",
  );
  const { assembly, labels } = markAssembly(text);
  assert.ok(
    labels.some(({ file, function: owner, lines }) =>
      file === "fpu.c" && owner === "fp_exec" && lines?.length
    ),
  );
  writeFiles(folder, { "fpu.s": assembly });
  await clang("-c", `${folder}/fpu.s`, "-o", `${folder}/fpu.o`);
  await clang(...SHIM_FLAGS, "-O0", "-c", `${folder}/shim/whole.c`, "-o", `${folder}/shim.o`);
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
    "shim.o",
  ];
  const { stderr } = await start(folder, ["ld64.lld-14", ...link]).done;
  const missing = [...stderr.matchAll(/undefined symbol: (\S+)/g)].map(([, name]) => name);
  assert.ok(missing.length > 0, stderr);
  assert.deepEqual(missing.filter((name) => !MAY_BE_UNDEFINED.test(name)), []);
  assertExit(
    await start(folder, ["ld64.lld-14", ...link, "-undefined", "dynamic_lookup"]).done,
    0,
  );
}

processTest(
  "a kernel and the shim link as Mach-O, for each processor and build",
  async (folder) => {
    for (const [i, kernel] of KERNELS.entries()) {
      for (const arch of ["x86_64", "arm64"]) {
        for (const build of BUILDS) {
          await linkAsMachO(
            `${folder}/${i}-${arch}-${build}`,
            kernel,
            arch,
            build,
          );
        }
      }
    }
  },
  hasProgram("clang-14") && hasProgram("ld64.lld-14"),
);

for (const compiler of ["gcc", "clang-14"]) {
  processTest(
    `each file of the shim compiles alone with ${compiler}, and with no warning`,
    async (folder) => {
      writeFiles(folder, SHIM_FILES);
      for (const name of Object.keys(SHIM_FILES).filter((name) => name.endsWith(".c"))) {
        const flags = name === "guard.c" ? ["-O2"] : SHIM_FLAGS;
        // Only an optimiser sees some of what it warns of.
        const output = name === "whole.c" ? ["-c", "-o", "/dev/null"] : ["-fsyntax-only"];
        await compile([...flags, "-Wall", "-Wextra", "-Werror", ...output, `${folder}/${name}`], [
          compiler,
        ]);
      }
    },
    hasProgram(compiler),
  );
}
