// Whether a case could happen. The generator also makes some that could not, as they reach more.
import { FPU_EN, FPU_KERNEL, type Model, USER_LIMIT } from "../../lib/abi/constants.ts";
import { hex } from "../../lib/base/bytes.ts";
import {
  type Case,
  type Region,
  type Setup,
  type Step,
  type Steps,
  UNSET,
} from "../../lib/cases/step.ts";
import { toJson } from "../../lib/cases/write.ts";
import { profileOf } from "../../lib/cpu/profiles.ts";
import { CRASH, type Outcome, PANIC } from "../../lib/rules/outcome.ts";
import { RULE } from "../../lib/rules/rules.ts";
import type { Fault } from "../../lib/rules/trace.ts";
import { MADE_UP_CPUS } from "../generate/made_up.ts";
import type { Judgement } from "./judge.ts";

/** Early FXSAVE processors do lack DAZ, and AMD's have the misaligned mode without XSAVE. */
const IMPOSSIBLE = new Set(
  MADE_UP_CPUS.filter((cpu) => cpu.hasXsave).map((cpu) => toJson(profileOf(cpu))),
);
/** Where the kernel has begun, in any release, with any setting of kernelbase. */
const LIMITS: Record<Model, readonly [bigint, bigint]> = {
  lp64: [1n << 46n, 0xfffffd7fffe00000n],
  ilp32: [1n << 31n, USER_LIMIT.ilp32],
};
/** A type that a new row might take, where a greater one is only ever junk. */
const LARGEST_LIKELY_TYPE = 0xffff;

function hasRealLimit({ model, userLimit }: Setup): boolean {
  return userLimit % 4096n === 0n && userLimit >= LIMITS[model][0] && userLimit <= LIMITS[model][1];
}

function belowLimit({ at, data }: Region, { userLimit }: Setup): Region {
  return { at, data: data.clip(0, at >= userLimit ? 0 : Number(userLimit - at)) };
}

/** The nearest case with a real process. */
export function realised(c: Case): Case {
  const setup = hasRealLimit(c.setup)
    ? c.setup
    : { ...c.setup, userLimit: USER_LIMIT[c.setup.model] };
  const steps = c.steps.map((step) =>
    step.memory.length > 0
      ? step.with({ memory: step.memory.map((region) => belowLimit(region, setup)) })
      : step
  );
  return { ...c, setup, steps };
}

/** Whether the oracle's outcome shows a call that no correct kernel code would make. */
function breaksContract(step: Step, out: Outcome | undefined): boolean {
  if (!out || out.errno === "EPERM") return false;
  const isStopped = out.fatal || out.assertions.length > 0;
  if (isStopped && out.trace.defects.length === 0 && !out.reason.includes("#GP")) return true;
  if (
    step.op === "kernel.call" &&
    (step.thread !== UNSET || step.debugger || step.entry === "fp_free")
  ) return true;
  const needsUserState = /^(kernel\.call|context\.set|signal\.(deliver|return))/.test(step.op);
  return needsUserState && !out.fatal && (out.flags! & (FPU_EN | FPU_KERNEL)) !== FPU_EN;
}

/** What the case needs that cannot exist, up to the step that went wrong. A given CPU is real. */
export function whyUnreal(
  c: Steps,
  { mismatch, violation, walk, actual }: Judgement,
  isCpuGiven: boolean,
): string | undefined {
  const { setup } = c;
  const last = Math.min(mismatch?.step ?? Infinity, violation?.step ?? Infinity, actual.length - 1);
  const steps = c.steps.slice(0, last + 1);
  if (!isCpuGiven && !setup.cpu.name && IMPOSSIBLE.has(toJson(profileOf(setup.cpu)))) {
    return `a made-up CPU with XCR0 ${hex(setup.cpu.xcr0)}`;
  }
  if (!hasRealLimit(setup)) return `a userLimit of ${hex(setup.userLimit)}`;
  if (
    steps.some(({ memory }) =>
      memory.some((region) => belowLimit(region, setup).data.length < region.data.length)
    )
  ) {
    return "memory that is mapped past the user address limit";
  }
  const isNewType = ({ rule, value }: Fault) =>
    rule === RULE["xregs.known-type"] && value > 0 && value <= LARGEST_LIKELY_TYPE;
  if (walk.expected[last]?.trace.faults.some(isNewType)) {
    return "a pri_type that /proc would not have let through";
  }
  const isStricter = actual[last].errno === PANIC && !actual[last].reason.includes("#") ||
    mismatch?.key === "assertion" ||
    actual[last].errno === CRASH && walk.expected[last]?.fatal;
  if (isStricter && steps.some((step, i) => breaksContract(step, walk.expected[i]))) {
    return "kernel code that misuses fpu.c";
  }
}
