// The one judge: from a case and a target's answers to problems, each with its verdict.
import { memoised } from "../../lib/base/memo.ts";
import { type Steps, withStep } from "../../lib/cases/step.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { isIdentical } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { disturbed, SEARCH_SWITCHES } from "../../lib/oracle/reruns.ts";
import { defectAt, NO_SITES } from "../../lib/rules/defects.ts";
import type { Disturbance, Outcome, Rerun } from "../../lib/rules/outcome.ts";
import { compare, type Comparison, type Explainer } from "./comparison.ts";
import { imposing } from "./following.ts";
import {
  type Attempt,
  defectBreaking,
  isSamePlace,
  isSameValue,
  sitesAlike,
  sitesBehind,
} from "./known.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";
import { unrealIn } from "./reality.ts";
import { contextOf, type JudgingContext, type Reference, variantOf } from "./terms.ts";
import { type Evidence, type Unjudged, type Verdict, verdictOf } from "./verdict.ts";

/** One run of some steps on the target, with what it is compared with. */
export interface Run {
  readonly c: Steps;
  readonly actual: readonly Outcome[];
  readonly expected: readonly Outcome[];
  /** The oracle's outcomes, for their traces. */
  readonly oracle: readonly Outcome[];
  /** If it is a rerun: what befell which step, and whether `c` is what the other thread did then. */
  readonly rerun?: Rerun & { readonly step: number; readonly isOfOtherThread: boolean };
}

export interface Problem extends Evidence {
  readonly verdict: Verdict;
  readonly run: Run;
}

export interface Judgement {
  readonly problems: readonly Problem[];
  readonly unjudged: readonly (readonly [reason: Unjudged, count: number])[];
  /** The first step that differs only in what nobody could notice. */
  readonly internal?: number;
}

export function fails({ verdict }: Problem): boolean {
  return verdict === "finding" || verdict === "note";
}

/** A finding that is no known defect's doing. */
export function isNewFinding({ verdict, defect }: Problem): boolean {
  return verdict === "finding" && !defect;
}

/** True if every answer is the reference's and there is no rerun, so that `judge` can be skipped. */
export function isAsExpected(expected: readonly Outcome[], actual: readonly Outcome[]): boolean {
  if (expected.length !== actual.length) return false;
  for (let i = 0; i < actual.length; i++) {
    const out = actual[i];
    if (out.reruns || out.bounds || !isIdentical(expected[i], out)) return false;
  }
  return true;
}

function firstMisuseIn(oracle: readonly Outcome[]): number {
  return oracle.findIndex(({ trace }) => trace.isMisuse);
}

/** `account` is the comparison with the oracle, and `main` that with the reference. */
function violationsIn(
  actual: readonly Outcome[],
  [main, account]: readonly Comparison[],
  { terms, traits, reference, arena }: JudgingContext,
  explain: Explainer,
): Evidence[] {
  const [c, misuse] = [account.followed, firstMisuseIn(account.oracle)];
  const attemptOn = (steps: Steps): Attempt =>
    memoised((variant) => `${[...variant.fixed].sort()} ${variant.spoilsLeftovers}`, (variant) => {
      const outcomes = explain(steps, variant);
      return { outcomes, violations: checkProperties(c, outcomes, misuse, traits.defaults, arena) };
    });
  // An errno that was imposed on the oracle can keep it from the defect that gave that errno.
  const unrefused = c.steps.reduce(
    (all, { imposed }, i) => imposed?.errno ? imposing(all, i, { errno: undefined }) : all,
    c,
  );
  const attempts = [...new Set([c, unrefused])].map(attemptOn);
  let ofBase: readonly Violation[] | undefined;
  const isInBase = (violation: Violation) =>
    (ofBase ??= checkProperties(c, main.expected, misuse, reference.traits.defaults, arena))
      .some((own) =>
        isSamePlace(own, violation) && (terms.propertiesOnly || isSameValue(own, violation))
      );
  const changes = account.evidence.filter((one) => one.difference && !one.defect);

  return checkProperties(c, actual, misuse, traits.defaults, arena).map((violation): Evidence => {
    const { step, aspect } = violation;
    const defect = defectBreaking(violation, variantOf(traits), attempts);
    const inBase = !reference.explore
      ? undefined
      : isInBase(violation)
      ? "broken"
      : defect && reference.traits.fixed.has(defect)
      ? "fixed"
      : undefined;
    if (defect || inBase || aspect === "crash") return { step, violation, defect, inBase };
    // Once the oracle's state or path is not the target's, it no longer shows what a known defect would do.
    const isAstray = changes.some((one) => one.step < step && one.difference!.values);
    const isOnOtherPath = changes.some((one) =>
      one.step === step && ["errno", "value"].includes(one.difference!.key)
    );
    const mayBeKnown = [
      ...isAstray ? sitesBehind(account.oracle.slice(0, step + 1), NO_SITES) : [],
      ...isOnOtherPath
        ? sitesAlike(violation, actual[step], account.oracle[step], traits.fixed)
        : [],
    ].some((site) => defectAt(site).breaks.includes(aspect));
    return { step, violation, unjudged: mayBeKnown ? "mayBeKnown" : undefined };
  });
}

