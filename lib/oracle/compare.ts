// Whether a step did what was expected, and if not, which field or register differs.
import { type Field, hex, Span } from "../base/bytes.ts";
import { describeValue } from "../buffers/bit_names.ts";
import { fieldAt, mapBuffer } from "../buffers/map.ts";
import { debuggerOf, type Expectation, type Setup, type Step } from "../cases/step.ts";
import type { UndefinedRange } from "../cases/types.ts";
import type { Variant } from "../kernel/seam.ts";
import type { Observation, Outcome } from "../rules/outcome.ts";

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
}

const BUFFERS = ["data", "ucontext"] as const;
const SCALARS = ["value", "length", "sp", "preempt", "flags", "update", "ts"] as const;

/** The quick test of the fuzzer's loop. False only means that `differences` has to look. */
export function isIdentical(a: Outcome, b: Outcome): boolean {
  return a.errno === b.errno && a.value === b.value && a.length === b.length && a.sp === b.sp &&
    a.flags === b.flags && a.update === b.update && a.ts === b.ts && a.preempt === b.preempt &&
    (b.isLive ?? a.isLive) === a.isLive && b.assertions.length <= a.assertions.length &&
    isSameBytes(a.data, b.data) &&
    isSameBytes(a.ucontext, b.ucontext);
}

function isSameBytes(a: Span | undefined, b: Span | undefined): boolean {
  return a === b || a !== undefined && b !== undefined && a.equals(b);
}

/** Bytes are undefined exactly where a run with other junk in uninitialised memory gives others. */
export function withOtherJunk(variant: Variant): Variant {
  return { ...variant, staleByte: 0 };
}

/** `other` is the same step's outcome with other junk. Without an offset, it is about a number. */
export function dependsOnJunk(
  out: Outcome,
  other: Outcome | undefined,
  key: keyof Observation,
  offset?: number,
): boolean {
  const [first, second] = [out[key], other?.[key]];
  if (!(first instanceof Span && second instanceof Span)) {
    return second !== undefined && first !== second;
  }
  return offset! < first.length &&
    (offset! >= second.length || first.u8(offset!) !== second.u8(offset!));
}

export function undefinedRanges(out: Outcome, other: Outcome | undefined): UndefinedRange[] {
  const ranges: UndefinedRange[] = [];
  for (const buffer of BUFFERS) {
    if (isSameBytes(out[buffer], other?.[buffer])) continue;
    for (let offset = 0; offset < out[buffer]!.length; offset++) {
      if (!dependsOnJunk(out, other, buffer, offset)) continue;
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
    case "guest.run":
      return setup.cpu.table.imageFields.filter((field) => bytes.has(field));
    default:
      return mapBuffer({
        ...setup,
        kind: step.entry === "fpu_proc_xregs_get" ? "prxregset" : "uc_xsave_t",
      }, bytes);
  }
}

function* bufferDifferences(
  key: "data" | "ucontext",
  expected: Span,
  actual: Span,
  fields: readonly Field[],
  isUndefined: (at: number) => boolean,
): Generator<Difference> {
  const shared = Math.min(expected.length, actual.length);
  for (let at = 0; at < shared; at++) {
    if (expected.u8(at) === actual.u8(at) || isUndefined(at)) continue;
    const field = fieldAt(fields, at);
    if (!actual.has(field) || !expected.has(field)) break;
    const values = [expected.big(field), actual.big(field)] as const;
    const [wanted, got] = values.map((value) => describeValue(field.name, value));
    yield { key, field: field.name, offset: at, expected: wanted, actual: got, values };
    at = Math.max(at, field.offset + field.size - 1);
  }
  if (expected.length === actual.length) return;
  const [field, size] = [`length of ${key}`, (bytes: Span) => `${bytes.length} bytes`];
  yield { key, field, expected: size(expected), actual: size(actual) };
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
  return op === "kfpu.end" && flags === 0 && ts ? { ...noticeable, ts } : noticeable;
}

/**
 * Compares what both sides state, a field at a time. `failures` is how many ASSERTs are expected to
 * fail, and one that does not is never held against a target.
 */
export function* differences(
  expected: Expectation,
  actual: Outcome,
  step: Step,
  setup: Setup,
  isUndefined: (key: keyof Observation, offset?: number) => boolean = () => false,
  failures: number = expected.assertion ? Infinity : 0,
): Generator<Difference> {
  const isStated = Object.values(expected).some((value) => value !== undefined);
  const errno = expected.errno ?? (actual.fatal && isStated ? "an answer" : actual.errno);
  if (errno !== actual.errno) {
    return yield { key: "errno", field: "errno", expected: errno, actual: actual.errno };
  }
  if (actual.fatal) return;
  for (const key of BUFFERS) {
    const [want, got] = [expected[key], actual[key]];
    if (!want || !got || want.equals(got)) continue;
    const isMarked = (at: number) =>
      expected.undefined?.some(({ buffer, offset, length }) =>
        buffer === key && offset <= at && at < offset + length
      );
    const fields = fieldsOf(key, step, setup, want);
    yield* bufferDifferences(key, want, got, fields, (at) => isMarked(at) || isUndefined(key, at));
  }
  for (const key of SCALARS) {
    const [want, got] = [expected[key], actual[key]];
    if (want === undefined || got === undefined || want === got || isUndefined(key)) continue;
    const values = [BigInt(want), BigInt(got)] as const;
    yield {
      key,
      field: key,
      expected: showScalar(key, want),
      actual: showScalar(key, got),
      values,
    };
  }
  if (expected.assertion !== undefined && actual.assertions.length > failures) {
    const wanted = failures === 0 ? "to hold" : `only ${failures} to fail`;
    yield {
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
