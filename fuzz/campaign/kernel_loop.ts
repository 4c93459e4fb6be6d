// Fuzzes a target that plays the kernel: generate, run, judge.
import { Arena } from "../../lib/base/bytes.ts";
import { readCase } from "../../lib/cases/read.ts";
import { OPS, type Step } from "../../lib/cases/step.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { sitesOf } from "../../lib/rules/defects.ts";
import { CRASH, OK, type Outcome } from "../../lib/rules/outcome.ts";
import { type Court, investigate } from "../findings/finding.ts";
import { edgeCases } from "../findings/limits.ts";
import { problemsIn } from "../findings/problem.ts";
import { Survey } from "../findings/survey.ts";
import type { Generated } from "../generate/case_draft.ts";
import { ALL_CPUS, CaseGenerator, DEFAULT_CPUS, scopeOf } from "../generate/cases.ts";
import { Random } from "../generate/random.ts";
import { isAsExpected, judge } from "../judge/judge.ts";
import { pinnedProbes, probesFor } from "../judge/probe.ts";
import { termsOf } from "../judge/terms.ts";
import type { Comparison } from "../kernel/tracer.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { FeatureSet } from "./features.ts";
import { type Attempt, logsAt, pursue } from "./guidance.ts";
import type { OpeningJob, Plan, RangeJob, Report } from "./jobs.ts";
import { addOnce, type Clock, countErrno, Loop } from "./loop.ts";
import { Pool } from "./pool.ts";

/** A target that crashes on every case is as good as dead, even if its process lives. */
const CRASHES_PER_DEATH = 100;
/** Of the cases whose answers are the oracle's, one in this many is held to the properties too. */
const PROPERTY_SAMPLE = 64;
/** In this many, every internal difference is followed up. A harmless one recurs, and would halve the speed. */
const EAGER_CASES = 5000;

export class KernelLoop extends Loop {
  readonly #court: Court;
  readonly #generator: CaseGenerator;
  readonly #pool: Pool;
  readonly #arena = new Arena(1 << 21);
  /** It holds only what earlier cases showed, so it filters without changing any result. */
  readonly #features = new FeatureSet();
  #crashStreak = 0;

