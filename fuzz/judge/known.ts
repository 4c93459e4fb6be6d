// Whether a difference or a broken property is a known defect's doing.
import { LEGACY } from "../../lib/abi/constants.ts";
import { Span } from "../../lib/base/bytes.ts";
import type { Step } from "../../lib/cases/step.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import type { Difference } from "../../lib/oracle/compare.ts";
import { defectCases } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import {
  ALL_SITES,
  type Aspect,
  defectAt,
  NO_SITES,
  type SiteName,
  type Sites,
  sitesIn,
} from "../../lib/rules/defects.ts";
import { OK, type Outcome, PANIC } from "../../lib/rules/outcome.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";

/** What a field tells of, by its name. A trap's si_code follows from the words of its unit. */
const ASPECTS: readonly (readonly [RegExp, ...Aspect[]])[] = [
  [/^(f(cw|sw|op|ip|dp|cs|ds)|st\d|ftw_pad|trap\.x87)$/, "x87"],
  [/^ftw$/, "x87", "tags"],
  [/^status$/, "x87", "status"],
  [/^(mxcsr|xstatus|trap\.simd)$/, "mxcsr"],
  [/^xmm/, "xmm"],
  [/^ymm/, "ymm"],
  [/^(fx_reserved|uc_pad|uc_xsave)/, "stale"],
  [/^preempt$/, "preempt"],
  [/^ASSERT$/, "assertion"],
];

/** These say how the registers were stored and not what they hold, so any fix may change them. */
function isIncidental({ field, values = [0n, 0n] }: Difference): boolean {
  return /^(fx_reserved|mxcsr_mask)/.test(field) ||
    field === "xstate_bv" && ((values[0] ^ values[1]) & ~BigInt(LEGACY)) === 0n;
}

/**
 * The sites that these outcomes of the oracle rest on: those that made a difference, and those that
 * it came to and that the target has fixed in its own way, or has other leftover bytes at.
 */
export function sitesBehind(oracle: readonly Outcome[], fixed: Sites): SiteName[] {
  const [met, reached] = (["met", "reached"] as const)
    .map((key) => sitesIn(oracle.reduce((all, { trace }) => all | trace[key], 0)));
  return reached.filter((site) =>
    met.includes(site) || fixed.has(site) || defectAt(site).showsLeftovers
  );
}

/** The defect that leaves this answer open, of those met `sofar` and those met in this very step. */
export function defectBehind(
  difference: Difference,
  { op, data, ucontext }: Step,
  sofar: readonly SiteName[],
  now: readonly SiteName[],
): SiteName | undefined {
  const { key, field, expected, actual } = difference;
  const name = key === "value" ? op : field;
  const isPanic = key === "errno" && [expected, actual].includes(PANIC);
  const aspects = isPanic
    ? ["panic", "fault"]
    : ASPECTS.find(([pattern]) => pattern.test(name))?.slice(1) ?? [];
  // Whether a write is valid depends on its own bytes alone.
  const isValidation = key === "errno" && !isPanic && data.length + ucontext.length > 0;
  const isRefusal = key === "errno" && actual !== OK && actual !== PANIC;
  return sofar.find((site) => {
    const { breaks, changesAnything, mayBeRefused, showsLeftovers, inFpuC } = defectAt(site);
    // Leftovers can make a frame too large for its stack.
    if (isRefusal && now.includes(site) && !(changesAnything && showsLeftovers)) {
      return mayBeRefused || expected === PANIC;
    }
    return changesAnything && !isValidation || inFpuC && isIncidental(difference) ||
      breaks.some((aspect) => aspects.includes(aspect));
  });
}

export function isSamePlace(a: Violation, b: Violation): boolean {
  return a.step === b.step && a.what === b.what;
}

export function isSameValue({ seen: a }: Violation, { seen: b }: Violation): boolean {
  return a instanceof Span && b instanceof Span ? a.equals(b) : a === b;
}

/**
 * The unfixed sites, in functions that the step runs, whose own case ends with this errno and this violation.
 * A change can lead a step to one that the oracle passes by, as a larger frame does to a fault.
 */
export function sitesAlike(
  violation: Violation,
  { errno }: Outcome,
  oracle: Outcome | undefined,
  fixed: Sites,
): SiteName[] {
  const sources = oracle?.trace.rules.flatMap(({ source }) => source.split(", ")) ?? [];
  return defectCases().filter((c) => {
    const site = c.name as SiteName;
    // A rule may name a helper, such as fpu_signal_copyout_std.
    if (fixed.has(site) || !sources.some((name) => name.startsWith(defectAt(site).source))) {
      return false;
    }
    const outcomes = runCase(c);
    return checkProperties(c, outcomes).some((own) =>
      own.what === violation.what && isSameValue(own, violation) &&
      outcomes[own.step].errno === errno
    );
  }).map(({ name }) => name as SiteName);
}

/** How some oracle does on the case at hand. */
export type Attempt = (
  variant: Variant,
) => { outcomes: readonly Outcome[]; violations: readonly Violation[] };

/** The site whose fix keeps this oracle from breaking the property. One defect can stand behind another. */
export function siteCuring(
  violation: Violation,
  variant: Variant,
  attempt: Attempt,
): SiteName | undefined {
  const { outcomes } = attempt(variant);
  const met = outcomes.slice(0, violation.step + 1).flatMap(({ trace }) => trace.defects).reverse();
  const candidates = [...new Set(met)].filter((site) =>
    defectAt(site).breaks.includes(violation.aspect)
  );
  const cures = (sites: Iterable<SiteName>) =>
    !attempt({ ...variant, fixed: new Set([...variant.fixed, ...sites]) })
      .violations.some((own) => isSamePlace(own, violation));
  return candidates.find((site) => cures([site])) ??
    (candidates.length > 0 && cures(ALL_SITES) ? candidates[0] : undefined);
}

/**
 * A defect explains a violation only if the oracle commits it too, and no longer does once that
 * defect is fixed. So neither a fault beside a defect nor one in the oracle can hide behind it.
 * The oracle with no fixes is tried too, for a fix that holds only in part. So is one that has
 * also fixed a defect of the same function, since a fix that goes further can uncover a third.
 */
export function defectBreaking(
  violation: Violation,
  variant: Variant,
  attempts: readonly Attempt[],
): SiteName | undefined {
  const further = [...ALL_SITES].filter((site) =>
    !variant.fixed.has(site) &&
    [...variant.fixed].some((own) => defectAt(own).source.includes(defectAt(site).source))
  ).map((site) => new Set([...variant.fixed, site]));
  const variants = [variant.fixed, NO_SITES, ...further].flatMap((fixed) =>
    [false, true].map((spoilsLeftovers) => ({ ...variant, fixed, spoilsLeftovers }))
  );
  for (const attempt of attempts) {
    for (const one of variants) {
      const own = attempt(one).violations.filter((other) => isSamePlace(other, violation));
      const site = own.length > 0 ? siteCuring(violation, one, attempt) : undefined;
      if (!site) continue;
      const takesAnyValue = defectAt(site).showsLeftovers && !variant.fixed.has(site);
      if (takesAnyValue || own.some((other) => isSameValue(other, violation))) return site;
    }
  }
}
