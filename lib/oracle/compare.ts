// Whether a step did what was expected, and if not, which field or register differs.
import { type Field, hex, type Span } from "../base/bytes.ts";
import { describeValue } from "../buffers/bit_names.ts";
import { fieldAt, mapBuffer } from "../buffers/map.ts";
import { debuggerOf, type Expectation, type Setup, type Step, type Steps } from "../cases/step.ts";
import type { UndefinedRange } from "../cases/types.ts";
import type { Variant } from "../kernel/seam.ts";
import type { Outcome } from "../rules/outcome.ts";
import { runCase } from "./machine.ts";

export interface Difference {
  /** The key of the answer. */
  readonly key: keyof Expectation;
  /** The field or register, which for a scalar is the key itself. */
  readonly field: string;
  readonly offset?: number;
  readonly expected: string;
  readonly actual: string;
  /** For a number, the two values. */
  readonly values?: readonly [expected: bigint, actual: bigint];
  /** For a field of a buffer, where it is. */
  readonly place?: Field;
}

const BUFFERS = ["data", "ucontext"] as const;
const SCALARS = ["value", "length", "sp", "preempt", "flags", "update", "ts"] as const;

/** The quick test of the fuzzer's loop. False only means that firstDifference has to look. */
export function isIdentical(a: Outcome, b: Outcome): boolean {
  return a.errno === b.errno && a.value === b.value && a.length === b.length && a.sp === b.sp &&
    a.flags === b.flags && a.update === b.update && a.ts === b.ts && a.preempt === b.preempt &&
    b.assertions.length <= a.assertions.length && isSameBytes(a.data, b.data) &&
    isSameBytes(a.ucontext, b.ucontext);
}

function isSameBytes(a: Span | undefined, b: Span | undefined): boolean {
  return a === b || a !== undefined && b !== undefined && a.equals(b);
}

/** The oracle's outcome of a step twice over, with different junk in uninitialised memory. */
export type Twins = readonly [Outcome, Outcome | undefined];

/** Bytes are undefined exactly where a run with other junk gives other bytes. */
export function shadowOf(variant: Variant): Variant {
  return { fixed: variant.fixed, staleByte: 0 };
}

/** Runs the shadow only if somebody asks. */
export function lazyTwins(
  c: Steps,
  variant: Variant,
  outcomes: readonly Outcome[],
): (index: number) => Twins {
  let shadow: Outcome[] | undefined;
  return (index) => [outcomes[index], (shadow ??= runCase(c, shadowOf(variant)))[index]];
}

function isUndefinedByte([a, b]: Twins, key: "data" | "ucontext", offset: number): boolean {
  const [first, second] = [a?.[key], b?.[key]];
  if (!first || !second || offset >= first.length) return false;
  return offset >= second.length || first.u8(offset) !== second.u8(offset);
}

export function undefinedRanges(twins: Twins): UndefinedRange[] {
  const ranges: UndefinedRange[] = [];
  for (const buffer of ["data", "ucontext"] as const) {
    for (let offset = 0; offset < twins[0][buffer]!.length; offset++) {
      if (!isUndefinedByte(twins, buffer, offset)) continue;
      const last = ranges.at(-1);
      if (last?.buffer === buffer && last.offset + last.length === offset) last.length++;
      else ranges.push({ buffer, offset, length: 1 });
    }
  }
  return ranges;
}

function fieldsOf(
  key: "data" | "ucontext",
  step: Step,
  setup: Setup,
  bytes: Span,
): readonly Field[] {
  if (key === "ucontext") return mapBuffer({ ...setup, kind: "ucontext" }, bytes);
  switch (step.op) {
    case "xregs.get":
      return step.offset > 0 ? [] : mapBuffer({ ...setup, kind: "prxregset" }, bytes);
    case "fpregs.get":
      return mapBuffer({ ...setup, kind: "fpregset", model: debuggerOf(step) }, bytes);
    case "registers.get":
    case "cpu.get":
      return setup.cpu.table.imageFields.filter((field) => bytes.has(field));
    default:
      return mapBuffer({ ...setup, kind: "uc_xsave_t" }, bytes);
  }
}

