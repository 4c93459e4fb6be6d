import type { Case, Step } from "../../lib/cases/step.ts";
import { observedBriefly } from "../../lib/cases/write.ts";
import { SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { lazyTwins, undefinedRanges } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectsOf } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";

/** The case with these outcomes as its expectations, naming the defects that they rest on. */
export function withExpectations(
  c: Case,
  outcomes: readonly Outcome[],
  variant: Variant = SHIPPED,
): Case {
  const oracle = runCase(c, variant);
  const twins = lazyTwins(c, variant, oracle);
  const sites = oracle.flatMap(({ trace }) => trace.defects);
  const expecting = (step: Step, i: number): Step => {
    const ranges = oracle[i] ? undefinedRanges(twins(i)) : [];
    const marks = ranges.length > 0 ? { undefined: ranges } : {};
    return step.with({
      expect: outcomes[i] && { ...observedBriefly(outcomes[i], step), ...marks },
    });
  };
  return {
    ...c,
    defects: sites.length > 0 ? defectsOf(sites) : undefined,
    steps: c.steps.map(expecting),
  };
}
