// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { lasting } from "../../lib/base/bytes.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { ALL_CPUS, CaseGenerator, scopeOf } from "../generate/cases.ts";
import { Random } from "../generate/random.ts";
import { describeSetup, describeStep } from "../judge/describe.ts";
import { oracleTarget } from "../targets/target.ts";
import { minimise } from "./minimise.ts";

const generator = new CaseGenerator(1, scopeOf(oracleTarget(), ALL_CPUS), SHIPPED, lasting);
const CASES = Array.from({ length: 40 }, (_, i) => generator.generate(i, []))
  .map(({ setup, steps }) => ({ name: "", setup, steps }));
const inWords = (
  { setup, steps },
) => [describeSetup(setup), ...steps.map((step) => describeStep(step, setup))];

Deno.test("a case comes down to the step, the entry and the bit that matter", async () => {
  const noise = { xmm3: 5, k1: 7, xfd: 0xf0f0, mxcsr: 0x9fc0 };
  const c = cook("", [
    { cpu: "skylake-sp", hardware: { save: "xsave" } },
    ...s.become("fork"),
    s.setFpregs({ xmm1: 1 }),
    s.setXregs(noise, { cpu: "skylake-sp", entries: ["xcr", "xsave", "opmask"] }),
    s.getFpregs,
  ]);
  const isRefused = (one) => runCase(one).some(({ trace }) => trace.rule.id === "xregs.xfd");
  assert.deepEqual(inWords(await minimise(c, isRefused)), [
    "cpu=skylake-sp model=lp64",
    "xregs.set 80 bytes [xcr] xfd=0x10",
  ]);
});

Deno.test("a cycle loses its idle steps, and keeps just the rounds that it needs", async () => {
  const { setup, steps: cycle } = cook("", [{}, s.getFpregs, s.deliver, s.sigreturn]);
  const c = { name: "", setup, steps: Array(300).fill(cycle).flat() };
  const { steps } = await minimise(
    c,
    (one) => one.steps.filter(({ op }) => op === "signal.deliver").length >= 256,
  );
  assert.deepEqual([steps.length, new Set(steps).size], [256, 1]);
});

Deno.test("if nothing else fails the case is left alone, and if anything does one step is left", async () => {
  const stubborn = cook("", [{}, s.setXregs({ xmm0: 0xff }), s.setContext(), s.getFpregs]);
  assert.equal(await minimise(stubborn, () => false), stubborn);
  for (const c of CASES) assert.equal((await minimise(c, () => true)).steps.length, 1);
});

Deno.test("whatever the predicate says, no case is run twice and the last that failed is the result", async () => {
  const random = new Random(1);
  for (const c of CASES) {
    const tried = new Set([toJson(plainCase(c))]);
    let last = c;
    const result = await minimise(c, (candidate) => {
      const json = toJson(plainCase(candidate));
      assert.ok(!tried.has(json) && tried.add(json), json);
      return random.percent(20) && Boolean(last = candidate);
    });
    assert.equal(result, last);
  }
});
