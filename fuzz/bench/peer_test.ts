import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { edited } from "../host/edits.ts";
import { FPU_C, hasProgram, processTest } from "../host/testing.ts";
import { readKernel } from "../kernel/source.ts";
import { buildPeer, runPeer } from "./peer.ts";
import { PLANTED } from "./planted.ts";

function hasLibFuzzer() {
  if (!hasProgram("clang-14")) return false;
  const args = [`-print-file-name=libclang_rt.fuzzer-${Deno.build.arch}.a`];
  const { stdout } = new Deno.Command("clang-14", { args }).outputSync();
  return existsSync(new TextDecoder().decode(stdout).trim());
}

processTest("libFuzzer gets the credit for a fault that the shim catches", async (folder) => {
  const source = readKernel(FPU_C);
  const text = edited(source.text, PLANTED["a copy one byte too long"]);
  await buildPeer(folder, { ...source, text }, "clang-14");
  assert.equal((await runPeer(folder, 5)).rate, undefined);
}, FPU_C !== "" && hasLibFuzzer());
