// A problem, with whatever is known of it, as a report and a case file.
import { createHash } from "node:crypto";
import { runsOf } from "../../lib/base/runs.ts";
import type { Case, Steps } from "../../lib/cases/step.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import { defectOfSite } from "../../lib/rules/defects.ts";
import type { Place } from "../../lib/rules/outcome.ts";
import { RULE, type Rule, type RuleId } from "../../lib/rules/rules.ts";
import { Trace } from "../../lib/rules/trace.ts";
import { type Change, describeChange } from "../judge/change.ts";
import * as words from "../judge/describe.ts";
import { withExpectations } from "../judge/expectations.ts";
import { fails, type Judgement, type Problem, type Run } from "../judge/judge.ts";
import { describeUnreal } from "../judge/reality.ts";
import type { JudgingContext } from "../judge/terms.ts";
import { causesOf, describeCause, inHunks } from "./cause.ts";
import { componentsAtFault } from "./components.ts";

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
  /** With a base, the fewest hunks that bring it about, as lines of the target. The likeliest is first. */
  hunks?: { from: number; to: number }[];
  /** The parts of the diagnosis that failed, each with its error. */
  failures?: string[];
}

/** A finding; or a note, which `needs` something unreal; or a difference for review. */
export interface Reported {
  readonly finding: Finding;
  readonly needs?: string;
  readonly isForReview?: boolean;
}

export function isFinding({ needs, isForReview }: Reported): boolean {
  return !needs && !isForReview;
}

/** A case and its problem. */
export interface Found {
  readonly c: Case;
  readonly problem: Problem;
  readonly judgement: Judgement;
}

/** The hunks behind a finding, and their text. */
export interface Location {
  readonly hunks: NonNullable<Finding["hunks"]>;
  readonly lines: readonly string[];
  /** The first hunk's, if it is in a function. */
  readonly place?: Place;
}

/** Any part may be missing. */
export interface Diagnosis {
  /** As `culpritOf` gives it. */
  culprit?: number;
  /** The functions of fpu.c that the step at fault ran, in order. */
  functions?: readonly Place[];
  builds?: readonly string[];
  change?: Change;
  location?: Location;
  failures?: string[];
}

/** Made from the case, so that every run gives a fault the same name. */
export function findingId(label: string, c: Case): string {
  const digest = createHash("sha256").update(toJson(plainCase({ ...c, name: "" })));
  return `${label.replace(".", "-")}-${digest.digest("hex").slice(0, 8)}`;
}

/** The steps, with `>` at the one that went wrong. A cycle is shown once. */
function stepLines(
  { setup, steps }: Steps,
  marked: number,
  said: (step: number) => string[],
): string[] {
  const lines: string[] = [];
  let next = 0;
  for (const { items, times } of runsOf(steps)) {
    const [first, indent] = [next, times > 1 ? "    " : "  "];
    next += items.length * times;
    if (times > 1) lines.push(`${`${first + 1}-${next}`.padStart(8)}  ${times} times:`);
    items.forEach((step, n) => {
      const isMarked = marked >= first && marked < next && (marked - first) % items.length === n;
      const i = isMarked ? marked : next - items.length + n;
      const number = (times > 1 && !isMarked ? "" : String(i + 1)).padStart(7);
      lines.push((isMarked ? ">" : " ") + number + indent + words.describeStep(step, setup));
      const others = step.meanwhile.map((one, k) =>
        `meanwhile ${k + 1}: ${words.describeStep(one, setup)}`
      );
      lines.push(...[...others, ...said(i)].map((line) => `            ${line}`));
    });
  }
  return lines;
}

/** What the target said during a step, and why the reference stopped there if only it did. */
function speechIn(
  { actual, expected, oracle, rerun }: Run,
  step: number,
  reference: string,
): string[] {
  if (rerun?.isOfOtherThread || !actual[step]) return [];
  const stopped = expected[step]?.fatal && !actual[step].fatal;
  return [
    ...words.describeSpeech(actual[step]),
    ...oracle[step]?.trace.isMisuse ? ["no correct kernel code would take this step now"] : [],
    ...stopped ? [`${reference}: ${expected[step].reason}`] : [],
  ];
}

