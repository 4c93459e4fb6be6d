// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { writeFiles } from "../host/compiler.ts";
import { edited } from "../host/edits.ts";
import {
  assertExit,
  cli,
  editedKernel,
  FPU_C,
  fuzzed,
  kernelTest,
  summariesOf,
} from "../host/testing.ts";
import { readHeaders } from "./headers.ts";

const FP_H = `
#ifndef _SYS_FP_H
#define _SYS_FP_H
#include <sys/bits.h>
#if defined(__amd64) && !defined(_ASM)
#define FPU_VALID 0x40 /* renumbered */
#else
#define FPU_VALID 2
#endif
#define SSE_MXCSR_INIT \\
    (SSE_MASKS | EXTRA)
#define FP_LIMIT ((uint_t)1 << 12)
#define FPU_CW_INIT (sizeof (struct thing))
typedef enum { FPU_FIRST = 3, FPU_SECOND } fpu_order_t;
#endif`;

Deno.test("plain constants are read through includes, conditions and enums", () => {
  const files = {
    "sys/fp.h": FP_H,
    "sys/bits.h": "#define SSE_MASKS 0x1f80\n#define EXTRA 0\n#define UNUSED 1",
  };
  const { values, ours } = readHeaders(
    "#include <sys/fp.h>\nSSE_MXCSR_INIT FP_LIMIT FPU_CW_INIT FPU_SECOND /* UNUSED */",
    (name) => files[name],
  );
  assert.deepEqual(Object.keys(values).sort(), [
    "EXTRA",
    "FPU_FIRST",
    "FPU_SECOND",
    "FPU_VALID",
    "FP_LIMIT",
    "SSE_MASKS",
    "SSE_MXCSR_INIT",
  ]);
  assert.deepEqual([values.FPU_VALID, ours], ["0x40", ["FPU_CW_INIT"]]);
});

kernelTest(
  "a checkout's constants are used: a private one may change, and MXCSR's may not",
  async (folder) => {
    const uts = `${folder}/gate/usr/src/uts`;
    const source = edited(Deno.readTextFileSync(FPU_C), [
      "fpu_proc_xregs_max_size",
      "0x1000",
      "FP_LIMIT",
    ]);
    const bits = (extra) => ({
      "common/sys/bits.h": `#define SSE_MASKS 0x1f80\n#define EXTRA ${extra}\n`,
    });
    writeFiles(uts, { "intel/os/fpu.c": source, "intel/sys/fp.h": FP_H, ...bits(0) });
    assert.match(
      assertExit(await fuzzed(folder, "gate", 3000), 0).json.headers,
      /read from sys\/bits.h sys\/fp.h; still ours: .*FPU_CW_INIT/,
    );
    writeFiles(uts, bits(0x8000));
    assert.match(
      summariesOf(assertExit(await fuzzed(folder, "gate", 1000, "--fail-fast"), 1))[0],
      /mxcsr/,
    );
  },
);

kernelTest("--cflags adds headers, and a change to any of them is built", async (folder) => {
  const kernel = editedKernel(folder, ["fpu_proc_xregs_max_size", "0x1000", "MY_SLACK"]);
  assertExit(await fuzzed(folder, kernel, 0), 2, /do not have MY_SLACK.*--cflags '-include my.h'/);
  const flags = ["--cflags", "-include 'my files/my.h'"];
  writeFiles(folder, {
    "my files/my.h": '#include <sys/types.h>\n#include "inner.h"\n',
    "my files/inner.h": "#define MY_SLACK 4096\n",
  });
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...flags), 0);
  writeFiles(folder, { "my files/inner.h": "#define MY_SLACK 4095\n" });
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...flags), 1);
});