  constructor(target: Target, plan: Plan, clock: Clock) {
    super(target, plan, clock);
    const { cpu } = this;
    const terms = termsOf(plan.terms, { ...SHIPPED, fixed: sitesOf(plan.corrected) });
    const survey = plan.surveys ? new Survey(target, terms, cpu) : undefined;
    this.#court = {
      target,
      terms,
      keepsCpu: cpu !== undefined,
      survey,
      isOverdue: () => clock.isOverdue,
    };
    this.#generator = new CaseGenerator(
      plan.seed,
      scopeOf(target, cpu ? [cpu] : ALL_CPUS),
      terms.variant,
      this.#arena,
    );
    this.#pool = new Pool(target.tracer);
  }

  async open({ saved }: OpeningJob, report: Report): Promise<void> {
    const { target, terms, survey } = this.#court;
    const pinned = pinnedProbes(target, terms.pinned);
    const probes = [
      ...this.cpu ? [] : probesFor(target),
      ...edgeCases(terms.accepted, this.cpu ? [this.cpu] : DEFAULT_CPUS),
    ];
    const cases = [
      ...pinned.map((c) => ({ file: undefined, c })),
      ...saved.map(({ file, json }) => ({ file, c: readCase(JSON.parse(json)) })),
      ...probes.map((c) => ({ file: undefined, c })),
    ];
    for (const { file, c } of cases) {
      if (this.clock.isUp && !pinned.includes(c)) break;
      if (!supports(target, c)) continue;
      const deaths = target.deaths;
      const actual = await runOne(target, c);
      if (target.deaths !== deaths) this.noteDeath(report, actual);
      await this.#examine({ ...c, outcomes: runCase(c, terms.variant) }, actual, report, file);
    }
    for (const change of await survey?.stillShown() ?? []) {
      addOnce(report.accepted, terms.accepted.indexOf(change));
    }
  }

  async range({ from, to, kept, keptBefore }: RangeJob, report: Report): Promise<void> {
    const { target, terms } = this.#court;
    const { tracer } = target;

    const checksAll = target.isOracle || terms.propertiesOnly;

    this.#pool.receive(kept, keptBefore);
    while (from + report.cases < to && !this.clock.isUp) {
      const first = from + report.cases;
      const samples = this.#generate(first, Math.min(first + target.batchSize, to));
      const [deaths, logs] = [target.deaths, tracer ? logsAt(first) : "none"];
      tracer?.start(logs);
      const pending = target.isOracle ? [samples[0].outcomes] : target.run(samples, this.#arena);
      const results = pending instanceof Promise ? await pending : pending;
      if (target.deaths !== deaths) this.noteDeath(report, results.at(-1)!);
      for (let i = 0; i < results.length; i++) {
        const [position, sample, actual] = [first + i, samples[i], results[i]];
        report.cases++;
        this.#count(position, sample, actual, report);
        const comparisons = logs === "none" ? undefined : tracer!.comparisons();
        const isPlain = !checksAll && position % PROPERTY_SAMPLE !== 0 &&
          isAsExpected(sample.outcomes, actual);
        const internal = isPlain ? undefined : await this.#examine(sample, actual, report);
        if (comparisons?.length || internal !== undefined) {
          await this.#followUp(position, sample, comparisons, internal, report);
        }
      }
    }
  }

  #generate(from: number, to: number): Generated[] {
    const samples: Generated[] = [];
    this.#arena.reset();
    for (let position = from; position < to; position++) {
      samples.push(
        this.#generator.generate(
          this.indexOf(position),
          this.#pool.cases,
          this.#pool.countFor(position),
        ),
      );
    }
    return samples;
  }

  /** More cases at the same position, made from what the target did with this one. */
  async #followUp(
    position: number,
    sample: Generated,
    comparisons: Comparison[] | undefined,
    internal: number | undefined,
    report: Report,
  ): Promise<void> {
    const { target } = this.#court;
    const random = new Random(this.plan.seed, -1 - this.indexOf(position));
    const run = async (steps: readonly Step[]): Promise<Attempt> => {
      const next = this.#generator.extend(random, { setup: sample.setup, steps });
      target.tracer?.start(comparisons ? logsAt(position) : "none");
      const [actual] = await target.run([next], this.#arena);
      this.#count(position, next, actual, report);
      const seen = target.tracer?.comparisons() ?? [];
      if (!isAsExpected(next.outcomes, actual)) await this.#examine(next, actual, report);
      return { steps, comparisons: seen };
    };
    if (
      internal !== undefined && target.ops.length === OPS.length &&
      random.percent(position < EAGER_CASES ? 100 : 30)
    ) {
      await run(sample.steps.slice(0, internal + 1));
    }
    if (comparisons) {
      await pursue({ random, arena: this.#arena, setup: sample.setup }, {
        steps: sample.steps,
        comparisons,
      }, run);
    }
  }

  #count(position: number, sample: Generated, actual: readonly Outcome[], report: Report): void {
    const { ruleHits } = report;
    const { tracer } = this.target;
    const reached = tracer?.stop() ?? [];
    let [accepted, reruns] = [0, 0];
    for (let i = 0; i < actual.length; i++) {
      const { errno } = actual[i];
      const times = 1 + actual[i].reruns;
      reruns += actual[i].reruns;
      if (errno === OK) accepted += times;
      else countErrno(report, errno, times);
    }
    countErrno(report, OK, accepted);
    for (const { trace } of sample.outcomes) for (const { index } of trace.rules) ruleHits[index]++;
    this.#crashStreak = actual[actual.length - 1]?.errno === CRASH ? this.#crashStreak + 1 : 0;
    if (this.#crashStreak > 0 && this.#crashStreak % CRASHES_PER_DEATH === 0) {
      this.noteDeath(report, actual);
    }
    report.steps += actual.length + reruns;
    report.interleavings += reruns;

    const sightings = this.#features.addCase(sample, sample.outcomes);
    if (sightings.length + reached.length === 0) return;
    const steps = reached.length > 0
      ? sample.steps
      : sample.steps.slice(0, sightings.at(-1)![1] + 1);
    report.novel.push({
      position,
      sightings,
      reached,
      json: toJson(plainCase({ name: "", setup: sample.setup, steps })),
    });
  }

  /** Judges a case and looks into what is new. Returns the step at which only internal state differed. */
  async #examine(
    sample: Generated,
    actual: readonly Outcome[],
    report: Report,
    file?: string,
  ): Promise<number | undefined> {
    const { terms, keepsCpu } = this.#court;
    const judgement = judge(sample, terms, sample.outcomes, actual, this.#arena);
    for (const { site } of judgement.excused) addOnce(report.known, site);
    for (const change of judgement.walk.met) {
      addOnce(report.accepted, terms.accepted.indexOf(change));
    }
    const problems = problemsIn(sample, judgement, terms, keepsCpu);
    for (const problem of problems) {
      const { signature } = problem;
      if (!this.isNew(signature, report)) continue;
      const { errno, reason } = judgement.actual.at(-1)!;
      if (errno === CRASH && report.crashes.at(-1)?.reason !== reason) {
        report.crashes.push({ time: Date.now(), reason, isDeath: false });
      }
      const { name, setup, steps } = sample;
      const investigated = await investigate(
        { c: { name, setup, steps }, problem, judgement },
        this.#court,
        file !== undefined,
      );
      this.record(report, signature, investigated, file ? { id: name, file } : undefined);
    }
    return problems.length > 0 ? undefined : judgement.walk.internal;
  }
}
