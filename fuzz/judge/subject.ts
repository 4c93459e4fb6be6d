// A running target with what it is judged against. An fpu.c is two of these, one for each build.
import type { Arena } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import type { Sites } from "../../lib/rules/defects.ts";
import { runOne, type Target } from "../targets/target.ts";
import { judge, type Judgement } from "./judge.ts";
import { contextOf, type JudgingContext, type Reference, type Terms } from "./terms.ts";
import { learnTraits } from "./traits.ts";

export interface Subject {
  readonly target: Target;
  readonly context: JudgingContext;
  /** The same build of the base, if there is one. */
  readonly base?: Target;
  /** The known defects that the target has fixed, and the base has not. */
  readonly mended: Sites;
}

export async function subjectOf(
  target: Target,
  terms: Terms,
  cpu?: Cpu,
  base?: Target,
): Promise<Subject> {
  // The oracle is held to all that it says of itself.
  if (target.isOracle) terms = { ...terms, exact: !terms.propertiesOnly };
  const traits = await learnTraits(target, cpu, terms.propertiesOnly || base !== undefined);
  const reference: Reference | undefined = base && {
    traits: await learnTraits(base, cpu, true),
    run: base.runPlainly!,
    explore: (c, arena) => (base.run([c as Case], arena) as ReturnType<Reference["run"]>[])[0],
  };
  const mended = new Set([...traits.mended].filter((site) => !reference?.traits.fixed.has(site)));
  return { target, base, mended, context: contextOf(terms, traits, reference) };
}

/** Runs a case and judges it. */
export async function tryCase(
  { target, context }: Subject,
  c: Case,
  arena?: Arena,
): Promise<Judgement> {
  const actual = arena ? (await target.run([c], arena))[0] : await runOne(target, c);
  return judge(c, actual, arena ? { ...context, arena } : context);
}