/** Of the functions that ran, the one that the first of these rules comes from. */
function likeliest(functions: readonly Place[], rules: readonly Rule[]): Place | undefined {
  return rules.flatMap(({ source }) =>
    functions.filter((one) => source.split(", ").includes(one.function))
  )[0] ?? functions[0];
}

/** `remembered` goes in the case file, for `accept` and for whoever reads it. */
export function report(
  { c, problem, judgement }: Found,
  diagnosis: Diagnosis,
  context: JudgingContext,
  remembered: object = {},
): Reported {
  const { step, difference, defect, unreal, verdict, run } = problem;
  const { culprit, functions = [], builds, change, location, failures = [] } = diagnosis;
  const hunks = location?.hunks;
  const { trace } = run.oracle[Math.max(culprit ?? step, 0)] ?? { trace: new Trace() };
  // A tighter limit is named by its own rule, whichever the oracle went on to.
  const rule = change && "fields" in change && change.rules
    ? RULE[change.rules[0] as RuleId]
    : trace.rule;
  const fault = trace.faults.find((one) => one.rule === rule);
  const violation = problem.violation ??
    judgement.problems.find((one) => one.run === run && one.violation && fails(one))?.violation;
  const stoppedAt = culprit === undefined && !run.rerun ? run.actual[step].stop?.place : undefined;
  const place = stoppedAt?.file
    ? stoppedAt
    : location?.place ?? likeliest(functions, [rule, ...trace.rules.toReversed()]);
  const components = componentsAtFault(problem);

  const rows: [string, string | false | undefined][] = [
    ...(location?.lines ?? []).map((line, i): [string, string] => [i === 0 ? "hunk" : "", line]),
    [
      "where",
      culprit === -1 ? "in the first exec, before any step" : place && words.describePlace(place),
    ],
    ["ran", functions.length > 1 && functions.map((one) => one.function).join(", ")],
    ["build", builds && words.describeBuilds(builds)],
    ["rule", words.describeRule(rule)],
    ["", fault && words.describeFault(fault)],
    ["before", verdict === "accepted" && difference?.expected],
    ["after", verdict === "accepted" && difference?.actual],
    ["change", change && describeChange(change)],
    ["property", violation && words.describeViolation(violation)],
    ...failures.map((failure): [string, string] => ["failed", failure]),
    ["case", words.describeSetup(c.setup)],
  ];
  const against = context.reference.explore ? "base" : "oracle";
  const details = [
    ...rows.flatMap(([name, text]) => text ? [name.padEnd(10) + text] : []),
    ...stepLines(c, run.rerun?.step ?? culprit ?? step, (i) => speechIn(run, i, against)),
  ];
  const kind = violation?.aspect === "crash" ? "crash" : run.rerun?.kind;
  const label = defect
    ? defectOfSite(defect)
    : kind ?? (difference ? rule.id : violation!.property);
  const id = findingId(label, c);
  const summary = words.describeProblem(problem) +
    (components.length > 0 ? ` (component ${components.join(", ")})` : "");
  const causes = [
    ...change ? [describeChange(change)] : [],
    ...causesOf(problem, culprit).map(describeCause),
  ]
    .map((cause) => hunks ? inHunks(cause, hunks) : cause);

  const header = { id, summary, causes, change, breaks: violation?.property, hunks, ...remembered };
  const stored = plainCase(withExpectations({ ...c, name: id, comment: summary }, context));
  const caseFile = formatCaseFile([stored], { finding: header }, true);
  return {
    finding: { id, summary, details, causes, caseFile, hunks, ...failures[0] && { failures } },
    needs: verdict === "note" ? describeUnreal(unreal!, c.setup) : undefined,
    isForReview: verdict === "accepted",
  };
}
