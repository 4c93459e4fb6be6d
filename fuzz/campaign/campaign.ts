// Hands out jobs, and takes in their reports in order. It touches no file and starts no process.
import { readCase } from "../../lib/cases/read.ts";
import { toJson } from "../../lib/cases/write.ts";
import { Condition } from "../../lib/facilities/condition.ts";
import { EventChannel } from "../../lib/facilities/events.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { siteNames, sitesOf } from "../../lib/rules/defects.ts";
import { describeAcceptance } from "../accepted/file.ts";
import { type Abilities, supports } from "../targets/target.ts";
import { campaignEvent, type Publish } from "./event.ts";
import { type Executor, type OpeningJob, reachOf, type Report } from "./jobs.ts";
import { DEFAULT_SECONDS, type FuzzSummary } from "./options.ts";
import { planOf, type Settings } from "./plan.ts";
import { Progress } from "./progress.ts";
import { DEFAULT_CRASH_LIMIT, Serd } from "./serd.ts";
import { type FindingStore, Triage } from "./triage.ts";

/** What outlasts a campaign. */
export interface Store extends FindingStore {
  readonly saved: OpeningJob["saved"];
  /** Cases to mutate from, as JSON. */
  readonly seeds: readonly string[];
  checkpoint?(): void;
}

export const NOTHING_STORED: Store = { saved: [], seeds: [] };

const CHECKPOINT_SECONDS = 5;
const PROGRESS_MILLISECONDS = 250;
/** Long enough to make the round trip negligible, and short enough to stop promptly. */
const JOB = { milliseconds: 60, firstSize: 50, smallest: 5, largest: 20_000 };
/** A worker has its next job in hand while it runs one. */
const JOBS_IN_HAND = 2;

