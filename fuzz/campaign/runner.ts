// Does a campaign's jobs, and those of `replay` and `accept`, on the targets that it holds.
import { parseCaseFile } from "../../lib/cases/read.ts";
import { readCpu } from "../../lib/cpu/profiles.ts";
import { type SiteName, siteNames } from "../../lib/rules/defects.ts";
import { replayClientCase } from "../clients/judge.ts";
import { signatureOf } from "../findings/cause.ts";
import { entriesFor, type Proposal } from "../accepted/entries.ts";
import type { Reported } from "../findings/finding.ts";
import { find, investigate, type Means } from "../findings/investigate.ts";
import { Survey } from "../accepted/survey.ts";
import { withoutExpectations } from "../judge/expectations.ts";
import { replayCase, type Replayed } from "../judge/replay.ts";
import { type Subject, subjectOf } from "../judge/subject.ts";
import { termsOf } from "../judge/terms.ts";
import { probesOf } from "../judge/traits.ts";
import { type Abilities, abilitiesOf, type Opened, supports } from "../targets/target.ts";
import { ClientLoop } from "./client_loop.ts";
import type { Executor, Lead, OpeningJob, Plan, RangeJob, Report } from "./jobs.ts";
import { KernelLoop } from "./kernel_loop.ts";
import { Clock, emptyReport, type Loop, tally } from "./loop.ts";
import { formatCaseFile, plainCase } from "../../lib/cases/write.ts";

export class Runner {
  readonly #clock = new Clock();
  #opened!: Opened;
  #plan!: Plan;
  #subjects!: Subject[];
  #means!: Means;
  #loop!: Loop;
  readonly #surveys = new Map<Subject, Survey>();

  constructor(private readonly openTargets: () => Opened | Promise<Opened>) {}

  async open(): Promise<Abilities> {
    return abilitiesOf((this.#opened = await this.openTargets()).targets[0]);
  }

  get #cpu() {
    return this.#plan.cpu === undefined ? undefined : readCpu(this.#plan.cpu);
  }

  #surveyOf(subject: Subject): Survey {
    if (!this.#surveys.has(subject)) this.#surveys.set(subject, new Survey(subject, this.#cpu));
    return this.#surveys.get(subject)!;
  }

  /** Returns the known defects that every build of the target has fixed. */
  async configure(plan: Plan): Promise<string[]> {
    const [{ targets, bases, patch }, clock] = [this.#opened, this.#clock];
    this.#plan = plan;
    const subjects: Subject[] = this.#subjects = [];
    for (const [i, target] of targets.entries()) {
      subjects.push(await subjectOf(target, termsOf(plan.terms), this.#cpu, bases?.[i]));
    }
    // Most runs never need this, and it brings in the compiler and the shim's text.
    let locator: Promise<InstanceType<typeof import("../patch/locator.ts").Locator>> | undefined;
    const locate: Means["locate"] = async (...found) =>
      (await (locator ??= import("../patch/locator.ts").then(({ Locator }) =>
        new Locator(patch!.target, patch!.base)
      ))).locate(...found);
    this.#means = {
      subjects,
      remembered: plan.remembered,
      isOverdue: () => clock.isOverdue,
      survey: plan.surveys
        ? (found, subject) => this.#surveyOf(subject).changeBehind(found)
        : undefined,
      locate: patch && locate,
    };
    this.#loop = new (targets[0].kinds ? ClientLoop : KernelLoop)(subjects, plan, clock);
    // Only the DEBUG build of a base can have a defect that is an ASSERT.
    const isGone = (site: SiteName) =>
      subjects.every(({ context }) => context.traits.fixed.has(site));
    return siteNames(new Set(subjects.flatMap(({ mended }) => [...mended]).filter(isGone)));
  }

  /** The accepted entries that the target still shows, by their place in the list. */
  async entriesShown(): Promise<number[]> {
    const [subject] = this.#subjects;
    const { changes } = subject.context.terms;
    if (changes.length === 0 || subject.target.kinds) return [];
    await this.#surveyOf(subject).samples();
    return [...this.#surveyOf(subject).met].map((change) => changes.indexOf(change));
  }

  async runOpening(job: OpeningJob): Promise<Report> {
    const report = emptyReport();
    this.#clock.stop(job.deadline);
    await this.#loop.open(job, report);
    report.accepted.push(...await this.entriesShown());
    return report;
  }

  async runRange(job: RangeJob): Promise<Report> {
    const [report, started] = [emptyReport(), performance.now()];
    this.#clock.stop(job.deadline);
    await this.#loop.range(job, report);
    report.milliseconds = performance.now() - started;
    return report;
  }

  /** A target that does not do the same twice keeps its finding as it was first seen. */
  async investigate(lead: Lead): Promise<Reported> {
    const [subject, [c]] = [
      this.#subjects[lead.subject!],
      parseCaseFile(lead.finding.caseFile).cases,
    ];
    const found = await find(
      subject,
      withoutExpectations(c),
      (problem) => signatureOf(problem) === lead.signature,
    );
    return found ? await investigate(found, subject, this.#means, lead.saved !== undefined) : lead;
  }

  /** The case file of the cases that show whether the defects of `--fixed` are, if there are any. */
  casesOfFixed(): Promise<string | undefined> {
    const [{ target, context }] = this.#subjects;
    const cases = probesOf(target, context.terms.mustBeFixed);
    return Promise.resolve(
      cases.length > 0 ? formatCaseFile(cases.map((c) => plainCase(c))) : undefined,
    );
  }

  /** Takes the text of a case file. */
  async replay(
    file: string,
  ): Promise<Pick<Report, "accepted" | "unjudged"> & { results: Replayed[] }> {
    const [subjects, report, results] = [this.#subjects, emptyReport(), [] as Replayed[]];
    const [{ target, context: { terms } }] = subjects;
    for (const c of parseCaseFile(file).cases) {
      results.push(
        target.kinds && supports(target, c)
          ? await replayClientCase(c, target)
          : await replayCase(c, subjects, (judgement) => tally(report, judgement, terms)),
      );
    }
    return { results, accepted: report.accepted, unjudged: report.unjudged };
  }

  propose(findings: readonly { name: string; text: string }[]): Promise<Proposal> {
    return entriesFor(
      findings.map(({ name, text }) => ({ name, ...parseCaseFile(text) })),
      this.#subjects,
      this.#cpu,
    );
  }

  stop(): void {
    this.#clock.stop();
  }

  async close(): Promise<void> {
    // Compiled code stays loaded until the process ends.
    for (const target of this.#opened?.targets ?? []) if (!target.tracer) await target.close?.();
  }
}

/** A runner in this process. */
export function inProcess(openTargets: () => Opened | Promise<Opened>): Executor {
  const runner = new Runner(openTargets);
  return {
    isInProcess: true,
    call: (method, ...args) => (runner[method] as (...args: unknown[]) => never)(...args),
    stop: () => runner.stop(),
    close: () => runner.close(),
  };
}
