// Compares a target's answers with the reference's, up to the first difference that is not allowed.
import { FPU_EN } from "../../lib/abi/constants.ts";
import type { Span } from "../../lib/base/bytes.ts";
import { type Steps, withStep } from "../../lib/cases/step.ts";
import { observed } from "../../lib/cases/write.ts";
import {
  dependsOnJunk,
  type Difference,
  differences,
  isIdentical,
  withOtherJunk,
  withoutInternals,
} from "../../lib/oracle/compare.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { CRASH, type Observation, OK, Outcome } from "../../lib/rules/outcome.ts";
import { RULE } from "../../lib/rules/rules.ts";
import { coversValue } from "./change.ts";
import { entryFor, followingLiveness, followings, type TraceOf } from "./following.ts";
import { defectBehind, sitesBehind } from "./known.ts";
import { type JudgingContext, type Terms, variantOf } from "./terms.ts";
import { type Evidence, verdictOf } from "./verdict.ts";

/** The oracle that explains a run. It has the target's traits, and may be disturbed as the run was. */
export type Explainer = (c: Steps, variant: Variant) => readonly Outcome[];

export interface Comparison {
  /** The case as the reference ran it, following the target. */
  readonly followed: Steps;
  readonly expected: readonly Outcome[];
  readonly oracle: readonly Outcome[];
  readonly evidence: readonly Evidence[];
  /** How many steps were compared to the end. If not all, the last evidence says why. */
  readonly reached: number;
  /** The first step that differs only in what nobody could notice. */
  readonly internal?: number;
}

/** Each errno that is followed costs a run of the whole case, and a long life can have hundreds. */
const MAX_FOLLOWED = 32;
const INTERNALS = ["flags", "update", "ts", "isLive"] as const;

/** Nothing defines these: what a thread on another CPU holds, or whether reserved bytes are kept. */
function isLeftOpen(
  { key, field, values }: Difference,
  oracle: Outcome | undefined,
  got: Outcome,
): boolean {
  const rules = key === "data" ? oracle?.trace.rules : undefined;
  if (rules?.includes(RULE["fpregs.read-running"])) return true;
  // The target may have left an interrupted thread running, where the oracle saved it.
  if (rules?.includes(RULE["fpregs.read"]) && got.flags === FPU_EN && got.isLive === undefined) {
    return true;
  }
  // A cleared byte may be only a part of the field.
  return field.startsWith("fx_reserved") && (values![1] & ~values![0]) === 0n;
}

/** Whether a stored case itself expects what the target answered. */
function isExpected(
  { steps, setup }: Steps,
  step: number,
  { key, field }: Difference,
  got: Outcome,
): boolean {
  const { expect } = steps[step];
  return expect?.[key] !== undefined &&
    !differences(expect, got, steps[step], setup).some((other) =>
      other.field === field || other.key === "errno"
    );
}

function startingWith(head: Span | undefined, out: Outcome): Outcome {
  if (!head || !out.data) return out;
  const data = head.resized(head.length + out.data.length);
  data.put(head.length, out.data);
  return Object.assign(new Outcome(), out, { data });
}

/** One pass over the steps. It ends at a difference that fails, or at any in an errno. */
function compareOnce(
  c: Steps,
  actual: readonly Outcome[],
  { terms, traits, reference, arena }: JudgingContext,
  explain: Explainer,
  traceOf: TraceOf,
): Comparison {
  const variant = variantOf(reference.traits);
  const expected = reference.run(c, variant, arena);
  const oracle = explain(c, variantOf(traits));
  const evidence: Evidence[] = [];
  const endingAt = (reached: number): Comparison => ({
    followed: c,
    expected,
    oracle,
    evidence,
    reached,
  });
  const sitesIn = (from: number, to: number) =>
    sitesBehind(oracle.slice(from, to), traits.fixed).filter((site) =>
      !(reference.explore && reference.traits.fixed.has(site))
    );
  let refilled: Outcome[] | undefined;

  for (const [step, got] of actual.entries()) {
    const [want, current] = [expected[step], c.steps[step]];
    if (got.errno === CRASH) return endingAt(actual.length);
    if (!want || want.errno === CRASH) {
      evidence.push({ step, unjudged: want && reference.explore ? "baseCrashed" : "cannotFollow" });
      return endingAt(step);
    }
    if (isIdentical(want, got)) continue;
    const other = () => (refilled ??= reference.run(c, withOtherJunk(variant), arena))[step];
    // A read from an offset gets the reference's bytes before it, so that its fields have names.
    const whole = current.op === "xregs.get" && current.offset > 0 && want.data?.length
      ? withStep(c, step, { offset: 0 })
      : undefined;
    const head = whole && reference.run(whole, variant, arena)[step].data!.clip(0, current.offset);
    const stated = observed(startingWith(head, want));
    const isUndefined = (key: keyof Observation, at = 0) =>
      dependsOnJunk(want, other(), key, at - (head?.length ?? 0));
    for (
      const difference of differences(
        terms.exact ? stated : withoutInternals(stated, current),
        startingWith(head, got),
        (whole ?? c).steps[step],
        c.setup,
        isUndefined,
        want.assertions.length,
      )
    ) {
      if (!terms.exact && isLeftOpen(difference, oracle[step], got)) continue;
      const isErrno = difference.key === "errno";
      const entry = isErrno
        ? entryFor(c, step, got.errno, terms, traceOf)
        : terms.changes.find((one) =>
          "answer" in one && oracle[step] &&
          coversValue(one, current, difference, oracle[step].trace)
        );
      evidence.push({
        step,
        difference,
        unjudged: isErrno && got.errno === other()?.errno ? "undefinedErrno" : undefined,
        acceptedBy: entry ?? (isExpected(c, step, difference, got) || undefined),
        defect: defectBehind(difference, current, sitesIn(0, step + 1), sitesIn(step, step + 1)),
      });
      if (isErrno || verdictOf(evidence.at(-1)!, terms) === "finding") return endingAt(step);
    }
  }
  return endingAt(actual.length);
}

