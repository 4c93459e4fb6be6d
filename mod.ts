/**
 * A test oracle and fuzz harness for the way illumos keeps x86 FPU state.
 *
 * - {@link Oracle} and {@link explain} say what the kernel does with some bytes, and by which rule.
 * - The `build` functions make valid buffers, {@link spoil} changes a field, and {@link decode}
 *   takes one apart.
 * - {@link assertConforms} and {@link fuzz} find where an implementation differs.
 *
 * @module
 */
export { Oracle, type OracleOptions, type Refusal, type Verdict } from "./lib/oracle/oracle.ts";
export {
  explain,
  type ExplainOptions,
  type Explanation,
  type MapEntry,
} from "./lib/explain/explain.ts";
export {
  buildContext,
  buildFpregs,
  type BuildOptions,
  buildUcXsave,
  buildXregs,
  type BuiltContext,
} from "./lib/buffers/build.ts";
export { decode, type Decoded, type ReadOptions, spoil } from "./lib/buffers/decode.ts";
export type { BufferKind } from "./lib/buffers/map.ts";
export type { Model } from "./lib/abi/constants.ts";
export type { Registers } from "./lib/abi/registers.ts";
export type { DeclaredComponent } from "./lib/cpu/declared.ts";
export { type CpuProfile, CPUS, EXTENDED_CPUS } from "./lib/cpu/profiles.ts";
export { type Rule, RULES } from "./lib/rules/rules.ts";
export { type Defect, DEFECTS } from "./lib/rules/defects.ts";
export type { ClientOp, Op } from "./lib/cases/step.ts";
export type {
  Answer,
  CaseSetup,
  CaseStep,
  ClientAnswer,
  TestCase,
  UndefinedRange,
} from "./lib/cases/types.ts";
export type { ConsoleMessage } from "./lib/facilities/console.ts";
export { EventChannel, type EventHandle } from "./lib/facilities/events.ts";
export type { Attribute, EventInit, Published, SystemEvent } from "./lib/facilities/event.ts";
export { InputError } from "./lib/base/text.ts";

export { assertConforms, formatCases, fuzz, parseCases } from "./fuzz/api.ts";
export type { JudgingOptions } from "./fuzz/judge/terms.ts";
export type { Coverage } from "./fuzz/kernel/coverage.ts";
export type { FuzzOptions, FuzzSummary, Note } from "./fuzz/campaign/options.ts";
export type { CrashLimit } from "./fuzz/campaign/serd.ts";
export type { Finding } from "./fuzz/findings/finding.ts";
export type { Implementation, ImplementationSetup } from "./fuzz/targets/implementation.ts";
