// Each field of a step and of an answer, declared once for the reader and for the JSON Schema.
import { ERRNO_NUMBERS, MODELS } from "../abi/constants.ts";
import {
  MAX_BUFFER_BYTES,
  readBoolean,
  readBytes,
  readInteger,
  readList,
  readObject,
  readString,
  readU64,
  required,
} from "../base/json.ts";
import { oneOf, within } from "../base/text.ts";
import { BUFFER_KINDS } from "../buffers/map.ts";
import { PANIC } from "../rules/outcome.ts";
import {
  ENTRY_POINTS,
  type Expectation,
  KERNEL_MODES,
  MAX_KERNEL_STATES,
  MAX_REGIONS,
  MAX_SWITCHES,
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

const BYTES: FieldType<Step["data"]> = {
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

/** A list of objects, each with exactly these members. */
function listOf<T extends object>(
  what: string,
  members: { [Name in keyof T]: FieldType<T[Name]> },
): FieldType<T[]> {
  const types = Object.entries<FieldType<unknown>>(members);
  const names = Object.keys(members);
  const readItem = (item: unknown) => {
    const object = readObject(item, names);
    return Object.fromEntries(
      types.map(([name, { read }]) => [name, required(object, name, read)]),
    ) as T;
  };
  return {
    read: (value) =>
      readList(value, MAX_REGIONS).map((item, i) =>
        within(`${what} ${i + 1}`, () => readItem(item))
      ),
    schema: { type: "array", maxItems: MAX_REGIONS, items: objectSchema(members, names) },
  };
}

export function objectSchema(
  members: Record<string, { schema: object }>,
  required: readonly string[] = [],
): object {
  const properties = Object.fromEntries(
    Object.entries(members).map(([name, { schema }]) => [name, schema]),
  );
  return { type: "object", properties, required, additionalProperties: false };
}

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
  memory: listOf<Region>("region", { at: U64, data: BYTES }),
  at: U64,
  size: SIZE,
  extended: BOOLEAN,
  room: SIZE,
  kind: choice("kind", [...THREAD_KINDS, ...BUFFER_KINDS]),
  registers: {
    read: (value) => {
      const object = readObject(value);
      for (const name in object) required(object, name, (digits) => readBytes(readString(digits)));
      return object as Record<string, string>;
    },
    schema: { type: "object", additionalProperties: { $ref: "#/$defs/bytes" } },
  },
  // Which names there are depends on the CPU.
  register: { read: readString, schema: { type: "string" } },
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
  switches: integer(MAX_SWITCHES),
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
  undefined: listOf("range", {
    buffer: choice("buffer", ["data", "ucontext"] as const),
    offset: integer(MAX_BUFFER_BYTES),
    length: integer(MAX_BUFFER_BYTES),
  }),
};

export const HARDWARE_FIELDS = {
  save: choice("save instruction", ["xsave", "xsaveopt"] as const),
  inUse: integer(2 ** 31 - 1),
  pointers: choice("choice", ["kept", "cleared"] as const),
  unchanged: choice("choice", ["written", "skipped"] as const),
};
