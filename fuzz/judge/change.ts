// A difference from the oracle, said as narrowly as will cover every case that shows it.
import { XCR_ENTRY, XSAVE_ENTRY } from "../../lib/abi/components.ts";
import { FPREGS } from "../../lib/abi/structs.ts";
import { emptyXregs, placeEntries } from "../../lib/abi/xregs.ts";
import { type Field, lasting } from "../../lib/base/bytes.ts";
import {
  expected,
  optional,
  readList,
  readObject,
  readString,
  required,
} from "../../lib/base/json.ts";
import { InputError, oneOf } from "../../lib/base/text.ts";
import { mapBuffer } from "../../lib/buffers/map.ts";
import { OPS, type Setup, type Step } from "../../lib/cases/step.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import type { Difference } from "../../lib/oracle/compare.ts";
import { OK } from "../../lib/rules/outcome.ts";
import { RULES } from "../../lib/rules/rules.ts";
import type { Input, Trace } from "../../lib/rules/trace.ts";

/** Some steps now get another errno. Every condition that is given must hold. */
export interface ErrnoChange {
  readonly errno: string;
  /** One of these applies to the step. With an errno of OK, they are no longer checked. */
  readonly rules?: readonly string[];
  readonly ops?: readonly string[];
  /** One of these fields of a buffer passes the test that follows, as `prxregset.pr_size`. */
  readonly fields?: readonly string[];
  /** A formula, such as `xsaveSize + 1024`. */
  readonly above?: string;
  readonly atMost?: string;
  /** Any of these bits is set: a mask, or `reserved` for those outside MXCSR_MASK. */
  readonly bits?: string;
}

/** A field of an answer now has another value: `to`, or the oracle's plus `by`, or any in `bits`. */
export interface ValueChange {
  readonly answer: string;
  readonly ops: readonly string[];
  /** All of these apply to the step. */
  readonly rules?: readonly string[];
  readonly from?: string;
  readonly to?: string;
  readonly by?: string;
  readonly bits?: string;
}

export type Change = ErrnoChange | ValueChange;

/** Not in any buffer: how far the uc_xsave_t reaches past the user address limit. */
export const OVERHANG = "uc_xsave_t.overhang";

export const FORMULA_BASES: Record<string, (cpu: Cpu) => number> = {
  xsaveSize: (cpu) => cpu.xsaveSize,
  ucxLength: ({ table, xcr0 }) => table.ucxLength(xcr0),
  xregsSize: ({ components }) =>
    emptyXregs(placeEntries([XCR_ENTRY, XSAVE_ENTRY, ...components]), lasting).length,
};
const FORMULA = /^(?:(-?\d+)|(?:(\d+) \* )?(xsaveSize|ucxLength|xregsSize)(?: ([+-] \d+))?)$/;

export function evaluate(formula: string, cpu: Cpu): number {
  const [, constant, times = "1", base, plus = "0"] = formula.match(FORMULA)!;
  return constant
    ? Number(constant)
    : Number(times) * FORMULA_BASES[base](cpu) + Number(plus.replace(" ", ""));
}

/** Rows of a table have no order that matters. */
export function fieldName(kind: string, { name }: Field): string {
  return `${kind}.${name.replace(/^pr_info\[\d+\]\./, "")}`;
}

function valuesOf(names: readonly string[], inputs: readonly Input[], setup: Setup): bigint[] {
  const valuesIn = (wanted: readonly string[]) =>
    inputs.filter(({ kind }) => wanted.some((name) => name.startsWith(`${kind}.`))).flatMap(
      ({ kind, bytes }) => {
        const model = kind !== "fpregset"
          ? setup.model
          : bytes.length < FPREGS.sizeof
          ? "ilp32"
          : "lp64";
        return mapBuffer({ kind, model, cpu: setup.cpu }, bytes)
          .filter((field) => wanted.includes(fieldName(kind, field))).map((field) =>
            bytes.big(field)
          );
      },
    );
  if (!names.includes(OVERHANG)) return valuesIn(names);
  const [at, length] = valuesIn(["ucontext.uc_xsave", "uc_xsave_t.ucx_len"]);
  return length === undefined ? [] : [at + length - setup.userLimit];
}

export function rulesIn({ rules, faults }: Trace): string[] {
  return [...faults.map(({ rule }) => rule.id), ...rules.map(({ id }) => id)];
}

