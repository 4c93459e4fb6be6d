import assert from "node:assert/strict";
// deno-lint-ignore no-import-prefix
import { type Schema, Validator } from "npm:@cfworker/json-schema@4";
import schema from "../docs/cases.schema.json" with { type: "json" };
import { assertExit, cli, FPU_C, kernelTest } from "../fuzz/host/testing.ts";
import { replayCase } from "../fuzz/judge/replay.ts";
import { subjectOf } from "../fuzz/judge/subject.ts";
import { termsOf } from "../fuzz/judge/terms.ts";
import { oracleTarget } from "../fuzz/targets/target.ts";
import { lasting } from "../lib/base/bytes.ts";
import type { Case } from "../lib/cases/step.ts";
import { ModelFpu } from "../lib/kernel/model.ts";
import { exploreCase } from "../lib/oracle/reruns.ts";
import { readCaseFile } from "../lib/cases/read.ts";
import { plainCase } from "../lib/cases/write.ts";
import { SHIPPED } from "../lib/kernel/seam.ts";
import { runCase } from "../lib/oracle/machine.ts";
import { DEFECTS, sitesOf } from "../lib/rules/defects.ts";
import { RULES } from "../lib/rules/rules.ts";
import { CORPUS } from "./mod.ts";
import { recipes } from "./recipes/mod.ts";

const FILES = Object.fromEntries(
  Object.entries(CORPUS).map(([name, file]) => [name, readCaseFile(file).cases]),
);
const ORACLE = [await subjectOf(oracleTarget(), termsOf())];
const BY_NAME = new Map(Object.values(FILES).flat().map((c) => [c.name, c]));

for (const [name, cases] of Object.entries(FILES)) {
  Deno.test(`the oracle does what fpu.c was recorded to do: ${name}`, async () => {
    for (const c of cases) {
      assert.ok(c.steps[0].expect?.errno, c.name);
      const { problems, notes } = await replayCase(c, ORACLE);
      assert.deepEqual([...problems, ...notes], [], c.name);
    }
  });
}

Deno.test("every rule has a case on each side", () => {
  const applies = (id: string, name: string) =>
    runCase(BY_NAME.get(name)!).some(({ trace }) => trace.rules.some((rule) => rule.id === id));
  const wrong = RULES.filter(({ id }) =>
    !applies(id, `${id} applies`) || applies(id, `${id} does not apply`)
  );
  assert.deepEqual(wrong.map(({ id }) => id), []);
});

Deno.test("each defect's case breaks a property, and no longer does once it is fixed", async () => {
  assert.deepEqual(
    [...new Set(FILES.defects.map(({ name }) => name.split(".")[0]))],
    DEFECTS.map(({ id }) => id),
  );
  for (const c of FILES.defects) {
    const [id] = c.name.split(".");
    assert.ok((await replayCase(c, ORACLE)).known.includes(id), c.name);
    const variant = { ...SHIPPED, fixed: sitesOf([id]) };
    const corrected = {
      ...oracleTarget(),
      isOracle: false,
      run: (cases: readonly Case[]) =>
        cases.map((one) => exploreCase(one, variant, lasting, new ModelFpu())),
    };
    const subject = await subjectOf(corrected, termsOf({ fixed: [id] }));
    const { result, known } = await replayCase(c, [subject]);
    assert.deepEqual([result, known.includes(id)], ["passed", false], c.name);
  }
});

Deno.test("the same registers give the same buffers on Intel's and AMD's offsets", () => {
  const [intel, amd] = ["skylake-sp", "zen4"].map((cpu) =>
    BY_NAME.get(`the same registers on ${cpu}`)!.steps.map(({ expect }) => expect!.data?.toHex())
  );
  assert.ok(intel[1]!.length > 0 && intel[3]!.length > 0);
  assert.deepEqual(amd, intel);
});

Deno.test("the corpus holds the cases of its recipes", () => {
  const bare = (files: typeof FILES) =>
    Object.fromEntries(
      Object.entries(files).map(([name, cases]) => [
        name,
        cases.map((c) =>
          plainCase({
            ...c,
            defects: undefined,
            steps: c.steps.map((step) => step.with({ expect: undefined })),
          })
        ),
      ]),
    );
  assert.deepEqual(bare(FILES), bare(recipes()));
});

Deno.test("the corpus fits the published schema, and a malformed file does not", () => {
  const validator = new Validator(schema as unknown as Schema, "2020-12");
  for (const file of Object.values(CORPUS)) assert.deepEqual(validator.validate(file).errors, []);
  for (
    const step of [{ op: "xregs.set" }, { op: "xregs.set", data: "0" }, {
      op: "xregs.get",
      at: "0x0",
    }]
  ) {
    assert.ok(
      !validator.validate({ format: 1, cases: [{ cpu: "zen3", model: "lp64", steps: [step] }] })
        .valid,
    );
  }
});

kernelTest("recording again from fpu.c changes nothing", async (folder) => {
  assertExit(await cli(folder, "record", "--kernel", FPU_C), 0);
  for (const [name, file] of Object.entries(CORPUS)) {
    assert.deepEqual(JSON.parse(Deno.readTextFileSync(`${folder}/corpus/${name}.json`)), file);
  }
});
