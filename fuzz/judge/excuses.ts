// Whether a broken property is a known defect's doing.
import { type Arena, Span } from "../../lib/base/bytes.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { ALL_SITES, canBreak, type SiteName } from "../../lib/rules/defects.ts";
import type { Walk } from "./comparison.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";
import type { Terms } from "./terms.ts";

/** A violation that a known defect explains. */
export interface Excused extends Violation {
  readonly site: SiteName;
}

function isSamePlace(a: Violation, b: Violation): boolean {
  return a.step === b.step && a.what === b.what;
}

function isSameValue({ seen: a }: Violation, { seen: b }: Violation): boolean {
  return a instanceof Span && b instanceof Span ? a.equals(b) : a === b;
}

/**
 * A defect excuses a violation only if the oracle commits it too, and no longer does once that
 * defect is fixed. So neither a fault beside a defect nor one in the oracle can hide behind it.
 */
export class Excuses {
  /** The oracle's violations, by the sites that are fixed besides the target's own. */
  readonly #committed = new Map<string, readonly Violation[]>();

  constructor(
    private readonly walk: Walk,
    private readonly terms: Terms,
    private readonly arena: Arena,
  ) {}

  #oraclesWith(sites: readonly SiteName[]): readonly Violation[] {
    const { walk: { c, expected }, terms: { variant }, arena } = this;
    const key = sites.join();
    if (!this.#committed.has(key)) {
      const fixed = new Set([...variant.fixed, ...sites]);
      const outcomes = sites.length === 0 && !this.walk.isOfOracle
        ? expected
        : runCase(c, { ...variant, fixed }, arena);
      this.#committed.set(key, checkProperties(c, outcomes, arena));
    }
    return this.#committed.get(key)!;
  }

  #isOraclesToo(violation: Violation): boolean {
    const { mismatch, amended } = this.walk;
    if (
      !this.walk.isOfOracle &&
      violation.step < Math.min(mismatch?.step ?? Infinity, amended ?? Infinity)
    ) return true;
    // Stale bytes are whatever lay there.
    const hasValue = violation.what !== "xmm8-15";
    return this.#oraclesWith([]).some((own) =>
      isSamePlace(own, violation) && (!hasValue || isSameValue(own, violation))
    );
  }

  siteFor(violation: Violation): SiteName | undefined {
    const met = this.walk.expected.slice(0, violation.step + 1).flatMap(({ trace }) =>
      trace.defects
    ).reverse();
    const candidates = [...new Set(met)].filter((site) => canBreak(site, violation.aspect));
    if (candidates.length === 0 || !this.#isOraclesToo(violation)) return undefined;
    const cures = (sites: readonly SiteName[]) =>
      !this.#oraclesWith(sites).some((own) => isSamePlace(own, violation));
    // One defect can stand behind another.
    return candidates.find((site) => cures([site])) ??
      (cures([...ALL_SITES]) ? candidates[0] : undefined);
  }
}
