// Learns which known defects a target has fixed, from their minimal cases.
import { lasting } from "../../lib/base/bytes.ts";
import { InputError } from "../../lib/base/text.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import { SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { isIdentical } from "../../lib/oracle/compare.ts";
import { defectCases } from "../../lib/oracle/defect_cases.ts";
import { exploreCase, runCase } from "../../lib/oracle/machine.ts";
import { defectsOf, type SiteName, type Sites, sitesOf } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { type Abilities, runOne, supports, type Target } from "../targets/target.ts";
import { firstMismatch } from "./comparison.ts";
import { judge } from "./judge.ts";
import { termsOf } from "./terms.ts";

/** The minimal cases, less the steps that the target cannot take. */
export function probesFor(target: Abilities): Case[] {
  return defectCases()
    .map((c) => ({ ...c, steps: c.steps.filter(({ op }) => target.ops.includes(op)) }))
    .filter((c) => c.steps.length > 0 && supports(target, c));
}

/** Whether the target's answers are the corrected oracle's, in a way that tells the two apart. */
function showsFix(c: Case, actual: Outcome[], before: Variant, after: Variant): boolean {
  const [shipped, corrected] = [runCase(c, before), runCase(c, after)];
  const [asShipped, asCorrected] = [before, after].map((variant) => termsOf({}, variant));
  if (c.steps.some(({ switches }) => switches > 0)) {
    const runs = [
      actual,
      ...actual.flatMap((out) => out.interleavings ?? []).map(({ outcomes }) => outcomes),
    ];
    const offered = shipped.some((out, i) => out.interleavings && !corrected[i].interleavings);
    return offered && runs.every((outcomes) => !firstMismatch(c, asCorrected, corrected, outcomes));
  }
  if (firstMismatch(c, asCorrected, corrected, actual)) return false;
  if (firstMismatch(c, asShipped, shipped, actual)) return true;
  // Stale bytes and failed assertions are never held against a target, so look at them here.
  return shipped.some((out, i) => {
    const silenced = out.assertions.length > 0 &&
      corrected[i].assertions.length + actual[i].assertions.length === 0;
    const cleaned = !isIdentical(out, corrected[i]) &&
      (["data", "ucontext"] as const).some((key) =>
        actual[i][key]?.equals(corrected[i][key]!) && !out[key]!.equals(corrected[i][key]!)
      );
    return silenced || cleaned;
  });
}

/** `cpu` may be the only processor that the target has, so the cases are tried on that too. */
export async function learnVariant(target: Target, cpu?: Cpu): Promise<Variant> {
  const probes = target.isOracle ? [] : probesFor(target);
  const moved = cpu ? probes.map((c) => ({ ...c, setup: { ...c.setup, cpu } })) : [];
  const answered: [Case, Outcome[]][] = [];
  for (const c of [...moved, ...probes]) {
    // A target that hangs once would cost a timeout for every case.
    if (!target.hangs) answered.push([c, await runOne(target, c)]);
  }
  // One fix can change what another's case shows, so go round until nothing more is learnt.
  let variant = SHIPPED;
  for (let learning = true; learning;) {
    learning = false;
    for (const [c, actual] of answered) {
      const corrected = { ...variant, fixed: new Set([...variant.fixed, ...sitesOf([c.name])]) };
      if (corrected.fixed.size > variant.fixed.size && showsFix(c, actual, variant, corrected)) {
        variant = corrected;
        learning = true;
      }
    }
  }
  return variant;
}

/** The cases that show whether the pinned defects are fixed. One that cannot be shown is an error. */
export function pinnedProbes(target: Abilities, pinned: Sites): Case[] {
  const probes = probesFor(target).filter(({ name }) => pinned.has(name as SiteName));
  const shows = (c: Case) =>
    judge(c, termsOf(), runCase(c), exploreCase(c, SHIPPED, lasting, new ModelFpu())).excused
      .length > 0;
  const shown = defectsOf(probes.filter(shows).map(({ name }) => name as SiteName));
  const unseen = defectsOf(pinned).filter((id) => !shown.includes(id));
  if (unseen.length > 0) {
    throw new InputError(
      `Cannot tell whether ${unseen.join(", ")} is fixed: ${target.name} lacks what its case needs`,
    );
  }
  return probes;
}
