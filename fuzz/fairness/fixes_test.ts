// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { DEFECTS } from "../../lib/rules/defects.ts";
import { assertExit, cli, editedKernel, FPU_C, fuzzed, summariesOf } from "../host/testing.ts";
import { FIXES, NARROW_FIX_OF_D18 } from "./testdata/fixes.ts";
import { assertAllPass, kernelSteps } from "./testing.ts";

const IDS = Object.keys(FIXES);
const ALL = Object.fromEntries(IDS.map((id) => [id, FIXES[id].edits]));

Deno.test("every known defect of fpu.c has a second fix", () => {
  assert.deepEqual(IDS, DEFECTS.filter(({ inFpuC }) => inFpuC).map(({ id }) => id));
});

function passFixed(folder, fixes, cases) {
  return assertAllPass(
    folder,
    fixes,
    (kernel, ids) =>
      fuzzed(folder, kernel, cases, ...ids.length > 0 ? ["--fixed", ids.join()] : []),
  );
}

kernelSteps("a known defect may be fixed in any way", {
  async "all in one file, against the oracle and against a base"(folder) {
    assert.deepEqual((await passFixed(folder, ALL, 6000)).json.fixed, IDS);
    const ran = await assertAllPass(
      folder,
      ALL,
      (kernel) => fuzzed(folder, kernel, 3000, "--seed", "2", "--base", FPU_C),
    );
    assert.deepEqual(ran.json.fixed, IDS);
  },

  async "with the defects that stand behind them still there"(folder) {
    await passFixed(folder, { D1: ALL.D1, D21: ALL.D21, D18: [NARROW_FIX_OF_D18] }, 3000);
  },

  async "a fault beside each fix is caught"(folder) {
    const missed = [];
    for (const [id, { edits, fault }] of Object.entries(FIXES)) {
      const kernel = editedKernel(folder, ...edits, fault);
      const { code } = await fuzzed(folder, kernel, 40000, "--fixed", id, "--fail-fast");
      if (code !== 1) missed.push(id);
    }
    assert.deepEqual(missed, []);
  },

  async "--fixed fails once a fix is reverted"(folder) {
    const ran = await fuzzed(folder, FPU_C, 0, "--fixed", "D2", "--cpu", "fxsave");
    assert.match(summariesOf(assertExit(ran, 1))[0], /known defect D2/);
    assertExit(
      await cli(folder, "replay", "--kernel", FPU_C, "--fixed", "D17"),
      1,
      /D17 is not fixed/,
    );
  },

  async "a new ASSERT does not hide behind a known defect's"(folder) {
    const kernel = editedKernel(folder, [
      "fpu_signal_copyout",
      "kpreempt_enable();",
      "ASSERT(ret == 12345); $&",
    ]);
    assert.match(summariesOf(assertExit(await fuzzed(folder, kernel, 0), 1))[0], /ASSERT.*12345/);
  },
});
