import assert from "node:assert/strict";
import fpregsExample from "../docs/examples/fpregs.ts";
import { OPS } from "../lib/cases/step.ts";
import { DEFECTS } from "../lib/rules/defects.ts";
import {
  type Answer,
  assertConforms,
  type CaseStep,
  CPUS,
  decode,
  EventChannel,
  fuzz,
  type Implementation,
  Oracle,
  parseCases,
  type Verdict,
} from "../mod.ts";

const BASIC = OPS.filter((op) => /^(xregs|fpregs|context)/.test(op));

/** The oracle, with its answers passed through `change`. */
function altered(
  change: (verdict: Verdict, step: CaseStep) => Answer,
  ops = BASIC,
  fixed: string[] = [],
): Implementation {
  return {
    ops,
    start(setup) {
      const oracle = new Oracle({ ...setup, fixed });
      return (step) => change(oracle.step(step), step);
    },
  };
}

Deno.test("the example conforms, and is seen to have fixed D1", async () => {
  const { findings, fixed, cases } = await fuzz({
    implementation: fpregsExample,
    seed: 1,
    cases: 1000,
  });
  assert.deepEqual([findings, fixed, cases], [[], ["D1"], 1000]);
});

Deno.test("a target is given only what it declares", async () => {
  const keys = new Set<string>();
  await assertConforms(
    altered((verdict, step) => {
      for (const key of [step.op, ...Object.keys(step)]) keys.add(key);
      return verdict;
    }),
    { cases: 500 },
  );
  assert.deepEqual(
    [...keys].sort(),
    [...BASIC, "at", "data", "debugger", "memory", "op", "size", "ucontext"].sort(),
  );
});

Deno.test("a target with any one defect fixed is recognised and not blamed", async () => {
  for (let n = 1; n <= 18; n++) {
    const { findings, fixed, known } = await fuzz({
      implementation: altered((verdict) => verdict, [...OPS], [`D${n}`]),
      seed: n,
      cases: 40,
    });
    // Taking MXCSR from the buffer also keeps it from becoming 0.
    assert.deepEqual([findings, fixed, known.length], [
      [],
      n === 18 ? ["D6.xregs", "D18"] : [`D${n}`],
      19,
    ]);
  }
});

Deno.test("a target that has one processor has its fixes recognised, and its findings stay there", async () => {
  const zen3Only = (change: Parameters<typeof altered>[0]): Implementation => ({
    ops: BASIC,
    start: (setup) =>
      altered(change, BASIC, ["D1"]).start({ ...setup, cpu: CPUS.zen3 as typeof setup.cpu }),
  });
  await assertConforms(zen3Only((verdict) => verdict), { cpu: "zen3", cases: 300 });
  const lax = zen3Only((verdict) => verdict.rule === "xregs.flags" ? { errno: "OK" } : verdict);
  await assert.rejects(assertConforms(lax, { cpu: "zen3" }), /cpu=zen3/);
});

Deno.test("other junk in undefined bytes is no finding", async () => {
  await assertConforms(
    altered((verdict) => {
      for (const { buffer, offset, length } of verdict.undefined) {
        if (length > 1) verdict[buffer]!.fill(0x3c, offset, offset + length);
      }
      return verdict;
    }),
    { cases: 500 },
  );
});

Deno.test("one fault is one finding, of one step and one field", async () => {
  const lax = altered((verdict) => verdict.rule === "xregs.xfd" ? { errno: "OK" } : verdict);
  const { findings } = await fuzz({ implementation: lax, seed: 1, cases: 1500 });
  assert.equal(findings.length, 1);
  const [{ steps }] = parseCases(findings[0].caseFile);
  const { xfd, pr_ninfo } = decode(steps[0].data!).fields;
  assert.deepEqual([steps.length, steps[0].expect?.errno, xfd & xfd - 1n, pr_ninfo <= 2n], [
    1,
    "EINVAL",
    0n,
    true,
  ]);
});

Deno.test("assertConforms fails with the register, the rule and the case", async () => {
  const wrong = altered((verdict, { op }) => {
    if (op === "fpregs.get" && verdict.data.length === 528) verdict.data[160 + 16 * 3] = 0;
    return verdict;
  });
  await assert.rejects(
    assertConforms(wrong),
    /fpregs.get: xmm3 \(offset 208\): expected 0x\w+, got 0x0\n.*rule[^]*"format":1/,
  );
});

Deno.test("an exception is a finding, and a malformed answer an error", async () => {
  await assert.rejects(assertConforms(altered(() => assert.fail("boom"))), /crash: threw: boom/);
  await assert.rejects(
    assertConforms(altered(() => ({ errno: "OK" }))),
    /The answer to fpregs.get: Missing field "data"/,
  );
  await assert.rejects(
    fuzz({ implementation: { ...fpregsExample, ops: [] } }),
    /ops: The list is empty/,
  );
  await assert.rejects(fuzz({ second: 1 } as object), /did you mean "seconds"/);
});

Deno.test("strict makes each known defect one finding", async () => {
  const { findings, known } = await fuzz({ seed: 1, cases: 300, strict: true });
  assert.equal(known.length, DEFECTS.length);
  assert.deepEqual(findings.map(({ id }) => id.split("-")[0]).sort(), known.toSorted());
});

Deno.test("shards share out a seed's cases with no overlap", async () => {
  const whole = await fuzz({ seed: 3, cases: 1501 });
  const parts = await Promise.all(
    [1, 2, 3].map((index) => fuzz({ seed: 3, cases: 1501, shard: { index, count: 3 } })),
  );
  assert.deepEqual(parts.map(({ cases }) => cases), [501, 500, 500]);
  assert.equal(parts.reduce((sum, { steps }) => sum + steps, 0), whole.steps);
});

Deno.test("a campaign publishes in order, outlives a handler that throws, and can be stopped", async () => {
  const events = new EventChannel({ capacity: 1 });
  const controller = new AbortController();
  const names: string[] = [];
  events.bind().subscribe("*", () => assert.fail("a careless script"));
  events.bind().subscribe("*", async (event) => {
    await new Promise((resolve) => setTimeout(resolve, 1));
    names.push(`${event.publisher} ${event.class}.${event.subclass}`);
    if (event.subclass === "progress") controller.abort();
  });
  const { ended, findings } = await fuzz({
    seed: 1,
    seconds: 600,
    strict: true,
    events,
    signal: controller.signal,
  });
  assert.equal(ended, "signal");
  const order = [
    "campaign.start",
    "defect.met",
    "finding.new",
    "campaign.progress",
    "campaign.end",
  ];
  assert.deepEqual([...new Set(names)], order.map((name) => `fpu-oracle:kern:fuzz ${name}`));
  assert.equal(names.filter((name) => name.endsWith("finding.new")).length, findings.length);
});
