// Minimises and diagnoses a problem that has been saved already. A part that fails is left out and named.
import { Arena } from "../../lib/base/bytes.ts";
import { messageOf } from "../../lib/base/text.ts";
import type { Case } from "../../lib/cases/step.ts";
import { fails, type Judgement, type Problem, reportable } from "../judge/judge.ts";
import { realised } from "../judge/reality.ts";
import { type Subject, tryCase } from "../judge/subject.ts";
import { supports } from "../targets/target.ts";
import { culpritOf } from "./blame.ts";
import { describeCause, symptomOf } from "./cause.ts";
import { type Diagnosis, type Found, report, type Reported } from "./finding.ts";
import { minimise } from "./minimise.ts";
import { unbundled } from "./reshape.ts";

/** Minimising is limited by runs and not by time, so that its result does not depend on load. */
const BUDGET = { total: 4000, stepsPerRun: 32, death: 80, hang: 700 };

/** What an investigation may use, besides the subject that showed the problem. */
export interface Means {
  /** One for each build. */
  readonly subjects: readonly Subject[];
  readonly remembered?: object;
  /** The campaign cannot wait any longer. */
  isOverdue(): boolean;
  survey?(found: Found, subject: Subject): Promise<Diagnosis["change"]>;
  locate?(found: Found, subject: Subject, culprit: number): Promise<Diagnosis["location"]>;
}

type Matcher = (problem: Problem, judgement: Judgement) => boolean;

/** The case's problem that `matches`, if it has one. */
export async function find(
  subject: Subject,
  c: Case,
  matches: Matcher,
  arena?: Arena,
): Promise<Found | undefined> {
  if (c.steps.length === 0 || !supports(subject.target, c)) return undefined;
  const judgement = await tryCase(subject, c, arena);
  const problem = reportable(judgement, subject.context).find((one) => matches(one, judgement));
  return problem && { c, problem, judgement };
}

/**
 * Whether a problem shows as this one does. A note may turn out to be real, and a broken property
 * may come to have a plain difference before it, but not the other way.
 */
export function showsLike(wanted: Problem): Matcher {
  const symptom = describeCause(symptomOf(wanted));
  const isLike = (problem: Problem) =>
    describeCause(symptomOf(problem)) === symptom &&
    (problem.verdict === wanted.verdict ||
      wanted.verdict === "note" && problem.verdict === "finding");
  return (problem, { problems }) =>
    isLike(problem) ||
    !wanted.difference && !wanted.defect && fails(problem) && !problem.defect &&
      problems.some(isLike);
}

/** Whether an entry of `--accepted` could ever cover it. */
export function isAcceptable({ difference, verdict, step, run }: Problem): boolean {
  return difference !== undefined && difference.key !== "assertion" && verdict === "finding" &&
    !run.rerun && !run.actual[step].fatal;
}

export async function smallest(
  found: Found,
  subject: Subject,
  isOverdue: () => boolean,
): Promise<Found> {
  const { target, context: { terms } } = subject;
  // A control write hides which message was refused, so that only a later read shows the difference.
  const isErrno = ({ difference, verdict }: Problem) =>
    difference?.key === "errno" && verdict === found.problem.verdict;
  if (found.c.steps.some(({ op }) => op === "proc.write")) {
    found = await find(subject, unbundled(found.c), isErrno) ?? found;
  }
  if (found.problem.unreal) {
    found = await find(subject, realised(found.c), showsLike(found.problem)) ?? found;
  }

  const arena = new Arena(1 << 18);
  const toll = () => BUDGET.death * (target.deaths ?? 0) + BUDGET.hang * (target.hangs ?? 0);
  let [budget, matches] = [BUDGET.total + toll(), showsLike(found.problem)];
  const c = await minimise(found.c, async (candidate) => {
    if (
      toll() >= budget || isOverdue() ||
      terms.isCpuGiven && candidate.setup.cpu !== found.c.setup.cpu
    ) return false;
    budget -= Math.ceil(candidate.steps.length / BUDGET.stepsPerRun);
    arena.reset();
    const again = await find(subject, candidate, matches, arena);
    if (again) matches = showsLike(again.problem);
    return again !== undefined;
  });
  return c === found.c ? found : await find(subject, c, matches) ?? found;
}

/** A case that was saved as a finding before is small already, and is left as it is. */
export async function investigate(
  found: Found,
  subject: Subject,
  means: Means,
  isSaved: boolean,
): Promise<Reported> {
  const diagnosis: Diagnosis = { failures: [] };
  const attempt = async <T>(part: string, work: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      return await work();
    } catch (error) {
      diagnosis.failures!.push(`${part}: ${messageOf(error).split("\n")[0]}`);
    }
  };
  if (!isSaved) {
    found = await attempt("minimising", () => smallest(found, subject, means.isOverdue)) ?? found;
  }

  await attempt("trying the other build", async () => {
    const builds = [];
    for (const one of means.subjects.filter(({ target }) => target.build)) {
      const own = one === subject
        ? found
        : await find(one, found.c, ({ verdict }) => verdict === found.problem.verdict);
      if (own) builds.push(one.target.build!);
      // One build may catch the stray access whose damage the other only shows.
      if (
        own?.problem.violation?.aspect === "crash" && !found.problem.run.actual.at(-1)!.stop?.place
      ) [found, subject] = [own, one];
    }
    if (builds.length > 0) diagnosis.builds = builds;
  });
  const { c, problem, judgement, problem: { step, run } } = found;
  await attempt("blaming", async () => {
    const culprit = diagnosis.culprit = means.isOverdue()
      ? undefined
      : await culpritOf(c, problem, judgement, subject);
    const labels = run.rerun ? [] : subject.target.trace?.(c).ran[(culprit ?? step) + 1] ?? [];
    diagnosis.functions = labels.filter((label, i) =>
      labels.findIndex((one) => one.function === label.function) === i
    );
  });
  if (isAcceptable(problem) && !means.isOverdue()) {
    diagnosis.change = await attempt("surveying", () => means.survey?.(found, subject));
  }
  if (problem.verdict !== "note" && problem.inBase !== "broken") {
    const culprit = run.rerun?.step ?? diagnosis.culprit ?? step;
    diagnosis.location = await attempt(
      "finding the hunk",
      () => means.locate?.(found, subject, culprit),
    );
  }
  return report(found, diagnosis, subject.context, means.remembered);
}
