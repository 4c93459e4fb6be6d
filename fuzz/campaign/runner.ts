// The fuzzing loop: generate, run, judge.
import { Arena } from "../../lib/base/bytes.ts";
import { readCase } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { readCpu } from "../../lib/cpu/profiles.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK, type Outcome } from "../../lib/rules/outcome.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import { type Bench, investigate } from "../findings/finding.ts";
import { type Problem, problemsIn } from "../findings/problem.ts";
import { ALL_CPUS, CaseGenerator, type Generated } from "../generate/cases.ts";
import { judge } from "../judge/judge.ts";
import { learnVariant, probesFor } from "../judge/probe.ts";
import { type Abilities, runOne, supports, type Target } from "../targets/target.ts";
import { FeatureSet } from "./features.ts";
import {
  type Executor,
  horizonOf,
  type OpeningJob,
  type Plan,
  type RangeJob,
  type Report,
} from "./jobs.ts";
import { Serd } from "./serd.ts";

/** How long minimising may go on once the campaign is meant to have stopped. */
const GRACE_MILLISECONDS = 2000;
/** A target that crashes on every case is as good as dead, even if its process lives. */
const CRASHES_PER_DEATH = 100;
const NO_PROBLEMS: readonly Problem[] = [];

function emptyReport(): Report {
  const ruleHits = Array<number>(NUMBERED_RULES.length).fill(0);
  const lists = { novel: [], found: [], crashes: [] };
  return { cases: 0, steps: 0, milliseconds: 0, ruleHits, errnos: {}, known: 0, ...lists };
}

export class Runner implements Executor {
  readonly inProcess = true;
  #target!: Target;
  #plan!: Plan;
  #bench!: Bench;
  #generator!: CaseGenerator;
  #serd!: Serd;
  readonly #arena = new Arena(1 << 21);
  /** These hold only what earlier cases showed, so they filter without changing any result. */
  readonly #features = new FeatureSet();
  #signatures = new Set<string>();
  readonly #kept: Case[] = [];
  readonly #keptPositions: number[] = [];
  #keptInReach = 0;
  #stopAt = Infinity;
  #crashStreak = 0;

  constructor(private readonly openTarget: () => Target | Promise<Target>) {}

  async open(): Promise<Abilities> {
    const { name, ops, models } = this.#target = await this.openTarget();
    return { name, ops, models };
  }

  async probe(cpu: Plan["cpu"]): Promise<number> {
    return (await learnVariant(this.#target, cpu === undefined ? undefined : readCpu(cpu))).fixed;
  }

  configure(plan: Plan): Promise<void> {
    const target = this.#target;
    const variant = { ...SHIPPED, fixed: plan.fixed };
    const cpus = plan.cpu === undefined ? ALL_CPUS : [readCpu(plan.cpu)];
    const isOverdue = () => Date.now() > this.#stopAt + GRACE_MILLISECONDS;
    this.#plan = plan;
    this.#bench = {
      target,
      variant,
      strict: plan.strict,
      keepsCpu: plan.cpu !== undefined,
      isOverdue,
    };
    this.#generator = new CaseGenerator(
      plan.seed,
      { ops: target.ops, models: target.models, cpus },
      variant,
      this.#arena,
    );
    this.#serd = new Serd(plan.crashLimit);
    this.#signatures = new Set(plan.signatures);
    return Promise.resolve();
  }

  stop(): void {
    this.#stopAt = Math.min(this.#stopAt, Date.now());
  }

  async close(): Promise<void> {
    await this.#target?.close?.();
  }

