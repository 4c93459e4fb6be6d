// A stored case's expectations: writing them, and holding a target to those that the judge does not.
import type { Case, Step } from "../../lib/cases/step.ts";
import { observedBriefly } from "../../lib/cases/write.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import {
  dependsOnJunk,
  describeDifference,
  differences,
  undefinedRanges,
  withOtherJunk,
  withoutInternals,
} from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectsOf, sitesOf } from "../../lib/rules/defects.ts";
import type { Observation, Outcome } from "../../lib/rules/outcome.ts";
import { CORRECTIONS, RULE, type Rule } from "../../lib/rules/rules.ts";
import { contextOf, type JudgingContext, variantOf } from "./terms.ts";

/** The case with the reference's answers, or these, as its expectations. It names the defects that they rest on. */
export function withExpectations(
  c: Case,
  { reference, arena }: JudgingContext = contextOf(),
  given?: readonly Outcome[],
): Case {
  const variant = variantOf(reference.traits);
  const [own, refilled] = [variant, withOtherJunk(variant)].map((one) =>
    reference.run(c, one, arena)
  );
  const sites = runCase(c, variant).flatMap(({ trace }) => trace.defects);
  const expecting = (step: Step, i: number): Step => {
    const [out, ranges] = [(given ?? own)[i], own[i] ? undefinedRanges(own[i], refilled[i]) : []];
    const isAnswer = out && out.errno !== "CRASH" && !out.errno.startsWith("errno ");
    return step.with({
      expect: isAnswer
        ? { ...observedBriefly(out, step), ...ranges.length > 0 && { undefined: ranges } }
        : undefined,
    });
  };
  return {
    ...c,
    defects: sites.length > 0 ? defectsOf(sites) : undefined,
    steps: c.steps.map(expecting),
  };
}

export function withoutExpectations(c: Case): Case {
  const bare = new Map(
    c.steps.map((step) => [step, step.expect ? step.with({ expect: undefined }) : step]),
  );
  return { ...c, steps: c.steps.map((step) => bare.get(step)!) };
}

/** An expectation that neither the target nor the oracle meets. */
export interface Unmet {
  readonly what: string;
  readonly rule?: Rule;
  /** An earlier release's oracle would have met it. */
  readonly isOutdated: boolean;
}

/** The judge compares with the oracle, so this looks only at what a case expects against the oracle. */
export function unmetExpectation(
  c: Case,
  actual: readonly Outcome[],
  { terms, traits }: JudgingContext,
): Unmet | undefined {
  if ([...sitesOf(c.defects ?? [])].some((site) => traits.fixed.has(site))) return undefined;
  const variant = { ...SHIPPED, fixed: traits.fixed };
  const [oracle, refilled] = [variant, withOtherJunk(variant)].map((one) => runCase(c, one));
  let isOutdated = false;
  for (const [i, step] of c.steps.entries()) {
    const { rules = [] } = oracle[i]?.trace ?? {};
    isOutdated ||= rules.some((rule) =>
      CORRECTIONS.includes(rule) || step.self && rule === RULE["proc.stopped"]
    );
    if (!step.expect) continue;
    const wanted = terms.exact ? step.expect : withoutInternals(step.expect, step);
    const isUndefined = (key: keyof Observation, at?: number) =>
      oracle[i] && dependsOnJunk(oracle[i], refilled[i], key, at);
    const missed = (out: Outcome) => [...differences(wanted, out, step, c.setup, isUndefined)];
    const unmet = (what: string) => ({
      what: `step ${i + 1}, ${step.op}: ${what}`,
      rule: oracle[i]?.trace.rule,
      isOutdated,
    });
    if (!actual[i]) {
      return oracle[i]
        ? undefined
        : unmet(`never ran, as step ${i} ended in ${actual[i - 1].errno}`);
    }
    const ofOracle = oracle[i] && missed(oracle[i]).map(({ field }) => field);
    const difference = missed(actual[i])
      .find(({ field }) => !ofOracle || ofOracle.includes(field) || ofOracle.includes("errno"));
    if (difference) return unmet(describeDifference(difference));
  }
}
