// Runs a stored case through the judge, on each build of a target.
import { lasting } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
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

/** Steps after an internal difference that bring out a finding, if any are found. */
async function consequenceOf(c: Case, step: number, subject: Subject): Promise<string[]> {
  const { target, context } = subject;
  const variant = variantOf(context.reference.traits);
  const generator = new CaseGenerator(0, scopeOf(target, ALL_CPUS), variant, lasting);
  for (let i = 0; i < FOLLOW_UPS && generator.canExtend; i++) {
    const steps = i % 2 ? c.steps : c.steps.slice(0, step + 1);
    const longer = generator.extend(new Random(0, i), { ...c, steps });
    const judgement = await tryCase(subject, longer);
    const problem = reportable(judgement, context).find(isNewFinding);
    if (!problem) continue;
    const added = longer.steps.slice(step + 1, problem.step + 1).map(({ op }) => op);
    return [
      `step ${step + 1} leaves other internal state, which shows after: ${added.join(", ")}`,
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