  async runOpening({ saved, deadline }: OpeningJob): Promise<Report> {
    const target = this.#target;
    const report = emptyReport();
    this.#stopAt = Math.min(this.#stopAt, deadline ?? Infinity);
    const cases = [
      ...saved.map(({ file, json }) => ({ file, c: readCase(JSON.parse(json)) })),
      ...this.#plan.cpu === undefined ? probesFor(target).map((c) => ({ file: undefined, c })) : [],
    ];
    for (const { file, c } of cases) {
      if (Date.now() >= this.#stopAt) break;
      if (!supports(target, c)) continue;
      const sample = { ...c, outcomes: runCase(c, this.#bench.variant) };
      const deaths = target.deaths;
      const actual = await runOne(target, c);
      if (target.deaths !== deaths) this.#noteDeath(report, actual);
      await this.#lookInto(this.#judge(sample, actual, report), sample, actual, report, file);
    }
    return report;
  }

  async runRange({ from, to, kept, keptBefore, deadline }: RangeJob): Promise<Report> {
    const started = performance.now();
    const target = this.#target;
    const report = emptyReport();
    this.#stopAt = Math.min(this.#stopAt, deadline ?? Infinity);
    for (const { position, json } of kept.slice(this.#kept.length - keptBefore)) {
      this.#kept.push(readCase(JSON.parse(json)));
      this.#keptPositions.push(position);
    }

    while (from + report.cases < to && Date.now() < this.#stopAt) {
      const first = from + report.cases;
      const samples = this.#generate(first, Math.min(first + target.batchSize, to));
      const deaths = target.deaths;
      const pending = target.isOracle ? [samples[0].outcomes] : target.run(samples, this.#arena);
      const results = pending instanceof Promise ? await pending : pending;
      if (target.deaths !== deaths) this.#noteDeath(report, results.at(-1)!);
      for (let i = 0; i < results.length; i++) {
        this.#count(first + i, samples[i], results[i], report);
        const problems = this.#judge(samples[i], results[i], report);
        if (problems.length > 0) await this.#lookInto(problems, samples[i], results[i], report);
      }
    }
    report.milliseconds = performance.now() - started;
    return report;
  }

  #generate(from: number, to: number): Generated[] {
    const { shardIndex, shardCount } = this.#plan;
    const samples: Generated[] = [];
    this.#arena.reset();
    for (let position = from; position < to; position++) {
      // A batch that a death cut short is generated again from an earlier position.
      const horizon = horizonOf(position);
      const positions = this.#keptPositions;
      while (this.#keptInReach > 0 && positions[this.#keptInReach - 1] >= horizon) {
        this.#keptInReach--;
      }
      while (this.#keptInReach < positions.length && positions[this.#keptInReach] < horizon) {
        this.#keptInReach++;
      }
      samples.push(
        this.#generator.generate(position * shardCount + shardIndex, this.#kept, this.#keptInReach),
      );
    }
    return samples;
  }

  #count(position: number, sample: Generated, actual: readonly Outcome[], report: Report): void {
    const { errnos, ruleHits } = report;
    let accepted = 0;
    for (const { errno } of actual) {
      if (errno === OK) accepted++;
      else errnos[errno] = (Object.hasOwn(errnos, errno) ? errnos[errno] : 0) + 1;
    }
    errnos[OK] = (errnos[OK] ?? 0) + accepted;
    for (const { rules } of sample.outcomes) for (const { index } of rules) ruleHits[index]++;
    this.#crashStreak = actual[actual.length - 1]?.errno === CRASH ? this.#crashStreak + 1 : 0;
    if (this.#crashStreak > 0 && this.#crashStreak % CRASHES_PER_DEATH === 0) {
      this.#noteDeath(report, actual);
    }
    report.cases++;
    report.steps += actual.length;
    const sightings = this.#features.addCase(sample, sample.outcomes);
    if (sightings.length === 0) return;
    const steps = sample.steps.slice(0, sightings.at(-1)![1] + 1);
    report.novel.push({
      position,
      sightings,
      json: toJson(plainCase({ name: "", setup: sample.setup, steps })),
    });
  }

  #judge(sample: Generated, actual: readonly Outcome[], report: Report): readonly Problem[] {
    const { variant, strict } = this.#bench;
    const judgement = judge(sample, variant, sample.outcomes, actual, this.#arena);
    for (const { site } of judgement.excused) report.known |= site;
    if (!judgement.mismatch && !judgement.violation && !strict) return NO_PROBLEMS;
    return problemsIn(sample, judgement, sample.outcomes, actual, strict);
  }

  async #lookInto(
    problems: readonly Problem[],
    { name, setup, steps, outcomes: expected }: Generated,
    actual: readonly Outcome[],
    report: Report,
    file?: string,
  ): Promise<void> {
    for (const problem of problems) {
      const { signature } = problem;
      if (this.#signatures.has(signature)) continue;
      this.#signatures.add(signature);
      const { errno, reason } = actual.at(-1)!;
      if (errno === CRASH && report.crashes.at(-1)?.reason !== reason) {
        report.crashes.push({ time: Date.now(), reason, isDeath: false });
      }
      const found = { c: { name, setup, steps }, problem, expected, actual };
      const finding = await investigate(found, this.#bench, file !== undefined);
      report.found.push({ signature, finding: file ? { ...finding, id: name, file } : finding });
      if (this.#plan.failFast) return this.stop();
    }
  }

  #noteDeath(report: Report, outcomes: readonly Outcome[]): void {
    const { reason } = outcomes.at(-1)!;
    const time = Date.now();
    report.crashes.push({ time, reason, isDeath: true });
    if (this.#serd.record(time)) this.stop();
  }
}
