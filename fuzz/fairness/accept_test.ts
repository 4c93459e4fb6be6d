// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { assertExit, cli, editedKernel, FPU_C, fuzzed, summariesOf } from "../host/testing.ts";
import { DELIBERATE } from "./testdata/deliberate.ts";
import { kernelSteps } from "./testing.ts";

/** A change, what its entry says, a fault in the same function, and what its finding says. */
const ACCEPTABLE = [
  [
    ["fpu_proc_xregs_max_size", "0x1000", "0x400"],
    /pr_size above xsaveSize \+ 1024 gives EINVAL \(proc.size-max\)/,
    ["fpu_proc_xregs_max_size", "0x400", "0x3ff"],
    /xsaveSize \+ 1023/,
  ],
  [["fpu_signal_copyin_std", "EOVERFLOW", "EINVAL"], /ucx.component-fits gives EINVAL/, [
    "fpu_signal_copyin_std",
    "> max_udata",
    ">= max_udata",
  ], /context.set: errno: expected OK, got EINVAL/],
  [
    ["fpu_signal_copyin", /(kuc->uc_xsave\) \{\s+return \()EINVAL/, "$1ERANGE"],
    /ucx.version, .*ucx.user-limit gives ERANGE/,
    ["fpu_signal_copyin", "> ksize", ">= ksize"],
    /context.set: errno: expected OK, got ERANGE/,
  ],
  [
    [
      "fpu_proc_xregs_xsave_valid",
      "return (true);",
      "return ((xsave->prx_fx_mxcsr & ~sse_mxcsr_mask) == 0);",
    ],
    /prxregset.mxcsr with reserved bits gives EINVAL/,
    ["fpu_proc_xregs_xsave_valid", "sizeof (rsvd)", "8"],
    /fpu_proc_xregs_xsave_valid/,
  ],
  [
    ["fpu_proc_xregs_xcr_valid", "xcr->prx_xcr_xfd == 0", "true"],
    /xregs.xfd is no longer refused$/m,
    ["fpu_proc_xregs_xcr_valid", "xcr->prx_xcr_pad[1] == 0", "true"],
    /pad\[1\]/,
  ],
  [
    ["fpe_simd_sicode", /(FPE_FLTRES\);\s+return \()FPE_FLTINV/, "$1FPE_FLTSUB"],
    /value is 0x8 and not 0x7, in trap.simd/,
    ["fpe_simd_sicode", "FPE_FLTOVF", "FPE_FLTSUB"],
    /value is 0x8 and not 0x4/,
  ],
];

/** Each campaign takes three changes that have nothing to do with each other. */
async function goGreen(folder, indexes) {
  const group = indexes.map((i) => ACCEPTABLE[i]);
  const changes = group.map(([change]) => change);
  const kernel = editedKernel(folder, ...changes);
  const files = assertExit(await fuzzed(folder, kernel, 2500), 1).json.findings.map((
    { file },
  ) => file);
  assert.equal(files.length, group.length);
  const accepted = ["--accepted", "accepted.json"];
  const { stdout } = assertExit(
    await cli(folder, "accept", ...files, "--reason", "meant", ...accepted),
    0,
  );
  for (const [, entry] of group) assert.match(stdout, entry);

  const green = await fuzzed(folder, kernel, 1000, "--seed", "2", ...accepted);
  assert.deepEqual([summariesOf(green), green.json.stale], [[], []]);
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...accepted), 0);
  const faulty = editedKernel(folder, ...changes, ...group.map(([, , fault]) => fault));
  const { findings } = assertExit(await fuzzed(folder, faulty, 2500, ...accepted), 1).json;
  for (const [, , , sign] of group) assert.match(JSON.stringify(findings), sign);
  assert.equal(
    assertExit(await fuzzed(folder, FPU_C, 0, ...accepted), 0).json.stale.length,
    group.length,
  );
}

kernelSteps("a deliberate change can be accepted, and hides no fault", {
  "a limit, an errno and an si_code": (folder) => goGreen(folder, [0, 1, 5]),
  "a shared errno, a new check and a dropped one": (folder) => goGreen(folder, [2, 3, 4]),

  async "the entry for a refusal of repeated entries covers no valid write"(folder) {
    const { edits, fault } = DELIBERATE["repeated entries are refused"];
    const kernel = editedKernel(folder, ...edits);
    const [{ file }] =
      assertExit(await fuzzed(folder, kernel, 1500, "--fail-fast"), 1).json.findings;
    const accepted = ["--accepted", "accepted.json"];
    const ran = await cli(folder, "accept", file, "--reason", "meant", ...accepted);
    assertExit(ran, 0, /^Accepted: xregs.last-wins gives EINVAL\n.* has 1 change$/m);
    assertExit(await fuzzed(folder, kernel, 1500, "--seed", "2", ...accepted), 0);

    // The fault refuses an XCR entry beside a HI_ZMM one.
    const faulty = editedKernel(folder, ...edits, fault);
    const [first] =
      assertExit(await fuzzed(folder, faulty, 1500, "--fail-fast", ...accepted), 1).json.findings;
    assert.match(first.summary, /expected OK, got EINVAL/);
    assert.match(first.details.at(-1), /\[(?=.*xcr)(?=.*hiZmm)\w+ \w+ \w+\]/);
  },

  async "--properties-only passes a redesign, and not a lost register"(folder) {
    const redesign = ACCEPTABLE.map(([change]) => change);
    assert.deepEqual(
      summariesOf(
        await fuzzed(folder, editedKernel(folder, ...redesign), 2500, "--properties-only"),
      ),
      [],
    );
    const kernel = editedKernel(folder, ...redesign, [
      "fpu_proc_xregs_std_set",
      "xsave_off, size)",
      "xsave_off, size - 1)",
    ]);
    assert.match(
      summariesOf(
        assertExit(await fuzzed(folder, kernel, 3000, "--fail-fast", "--properties-only"), 1),
      )[0],
      /breaks/,
    );
  },
});