export class Campaign {
  readonly #events: EventChannel;
  readonly #serd: Serd;
  readonly #triage: Triage;
  readonly #publish: Publish = (...event) => this.#events.publish(campaignEvent(...event));
  #target!: Abilities;
  #fixed: string[] = [];
  #limit = Infinity;
  #deadline = Infinity;
  #ended: FuzzSummary["ended"] | undefined;
  #next = 0;
  #jobSize = JOB.firstSize;
  /** Reports that came ahead of their turn, by position. */
  readonly #early = new Map<number, Report>();
  /** Taking in reports is a queue, since publishing can wait. */
  #settling: Promise<void> = Promise.resolve();
  /** A lane that is too far ahead waits here for earlier reports. */
  readonly #reach = new Condition();
  #clock = 0;
  #lastProgress = 0;
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly options: Settings,
    private readonly executors: readonly Executor[],
    private readonly progress: Progress = new Progress(),
    private readonly store: Store = NOTHING_STORED,
  ) {
    this.#events = options.events ?? new EventChannel();
    this.#serd = new Serd(options.crashLimit ?? DEFAULT_CRASH_LIMIT, progress.recentDeaths);
    this.#triage = new Triage(executors[0], progress, store, this.#publish);
  }

  async run(): Promise<FuzzSummary> {
    const { signal, checkpointSeconds = CHECKPOINT_SECONDS } = this.options;
    const abort = () => this.#stop("signal");
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    let timer: ReturnType<typeof setInterval> | undefined;
    try {
      await this.#prepare();
      await this.#open();
      timer = setInterval(
        () => this.#inTurn(() => this.#checkpoint()),
        Math.min(1000 * checkpointSeconds, 2 ** 30),
      );
      const lanes = this.executors.flatMap((executor) =>
        Array(executor.isInProcess ? 1 : JOBS_IN_HAND).fill(executor)
      );
      await Promise.all(
        lanes.map((executor) => this.#work(executor).catch((error) => this.#fail(error))),
      );
      clearInterval(timer);
      await this.#inTurn(() => this.#finish());
      if (this.#failure) throw this.#failure.error;
      return this.#summary();
    } finally {
      clearInterval(timer);
      signal?.removeEventListener("abort", abort);
      await this.#events.drain({ skipStuck: true });
    }
  }

  async #prepare(): Promise<void> {
    const { options, executors, progress } = this;
    const { seed, cases, cpu } = options;
    const plan = planOf(options, progress.counters.signatures);
    const { shardIndex, shardCount, failFast } = plan;
    [this.#target] = await Promise.all(executors.map((executor) => executor.call("open")));
    [this.#fixed] = await Promise.all(
      executors.map((executor) => executor.call("configure", plan)),
    );
    if (!progress.counters.opened) {
      const usable = this.store.seeds.map((json) => ({ json, c: readCase(JSON.parse(json)) }))
        .filter(({ c }) => cpu === undefined && c.steps.length > 0 && supports(this.#target, c));
      progress.kept = usable.map(({ json }) => ({ position: -1, json }));
    }
    progress.recallFeatures({ ...SHIPPED, fixed: sitesOf(this.#fixed) }, await options.build?.());

    if (cases !== undefined) this.#limit = Math.ceil((cases - shardIndex) / shardCount);
    this.#next = progress.counters.cases;
    await this.#publish("campaign", "start", {
      target: this.#target.name,
      seed,
      shard: `${shardIndex + 1}/${shardCount}`,
      workers: executors.length,
      resumedAt: this.#next,
      fixed: this.#fixed,
    });
    this.#clock = performance.now();
    this.#deadline = Date.now() +
      1000 * (options.seconds ?? (cases === undefined ? DEFAULT_SECONDS : Infinity));
    if (failFast && progress.findings.length > 0) this.#stop("finding");
  }

  get #jsonDeadline(): number | null {
    return this.#deadline === Infinity ? null : this.#deadline;
  }

  /** A resumed campaign has its saved findings in its checkpoint already. */
  async #open(): Promise<void> {
    const { counters } = this.progress;
    if (counters.opened) return;
    const report = await this.executors[0].call("runOpening", {
      saved: this.store.saved,
      deadline: this.#jsonDeadline,
    });
    await this.#noteCrashes(report);
    await this.#announce(report);
    counters.opened = this.#ended !== "signal";
    this.#checkpoint();
  }

  async #work(executor: Executor): Promise<void> {
    while (!this.#ended && this.#next < this.#limit) {
      if (Date.now() >= this.#deadline) return this.#stop("time");
      const from = this.#next;
      const to = Math.min(from + this.#jobSize, this.#limit, reachOf(this.progress.counters.cases));
      if (to <= from) {
        await this.#reach.nextChange();
        continue;
      }
      this.#next = to;
      const { kept } = this.progress;
      const report = await executor.call("runRange", {
        from,
        to,
        kept,
        keptBefore: 0,
        deadline: this.#jsonDeadline,
      });
      const fitting = report.cases * JOB.milliseconds / Math.max(report.milliseconds, 1);
      this.#jobSize = Math.round(
        Math.max(JOB.smallest, Math.min(fitting, 2 * this.#jobSize, JOB.largest)),
      );
      await this.#inTurn(() => this.#receive(from, to, report));
      // Lets timers and signals through when the runner is in this process.
      if (executor.isInProcess) await new Promise((resolve) => setTimeout(resolve));
    }
  }

  #inTurn(task: () => void | Promise<void>): Promise<void> {
    return this.#settling = this.#settling.then(task).catch((error) => this.#fail(error));
  }

  async #receive(from: number, to: number, report: Report): Promise<void> {
    const { progress } = this;
    await this.#noteCrashes(report);
    if (report.cases > 0) this.#early.set(from, report);
    for (
      let next;
      this.#ended !== "finding" && (next = this.#early.get(progress.counters.cases));
    ) {
      this.#early.delete(progress.counters.cases);
      progress.absorb(next);
      await this.#announce(next);
    }
    // A job cut short by its own finding waits for the earlier jobs, which may hold an earlier one.
    const cutShort = from + report.cases < to;
    if (cutShort && Date.now() >= this.#deadline) this.#stop("time");
    else if (cutShort && !this.options.failFast) this.#stop("crashes");
    else if (cutShort) this.#limit = Math.min(this.#limit, to);
    this.#reach.changed();

    if (performance.now() - this.#lastProgress < PROGRESS_MILLISECONDS) return;
    this.#lastProgress = performance.now();
    this.#events.tryPublish({
      ...campaignEvent("campaign", "progress", this.#figures()),
      priority: "low",
    });
  }

  async #noteCrashes({ crashes }: Report): Promise<void> {
    for (const { time, reason, isDeath } of crashes) {
      const fired = isDeath && this.#serd.record(time);
      this.progress.recentDeaths = this.#serd.times;
      if (fired) this.#stop("crashes");
      await this.#publish("target", "crash", { reason, isDeath, fired });
    }
  }

  async #announce(report: Report): Promise<void> {
    const met = report.accepted.map((index) => toJson(this.options.entries![index].change));
    for (const id of this.progress.absorbVerdicts(report, met)) {
      await this.#publish("defect", "met", { id });
    }
    for (const lead of report.found) {
      if (this.#ended !== "finding" && await this.#triage.take(lead) && this.options.failFast) {
        this.#stop("finding");
      }
    }
  }

  #checkpoint(): void {
    this.#tick();
    if (this.progress.counters.opened && !this.#failure) this.store.checkpoint?.();
  }

  /** Reports past a gap stay out of the checkpoint, which will reach them again, but not unsaid. */
  async #finish(): Promise<void> {
    this.#checkpoint();
    for (const [, report] of [...this.#early].sort(([a], [b]) => a - b)) {
      if (this.#ended !== "finding") this.progress.absorb({ ...report, novel: [] });
      await this.#announce(report);
    }
    this.#ended ??= "cases";
    const ended = this.#failure ? "error" : this.#ended;
    await this.#publish("campaign", "end", {
      ...this.#figures(),
      ended,
      dropped: this.#events.dropped,
    });
  }

  #tick(): void {
    const now = performance.now();
    this.progress.counters.seconds += (now - this.#clock) / 1000;
    this.#clock = now;
  }

  #figures(): Record<string, number> {
    this.#tick();
    const { seconds, cases, steps, interleavings, rules, kept, findings } = this.progress.totals();
    return {
      seconds,
      cases,
      steps,
      interleavings,
      rulesHit: rules.hit,
      rulesTotal: rules.total,
      kept,
      findings: findings.length,
    };
  }

  #summary(): FuzzSummary {
    const { sites = [], inherited = [], differences = [] } = this.progress.counters;
    return {
      target: this.#target.name,
      seed: this.options.seed,
      ...this.progress.totals(),
      // A defect that some case has shown is fixed only in part.
      fixed: siteNames(new Set([...sitesOf(this.#fixed)].filter((site) => !sites.includes(site)))),
      ...this.options.base !== undefined &&
        { inherited, ...this.options.propertiesOnly && { differences } },
      ...this.#target.kinds && { checked: this.progress.counters.checked ?? [] },
      stale: (this.options.entries ?? []).filter(({ change }) =>
        !this.progress.counters.accepted?.includes(toJson(change))
      ).map(describeAcceptance),
      ended: this.#ended ?? "cases",
    };
  }

  #stop(reason: FuzzSummary["ended"]): void {
    if (reason === "finding") this.#ended = reason;
    this.#ended ??= reason;
    for (const executor of this.executors) executor.stop();
    this.#reach.changed();
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#stop("signal");
  }
}
