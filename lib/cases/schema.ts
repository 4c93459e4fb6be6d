// The JSON Schema of a case file, made from the tables that the reader uses.
import { XSAVE } from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import {
  COMPONENT_NAME,
  COMPONENT_RANGES,
  MAX_STATE_BIT,
  MAX_XSAVE_SIZE,
} from "../cpu/declared.ts";
import { BUILT_IN_CPUS } from "../cpu/profiles.ts";
import {
  ANSWER_FIELDS,
  HARDWARE_FIELDS,
  integer,
  MODEL,
  objectSchema,
  STEP_FIELDS,
  U64,
} from "./fields.ts";
import { FORMAT, MAX_CASES, MAX_MEANWHILE, MAX_STEPS } from "./read.ts";
import { ALL_OPS, OP_FIELDS } from "./step.ts";

const TEXT = { schema: { type: "string" } };
const ref = (name: string) => ({ schema: { $ref: `#/$defs/${name}` } });
const list = (name: string, maxItems: number) => ({
  schema: { type: "array", maxItems, items: ref(name).schema },
});

export function caseFileSchema(): object {
  const steps = ALL_OPS.map((op) => {
    const { required, optional } = OP_FIELDS[op];
    const members = Object.fromEntries(
      [...required, ...optional].map((name) => [name, ref(`step.${name}`)]),
    );
    return objectSchema({
      op: { schema: { const: op } },
      ...members,
      meanwhile: ref("meanwhile"),
      expect: ref("expect"),
      comment: TEXT,
    }, ["op", ...required]);
  });
  const offsets = Object.fromEntries(
    ILLUMOS.components.map(({ name }) => [name, integer(MAX_XSAVE_SIZE, XSAVE.sizeof)]),
  );
  const numbers = Object.entries(COMPONENT_RANGES).map((
    [key, [least, most]],
  ) => [key, integer(most, least)]);
  const component = objectSchema(
    {
      name: { schema: { type: "string", pattern: COMPONENT_NAME.source } },
      ...Object.fromEntries(numbers),
    },
    ["name", ...Object.keys(COMPONENT_RANGES)],
  );
  const profile = objectSchema({
    xcr0: integer(2 ** 31 - 1),
    xsaveSize: integer(MAX_XSAVE_SIZE),
    mxcsrMask: integer(2 ** 32 - 1),
    offsets: { schema: objectSchema(offsets) },
    components: { schema: { type: "array", maxItems: MAX_STATE_BIT, items: component } },
  }, ["xcr0", "mxcsrMask"]);
  return {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    title: `fpu-oracle case file, format ${FORMAT}`,
    ...objectSchema({
      $schema: TEXT,
      format: { schema: { const: FORMAT } },
      comment: TEXT,
      finding: { schema: { type: "object" } },
      cases: list("case", MAX_CASES),
    }, ["format", "cases"]),
    $defs: {
      bytes: { type: "string", pattern: "^\\s*([0-9a-fA-F]{2}\\s*)*$" },
      hex: { type: "string", pattern: "^0[xX][0-9a-fA-F]{1,16}$" },
      u64: {
        anyOf: [ref("hex").schema, {
          type: "integer",
          minimum: 0,
          maximum: Number.MAX_SAFE_INTEGER,
        }],
      },
      case: objectSchema({
        name: TEXT,
        comment: TEXT,
        defects: { schema: { type: "array", items: TEXT.schema } },
        cpu: { schema: { anyOf: [{ enum: BUILT_IN_CPUS.map(({ name }) => name) }, profile] } },
        model: MODEL,
        userLimit: U64,
        hardware: { schema: objectSchema(HARDWARE_FIELDS) },
        steps: list("item", MAX_STEPS),
      }, ["cpu", "model", "steps"]),
      item: { anyOf: [ref("step").schema, ref("cycle").schema] },
      cycle: objectSchema(
        { repeat: integer(MAX_STEPS, 1), steps: list("step", MAX_STEPS) },
        ["repeat", "steps"],
      ),
      meanwhile: list("step", MAX_MEANWHILE).schema,
      step: { anyOf: steps },
      expect: objectSchema(ANSWER_FIELDS),
      ...Object.fromEntries(
        Object.entries(STEP_FIELDS).map(([name, { schema }]) => [`step.${name}`, schema]),
      ),
    },
  };
}
