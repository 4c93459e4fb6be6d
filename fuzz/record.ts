import type { Case } from "../lib/cases/step.ts";
import { observedBriefly } from "../lib/cases/write.ts";
import { defectsOf } from "../lib/defects.ts";
import { SHIPPED, type Variant } from "../lib/kernel/seam.ts";
import { runCase } from "../lib/machine.ts";
import type { Outcome } from "../lib/outcome.ts";

/** The case with these outcomes as its expectations, naming the defects that they rest on. */
export function withExpectations(
  c: Case,
  outcomes: readonly Outcome[],
  variant: Variant = SHIPPED,
): Case {
  const sites = runCase(c, variant).reduce((all, { defects }) => all | defects, 0);
  return {
    ...c,
    defects: sites ? defectsOf(sites) : undefined,
    steps: c.steps.map((step, i) =>
      step.with({ expect: outcomes[i] && observedBriefly(outcomes[i], step) })
    ),
  };
}
