// Short names for the steps and machines that the recipes are made of.
import type { Registers } from "../../lib/abi/registers.ts";
import { Span } from "../../lib/base/bytes.ts";
import {
  buildContext,
  buildFpregs,
  type BuildOptions,
  buildXregs,
  DEFAULT_ADDRESS,
} from "../../lib/buffers/build.ts";
import { spoil } from "../../lib/buffers/decode.ts";
import type { Op } from "../../lib/cases/step.ts";
import type { CaseStep } from "../../lib/cases/types.ts";
import type { Recipe } from "../../lib/oracle/defect_cases.ts";

export { setRegister } from "../../lib/oracle/defect_cases.ts";

/** A case in which a rule applies, and one as close as can be in which it does not. */
export type Witnesses = readonly [applies: Recipe, spares: Recipe];
type Changes = Record<string, number | bigint>;
/** Naming string keeps a literal such as "agent" from widening. */
type Value = string | number | bigint | boolean | object | undefined;

export const USUAL = {};
export const NO_XSAVE = { cpu: "fxsave" };
export const AVX512 = { cpu: "skylake-sp" };
export const ILP32 = { model: "ilp32" } as const;
export const RESERVED_MXCSR = { mxcsr: 0x11f80 };

/** The same steps around two values of one thing. */
export function either<T extends Value>(
  applies: T,
  spares: T,
  recipe: (value: T) => Recipe,
): Witnesses {
  return [recipe(applies), recipe(spares)];
}

export function step(op: Op, fields: Partial<CaseStep> = {}): CaseStep {
  return { op, ...fields };
}

export function resized(bytes: Uint8Array, length: number): Uint8Array {
  return Span.over(bytes).resized(length).toBytes();
}

/** By default the smallest valid prxregset: an XSAVE entry at 48, in 624 bytes. */
export function xregsBytes(changes: Changes = {}, options: BuildOptions = {}): Uint8Array {
  return spoil(buildXregs({ cpu: "haswell", entries: ["xsave"], ...options }), changes, {
    as: "prxregset",
  });
}

export function setXregs(changes: Changes = {}, options: BuildOptions = {}): CaseStep {
  return step("xregs.set", { data: xregsBytes(changes, options) });
}

export function setFpregs(registers: Registers = {}, options: BuildOptions = {}): CaseStep {
  return step("fpregs.set", { data: buildFpregs({ registers, ...options }) });
}

/** `changes` are to the uc_xsave_t, of which only `mapped` bytes are mapped. */
export function setContext(
  options: BuildOptions = {},
  changes: Changes = {},
  mapped?: number,
): CaseStep {
  const { ucontext, memory } = buildContext(options);
  const spoiled = memory.map(({ at, data }) => ({
    at,
    data: spoil(data, changes).slice(0, mapped),
  }));
  return step("context.set", { ucontext, memory: spoiled });
}

export function getContext(size = 272, fields: Partial<CaseStep> = {}): CaseStep {
  return step("context.get", { at: DEFAULT_ADDRESS, size, ...fields });
}

export const getXregs = step("xregs.get");
export const getFpregs = step("fpregs.get");
export const getOwnFpregs = step("fpregs.get", { self: true });
export const getRegisters = step("registers.get");
export const resume = step("thread.resume");
export const deliver = step("signal.deliver");
export const sigreturn = step("signal.return");

/** Creates thread 1 and switches to it. */
export function become(kind: CaseStep["kind"]): CaseStep[] {
  return [step("thread.create", { thread: 1, kind }), step("thread.switch", { thread: 1 })];
}
