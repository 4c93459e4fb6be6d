// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { realised, unrealIn } from "./reality.ts";

const needs = (c, last = c.steps.length - 1) => unrealIn(c, runCase(c), last, false);

Deno.test("a case is unreal from the step that makes it so", () => {
  const c = cook("", [{}, s.resume, s.step("kernel.call", { entry: "fp_free" }), s.getRegisters]);
  assert.deepEqual([0, 1, 2].map((last) => needs(c, last)), [undefined, "misuse", "misuse"]);
});

Deno.test("a process that cannot exist has a nearest real one", () => {
  const tinyLimit = cook("", [{ userLimit: 0x200n }, s.setContext()]);
  const pastLimit = cook("", [{ userLimit: 1n << 47n }, s.setContext({ at: (1n << 47n) - 8n })]);
  assert.deepEqual([tinyLimit, pastLimit].map((c) => needs(c)), ["limit", "memory"]);
  assert.deepEqual([tinyLimit, pastLimit].map((c) => needs(realised(c))), [undefined, undefined]);
});
