// Each field of a step and of an answer, declared once for the reader and for the JSON Schema.
import { ERRNO_NUMBERS, MODELS } from "../abi/constants.ts";
import { REGISTERS } from "../abi/registers.ts";
import {
  MAX_BUFFER_BYTES,
  readBoolean,
  readBytes,
  readInteger,
  readList,
  readObject,
  readU64,
  required,
} from "../json.ts";
import { PANIC } from "../outcome.ts";
import { oneOf, within } from "../text.ts";
import {
  ENTRY_POINTS,
  type Expectation,
  KERNEL_MODES,
  MAX_KERNEL_STATES,
  MAX_REGIONS,
  MAX_THREADS,
  type Region,
  type Step,
  type StepField,
  THREAD_KINDS,
} from "./step.ts";

export interface FieldType<T> {
  read(value: unknown): T;
  readonly schema: object;
}

export const BYTES: FieldType<Step["data"]> = {
  read: readBytes,
  schema: { $ref: "#/$defs/bytes" },
};
export const U64: FieldType<bigint> = { read: readU64, schema: { $ref: "#/$defs/u64" } };
const BOOLEAN: FieldType<boolean> = { read: readBoolean, schema: { type: "boolean" } };

export function integer(maximum: number, minimum = 0): FieldType<number> {
  return {
    read: (value) => readInteger(value, maximum, minimum),
    schema: { anyOf: [{ type: "integer", minimum, maximum }, { $ref: "#/$defs/hex" }] },
  };
}

export function choice<T extends string>(what: string, names: readonly T[]): FieldType<T> {
  return { read: (value) => oneOf(what, value, names), schema: { enum: names } };
}

const REGIONS: FieldType<Region[]> = {
  read: (value) =>
    readList(value, MAX_REGIONS).map((item, i) =>
      within(`region ${i + 1}`, () => {
        const region = readObject(item, ["at", "data"]);
        return { at: required(region, "at", readU64), data: required(region, "data", readBytes) };
      })
    ),
  schema: {
    type: "array",
    maxItems: MAX_REGIONS,
    items: {
      type: "object",
      required: ["at", "data"],
      properties: { at: U64.schema, data: BYTES.schema },
      additionalProperties: false,
    },
  },
};

export const MODEL = choice("model", MODELS);
const SIZE = integer(Number.MAX_SAFE_INTEGER);
const I32 = integer(2 ** 31 - 1, -(2 ** 31));

export const STEP_FIELDS: { readonly [Name in StepField]: FieldType<Step[Name]> } = {
  thread: integer(MAX_THREADS - 1),
  self: BOOLEAN,
  debugger: MODEL,
  data: BYTES,
  offset: integer(MAX_BUFFER_BYTES),
  ucontext: BYTES,
  memory: REGIONS,
  at: U64,
  size: SIZE,
  extended: BOOLEAN,
  room: SIZE,
  kind: choice("kind of thread", THREAD_KINDS),
  register: choice("register", [...REGISTERS.keys()]),
  fcw: integer(0xffff),
  mxcsr: integer(0xffffffff),
  sp: U64,
  siginfo: BOOLEAN,
  onstack: BOOLEAN,
  part: choice("part", ["ucontext", "xsave"] as const),
  mode: choice("mode", KERNEL_MODES),
  state: integer(MAX_KERNEL_STATES - 1),
  fail: integer(255),
  entry: choice("entry point", ENTRY_POINTS),
};

export const ANSWER_FIELDS: {
  readonly [Name in keyof Expectation]-?: FieldType<Expectation[Name]>;
} = {
  errno: choice("errno", [...Object.keys(ERRNO_NUMBERS), PANIC]),
  data: BYTES,
  ucontext: BYTES,
  value: I32,
  length: I32,
  sp: U64,
  flags: I32,
  update: BOOLEAN,
  ts: BOOLEAN,
  preempt: I32,
  assertion: BOOLEAN,
};

export const HARDWARE_FIELDS = {
  save: choice("save instruction", ["xsave", "xsaveopt"] as const),
  inUse: integer(0xff),
  pointers: choice("choice", ["kept", "cleared"] as const),
};
