// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import {
  assertExit,
  cli,
  editedKernel,
  FPU_C,
  fuzzed,
  hasProgram,
  startCli,
} from "../host/testing.ts";
import { BUFFER_REWRITES, OTHER_BUFFER_REWRITES } from "./testdata/buffer_rewrites.ts";
import { HARMLESS } from "./testdata/harmless.ts";
import { OTHER_THREAD_REWRITES, THREAD_REWRITES } from "./testdata/thread_rewrites.ts";
import { assertAllPass, editsOf, kernelSteps } from "./testing.ts";

const SMALL = Object.fromEntries(Object.entries(HARMLESS).map(([name, edit]) => [name, [edit]]));
const LARGE = { ...THREAD_REWRITES, ...BUFFER_REWRITES };
const OTHER = { ...OTHER_THREAD_REWRITES, ...OTHER_BUFFER_REWRITES };

function passes(folder, changes, cases, ...options) {
  return assertAllPass(folder, changes, (kernel) => fuzzed(folder, kernel, cases, ...options));
}

kernelSteps("a right change passes", {
  async "small edits, which fail only where more is asked"(folder) {
    const { notes } = (await passes(folder, SMALL, 13000)).json;
    assert.match(notes.map(({ needs }) => needs).join(), /userLimit of 0x200/);
    await passes(folder, SMALL, 2000, "--base", FPU_C);
    const replay = ["replay", "--kernel", editedKernel(folder, ...editsOf(SMALL))];
    assertExit(await cli(folder, ...replay), 0);
    assertExit(await cli(folder, ...replay, "--exact"), 1, /update: expected false, got true/);
  },

  "small edits, with Clang": hasProgram("clang-14") && (async (folder) => {
    const options = ["--seed", "2", "--workers", "1", "--cases", "2000", "--json"];
    await assertAllPass(
      folder,
      SMALL,
      (kernel) =>
        startCli(folder, ["fuzz", "--kernel", kernel, ...options], { CC: "clang-14" }).done,
    );
  }),

  async "a rewrite of most functions"(folder) {
    await passes(folder, LARGE, 5000);
    await passes(folder, LARGE, 3000, "--seed", "2", "--base", FPU_C);
  },

  async "other rewrites of some of them"(folder) {
    await passes(folder, OTHER, 5000, "--seed", "7");
    await passes(folder, OTHER, 3000, "--base", FPU_C);
  },

  async "a wrong edit among right ones is named, and reported by its consequence"(folder) {
    const changes = { right: SMALL["SET_ERROR"], wrong: [["fp_save", /PCB_SET_UPDATE_FPU.*/, ""]] };
    await assert.rejects(
      passes(folder, changes, 1000, "--fail-fast"),
      /Fails with: wrong\n.*(got PANIC|fpu-loaded)/,
    );
  },
});
