import { type Model, MODELS } from "../../lib/abi/constants.ts";
import { type Arena, lasting } from "../../lib/base/bytes.ts";
import { InputError } from "../../lib/base/text.ts";
import type { BufferKind } from "../../lib/buffers/map.ts";
import {
  areBasic,
  type Case,
  debuggerOf,
  entryPointsOf,
  type Op,
  OP_FIELDS,
  OPS,
  Step,
  type StepField,
  type Steps,
} from "../../lib/cases/step.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import { type Fpu, SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { exploreCase } from "../../lib/oracle/reruns.ts";
import type { Outcome, Place } from "../../lib/rules/outcome.ts";
import type { Build } from "../kernel/checks.ts";
import type { Label } from "../kernel/code_map.ts";
import type { KernelSource } from "../kernel/source.ts";
import type { Tracer } from "../kernel/tracer.ts";

/** What a target says of itself. */
export interface Abilities {
  readonly name: string;
  readonly ops: readonly Op[];
  /** For a client, the buffers that it knows. */
  readonly kinds?: readonly BufferKind[];
  readonly models: readonly Model[];
  /** It can switch a thread out in the middle of a step. */
  readonly switches?: boolean;
}

/** Any implementation, as the harness drives it. */
export interface Target extends Abilities {
  /** How many cases are worth sending at once. */
  readonly batchSize: number;
  /** It is the oracle, so running a case again would tell nothing. */
  readonly isOracle?: boolean;
  /** For a compiled fpu.c. */
  readonly build?: Build;
  /** These four are for one in this process: what its hooks see, and a run without reruns. */
  readonly tracer?: Tracer;
  runPlainly?(c: Steps, variant: Variant, arena: Arena): Outcome[];
  /** For each step, where a switch can come. */
  listPoints?(c: Steps): Place[][];
  /** All its labels, and the blocks that ran during start-up and then during each step. */
  trace?(c: Steps): { labels: readonly Label[]; ran: Label[][] };
  /** How often its process has died or been killed, and how often of those for hanging. */
  readonly deaths?: number;
  readonly hangs?: number;
  /** Each case's outcomes. A batch may be cut short after a death, but never to nothing. */
  run(cases: readonly Case[], arena?: Arena): Outcome[][] | Promise<Outcome[][]>;
  close?(): Promise<void>;
}

/** An fpu.c and the one that it was changed from. */
export interface Patch {
  readonly target: KernelSource;
  readonly base: KernelSource;
}

/** One target, or one for each build of an fpu.c, and then perhaps the same builds of its base. */
export interface Opened {
  readonly targets: readonly Target[];
  readonly bases?: readonly Target[];
  /** Given if the hunks behind findings are wanted. */
  readonly patch?: Patch;
}

/** A target as the command line names it, with an fpu.c already built. */
export type TargetSpec =
  | { kind: "oracle" }
  | {
    kind: "kernel";
    libraries: string[];
    bases?: string[];
    patch?: Patch;
    isolated: boolean;
    timeout: number;
  }
  | { kind: "module"; path: string; timeout: number }
  | { kind: "exec"; command: string; timeout: number };

/** The callers of lib/, on either side of the seam. */
export function seamTarget(name: string, fpu: Fpu): Target {
  return {
    name,
    ops: OPS,
    models: MODELS,
    switches: true,
    batchSize: 1,
    run: (cases, arena = lasting) => cases.map((c) => exploreCase(c, SHIPPED, arena, fpu)),
  };
}

export function oracleTarget(): Target {
  return { ...seamTarget("the oracle", new ModelFpu()), isOracle: true };
}

/** A basic target gets one stopped thread, and no optional field but fpregs.get's `debugger`. */
function isPlain(step: Step): boolean {
  const defaults = new Step(step.op);
  const isNeeded = (key: StepField) =>
    key === "memory" || key === "debugger" && step.op === "fpregs.get";
  return OP_FIELDS[step.op].optional.every((key) => isNeeded(key) || step[key] === defaults[key]);
}

export function supports(
  { ops, models, switches, kinds }: Abilities,
  { setup, steps }: Case,
): boolean {
  const basic = areBasic(ops);
  if (!switches && setup.hardware.unchanged === "skipped") return false;
  if (!models.includes(setup.model) || basic && setup.hardware.inUse !== 0) return false;
  return steps.every((step) =>
    ops.includes(step.op) && (kinds?.includes(step.kind as BufferKind) ?? true) &&
    (switches || step.switches + step.meanwhile.length === 0) && (!basic || isPlain(step)) &&
    (step.op !== "kernel.call" || entryPointsOf(ops).includes(step.entry)) &&
    (debuggerOf(step) === "lp64" || models.includes("ilp32"))
  );
}

export async function runOne(target: Target, c: Case): Promise<Outcome[]> {
  return (await target.run([c]))[0];
}

export function refuseWithoutKernel(
  choice: { kernel?: string; cflags?: string; base?: string },
): void {
  if (choice.kernel !== undefined) return;
  if (choice.cflags !== undefined) {
    throw new InputError("--cflags is for compiling an fpu.c, and needs --kernel");
  }
  if (choice.base !== undefined) {
    throw new InputError("--base is what an fpu.c is compared with, and needs --kernel");
  }
}

/** Without the rest of the target, so that it can be sent as JSON. */
export function abilitiesOf({ name, ops, models, switches, kinds }: Abilities): Abilities {
  return { name, ops, models, switches, kinds };
}
