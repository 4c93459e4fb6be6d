// From a problem to a finding: minimised, blamed, described, and ready to be a case file.
import { createHash } from "node:crypto";
import { Arena } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { describeDifference } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { DEFECTS } from "../../lib/rules/defects.ts";
import { CRASH, type Outcome } from "../../lib/rules/outcome.ts";
import {
  describeFault,
  describeRule,
  describeSetup,
  describeSpeech,
  describeStep,
  describeViolation,
} from "../judge/describe.ts";
import { withExpectations } from "../judge/expectations.ts";
import { judge } from "../judge/judge.ts";
import { supports, type Target } from "../targets/target.ts";
import { type Blame, blame } from "./cause.ts";
import { minimise } from "./minimise.ts";
import { type Problem, problemsIn } from "./problem.ts";

/** One fault of a target, with the smallest case that was found to show it. */
export interface Finding {
  /** Made from the case, so the same on every run that finds it. */
  id: string;
  /** One line: the step, the field, and what was expected against what was seen. */
  summary: string;
  /** The rule or property, the steps, and whatever the target said. */
  details: string[];
  /** Findings that share one of these are taken to be the same fault. */
  causes: string[];
  /** The text of a case file that `replay` runs. */
  caseFile: string;
  /** Where that was saved, if it was. */
  file?: string;
}

/** How a target is being held to account. */
export interface Bench {
  readonly target: Target;
  readonly variant: Variant;
  readonly strict: boolean;
  /** The campaign is on one processor, so minimising may not try another. */
  readonly keepsCpu: boolean;
  /** The campaign cannot wait for minimising any longer. */
  isOverdue(): boolean;
}

export interface Examined {
  readonly c: Case;
  readonly problem: Problem;
  readonly expected: readonly Outcome[];
  readonly actual: readonly Outcome[];
}

/** Minimising is limited by runs and not by time, so that its result does not depend on load. */
const BUDGET = { total: 4000, run: 1, death: 80, hang: 700 };

async function smallest(found: Examined, bench: Bench): Promise<Examined> {
  const { target, variant, strict } = bench;
  const arena = new Arena(1 << 18);
  const examine = async (c: Case, into?: Arena): Promise<Examined | undefined> => {
    const expected = runCase(c, variant, into);
    const actual = target.isOracle ? expected : (await target.run([c], into))[0];
    const problem = problemsIn(
      c,
      judge(c, variant, expected, actual, into),
      expected,
      actual,
      strict,
    )
      .find(({ symptom }) => symptom === found.problem.symptom);
    return problem && { c, problem, expected, actual };
  };
  const toll = () => BUDGET.death * (target.deaths ?? 0) + BUDGET.hang * (target.hangs ?? 0);
  let budget = BUDGET.total + toll();
  const c = await minimise(found.c, async (candidate) => {
    if (toll() >= budget || bench.isOverdue() || !supports(target, candidate)) return false;
    if (bench.keepsCpu && candidate.setup.cpu !== found.c.setup.cpu) return false;
    budget -= BUDGET.run;
    arena.reset();
    return await examine(candidate, arena) !== undefined;
  });
  return c === found.c ? found : await examine(c) ?? found;
}

function summaryOf(
  { c, problem: { step, mismatch, violation, defect }, actual }: Examined,
): string {
  if (defect) return `known defect ${defect}: ${DEFECTS.find(({ id }) => id === defect)!.title}`;
  if (actual[step].errno === CRASH) return `crash: ${actual[step].reason.split("\n")[0]}`;
  const what = mismatch ? describeDifference(mismatch) : `breaks ${violation!.property}`;
  return `step ${step + 1}, ${c.steps[step].op}: ${what}`;
}

function detailsOf({ c, problem, expected, actual }: Examined, culprit: number): string[] {
  const { rule, faults: [fault] } = expected[Math.max(culprit, 0)];
  const lines = [`rule      ${describeRule(rule)}`];
  if (fault) lines.push(`          ${describeFault(fault)}`);
  if (problem.violation) lines.push(`property  ${describeViolation(problem.violation)}`);
  lines.push(`case      ${describeSetup(c.setup)}`);
  c.steps.forEach((step, i) => {
    lines.push(
      `${i === culprit ? ">" : " "}${String(i + 1).padStart(7)}  ${describeStep(step, c.setup)}`,
    );
    if (actual[i]) lines.push(...describeSpeech(actual[i]).map((line) => `            ${line}`));
    if (expected[i]?.fatal && !actual[i]?.fatal) {
      lines.push(`            oracle: ${expected[i].reason}`);
    }
  });
  return lines;
}

function findingOf(examined: Examined, { step, causes }: Blame, { variant }: Bench): Finding {
  const { c, problem, expected, actual } = examined;
  const crashed = actual[problem.step].errno === CRASH;
  const label = problem.defect ??
    (crashed
      ? "crash"
      : problem.mismatch
      ? expected[Math.max(step, 0)].rule.id
      : problem.violation!.property);
  const digest = createHash("sha256").update(toJson(plainCase({ ...c, name: "" })));
  const id = `${label.replace(".", "-")}-${digest.digest("hex").slice(0, 8)}`;
  const summary = summaryOf(examined);
  const recorded = withExpectations({ ...c, name: id, comment: summary }, expected, variant);
  const caseFile = formatCaseFile([plainCase(recorded)], { finding: { id, summary, causes } });
  return { id, summary, details: detailsOf(examined, step), causes, caseFile };
}

/** A case that was saved as a finding before is small already, and is left as it is. */
export async function investigate(
  found: Examined,
  bench: Bench,
  isSaved: boolean,
): Promise<Finding> {
  const examined = isSaved ? found : await smallest(found, bench);
  const { c, problem, expected, actual } = examined;
  return findingOf(
    examined,
    await blame(c, problem, expected, actual, bench.target, bench.variant),
    bench,
  );
}
