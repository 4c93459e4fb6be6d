// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { assertExit, editedKernel, FPU_C, fuzzed } from "../host/testing.ts";
import { DELIBERATE } from "./testdata/deliberate.ts";
import { assertAllPass, assertBlames, editsOf, kernelSteps } from "./testing.ts";

/**
 * How many cases to run, and the changes. A case stops at its first difference, so no change shares
 * a group with one that would hide it.
 */
const GROUPS = [
  [
    1200,
    "a frame that is copied out once",
    "repeated entries are refused",
    "another si_code",
    "a child inherits the flags of MXCSR",
    "another errno",
  ],
  [
    1000,
    "another default FCW",
    "a moved limit",
    "stricter validation",
    "another size in the aux vector",
  ],
  [500, "a new entry type", "laxer validation"],
  [50, "another layout of reads"],
  [1000, "a frame with a trailer"],
];

Deno.test("every deliberate change is in a group", () => {
  assert.deepEqual(
    GROUPS.flatMap((group) => group.slice(1)).sort(),
    Object.keys(DELIBERATE).sort(),
  );
});

async function serveAsBase(folder, cases, names) {
  const [changes, refactorings, faults] = ["edits", "refactoring", "fault"].map((part) =>
    Object.fromEntries(
      names.map((
        name,
      ) => [name, part === "edits" ? DELIBERATE[name].edits : [DELIBERATE[name][part]]]),
    )
  );
  const others = (name) => names.filter((one) => one !== name);
  const base = editedKernel(folder, ...editsOf(changes));
  const onBase = (kernel) => fuzzed(folder, kernel, cases, "--base", base);

  const review = await assertAllPass(
    folder,
    changes,
    (kernel) => fuzzed(folder, kernel, cases, "--base", FPU_C, "--properties-only"),
  );
  assertBlames(review.json.differences, base, names, (name) => editsOf(changes, others(name)));

  await assertAllPass(folder, refactorings, onBase, editsOf(changes));

  const refactored = [...editsOf(changes), ...editsOf(refactorings)];
  const faulty = editedKernel(folder, ...refactored, ...editsOf(faults));
  assertBlames(
    assertExit(await onBase(faulty), 1).json.findings,
    faulty,
    names,
    (name) => [...refactored, ...editsOf(faults, others(name))],
  );

  assertBlames(
    assertExit(await onBase(FPU_C), 1).json.findings,
    FPU_C,
    names,
    (name) => changes[name],
  );
}

kernelSteps(
  "a deliberate change is listed for review, and then serves as a base",
  Object.fromEntries(
    GROUPS.map((
      [cases, ...names],
    ) => [names.join("; "), (folder) => serveAsBase(folder, cases, names)]),
  ),
);
