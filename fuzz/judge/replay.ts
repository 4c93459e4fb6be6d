// Runs a stored case through the judge, on each build of a target.
import { lasting } from "../../lib/base/bytes.ts";
import { type Case, type Steps, undisturbed } from "../../lib/cases/step.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectOfSite, defectsOf } from "../../lib/rules/defects.ts";
import { ALL_CPUS, CaseGenerator, scopeOf } from "../generate/cases.ts";
import { Random } from "../generate/random.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import * as words from "./describe.ts";
import { unmetExpectation, withoutExpectations } from "./expectations.ts";
import { fails, isNewFinding, judge, type Judgement, type Problem, reportable } from "./judge.ts";
import { describeUnreal } from "./reality.ts";
import { type Subject, tryCase } from "./subject.ts";
import { variantOf } from "./terms.ts";

/** How many ways an internal difference is followed, to see whether anything comes of it. */
const FOLLOW_UPS = 60;
/** How many fresh cases are searched for the same difference in another state. */
const FRESH_CASES = 2000;
/** The comment on a finding of release 0.1, whose case ends at a difference in internal state. */
const INTERNAL_FINDING = /^step \d+, \S+: (flags|update|ts): expected /;
const NOT_THE_ORACLES =
  "the oracle does not give that answer either: the case is out of date, or rests on a base";

export interface Replayed {
  readonly result: "passed" | "failed" | "skipped";
  /** Why it failed. */
  readonly problems: string[];
  /** What does not fail it, but should be said. */
  readonly notes: string[];
  /** The known defects that it met. */
  readonly known: string[];
  /** What the target's kernel said. */
  readonly console: string[];
}

function linesOf(problem: Problem, { problems }: Judgement): string[] {
  const { step, defect, violation, run: { oracle } } = problem;
  const broken = violation ?? problems.find((one) => one.violation && fails(one))?.violation;
  return [
    defect ? `known defect ${defectOfSite(defect)} is not fixed` : words.describeProblem(problem),
    ...!violation && oracle[step] ? [`rule ${words.describeRule(oracle[step].trace.rule)}`] : [],
    ...broken ? [`step ${broken.step + 1} breaks ${words.describeViolation(broken)}`] : [],
  ];
}

/** Starts of cases, each with its step that should differ. A finding's own state may be one where no harm can come. */
function* startsOf(c: Case, step: number, generator: CaseGenerator): Generator<[Steps, number]> {
  for (let i = 0; i < FOLLOW_UPS; i++) {
    yield [{ ...c, steps: c.steps.slice(0, i % 2 ? undefined : step + 1) }, step];
  }
  if (!INTERNAL_FINDING.test(c.comment ?? "")) return;
  const { rule } = runCase(c)[step]?.trace ?? {};
  for (let i = 0; i < FRESH_CASES; i++) {
    const { setup, steps, outcomes } = generator.generate(i, []);
    const at = outcomes.findIndex(({ trace }) => trace.rule === rule);
    if (at >= 0) yield [{ setup, steps: steps.slice(0, at + 1).map(undisturbed) }, at];
  }
}

/** Steps after an internal difference that bring out a finding, if any are found. */
async function consequenceOf(c: Case, step: number, subject: Subject): Promise<string[]> {
  const { target, context } = subject;
  const variant = variantOf(context.reference.traits);
  const generator = new CaseGenerator(0, scopeOf(target, ALL_CPUS), variant, lasting);
  let tries = 0;
  for (const [start, at] of generator.canExtend ? startsOf(c, step, generator) : []) {
    const longer = generator.extend(new Random(0, tries++), start);
    const judgement = await tryCase(subject, longer);
    const problem = reportable(judgement, context).find(isNewFinding);
    const isFresh = start.setup !== c.setup;
    if (!problem || isFresh && judgement.internal !== at) continue;
    const shown = longer.steps.slice(isFresh ? 0 : step + 1, problem.step + 1).map(({ op }) => op);
    const where = isFresh ? "in another case" : "after";
    return [
      `step ${step + 1} leaves other internal state, which shows ${where}: ${shown.join(", ")}`,
      ...linesOf(problem, judgement),
    ];
  }
  return [];
}