function bufferDifference(
  key: "data" | "ucontext",
  expected: Span,
  actual: Span,
  fields: () => readonly Field[],
  isUndefined: (at: number) => boolean,
): Difference | undefined {
  if (expected.equals(actual)) return undefined;
  const shared = Math.min(expected.length, actual.length);
  for (let at = 0; at < shared; at++) {
    if (expected.u8(at) === actual.u8(at) || isUndefined(at)) continue;
    const field = fieldAt(fields(), at);
    if (!actual.has(field)) break;
    const show = (bytes: Span) => describeValue(field.name, bytes.big(field));
    return {
      key,
      field: field.name,
      offset: at,
      expected: show(expected),
      actual: show(actual),
      values: [expected.big(field), actual.big(field)],
      place: field,
    };
  }
  if (expected.length === actual.length) return undefined;
  const [field, size] = [`length of ${key}`, (bytes: Span) => `${bytes.length} bytes`];
  return { key, field, expected: size(expected), actual: size(actual) };
}

function showScalar(key: string, value: number | bigint | boolean): string {
  if (key === "flags") return describeValue("fpu_flags", BigInt(value));
  return typeof value === "bigint" ? hex(value) : String(value);
}

/** Less what no process, debugger or other kernel code could notice. */
export function withoutInternals(expected: Expectation, { op }: Step): Expectation {
  const { flags, update: _, ts, ...noticeable } = expected;
  if (op === "cpu.get") return { ...noticeable, data: undefined };
  // With no lwp state to go by, CR0.TS is all that tells the next user whether the FPU is free.
  return op === "kfpu.end" && flags === 0 ? { ...noticeable, ts } : noticeable;
}

/** Compares what both sides state. An ASSERT that does not fail is never held against a target. */
export function firstDifference(
  expected: Expectation,
  actual: Outcome,
  step: Step,
  setup: Setup,
  twins: () => Twins,
): Difference | undefined {
  if (expected.errno !== undefined && expected.errno !== actual.errno) {
    return { key: "errno", field: "errno", expected: expected.errno, actual: actual.errno };
  }
  if (actual.fatal) {
    if (expected.errno !== undefined || Object.keys(expected).length === 0) return undefined;
    return { key: "errno", field: "errno", expected: "an answer", actual: actual.errno };
  }
  for (const key of BUFFERS) {
    const [want, got] = [expected[key], actual[key]];
    if (!want || !got) continue;
    const isUndefined = (at: number) =>
      isUndefinedByte(twins(), key, at) ||
      (expected.undefined ?? []).some(({ buffer, offset, length }) =>
        buffer === key && offset <= at && at < offset + length
      );
    const difference = bufferDifference(
      key,
      want,
      got,
      () => fieldsOf(key, step, setup, want),
      isUndefined,
    );
    if (difference) return difference;
  }
  for (const key of SCALARS) {
    const [want, got] = [expected[key], actual[key]];
    if (want === undefined || got === undefined || want === got) continue;
    const [first, second] = twins();
    if (first && second && first[key] !== second[key]) continue;
    return {
      key,
      field: key,
      expected: showScalar(key, want),
      actual: showScalar(key, got),
      values: [BigInt(want), BigInt(got)],
    };
  }
  const allowed = !expected.assertion || actual.assertions.length === 0
    ? 0
    : twins()[0]?.assertions.length || 1;
  if (expected.assertion !== undefined && actual.assertions.length > allowed) {
    const wanted = allowed === 0 ? "to hold" : `only ${allowed} to fail`;
    return {
      key: "assertion",
      field: "ASSERT",
      expected: wanted,
      actual: `failed (${actual.assertions.join("; ")})`,
    };
  }
}

export function describeDifference({ field, offset, expected, actual }: Difference): string {
  const place = offset === undefined ? "" : ` (offset ${offset})`;
  return `${field}${place}: expected ${expected}, got ${actual}`;
}
