// Whether a case could happen. The generator also makes some that could not, as they reach more.
import { type Model, USER_LIMIT } from "../../lib/abi/constants.ts";
import { hex } from "../../lib/base/bytes.ts";
import type { Case, Region, Setup, Steps } from "../../lib/cases/step.ts";
import { toJson } from "../../lib/cases/write.ts";
import { profileOf } from "../../lib/cpu/profiles.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { RULE } from "../../lib/rules/rules.ts";
import type { Fault } from "../../lib/rules/trace.ts";
import { MADE_UP_CPUS } from "../generate/made_up.ts";

export type Unreal = "cpu" | "limit" | "memory" | "type" | "misuse";

/** Early FXSAVE processors do lack DAZ, and AMD's have the misaligned mode without XSAVE. */
const IMPOSSIBLE = new Set(
  MADE_UP_CPUS.filter((cpu) => cpu.hasXsave).map((cpu) => toJson(profileOf(cpu))),
);
/** Where the kernel has begun, in any release, with any setting of kernelbase. */
const LIMITS: Record<Model, readonly [bigint, bigint]> = {
  lp64: [1n << 46n, 0xfffffd7fffe00000n],
  ilp32: [1n << 31n, USER_LIMIT.ilp32],
};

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

/** A type that a new row might take. A greater one is only ever junk, which fpu.c must refuse. */
function isNewType({ rule, value }: Fault): boolean {
  return rule === RULE["xregs.known-type"] && value > 0 && value <= 0xffff;
}

/** What the case needs, up to step `last`, that cannot exist. `oracle` has the oracle's outcomes. */
export function unrealIn(
  { setup, steps }: Steps,
  oracle: readonly Outcome[],
  last: number,
  isCpuGiven: boolean,
): Unreal | undefined {
  const isPastLimit = (region: Region) =>
    belowLimit(region, setup).data.length < region.data.length;
  const traces = oracle.slice(0, last + 1).map(({ trace }) => trace);
  if (!isCpuGiven && !setup.cpu.name && IMPOSSIBLE.has(toJson(profileOf(setup.cpu)))) return "cpu";
  if (!hasRealLimit(setup)) return "limit";
  if (steps.slice(0, last + 1).some(({ memory }) => memory.some(isPastLimit))) return "memory";
  if (traces.some(({ isMisuse }) => isMisuse)) return "misuse";
  if (steps[last].op === "kernel.call" && traces[last]?.faults.some(isNewType)) return "type";
}

export function describeUnreal(unreal: Unreal, { cpu, userLimit }: Setup): string {
  return {
    cpu: `a made-up CPU with XCR0 ${hex(cpu.xcr0)}`,
    limit: `a userLimit of ${hex(userLimit)}`,
    memory: "memory that is mapped past the user address limit",
    type: "a pri_type that /proc would not have let through",
    misuse: "kernel code that misuses fpu.c",
  }[unreal];
}