function judgeRun(
  c: Steps,
  actual: readonly Outcome[],
  context: JudgingContext,
  explain: Explainer,
  rerun?: Run["rerun"],
): Judgement {
  const { terms, traits, reference, arena } = context;
  const main = compare(c, actual, context, explain);
  const account = reference.explore
    ? compare(c, actual, {
      ...contextOf({ ...terms, exact: false, propertiesOnly: true }, traits),
      arena,
    }, explain)
    : main;
  const run = { c, actual, expected: main.expected, oracle: main.oracle, rerun };
  const stop = main.reached < actual.length ? main.evidence.at(-1) : undefined;
  const end = Math.min(account.reached, stop && !terms.propertiesOnly ? main.reached : Infinity);
  const violations = violationsIn(actual, [main, account], context, explain)
    .filter(({ step, violation }) => step <= end || violation!.aspect === "crash");

  const problems = [...main.evidence, ...violations].map((one) => {
    const evidence = verdictOf(one, { ...terms, propertiesOnly: false }) === "finding"
      ? { ...one, unreal: unrealIn(c, main.oracle, one.step, terms.isCpuGiven) }
      : one;
    return { ...evidence, verdict: verdictOf(evidence, terms), run };
  }).sort((a, b) => a.step - b.step);
  const unjudged = violations.flatMap(({ unjudged }): [Unjudged, number][] =>
    unjudged ? [[unjudged, 1]] : []
  );
  const left = actual.length - 1 - Math.min(end, main.reached);
  if (left > 0) {
    unjudged.push([(stop ?? account.evidence.at(-1)!).unjudged ?? "afterDifference", left]);
  }
  return { problems, unjudged, internal: main.internal };
}

/** The base, as it does with one of its own disturbances; or as its other thread does then. */
function befallen(
  base: Reference,
  c: Steps,
  step: number,
  how: Disturbance,
  isOfOtherThread: boolean,
): Reference {
  const run: Reference["run"] = isOfOtherThread
    ? (other, ...rest) =>
      base.run(disturbed(withStep(c, step, { meanwhile: other.steps }), step, how), ...rest)[step]
        ?.meanwhile?.slice() ?? []
    : (own, ...rest) => base.run(disturbed(own, step, how), ...rest);
  return { ...base, run };
}

/** A difference that --properties-only lets pass. */
export function isForReview({ verdict, acceptedBy }: Problem): boolean {
  return verdict === "accepted" && !acceptedBy;
}

const GRAVITY = { none: 0, inherited: 1, forReview: 2, failing: 3 };

