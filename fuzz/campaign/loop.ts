// What the fuzzing loops share: their plan, when to stop, and the target's deaths.
import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import { isFinding } from "../findings/finding.ts";
import type { Judgement } from "../judge/judge.ts";
import type { Subject } from "../judge/subject.ts";
import type { Terms } from "../judge/terms.ts";
import type { Unjudged } from "../judge/verdict.ts";
import type { Target } from "../targets/target.ts";
import type { Lead, OpeningJob, Plan, RangeJob, Report } from "./jobs.ts";
import { Serd } from "./serd.ts";

/** How long minimising may go on once the campaign is meant to have stopped. */
const GRACE_MILLISECONDS = 2000;

export function emptyReport(): Report {
  const ruleHits = Array<number>(NUMBERED_RULES.length).fill(0);
  const lists = {
    known: [],
    accepted: [],
    checked: [],
    novel: [],
    found: [],
    crashes: [],
    inherited: [],
  };
  return {
    cases: 0,
    steps: 0,
    interleavings: 0,
    milliseconds: 0,
    ruleHits,
    errnos: {},
    unjudged: {},
    ...lists,
  };
}

export function addOnce<T>(list: T[], item: T): void {
  if (!list.includes(item)) list.push(item);
}

export function countErrno({ errnos }: Report, errno: string, times: number): void {
  errnos[errno] = (Object.hasOwn(errnos, errno) ? errnos[errno] : 0) + times;
}

export function countUnjudged({ unjudged }: Report, reason: Unjudged, count: number): void {
  unjudged[reason] = (unjudged[reason] ?? 0) + count;
}

/** Notes all that a judgement has which does not fail. */
export function tally(report: Report, { problems, unjudged }: Judgement, { changes }: Terms): void {
  for (const { defect, violation, inBase, acceptedBy, step, run } of problems) {
    if (violation && defect) addOnce(report.known, defect);
    else if (violation && inBase) {
      const place = run.actual[step].stop?.place?.function;
      addOnce(
        report.inherited,
        `${violation.property} (${violation.what.replace(/%\w+/g, "_")}${
          place ? `, in ${place}` : ""
        })`,
      );
    }
    if (typeof acceptedBy === "object") addOnce(report.accepted, changes.indexOf(acceptedBy));
  }
  for (const [reason, count] of unjudged) countUnjudged(report, reason, count);
}

/** When a runner is to stop. It outlasts the plan, since a stop can overtake one. */
export class Clock {
  #stopAt = Infinity;
  /** No more cases are wanted, but there is no hurry over the finding. */
  hasFailedFast = false;

  stop(at: number | null = Date.now()): void {
    this.#stopAt = Math.min(this.#stopAt, at ?? Infinity);
  }

  get isUp(): boolean {
    return this.hasFailedFast || Date.now() >= this.#stopAt;
  }

  get isOverdue(): boolean {
    return Date.now() > this.#stopAt + GRACE_MILLISECONDS;
  }
}

export abstract class Loop {
  protected readonly cpu: Cpu | undefined;
  /** The first subject's. They all have the same abilities. */
  protected readonly target: Target;
  readonly #serd: Serd;
  /** It holds only what earlier cases showed, so it filters without changing any result. */
  readonly #signatures: Set<string>;

  constructor(
    protected readonly subjects: readonly Subject[],
    protected readonly plan: Plan,
    protected readonly clock: Clock,
  ) {
    this.target = subjects[0].target;
    this.cpu = plan.cpu === undefined ? undefined : readCpu(plan.cpu);
    this.#serd = new Serd(plan.crashLimit);
    this.#signatures = new Set(plan.signatures);
  }

  abstract open(job: OpeningJob, report: Report): Promise<void>;
  abstract range(job: RangeJob, report: Report): Promise<void>;

  protected indexOf(position: number): number {
    return position * this.plan.shardCount + this.plan.shardIndex;
  }

  /** Whether a problem is worth looking into, which it is only once. */
  protected isNew(signature: string): boolean {
    return !this.clock.hasFailedFast && !this.#signatures.has(signature) &&
      Boolean(this.#signatures.add(signature));
  }

  protected forget(signature: string): void {
    this.#signatures.delete(signature);
  }

  protected record(report: Report, lead: Lead): void {
    report.found.push({ ...lead, finding: { ...lead.finding, ...lead.saved } });
    this.clock.hasFailedFast ||= this.plan.failFast && isFinding(lead);
  }

  protected noteDeath(report: Report, outcomes: readonly Outcome[]): void {
    const time = Date.now();
    report.crashes.push({ time, reason: outcomes.at(-1)!.reason, isDeath: true });
    if (this.#serd.record(time)) this.clock.stop();
  }
}
