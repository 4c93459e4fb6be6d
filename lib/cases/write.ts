// Writes cases for scripts and as JSON, leaving out what has its default value.
import { USER_LIMIT } from "../abi/constants.ts";
import { hex, Span, toHex } from "../base/bytes.ts";
import { runsOf } from "../base/runs.ts";
import { DEFAULT_HARDWARE } from "../cpu/processor.ts";
import { profileOf } from "../cpu/profiles.ts";
import type { Outcome } from "../rules/outcome.ts";
import { FORMAT } from "./read.ts";
import { type Case, type Expectation, OP_FIELDS, type Setup, Step } from "./step.ts";
import type { CaseSetup, CaseStep, TestCase } from "./types.ts";

/** A deep copy without undefined members, with each Span as a Uint8Array. */
export function plain<T>(value: unknown): T {
  if (value instanceof Span) return value.toBytes() as T;
  if (Array.isArray(value)) return value.map(plain) as T;
  if (typeof value !== "object" || value === null) return value as T;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return Object.fromEntries(members.map(([key, member]) => [key, plain(member)])) as T;
}

/** A step as a target is given it, without what is expected of it. */
export function bareStep(step: Step): CaseStep {
  const { required, optional } = OP_FIELDS[step.op];
  const defaults = new Step(step.op);
  const keys = [...optional.filter((key) => step[key] !== defaults[key]), ...required];
  const fields = Object.fromEntries(keys.map((key) => [key, step[key]]));
  const meanwhile = step.meanwhile.length > 0 && { meanwhile: step.meanwhile.map(bareStep) };
  return { ...plain<CaseStep>({ op: step.op, ...fields }), ...meanwhile };
}

export function plainStep(step: Step): CaseStep {
  return { ...bareStep(step), ...step.expect && { expect: plain(step.expect) } };
}

/** `explicit` spells out the CPU and the defaults, for a reader that knows neither. */
export function plainSetup(
  { cpu, model, userLimit, hardware }: Setup,
  explicit = false,
): CaseSetup {
  // Protocol 1 has no word for `unchanged`, so its default is never spelled out.
  const choices = Object.entries(hardware)
    .filter(([key, value]) =>
      explicit && key !== "unchanged" || value !== DEFAULT_HARDWARE[key as keyof typeof hardware]
    );
  return plain({
    cpu: !explicit && cpu.name || profileOf(cpu),
    model,
    userLimit: explicit || userLimit !== USER_LIMIT[model] ? userLimit : undefined,
    hardware: choices.length > 0 ? Object.fromEntries(choices) : undefined,
  });
}

export function plainCase(c: Case, explicit = false): TestCase {
  return {
    ...plain<{ name: string }>({ name: c.name, comment: c.comment, defects: c.defects }),
    ...plainSetup(c.setup, explicit),
    steps: c.steps.map(plainStep),
  };
}

/** JSON, with bytes as hex and 64-bit values as "0x..." strings. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, member) {
    const original = this[key];
    if (original instanceof Uint8Array) return toHex(original);
    return typeof member === "bigint" ? hex(member) : member;
  }, indent);
}

/** The text of a case file, a step to a line. With `folds`, a cycle of steps is written once. */
export function formatCaseFile(
  cases: readonly TestCase[],
  header: object = {},
  folds = false,
): string {
  const members = (object: object) => toJson(object).slice(1, -1);
  const list = (lines: readonly string[]) => lines.map((line) => `  ${line}`).join(",\n");
  const folded = (lines: readonly string[]) =>
    runsOf(lines).flatMap(({ items, times }) =>
      times === 1
        ? items
        : [`{"repeat":${times},"steps":[\n${list(items).replace(/^/gm, "  ")}\n  ]}`]
    );
  const body = cases.map(({ steps, ...rest }) => {
    const lines = steps.map((step) => toJson(step));
    return `{${members(rest)},"steps":[\n${list(folds ? folded(lines) : lines)}\n]}`;
  });
  return `{${members({ format: FORMAT, ...header })},"cases":[\n${body.join(",\n")}\n]}\n`;
}

/** All that an outcome shows. A fatal one shows only that it was. */
export function observed(out: Outcome): Expectation {
  if (out.fatal) return { errno: out.errno };
  const { errno, data, ucontext, value, length, sp, flags, update, ts, preempt } = out;
  const assertion = out.assertions.length > 0;
  return { errno, data, ucontext, value, length, sp, flags, update, ts, preempt, assertion };
}

/** The same, less the empty buffers and zero values that the operation never produces. */
export function observedBriefly(out: Outcome, { op }: Step): Expectation {
  const all = observed(out);
  const { data, ucontext, value, length, sp } = all;
  const producesData = op.endsWith(".get") || op === "signal.deliver" || op === "kernel.call" ||
    op === "guest.run";
  const producesMore = op === "context.get" || op === "signal.deliver";
  return {
    ...all,
    data: producesData ? data : undefined,
    ucontext: producesMore ? ucontext : undefined,
    length: producesMore || length ? length : undefined,
    value: op.startsWith("trap.") || op === "kernel.call" || value ? value : undefined,
    sp: sp || undefined,
  };
}