/** What the reference does not share is worst. A known defect explains more than the base's word does. */
function gravityOf({ problems }: Judgement): number {
  const unknown = problems.filter(({ defect }) => !defect);
  if (unknown.some((one) => fails(one) && !one.inBase)) return GRAVITY.failing;
  if (problems.some(isForReview)) return GRAVITY.forReview;
  return unknown.some(({ inBase }) => inBase) ? GRAVITY.inherited : GRAVITY.none;
}

export function judge(c: Steps, actual: readonly Outcome[], given: JudgingContext): Judgement {
  const { reference, traits, arena } = given;
  const plainOracle = (one: Steps, variant: Variant) => runCase(one, variant, arena);
  const plain = judgeRun(c, actual, given, plainOracle);
  const [problems, unjudged] = [[...plain.problems], [...plain.unjudged]];
  // A disturbance is bound to leave other internal state.
  const context = { ...given, terms: { ...given.terms, exact: false } };
  const harmless = reference.explore ? gravityOf(plain) : GRAVITY.forReview;
  let ofBase: Outcome[] | undefined;

  /** A rerun passes if the reference does the same undisturbed, by a known race, or disturbed likewise. */
  function* ways(
    step: number,
    { kind }: Rerun,
    isOfOtherThread: boolean,
  ): Generator<[Reference, Explainer]> {
    const switched = (how: Disturbance): Explainer => (one, variant) =>
      plainOracle(disturbed(one, step, how), variant);
    const explain = kind === "switch" ? switched(SEARCH_SWITCHES) : plainOracle;
    yield [reference, explain];
    // Without the target's fixes, the oracle may not get as far as this step.
    for (const fixed of new Set([traits.fixed, NO_SITES])) {
      for (const how of explain(c, { ...variantOf(traits), fixed })[step]?.reruns ?? []) {
        yield [reference, switched(how)];
      }
    }
    for (const how of (ofBase ??= reference.explore?.(c, arena))?.[step]?.reruns ?? []) {
      if (how.kind === kind) yield [befallen(reference, c, step, how, isOfOtherThread), explain];
    }
  }

  function judgeRerun(step: number, rerun: Rerun, isOfOtherThread: boolean): Judgement {
    const steps = isOfOtherThread ? { setup: c.setup, steps: c.steps[step].meanwhile } : c;
    const outcomes = isOfOtherThread ? rerun.outcomes[step].meanwhile! : rerun.outcomes;
    let best: Judgement | undefined;
    for (const [against, explain] of ways(step, rerun, isOfOtherThread)) {
      const one = judgeRun(steps, outcomes, { ...context, reference: against }, explain, {
        ...rerun,
        step,
        isOfOtherThread,
      });
      if (!best || gravityOf(one) < gravityOf(best)) best = one;
      if (gravityOf(best) <= harmless) break;
    }
    return best!;
  }

  for (const [step, { reruns = [], bounds = [] }] of actual.entries()) {
    for (const bound of new Set(bounds)) unjudged.push([bound, 1]);
    for (const rerun of reruns) {
      if (gravityOf({ problems, unjudged }) === GRAVITY.failing) {
        unjudged.push(["afterDifference", 1]);
      } else {
        for (const isOfOtherThread of rerun.outcomes[step]?.meanwhile ? [false, true] : [false]) {
          const one = judgeRerun(step, rerun, isOfOtherThread);
          problems.push(...one.problems);
          unjudged.push(...one.unjudged);
        }
      }
    }
  }
  return { problems, unjudged, internal: plain.internal };
}

/** What is worth a report: the first finding or else note, each defect that may not show, and what is for review. */
export function reportable({ problems }: Judgement, { reference }: JudgingContext): Problem[] {
  const isShared = ({ defect, inBase }: Problem) => defect !== undefined || inBase !== undefined;
  const first = (verdict: Verdict) =>
    problems.find((one) => one.verdict === verdict && !isShared(one));
  return [
    first("finding") ?? first("note"),
    ...problems.filter((one) => one.verdict === "finding" && isShared(one)),
    reference.explore && problems.find(isForReview),
  ].filter((one) => one !== undefined);
}
