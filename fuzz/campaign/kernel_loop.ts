// Fuzzes a target that plays the kernel: generate, run, judge.
import { Arena } from "../../lib/base/bytes.ts";
import { parseCaseFile } from "../../lib/cases/read.ts";
import type { Case, Step } from "../../lib/cases/step.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { CRASH, OK, type Outcome } from "../../lib/rules/outcome.ts";
import { signatureOf } from "../findings/cause.ts";
import { report as reportOf } from "../findings/finding.ts";
import { find } from "../findings/investigate.ts";
import { edgeCases, edgeCasesOf } from "../accepted/limits.ts";
import type { Generated } from "../generate/case_draft.ts";
import { ALL_CPUS, CaseGenerator, DEFAULT_CPUS, scopeOf } from "../generate/cases.ts";
import { Random } from "../generate/random.ts";
import { withoutExpectations } from "../judge/expectations.ts";
import { isAsExpected, judge, reportable } from "../judge/judge.ts";
import type { Subject } from "../judge/subject.ts";
import { type JudgingContext, variantOf } from "../judge/terms.ts";
import { probesFor, probesOf } from "../judge/traits.ts";
import type { LOGS } from "../kernel/shim_interface.ts";
import type { Tracer } from "../kernel/tracer.ts";
import { runOne, supports } from "../targets/target.ts";
import { FeatureSet } from "./features.ts";
import { followUps, hasLead, type Observed } from "./follow_ups.ts";
import { type Attempt, logsAt, pursue } from "./guidance.ts";
import { type OpeningJob, type Plan, PROPERTY_SAMPLE, type RangeJob, type Report } from "./jobs.ts";
import { type Clock, countErrno, countUnjudged, Loop, tally } from "./loop.ts";
import { Pool } from "./pool.ts";

/** A target that crashes on every case is as good as dead, even if its process lives. */
const CRASHES_PER_DEATH = 100;
/** A long life is kept as its first rounds. */
const MAX_KEPT_STEPS = 48;

/** One build of the target, and what makes its cases. */
interface Lane extends Subject {
  readonly index: number;
  readonly generator: CaseGenerator;
  /** The target's and the base's. */
  readonly tracers: readonly Tracer[];
  /** The context, with the loop's arena. */
  readonly inArena: JudgingContext;
}

export class KernelLoop extends Loop {
  readonly #lanes: readonly Lane[];
  readonly #pool: Pool;
  /** Large enough for a long life. The chunks that a smaller one would add are slow to be given back. */
  readonly #arena = new Arena(1 << 24);
  /** It holds only what earlier cases showed, so it filters without changing any result. */
  readonly #features = new FeatureSet();
  #crashStreak = 0;

