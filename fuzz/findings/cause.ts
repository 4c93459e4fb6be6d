// Where a problem comes from. One fault shows in many ways: a wrong write is seen by every kind of
// read, in every register. Findings that share any cause are therefore reported as one.
import { type Case, Step, UNSET } from "../../lib/cases/step.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK, type Outcome } from "../../lib/rules/outcome.ts";
import { HARNESS, type Rule } from "../../lib/rules/rules.ts";
import { firstMismatch } from "../judge/judge.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { familyOf, gistOf, type Problem } from "./problem.ts";

export interface Blame {
  /** The step that went wrong, which may be before the one that shows it; -1 for boot. */
  readonly step: number;
  readonly causes: string[];
}

/** The functions behind a step's rules: fpu.c's own, if it reached any. */
function sourcesOf(rules: readonly Rule[]): string[] {
  const sources = [...new Set(rules.map(({ source }) => source))].filter((source) =>
    source !== HARNESS
  );
  const inFpuC = sources.filter((source) =>
    /^(fp|kernel_fpu)/.test(source) && !source.includes("32")
  );
  return inFpuC.length > 0 ? inFpuC : sources;
}

/** The first step after which the CPU would load the wrong registers, before `limit`. */
async function firstCorruption(
  c: Case,
  limit: number,
  target: Target,
  variant: Variant,
): Promise<number | undefined> {
  for (let length = 0; length <= limit; length++) {
    const steps = c.steps.slice(0, length);
    const { thread = UNSET, op } = steps.at(-1) ?? {};
    if (thread !== UNSET && op !== "thread.switch") {
      steps.push(new Step("thread.switch").with({ thread }));
    }
    const probe = { ...c, steps: [...steps, new Step("registers.get")] };
    if (!supports(target, probe)) return undefined;
    if (firstMismatch(probe, variant, runCase(probe, variant), await runOne(target, probe))) {
      return length - 1;
    }
  }
}

function errnoCauses({ op, entry }: Step, expected: Outcome, actual: Outcome): string[] {
  // Each check that is missing is a fault of its own, but one check too many can refuse anything.
  const missing = expected.errno === OK ? [] : [`${expected.rule.id} is not enforced`];
  if (actual.errno === OK) return missing;
  const places = [expected.rule.id.split(".")[0], ...sourcesOf(expected.rules)];
  if (op === "kernel.call") places.push(entry);
  return [...missing, ...places.map((place) => `${place} gives ${actual.errno}`)];
}

export async function blame(
  c: Case,
  { step, mismatch, symptom }: Problem,
  expected: readonly Outcome[],
  actual: readonly Outcome[],
  target: Target,
  variant: Variant,
): Promise<Blame> {
  if (!mismatch || actual[step].errno === CRASH) return { step, causes: [symptom] };
  const { reason, assertion } = actual[step];
  const said = [reason, mismatch.key === "assertion" ? assertion : ""].filter(Boolean).map(gistOf);
  const culprit = await firstCorruption(c, step, target, variant);
  if (culprit === -1) return { step: culprit, causes: ["boot", ...said] };
  if (culprit !== undefined) {
    return { step: culprit, causes: [...sourcesOf(expected[culprit].rules), ...said] };
  }
  if (mismatch.key === "errno") {
    return { step, causes: [...errnoCauses(c.steps[step], expected[step], actual[step]), ...said] };
  }
  const shown = `${mismatch.offset === undefined ? "wrong" : "reads"} ${familyOf(mismatch.field)}`;
  return { step, causes: [...sourcesOf(expected[step].rules), shown, ...said] };
}

export function shareCause(
  a: { causes: readonly string[] },
  b: { causes: readonly string[] },
): boolean {
  return a.causes.some((cause) => b.causes.includes(cause));
}
