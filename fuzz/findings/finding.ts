// From a problem to a finding: minimised, blamed, described, and ready to be a case file.
import { createHash } from "node:crypto";
import { Arena } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import { describeDifference } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { DEFECTS } from "../../lib/rules/defects.ts";
import { CRASH } from "../../lib/rules/outcome.ts";
import { RULE, type Rule, type RuleId } from "../../lib/rules/rules.ts";
import { Trace } from "../../lib/rules/trace.ts";
import { type Change, describeChange } from "../judge/change.ts";
import {
  describeFault,
  describeRule,
  describeSetup,
  describeSpeech,
  describeStep,
  describeSwitches,
  describeViolation,
} from "../judge/describe.ts";
import { withExpectations } from "../judge/expectations.ts";
import { judge, type Judgement } from "../judge/judge.ts";
import { realised } from "../judge/reality.ts";
import type { Terms } from "../judge/terms.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { blame, componentsAtFault } from "./cause.ts";
import { minimise } from "./minimise.ts";
import { type Problem, problemsIn } from "./problem.ts";
import { unbundled } from "./reshape.ts";
import type { Survey } from "./survey.ts";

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
export interface Court {
  readonly target: Target;
  readonly terms: Terms;
  /** The campaign is on one processor, which is real, and minimising may not try another. */
  readonly keepsCpu: boolean;
  /** Says what change a finding amounts to. */
  readonly survey?: Survey;
  /** The campaign cannot wait for minimising any longer. */
  isOverdue(): boolean;
}

export interface Examined {
  readonly c: Case;
  readonly problem: Problem;
  readonly judgement: Judgement;
}

/** A finding, or with `unreal` a note. */
export interface Investigated {
  readonly finding: Finding;
  readonly unreal?: string;
}

/** Minimising is limited by runs and not by time, so that its result does not depend on load. */
const BUDGET = { total: 4000, run: 1, death: 80, hang: 700 };

async function smallest(found: Examined, court: Court): Promise<Examined> {
  const { target, terms, keepsCpu } = court;
  const arena = new Arena(1 << 18);
  let mayBeUnreal = found.problem.unreal !== undefined;
  const examine = async (c: Case, into?: Arena): Promise<Examined | undefined> => {
    const judgement = judge(
      c,
      terms,
      runCase(c, terms.variant, into),
      (await target.run([c], into))[0],
      into,
    );
    const problem = problemsIn(c, judgement, terms, keepsCpu)
      .find(({ symptom, unreal }) => symptom === found.problem.symptom && (mayBeUnreal || !unreal));
    if (problem && !problem.unreal) mayBeUnreal = false;
    return problem && { c, problem, judgement };
  };
  const toll = () => BUDGET.death * (target.deaths ?? 0) + BUDGET.hang * (target.hangs ?? 0);
  let budget = BUDGET.total + toll();
  const start = mayBeUnreal && await examine(realised(found.c)) || found;
  const c = await minimise(start.c, async (candidate) => {
    if (toll() >= budget || court.isOverdue() || !supports(target, candidate)) return false;
    if (keepsCpu && candidate.setup.cpu !== found.c.setup.cpu) return false;
    budget -= BUDGET.run;
    arena.reset();
    return await examine(candidate, arena) !== undefined;
  });
  return c === start.c ? start : await examine(c) ?? start;
}

function summaryOf(
  { c, problem: { step, mismatch, violation, defect }, judgement }: Examined,
): string {
  const { actual, switched } = judgement;
  const after = switched && !defect ? `; ${describeSwitches(switched)}` : "";
  if (defect) return `known defect ${defect}: ${DEFECTS.find(({ id }) => id === defect)!.title}`;
  if (actual[step].errno === CRASH) return `crash: ${actual[step].reason.split("\n")[0]}${after}`;
  const what = mismatch ? describeDifference(mismatch) : `breaks ${violation!.property}`;
  const components = componentsAtFault(c, judgement);
  const about = components.length > 0 ? ` (component ${components.join(", ")})` : "";
  return `step ${step + 1}, ${c.steps[step].op}: ${what}${about}${after}`;
}

/** A tighter limit is named by its own rule, whichever the oracle went on to. */
function ruleOf({ judgement }: Examined, culprit: number, change?: Change): Rule {
  const { rule } = judgement.walk.expected[Math.max(culprit, 0)]?.trace ?? new Trace();
  return change && "fields" in change && change.rules ? RULE[change.rules[0] as RuleId] : rule;
}

function detailsOf(examined: Examined, culprit: number, change?: Change): string[] {
  const { c, problem, judgement: { actual, walk: { expected } } } = examined;
  const rule = ruleOf(examined, culprit, change);
  const fault = expected[Math.max(culprit, 0)]?.trace.faults.find((one) => one.rule === rule);
  const lines = [`rule      ${describeRule(rule)}`];
  if (fault) lines.push(`          ${describeFault(fault)}`);
  if (change) lines.push(`change    ${describeChange(change)}`);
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

/** A control write hides which message was refused, so that only a later read shows the difference. */
async function plainest(found: Examined, { target, terms, keepsCpu }: Court): Promise<Examined> {
  const c = unbundled(found.c);
  const isHidden = found.problem.mismatch && found.c.steps.some(({ op }) => op === "proc.write");
  if (!isHidden || c.steps.length === 0 || !supports(target, c)) return found;
  const judgement = judge(c, terms, runCase(c, terms.variant), await runOne(target, c));
  const [problem] = problemsIn(c, judgement, terms, keepsCpu);
  return problem?.mismatch?.key === "errno" && problem.unreal === found.problem.unreal
    ? { c, problem, judgement }
    : found;
}

/** Made from the case, so that every run gives a fault the same name. */
export function findingId(label: string, c: Case): string {
  const digest = createHash("sha256").update(toJson(plainCase({ ...c, name: "" })));
  return `${label.replace(".", "-")}-${digest.digest("hex").slice(0, 8)}`;
}

/** A case that was saved as a finding before is small already, and is left as it is. */
export async function investigate(
  found: Examined,
  court: Court,
  isSaved: boolean,
): Promise<Investigated> {
  const { target, terms, survey } = court;
  const examined = isSaved ? found : await smallest(await plainest(found, court), court);
  const { c, problem, judgement } = examined;
  const { mismatch, violation, defect, unreal } = problem;
  const blamed = await blame(c, problem, judgement, target, terms);
  const crashed = !defect && judgement.actual[problem.step].errno === CRASH;
  const isChange = mismatch && !judgement.actual[problem.step].fatal && !judgement.switched &&
    !unreal && !court.isOverdue();
  const change = isChange ? await survey?.changeBehind(c, judgement) : undefined;
  const causes = [...change ? [describeChange(change)] : [], ...blamed.causes];

  const label = defect ??
    (crashed
      ? "crash"
      : judgement.switched
      ? "switch"
      : mismatch
      ? ruleOf(examined, blamed.step, change).id
      : violation!.property);
  const [id, summary] = [findingId(label, c), summaryOf(examined)];
  const recorded = withExpectations(
    { ...c, name: id, comment: summary },
    runCase(c, terms.variant),
    terms.variant,
  );
  const header = { id, summary, causes, change, breaks: violation?.property };
  const caseFile = formatCaseFile([plainCase(recorded)], { finding: header });
  return {
    finding: { id, summary, details: detailsOf(examined, blamed.step, change), causes, caseFile },
    unreal,
  };
}
