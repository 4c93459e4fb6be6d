// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { runsOf, unfold } from "./runs.ts";

Deno.test("a cycle is one run, and a few repeats are written out", () => {
  const runs = runsOf([..."xx", ..."abc".repeat(100), ..."ab"]);
  assert.deepEqual(runs.map(({ items, times }) => items.join("") + times), [
    "x1",
    "x1",
    "abc100",
    "a1",
    "b1",
  ]);
});

Deno.test("runs unfold to the list that they were found in", () => {
  const run = fc.record({ items: fc.array(fc.nat(2), { maxLength: 4 }), times: fc.nat(9) });
  fc.assert(
    fc.property(fc.array(run).map(unfold), (list) => assert.deepEqual(unfold(runsOf(list)), list)),
    { seed: 1 },
  );
});
