import { readCpu } from "../../lib/cpu/profiles.ts";
import { siteNames } from "../../lib/rules/defects.ts";
import { learnVariant } from "../judge/probe.ts";
import { type Abilities, abilitiesOf, type Target } from "../targets/target.ts";
import { ClientLoop } from "./client_loop.ts";
import type { Executor, OpeningJob, Plan, RangeJob, Report } from "./jobs.ts";
import { KernelLoop } from "./kernel_loop.ts";
import { Clock, emptyReport, type Loop } from "./loop.ts";

/** Runs jobs in this process, with the loop that suits the target. */
export class Runner implements Executor {
  readonly inProcess = true;
  readonly #clock = new Clock();
  #target!: Target;
  #loop!: Loop;

  constructor(private readonly openTarget: () => Target | Promise<Target>) {}

  async open(): Promise<Abilities> {
    return abilitiesOf(this.#target = await this.openTarget());
  }

  async probe(cpu: Plan["cpu"]): Promise<string[]> {
    return siteNames(
      (await learnVariant(this.#target, cpu === undefined ? undefined : readCpu(cpu))).fixed,
    );
  }

  configure(plan: Plan): Promise<void> {
    this.#loop = new (this.#target.kinds ? ClientLoop : KernelLoop)(
      this.#target,
      plan,
      this.#clock,
    );
    return Promise.resolve();
  }

  async runOpening(job: OpeningJob): Promise<Report> {
    const report = emptyReport();
    this.#clock.stop(job.deadline);
    await this.#loop.open(job, report);
    return report;
  }

  async runRange(job: RangeJob): Promise<Report> {
    const [report, started] = [emptyReport(), performance.now()];
    this.#clock.stop(job.deadline);
    await this.#loop.range(job, report);
    report.milliseconds = performance.now() - started;
    return report;
  }

  stop(): void {
    this.#clock.stop();
  }

  async close(): Promise<void> {
    await this.#target?.close?.();
  }
}