/** Of the ways to follow the target past where a comparison ended, the one that then gets furthest. */
function furthest(
  { followed, reached, evidence }: Comparison,
  actual: readonly Outcome[],
  terms: Terms,
  traceOf: TraceOf,
  attempt: (c: Steps) => Comparison,
): [Comparison, Evidence] | undefined {
  const last = evidence.at(-1)!;
  let best: [Comparison, Evidence] | undefined;
  for (let step = reached; step >= 0; step--) {
    const { errno } = actual[step];
    // An earlier control write may have been refused at another message, which shows only now.
    if (
      step === reached
        ? !isAllowedErrno(last, terms)
        : followed.steps[step].op !== "proc.write" || errno === OK
    ) continue;
    const isFree = terms.propertiesOnly || step === reached && typeof last.acceptedBy !== "object";
    for (
      const { c, entry, isWaiver } of followings(followed, step, errno, isFree, terms, traceOf)
    ) {
      const next = attempt(c);
      // A check that is waived may only uncover the next.
      if (next.reached <= reached - Number(isWaiver && step === reached)) continue;
      // An earlier refusal that accounts for this errno is better than one more refusal here.
      if (best && next.reached <= best[0].reached - Number(best[1].step > step)) continue;
      best = [next, step === reached ? last : { ...last, step, acceptedBy: entry ?? true }];
    }
  }
  return best;
}

function isAllowedErrno(evidence: Evidence, terms: Terms): boolean {
  return evidence.difference?.key === "errno" &&
    ["accepted", "known"].includes(verdictOf(evidence, terms));
}

export function compare(
  c: Steps,
  actual: readonly Outcome[],
  context: JudgingContext,
  explain: Explainer,
): Comparison {
  const { terms, traits } = context;
  const traceOf: TraceOf = (one, step) =>
    explain(one, { ...variantOf(traits), recordsInputs: true })[step]?.trace;
  const once = (one: Steps) => compareOnce(one, actual, context, explain, traceOf);
  const attempt = (one: Steps, first = once(one)) => {
    const following = terms.exact ? one : followingLiveness(one, actual, first.expected);
    return following === one ? first : once(following);
  };
  const plain = once(c);
  const internal = actual.findIndex((got, i) =>
    !got.fatal &&
    INTERNALS.some((key) => got[key] !== undefined && got[key] !== plain.expected[i]?.[key])
  );
  let best = attempt(c, plain);
  const passed: Evidence[] = [];
  const unfollowed: Outcome[] = [];
  for (
    let next;
    best.reached < actual.length && passed.length < MAX_FOLLOWED &&
    (next = furthest(best, actual, terms, traceOf, attempt));
  ) {
    // A refusal that is imposed has no rule to name.
    if (next[1].step === best.reached) unfollowed[best.reached] ??= best.oracle[best.reached];
    best = next[0];
    passed.push(next[1]);
  }
  const [evidence, { reached }] = [[...passed, ...best.evidence], best];
  const isStuck = reached < actual.length && isAllowedErrno(evidence.at(-1)!, terms);
  if (isStuck) evidence.push({ step: reached, unjudged: "cannotFollow" });
  return {
    ...best,
    oracle: best.oracle.map((out, i) => unfollowed[i] ?? out),
    evidence,
    internal: internal >= 0 && internal <= reached ? internal : undefined,
  };
}