/** So that a race which passes can be told from one whose switch now falls elsewhere. */
function pointsTried(c: Case, { listPoints }: Target): string[] {
  if (!listPoints || c.steps.every(({ switches }) => switches === 0)) return [];
  return listPoints(c).flatMap((points, i) => {
    const places = [...Map.groupBy(points, (place) => place.function)].map(([name, all]) =>
      `${all[0].file}:${[...new Set(all.map(({ line }) => line))].join(", ")}, in ${name}`
    );
    const said = places.length > 0
      ? `nothing goes wrong with a switch at ${places.join("; ")}`
      : "has no point where a switch can come";
    return c.steps[i].switches > 0 ? [`step ${i + 1}: ${said}`] : [];
  });
}

async function replayOn(
  stored: Case,
  subject: Subject,
  seen: (judgement: Judgement) => void,
): Promise<Replayed> {
  const { target, base, context, context: { terms } } = subject;
  const actual = await runOne(target, stored);
  const unmet = base || terms.propertiesOnly
    ? undefined
    : unmetExpectation(stored, actual, context);
  const c = base || unmet?.isOutdated ? withoutExpectations(stored) : stored;
  const judgement = judge(c, actual, context);
  seen(judgement);
  const [problems, notes]: string[][] = [[], []];
  if (unmet?.isOutdated) {
    notes.push(`the case is out of date, as the oracle no longer agrees with it: ${unmet.what}`);
  } else if (unmet) {
    problems.push(
      unmet.what,
      ...unmet.rule ? [`rule ${words.describeRule(unmet.rule)}`] : [],
      NOT_THE_ORACLES,
    );
  }
  for (const one of reportable(judgement, context)) {
    const why = one.unreal ? `only with ${describeUnreal(one.unreal, c.setup)}` : "for review";
    if (one.verdict === "finding") problems.push(...linesOf(one, judgement));
    else notes.push(`${why}: ${words.describeProblem(one)}`);
  }
  if (problems.length === 0 && judgement.internal !== undefined) {
    problems.push(...await consequenceOf(withoutExpectations(c), judgement.internal, subject));
    if (problems.length === 0 && INTERNAL_FINDING.test(c.comment ?? "")) {
      notes.push(
        `step ${
          judgement.internal + 1
        } still leaves other internal state, to no harm that was found`,
      );
    }
  }
  const last = judgement.problems.find(({ verdict }) => verdict === "finding")?.run.actual ??
    actual;
  return {
    result: problems.length > 0 ? "failed" : "passed",
    problems: [...new Set(problems)],
    notes: problems.length > 0 ? notes : [...notes, ...pointsTried(c, target)],
    known: defectsOf(
      judgement.problems.flatMap(({ defect, violation }) => defect && violation ? [defect] : []),
    ),
    console: last.flatMap((out, i) =>
      words.describeSpeech(out).map((line) => `step ${i + 1}: ${line}`)
    ),
  };
}

/** `seen` is given each judgement. */
export async function replayCase(
  c: Case,
  subjects: readonly Subject[],
  seen: (judgement: Judgement) => void = () => {},
): Promise<Replayed> {
  if (!supports(subjects[0].target, c)) {
    return { result: "skipped", problems: [], notes: [], known: [], console: [] };
  }
  const results: Replayed[] = [];
  for (const subject of subjects) results.push(await replayOn(c, subject, seen));
  const failed = results.filter(({ result }) => result === "failed");
  const shown = failed.at(-1) ?? results.at(-1)!;
  const { build } = subjects[results.indexOf(shown)].target;
  if (build && failed.length === 1) shown.problems.push(`build ${words.describeBuilds([build])}`);
  return shown;
}
