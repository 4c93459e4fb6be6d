// Targets and bases for the judge's tests: the model with some of fpu.c's entry points replaced.
import { lasting } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import { type Fpu, SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { exploreCase } from "../../lib/oracle/reruns.ts";
import { sitesOf } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { seamTarget, type Target } from "../targets/target.ts";
import { judge, type Problem } from "./judge.ts";
import type { JudgingContext } from "./terms.ts";

/** Each is given the model's own entry point, and then the arguments. */
export type Replacements = {
  [Name in keyof Fpu]?: (this: Fpu, ...args: never[]) => unknown;
};

export function modelTarget(replacements: Replacements = {}, fixed: string[] = []): Target {
  const fpu = new ModelFpu();
  for (const [name, replacement] of Object.entries(replacements)) {
    const own = (fpu[name as keyof ModelFpu] as () => unknown).bind(fpu);
    Object.assign(fpu, { [name]: replacement.bind(fpu, own as never) });
  }
  const variant: Variant = { ...SHIPPED, fixed: sitesOf(fixed) };
  return {
    ...seamTarget("a model", fpu),
    run: (cases) => cases.map((c) => exploreCase(c, variant, lasting, fpu)),
    runPlainly: (c, { staleByte }) => runCase(c, { ...variant, staleByte }, lasting, fpu),
  };
}

export function answersOf(target: Target, c: Case): Outcome[] {
  return (target.run([c]) as Outcome[][])[0];
}

/** A problem in a few words: its verdict, its step from 1, and the field or property. */
export function brief({ verdict, step, difference, violation, unjudged }: Problem): string {
  return `${verdict} ${step + 1} ${difference?.field ?? violation?.property ?? unjudged}`;
}

export function verdictsOn(target: Target, c: Case, context: JudgingContext): string[] {
  return judge(c, answersOf(target, c), context).problems.map(brief);
}
