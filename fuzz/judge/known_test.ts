// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { Step } from "../../lib/cases/step.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { sitesOf } from "../../lib/rules/defects.ts";
import { judge } from "./judge.ts";
import { defectBehind } from "./known.ts";
import { contextOf, SHIPPED_TRAITS } from "./terms.ts";
import { answersOf, brief, modelTarget } from "./testing.ts";

const field = (name) => ({
  key: "data",
  field: name,
  expected: "0x0",
  actual: "0x1",
  values: [0n, 1n],
});
const errno = (expected, actual) => ({ key: "errno", field: "errno", expected, actual });
const [read, write] = cook("", [{}, s.getFpregs, s.setXregs()]).steps;

Deno.test("a defect leaves open only the fields that it can reach", () => {
  const behind = (name) => defectBehind(field(name), read, ["D7", "D15"], []);
  assert.deepEqual(["mxcsr", "status", "xmm3", "fcw"].map(behind), [
    "D7",
    "D15",
    undefined,
    undefined,
  ]);
  assert.equal(defectBehind(field("mxcsr"), read, [], []), undefined);
});

Deno.test("a refusal is a fix only of the step that has the defect", () => {
  const refused = errno("OK", "EINVAL");
  assert.equal(defectBehind(refused, write, ["D6.xregs"], ["D6.xregs"]), "D6.xregs");
  assert.equal(defectBehind(refused, write, ["D6.xregs"], []), undefined);
  assert.equal(defectBehind(refused, read, ["D7"], ["D7"]), undefined);
  assert.equal(
    defectBehind(errno("PANIC", "OK"), new Step("thread.resume"), ["D1.xsave"], []),
    "D1.xsave",
  );
});

Deno.test("a broken property is known only if that defect breaks it so in the oracle", () => {
  const c = cook("", [
    {},
    s.setXregs({ mxcsr: 0x9fc0 }, { bv: 1 }),
    s.getFpregs,
    s.getRegisters,
    s.step("thread.stop"),
    s.setFpregs(),
    s.getFpregs,
  ]);
  const outcomes = runCase(c);
  const violations = () =>
    judge(c, outcomes, contextOf()).problems.filter(({ violation }) => violation).map(brief);
  assert.deepEqual(violations(), ["known 3 proc-matches-cpu"]);
  outcomes[5].data.setU8(24, 0x81);
  assert.deepEqual(violations(), ["known 3 proc-matches-cpu", "finding 6 write-then-read"]);
});

Deno.test("a fix that goes further than the oracle's is not blamed for the defect that it uncovers", () => {
  const c = cook("", [{}, s.setXregs({ mxcsr: 0x9fc0 }, { bv: 0 }), s.getFpregs, s.getRegisters]);
  const context = contextOf(undefined, { ...SHIPPED_TRAITS, fixed: sitesOf(["D6"]) });
  const { problems } = judge(c, answersOf(modelTarget({}, ["D6", "D18"]), c), context);
  assert.deepEqual(problems.filter(({ violation }) => violation).map(({ defect }) => defect), [
    "D7",
  ]);
});

Deno.test("an MXCSR that becomes 0 is put down to D6, and not to D18", () => {
  const c = cook("", [{}, s.setXregs({ mxcsr: 0x9fc0 }, { bv: 0 }), s.getRegisters]);
  assert.deepEqual(judge(c, runCase(c), contextOf()).problems.map(({ defect }) => defect), [
    "D6.xregs",
  ]);
});