/** `trace` is the oracle's for the step, with its inputs recorded. */
export function coversErrno(change: ErrnoChange, step: Step, setup: Setup, trace: Trace): boolean {
  const { rules, ops, fields, above, atMost, bits } = change;
  if (ops && !ops.includes(step.op)) return false;
  // A direct call goes round the checks of /proc.
  if (step.op === "kernel.call" && rules?.every((id) => id.startsWith("proc."))) return false;
  if (!fields) return !rules || rulesIn(trace).some((id) => rules.includes(id));
  // A tighter limit names its rule for the reader. The oracle found no fault with it.
  if (change.errno === OK && !rulesIn(trace).some((id) => rules?.includes(id))) return false;
  const mask = bits === "reserved" ? BigInt(~setup.cpu.mxcsrMask >>> 0) : BigInt(bits ?? 0);
  return valuesOf(fields, trace.inputs ?? [], setup).some((value) =>
    (above === undefined || value > evaluate(above, setup.cpu)) &&
    (atMost === undefined || value <= evaluate(atMost, setup.cpu)) &&
    (bits === undefined || (value & mask) !== 0n)
  );
}

export function coversValue(
  change: ValueChange,
  step: Step,
  { field, values }: Difference,
  trace: Trace,
): boolean {
  const { answer, ops, rules = [], from, to, by, bits } = change;
  if (!values || answer !== field || !ops.includes(step.op)) return false;
  const [expected, actual] = values;
  return rules.every((id) => rulesIn(trace).includes(id)) &&
    (from === undefined || expected === BigInt(from)) &&
    (to === undefined || actual === BigInt(to)) &&
    (by === undefined || actual - expected === BigInt(by)) &&
    (bits === undefined || ((actual ^ expected) & ~BigInt(bits)) === 0n);
}

export function describeChange(change: Change): string {
  const rules = change.rules?.join(", ");
  if ("answer" in change) {
    const { answer, ops, from, to, by, bits } = change;
    const how = to
      ? `is ${to}${from ? ` and not ${from}` : ""}`
      : by
      ? `moves by ${by}`
      : `differs in bits ${bits}`;
    return `${answer} ${how}, in ${ops.join(", ")}${rules ? ` (${rules})` : ""}`;
  }
  const { errno, ops, fields, above, atMost, bits } = change;
  const test = above ? `above ${above}` : atMost ? `up to ${atMost}` : `with ${bits} bits`;
  const result = errno === OK ? "is no longer refused" : `gives ${errno}`;
  if (fields) return `${fields.join(" or ")} ${test} ${result}${rules ? ` (${rules})` : ""}`;
  return `${rules} ${result}${ops ? `, in ${ops.join(", ")}` : ""}`;
}

export function readChange(value: unknown): Change {
  const isValue = "answer" in readObject(value);
  const object = readObject(
    value,
    isValue
      ? ["answer", "ops", "rules", "from", "to", "by", "bits"]
      : ["errno", "rules", "ops", "fields", "above", "atMost", "bits"],
  );
  const list = (read: (item: unknown) => unknown) => (items: unknown) =>
    readList(items, 1000).forEach(read);
  const matching = (pattern: RegExp, what: string) => (text: unknown) => {
    if (!pattern.test(readString(text))) throw expected(what, text);
  };
  const number = matching(/^(0x[\da-f]+|-?\d+)$/i, "a number in quotes");
  required(object, isValue ? "answer" : "errno", readString);
  optional(object, "rules", list((id) => oneOf("rule", id, RULES.map((rule) => rule.id))));
  (isValue ? required : optional)(object, "ops", list((op) => oneOf("operation", op, OPS)));
  optional(object, "fields", list(readString));
  for (const key of ["above", "atMost"]) {
    optional(object, key, matching(FORMULA, 'a formula such as "xsaveSize + 1024"'));
  }
  for (const key of ["from", "to", "by"]) optional(object, key, number);
  optional(object, "bits", (bits) => bits === "reserved" && !isValue || number(bits));
  const has = (...keys: string[]) => keys.some((key) => key in object);
  const isNarrow = isValue
    ? has("to", "by", "bits")
    : has("fields")
    ? has("above", "atMost", "bits")
    : has("rules");
  if (!isNarrow) throw new InputError("It would accept anything: say which rules, or which values");
  return value as Change;
}
