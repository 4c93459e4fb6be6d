import assert from "node:assert/strict";
import { MODELS } from "../../lib/abi/constants.ts";
import { FXSAVE, UCX } from "../../lib/abi/structs.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { Arena } from "../../lib/base/bytes.ts";
import { readCase } from "../../lib/cases/read.ts";
import { OPS } from "../../lib/cases/step.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { ALL_SITES } from "../../lib/rules/defects.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import { checkProperties } from "../judge/properties/check.ts";
import type { Generated } from "./case_draft.ts";
import { ALL_CPUS, CaseGenerator } from "./cases.ts";

function* samples(count: number, seed = 1, variant = SHIPPED): Iterable<Generated> {
  const arena = new Arena(1 << 20);
  const generator = new CaseGenerator(
    seed,
    { ops: OPS, models: MODELS, cpus: ALL_CPUS, switches: true },
    variant,
    arena,
  );
  for (let index = 0; index < count; index++, arena.reset()) yield generator.generate(index, []);
}

const texts = (count: number, seed: number) =>
  Array.from(samples(count, seed), (sample) => toJson(plainCase(sample)));

Deno.test("a seed always gives the same cases, and another seed others", () => {
  assert.deepEqual(texts(50, 7), texts(50, 7));
  assert.equal(new Set([...texts(50, 7), ...texts(50, 8), ...texts(50, 2 ** 32 + 7)]).size, 150);
});

Deno.test("a generated case does the same once it has been through a file", () => {
  const seen = (outcomes: Generated["outcomes"]) =>
    outcomes.map((
      { trace: { rule }, data, ucontext },
    ) => [rule.id, data!.toHex(), ucontext!.toHex()]);
  for (const sample of samples(2000)) {
    assert.deepEqual(
      seen(runCase(readCase(JSON.parse(toJson(plainCase(sample)))))),
      seen(sample.outcomes),
    );
  }
});

Deno.test("with every known defect fixed, the oracle breaks no property at all", () => {
  for (const sample of samples(30_000, 2, { ...SHIPPED, fixed: ALL_SITES })) {
    assert.deepEqual(checkProperties(sample, sample.outcomes), []);
  }
});

/** The kinds of fault that other systems have had, among those that a case reaches. */
function* lessonsIn({ setup: { cpu }, steps, outcomes }: Generated): Iterable<string> {
  for (const [i, { op }] of steps.entries()) {
    const { errno, data, ucontext, trace: { rule, rules, faults: [fault], edges = [] } } =
      outcomes[i];
    const hit = (id: string) => rules.some((one) => one.id === id);
    if (rule.id.endsWith("component-fault")) yield `${rule.id} ${fault.field}`;
    for (const edge of cpu.xsaveSize === 11008 ? edges : []) {
      if (/(size|length)-max/.test(NUMBERED_RULES[edge >> 1].id)) yield `11008 ${op} ${edge & 1}`;
    }
    if (op === "context.get" && data!.length > 0 && cpu.components.length === 4) {
      yield `subset ${data!.get(UCX.ucx_bv)}`;
      if (data!.length === 1872) yield `opmask at ${cpu.offsets[1]}`;
    }
    if (
      op === "fpregs.get" && hit("legacy.sse-initial") && steps[i - 1]?.op === "xregs.set" &&
      outcomes[i - 1].errno === "OK"
    ) {
      const { data: xregs } = steps[i - 1];
      const half = (n: number) =>
        xregs.clip(xregs.u32(60) + FXSAVE.xmm.offset + 128 * n, 128).isZero();
      if (xregs.u32(48) === 2 && xregs.u32(xregs.u32(60) + 512) & 1 && !half(1)) {
        yield half(0) ? "stale xmm8-15" : "stale xmm";
      }
    }
    if (
      op === "signal.deliver" && errno === "OK" &&
      steps.slice(i).some((later) => later.op === "signal.return")
    ) {
      if (
        data!.length === 80 && data!.slice(16, 8).isZero() && data!.slice(32).isZero() &&
        ucontext!.length > 0
      ) yield "k1 alone";
      const before = steps[i - 1];
      if (
        hit("legacy.mxcsr-assumed") && before?.register === "mxcsr" && before.data.u32(0) === 0x9fc0
      ) yield "0x9fc0 alone";
    }
  }
}

Deno.test("the generator reaches every rule, and each kind of fault seen elsewhere, unaided", () => {
  const wanted = new Set([
    ...NUMBERED_RULES.map(({ id }) => id),
    ...[
      "stale xmm",
      "stale xmm8-15",
      "k1 alone",
      "0x9fc0 alone",
      "opmask at 1088",
      "opmask at 832",
    ],
    ...ILLUMOS.components.flatMap((
      { name },
    ) => [`ucx.component-fault ${name}`, `ucx.out-component-fault ${name}`]),
    ...Array.from({ length: 16 }, (_, n) => `subset ${(n & 1) << 2 | (n & 14) << 4}`),
    ...["xregs.set", "context.set"].flatMap((op) => [`11008 ${op} 0`, `11008 ${op} 1`]),
  ]);
  for (const sample of samples(40_000)) {
    for (const lesson of lessonsIn(sample)) wanted.delete(lesson);
    for (const { trace: { rules } } of sample.outcomes) {
      for (const { id } of rules) wanted.delete(id);
    }
  }
  assert.deepEqual([...wanted], []);
});
