// Reads case files, and the same shapes from scripts, where bytes need not be hex.
import { USER_LIMIT } from "../abi/constants.ts";
import { hex } from "../base/bytes.ts";
import {
  expected,
  type JsonObject,
  optional,
  readInteger,
  readList,
  readObject,
  readString,
  readU64,
  required,
} from "../base/json.ts";
import { MAX_LIST_ITEMS, parseJson } from "../base/json_text.ts";
import { unfold } from "../base/runs.ts";
import { InputError, oneOf, quote, within } from "../base/text.ts";
import { BUFFER_KINDS } from "../buffers/map.ts";
import { DEFAULT_HARDWARE } from "../cpu/processor.ts";
import { readCpu } from "../cpu/profiles.ts";
import { sitesOf } from "../rules/defects.ts";
import { ANSWER_FIELDS, type FieldType, HARDWARE_FIELDS, MODEL, STEP_FIELDS } from "./fields.ts";
import {
  ALL_OPS,
  type Case,
  type Expectation,
  isClientOp,
  OP_FIELDS,
  type Setup,
  Step,
  THREAD_KINDS,
} from "./step.ts";

export const FORMAT = 1;
export const MAX_CASES = MAX_LIST_ITEMS;
export const MAX_STEPS = 10_000;
export const MAX_MEANWHILE = 100;

export const SETUP_KEYS = ["cpu", "model", "userLimit", "hardware"];
const CASE_KEYS = ["name", "comment", "defects", ...SETUP_KEYS, "steps"];

/** The keys that `value` has, each read by its type. */
function readFields(value: JsonObject, types: Record<string, FieldType<unknown>>): JsonObject {
  const fields: JsonObject = {};
  for (const key in value) {
    if (key in types && value[key] !== undefined) {
      fields[key] = required(value, key, types[key].read);
    }
  }
  return fields;
}

export function readExpectation(value: unknown, otherKeys: string[] = []): Expectation {
  return readFields(
    readObject(value, [...Object.keys(ANSWER_FIELDS), ...otherKeys]),
    ANSWER_FIELDS,
  );
}

export function readStep(value: unknown, setup: Setup): Step {
  const { model, cpu } = setup;
  const op = required(readObject(value), "op", (name) => oneOf("operation", name, ALL_OPS));
  const fields = OP_FIELDS[op];
  const object = readObject(value, [
    "op",
    ...fields.required,
    ...fields.optional,
    "meanwhile",
    "expect",
    "comment",
  ]);
  for (const key of fields.required) required(object, key, () => {});
  const step = Object.assign(new Step(op), readFields(object, STEP_FIELDS));
  optional(
    object,
    "kind",
    (kind) =>
      isClientOp(op)
        ? oneOf("kind of buffer", kind, BUFFER_KINDS)
        : oneOf("kind of thread", kind, THREAD_KINDS),
  );
  for (const [name, digits] of Object.entries(step.registers ?? {})) {
    const width = within("registers", () => cpu.table.widthOf(name));
    if (digits.length !== 2 * width) {
      throw new InputError(`registers: ${name} needs ${2 * width} hex digits`);
    }
  }
  step.expect = optional(object, "expect", readExpectation);
  optional(object, "meanwhile", (list) => {
    step.meanwhile = readList(list, MAX_MEANWHILE).map((item, i) =>
      within(`step ${i + 1}`, () => {
        const stray = ["meanwhile", "switches", "expect"].find((key) => key in readObject(item));
        if (stray) throw new InputError(`A step that is taken meanwhile cannot have "${stray}"`);
        return readStep(item, setup);
      })
    );
  });

  for (const key of ["at", "sp"] as const) {
    const address = step[key] ?? 0n;
    if (model === "ilp32" && address >> 32n) {
      throw new InputError(`${key}: ${hex(address)} is not a 32-bit process's address`);
    }
  }
  if (
    op === "registers.set" &&
    step.data.length > within("register", () => cpu.table.widthOf(step.register))
  ) {
    throw new InputError(`data: ${step.data.length} bytes do not fit in ${step.register}`);
  }
  return step;
}

/** Each item is a step, or a group of them with the number of times to `repeat` it. */
function readSteps(items: readonly unknown[], setup: Setup): Step[] {
  const steps: Step[] = [];
  items.forEach((item, i) =>
    within(`step ${i + 1}`, () => {
      if (!("repeat" in readObject(item))) return void steps.push(readStep(item, setup));
      const group = readObject(item, ["repeat", "steps"]);
      const times = required(group, "repeat", (value) => readInteger(value, MAX_STEPS, 1));
      const cycle = required(group, "steps", (list) =>
        readList(list, Math.floor(Math.max(MAX_STEPS - steps.length, 0) / times))
          .map((step, n) =>
            within(`step ${n + 1}`, () =>
              readStep(step, setup))
          ));
      steps.push(...unfold([{ items: cycle, times }]));
    })
  );
  return readList(steps, MAX_STEPS) as Step[];
}

export function readSetup(object: JsonObject): Setup {
  const model = required(object, "model", MODEL.read);
  const hardware = optional(object, "hardware", (value) => ({
    ...DEFAULT_HARDWARE,
    ...readFields(readObject(value, Object.keys(HARDWARE_FIELDS)), HARDWARE_FIELDS),
  }));
  return {
    cpu: required(object, "cpu", readCpu),
    model,
    userLimit: optional(object, "userLimit", readU64) ?? USER_LIMIT[model],
    hardware: hardware ?? DEFAULT_HARDWARE,
  };
}

function readDefects(value: unknown): string[] {
  const ids = readList(value, 64).map(readString);
  sitesOf(ids);
  return ids;
}

export function readCase(value: unknown, index = 0): Case {
  const name = (value as JsonObject | null)?.name;
  return within(`case ${typeof name === "string" ? quote(name) : index + 1}`, () => {
    const object = readObject(value, CASE_KEYS);
    const setup = readSetup(object);
    return {
      name: optional(object, "name", readString) ?? `case ${index + 1}`,
      comment: optional(object, "comment", readString),
      defects: optional(object, "defects", readDefects),
      setup,
      steps: readSteps(required(object, "steps", (steps) => readList(steps, MAX_STEPS)), setup),
    };
  });
}

export interface CaseFile {
  readonly cases: Case[];
  /** What a campaign noted about the finding that the file holds. */
  readonly finding?: JsonObject;
}

/** A case file that is already parsed. */
export function readCaseFile(value: unknown, read: typeof readCase = readCase): CaseFile {
  required(readObject(value), "format", (format) => {
    if (format === FORMAT) return;
    if (typeof format !== "number") throw expected(`the number ${FORMAT}`, format);
    throw new InputError(`This version reads format ${FORMAT}, not ${quote(format)}`);
  });
  const file = readObject(value, ["$schema", "format", "comment", "finding", "cases"]);
  return {
    cases: required(file, "cases", (cases) => readList(cases, MAX_CASES)).map((c, i) => read(c, i)),
    finding: optional(file, "finding", (finding) => readObject(finding)),
  };
}

export function parseCaseFile(input: string | Uint8Array): CaseFile {
  let isRead = false;
  const before = (rest: unknown) => isRead = Boolean(readCaseFile(rest));
  const file = parseJson(input, { key: "cases", read: readCase, before });
  return readCaseFile(file, isRead ? (c) => c as Case : readCase);
}