  constructor(subjects: readonly Subject[], plan: Plan, clock: Clock) {
    super(subjects, plan, clock);
    const scope = scopeOf(this.target, this.cpu ? [this.cpu] : ALL_CPUS);
    this.#lanes = subjects.map((subject, index) => ({
      ...subject,
      index,
      generator: new CaseGenerator(
        plan.seed,
        scope,
        variantOf(subject.context.reference.traits),
        this.#arena,
      ),
      tracers: [subject.target.tracer, subject.base?.tracer].filter((tracer) =>
        tracer !== undefined
      ),
      inArena: { ...subject.context, arena: this.#arena },
    }));
    this.#pool = new Pool(this.#lanes.flatMap(({ tracers }) => tracers));
  }

  async open({ saved }: OpeningJob, report: Report): Promise<void> {
    const [{ target, base, context: { terms } }] = this.#lanes;
    const cpus = this.cpu ? [this.cpu] : DEFAULT_CPUS;
    const required = probesOf(target, terms.mustBeFixed);
    const stored = saved.map(({ file, json }) => ({
      file,
      c: withoutExpectations(parseCaseFile(json).cases[0]),
    }));
    const usual = [
      ...this.cpu ? [] : probesFor(target),
      ...edgeCases(terms.changes, cpus),
      ...base ? await edgeCasesOf(base, cpus) : [],
    ];
    const unsaved = (c: Case) => ({ file: undefined, c });
    for (const { file, c } of [...required.map(unsaved), ...stored, ...usual.map(unsaved)]) {
      if (this.clock.isUp && !required.includes(c) || !supports(target, c)) {
        if (file && !this.plan.failFast) countUnjudged(report, "notRun", c.steps.length);
        continue;
      }
      // The DEBUG build shows every known defect that the other does.
      for (const lane of usual.includes(c) && !terms.strict ? this.#lanes.slice(-1) : this.#lanes) {
        const { deaths } = lane.target;
        const actual = await runOne(lane.target, c);
        if (lane.target.deaths !== deaths) this.noteDeath(report, actual);
        this.#arena.reset();
        await this.#examine(lane, c, actual, report, file);
      }
    }
  }

  async range({ from, to, kept, keptBefore }: RangeJob, report: Report): Promise<void> {
    this.#pool.receive(kept, keptBefore);
    while (from + report.cases < to && !this.clock.isUp) {
      const first = from + report.cases;
      // A hash, since whatever else comes round at fixed intervals must fall on every build.
      const lane =
        this.#lanes[(Math.imul(this.indexOf(first), 0x9e3779b1) >>> 31) % this.#lanes.length];
      const { target, target: { deaths }, tracers } = lane;
      const samples = this.#generate(
        lane,
        first,
        Math.min(first + (lane.target.build ? 1 : target.batchSize), to),
      );
      const logs = tracers.length > 0 && samples[0].steps.length <= MAX_KEPT_STEPS
        ? logsAt(first)
        : "none";
      for (const tracer of tracers) tracer.start(logs);
      const pending = target.isOracle ? [samples[0].outcomes] : target.run(samples, this.#arena);
      const results = pending instanceof Promise ? await pending : pending;
      if (target.deaths !== deaths) this.noteDeath(report, results.at(-1)!);
      for (let i = 0; i < results.length; i++) {
        const [position, sample, actual] = [first + i, samples[i], results[i]];
        report.cases++;
        const isPlain = this.#takeIn(lane, position, sample, actual, report) && !target.isOracle &&
          position % PROPERTY_SAMPLE !== 0;
        const comparisons = logs === "none"
          ? []
          : tracers.flatMap((tracer) => tracer.comparisons());
        const internal = isPlain ? undefined : await this.#examine(lane, sample, actual, report);
        const observed = { position, sample, actual, internal };
        if (comparisons.length > 0 || hasLead(observed)) {
          await this.#followUp(lane, observed, { steps: sample.steps, comparisons }, logs, report);
        }
      }
    }
  }

  #generate({ generator }: Lane, from: number, to: number): Generated[] {
    const samples: Generated[] = [];
    this.#arena.reset();
    for (let position = from; position < to; position++) {
      samples.push(
        generator.generate(this.indexOf(position), this.#pool.cases, this.#pool.countFor(position)),
      );
    }
    return samples;
  }

  async #followUp(
    lane: Lane,
    observed: Observed,
    first: Attempt,
    logs: keyof typeof LOGS,
    report: Report,
  ): Promise<void> {
    const { position, sample: { setup } } = observed;
    const [random, arena] = [new Random(this.plan.seed, -1 - this.indexOf(position)), this.#arena];
    const run = async (steps: readonly Step[]): Promise<Attempt> => {
      const next = lane.generator.extend(random, { setup, steps });
      for (const tracer of lane.tracers) tracer.start(logs);
      const [actual] = await lane.target.run([next], arena);
      const isPlain = this.#takeIn(lane, position, next, actual, report);
      const comparisons = lane.tracers.flatMap((tracer) => tracer.comparisons());
      if (!isPlain) await this.#examine(lane, next, actual, report);
      return { steps, comparisons };
    };
    for (const steps of followUps(observed, lane.generator, random, arena)) await run(steps);
    if (first.comparisons.length > 0) await pursue({ random, arena, setup }, first, run);
  }

  /** Counts a run, and keeps its case if it reached anything new. Returns whether it went just as expected. */
  #takeIn(
    { target, base, tracers, context }: Lane,
    position: number,
    sample: Generated,
    actual: readonly Outcome[],
    report: Report,
  ): boolean {
    const expected = base
      ? base.runPlainly!(sample, variantOf(context.reference.traits), this.#arena)
      : sample.outcomes;
    const reached = tracers.length === 1
      ? tracers[0].stop()
      : tracers.flatMap((tracer) => tracer.stop());
    let [accepted, reruns] = [0, 0];
    for (const { errno, rerunCount } of actual) {
      reruns += rerunCount;
      if (errno === OK) accepted++;
      else countErrno(report, errno, 1);
    }
    countErrno(report, OK, accepted);
    for (const { trace } of sample.outcomes) {
      for (const { index } of trace.rules) report.ruleHits[index]++;
    }
    this.#crashStreak = actual[actual.length - 1]?.errno === CRASH ? this.#crashStreak + 1 : 0;
    if (this.#crashStreak > 0 && this.#crashStreak % CRASHES_PER_DEATH === 0) {
      this.noteDeath(report, actual);
    }
    report.steps += actual.length + reruns;
    report.interleavings += reruns;
    if (target.build && !target.tracer) countUnjudged(report, "isolated", actual.length);

    const sightings = this.#features.addCase(sample, sample.outcomes);
    if (sightings.length + reached.length > 0) {
      const steps = sample.steps.slice(
        0,
        Math.min(reached.length > 0 ? Infinity : sightings.at(-1)![1] + 1, MAX_KEPT_STEPS),
      );
      report.novel.push({
        position,
        sightings,
        reached,
        json: toJson(plainCase({ name: "", setup: sample.setup, steps })),
      });
    }
    return isAsExpected(expected, actual);
  }

  /** Judges a case and reports what is new. Returns the step at which only internal state differed. */
  async #examine(
    lane: Lane,
    { name, setup, steps }: Case,
    actual: readonly Outcome[],
    report: Report,
    file?: string,
  ): Promise<number | undefined> {
    const c = { name, setup, steps };
    const judgement = judge(c, actual, lane.inArena);
    tally(report, judgement, lane.context.terms);
    const problems = reportable(judgement, lane.context);
    for (const problem of problems) {
      const signature = signatureOf(problem);
      if (!this.isNew(signature)) continue;
      const { errno, reason } = problem.run.actual.at(-1)!;
      // An fpu.c starts each case afresh, so what it does not do again was the harness's doing.
      if (
        lane.target.tracer && errno !== CRASH &&
        !await find(lane, c, (again) => again.verdict === problem.verdict)
      ) {
        countUnjudged(report, "notRepeated", 1);
        this.forget(signature);
        continue;
      }
      if (errno === CRASH && report.crashes.at(-1)?.reason !== reason) {
        report.crashes.push({ time: Date.now(), reason, isDeath: false });
      }
      const reported = reportOf({ c, problem, judgement }, {}, lane.context, this.plan.remembered);
      this.record(report, {
        ...reported,
        signature,
        subject: lane.index,
        saved: file ? { id: name, file } : undefined,
      });
    }
    return problems.some(({ verdict }) => verdict !== "accepted") ? undefined : judgement.internal;
  }
}
