import assert from "node:assert/strict";
import { compile } from "../host/compiler.ts";
import { edited } from "../host/edits.ts";
import { statOf } from "../host/files.ts";
import { hasProgram, KERNELS, processTest } from "../host/testing.ts";
import { readKernel } from "../kernel/source.ts";
import { buildPeer, runPeer } from "./peer.ts";
import { PLANTED } from "./planted.ts";

const RUNTIME = `libclang_rt.fuzzer-${Deno.build.arch}.a`;
const hasLibFuzzer = hasProgram("clang-14") &&
  statOf(await compile([`-print-file-name=${RUNTIME}`], ["clang-14"])) !== undefined;

processTest("libFuzzer gets the credit for a fault that the shim catches", async (folder) => {
  for (const [i, kernel] of KERNELS.entries()) {
    const source = readKernel(kernel);
    const text = edited(source.text, PLANTED["a copy one byte too long"][1]);
    await buildPeer(`${folder}/${i}`, { ...source, text }, "clang-14");
    assert.equal((await runPeer(`${folder}/${i}`, 5)).rate, undefined, kernel);
  }
}, hasLibFuzzer);
