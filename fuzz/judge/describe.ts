// Cases and what went wrong in them, in words.
import { placementsOf } from "../../lib/abi/xregs.ts";
import { hex } from "../../lib/base/bytes.ts";
import { describeValue } from "../../lib/buffers/bit_names.ts";
import type { Setup, Step } from "../../lib/cases/step.ts";
import { bareStep, plainSetup, toJson } from "../../lib/cases/write.ts";
import type { ConsoleMessage } from "../../lib/facilities/console.ts";
import { describeDifference } from "../../lib/oracle/compare.ts";
import { defectAt, defectOfSite } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome, type Place, type Rerun } from "../../lib/rules/outcome.ts";
import type { Rule } from "../../lib/rules/rules.ts";
import type { Fault } from "../../lib/rules/trace.ts";
import { changedFields, type Slot, slotsOf } from "../generate/baseline.ts";
import { EVERY_ALLOCATION } from "../kernel/shim_interface.ts";
import type { Problem } from "./judge.ts";
import { PROPERTIES, type Violation } from "./properties/list.ts";

const MAX_FIELDS_SHOWN = 8;
const MAX_DIGITS_SHOWN = 140;

function settings(object: object): string[] {
  return Object.entries(object).map(([key, value]) =>
    `${key}=${toJson(value).replaceAll('"', "")}`
  );
}

/** A register's bank, or a field's name, without its index. */
export function familyOf(field: string): string {
  return field.replace(/\d+/g, "");
}

export function describeSetup(setup: Setup): string {
  return settings(plainSetup(setup)).join(" ");
}

/** The fields that a plain valid buffer would not have. */
export function describeFields(slot: Omit<Slot, "replace">): string[] {
  return changedFields(slot).map((field) => {
    const value = describeValue(field.name, slot.bytes.big(field));
    return `${field.name}=${value.length > MAX_DIGITS_SHOWN ? `${value.slice(0, 34)}...` : value}`;
  });
}

/** A step's arguments, and of its buffers the fields that a plain valid one would not have. */
export function describeStep(step: Step, setup: Setup): string {
  const { op, data: _d, ucontext: _u, memory: _m, register: _r, meanwhile: _w, ...scalars } =
    bareStep(step);
  const changes = slotsOf(step, setup).flatMap(describeFields);
  if (changes.length > MAX_FIELDS_SHOWN) changes.splice(MAX_FIELDS_SHOWN, Infinity, "...");
  const shape = [];
  if (op === "registers.set" && changes.length === 0) {
    shape.push(step.register === "all" ? "as after exec" : `${step.register}=0`);
  }
  if (op === "fpregs.set" || op === "xregs.set") shape.push(`${step.data.length} bytes`);
  if (op === "xregs.set") {
    const entries = placementsOf(setup.cpu.table, step.data).map(({ entry }) => entry.name);
    shape.push(
      entries.length > MAX_FIELDS_SHOWN ? `[${entries.length} entries]` : `[${entries.join(" ")}]`,
    );
  }
  for (const { at, data } of step.memory) shape.push(`${data.length} bytes at ${hex(at)}`);
  return [op, ...settings(scalars), ...shape, ...changes].join(" ");
}

export function describeFault({ field, offset, value }: Omit<Fault, "rule">): string {
  return `${field} at offset ${offset} is ${describeValue(field, value)}`;
}

export function describeRule({ id, text, source }: Rule): string {
  return `${id}: ${text} (${source})`;
}

export function describeViolation({ property, aspect, what }: Violation): string {
  return `${property}${aspect === "crash" ? "" : ` (${what})`}: ${PROPERTIES[property]}`;
}

function describeMessage({ text, console, log }: ConsoleMessage): string {
  const route = !console ? "log" : log === null ? "console" : "console+log";
  return `[${route}${log ? `, zone ${log}` : ""}] ${text.trimEnd()}`;
}

export function describePlace({ file, line, function: name }: Place): string {
  return file ? `${file}:${line}, in ${name}` : name;
}

export function describeRerun({ kind, at, places, variable, isSameCpu }: Rerun): string {
  const where = places.map(describePlace);
  if (kind === "switch") return `switched out at ${where.join(", and again at ")}`;
  const cpu = isSameCpu ? "the same CPU" : "a second CPU";
  if (kind === "thread") {
    return `another thread ran on ${cpu} at ${where}, and both use ${variable ?? "one buffer"}`;
  }
  if (at[0] === EVERY_ALLOCATION) return "every KM_NOSLEEP allocation of the step fails";
  return `KM_NOSLEEP allocation ${at[0] + 1} of the step fails`;
}

/** One line: the step, and what went wrong in it. */
export function describeProblem(
  { step, difference, violation, defect, inBase, run }: Problem,
): string {
  const { c, actual, rerun } = run;
  if (defect && !difference) {
    return `known defect ${defectOfSite(defect)}: ${defectAt(defect).title}`;
  }
  const after = (inBase ? ", as the base does" : "") + (rerun ? `; ${describeRerun(rerun)}` : "");
  if (actual[step].errno === CRASH) return `crash: ${actual[step].reason.split("\n")[0]}${after}`;
  const failed = violation?.aspect === "assertion" ? actual[step].assertions : [];
  const what = difference
    ? describeDifference(difference)
    : `breaks ${violation!.property} (${[violation!.what, ...failed].join(": ")})`;
  const whose = rerun?.isOfOtherThread ? "the other thread's " : "";
  return `${whose}step ${step + 1}, ${c.steps[step].op}: ${what}${after}`;
}

/** All that the target said during a step. */
export function describeSpeech(out: Outcome): string[] {
  const lines = out.console?.messages.map(describeMessage) ?? [];
  if (out.reason && !lines.some((line) => line.includes(out.reason))) lines.push(out.reason);
  return lines.flatMap((line) => line.split("\n"));
}

/** Which builds of an fpu.c show something. */
export function describeBuilds(builds: readonly string[]): string {
  if (builds.length > 1) return "with DEBUG and without";
  return builds[0] === "debug" ? "only with DEBUG" : "only without DEBUG";
}
