// What the fuzzing loops share: their plan, when to stop, and the target's deaths.
import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import type { Investigated } from "../findings/finding.ts";
import type { Target } from "../targets/target.ts";
import type { OpeningJob, Plan, RangeJob, Report } from "./jobs.ts";
import { Serd } from "./serd.ts";

/** How long minimising may go on once the campaign is meant to have stopped. */
const GRACE_MILLISECONDS = 2000;

export function emptyReport(): Report {
  const ruleHits = Array<number>(NUMBERED_RULES.length).fill(0);
  const lists = { known: [], accepted: [], checked: [], novel: [], found: [], crashes: [] };
  return { cases: 0, steps: 0, interleavings: 0, milliseconds: 0, ruleHits, errnos: {}, ...lists };
}

export function addOnce<T>(list: T[], item: T): void {
  if (!list.includes(item)) list.push(item);
}

export function countErrno({ errnos }: Report, errno: string, times: number): void {
  errnos[errno] = (Object.hasOwn(errnos, errno) ? errnos[errno] : 0) + times;
}

/** When a runner is to stop. It outlasts the plan, since a stop can overtake one. */
export class Clock {
  #stopAt = Infinity;

  stop(at: number | null = Date.now()): void {
    this.#stopAt = Math.min(this.#stopAt, at ?? Infinity);
  }

  get isUp(): boolean {
    return Date.now() >= this.#stopAt;
  }

  get isOverdue(): boolean {
    return Date.now() > this.#stopAt + GRACE_MILLISECONDS;
  }
}

export abstract class Loop {
  protected readonly cpu: Cpu | undefined;
  readonly #serd: Serd;
  /** It holds only what earlier cases showed, so it filters without changing any result. */
  readonly #signatures: Set<string>;

  constructor(
    protected readonly target: Target,
    protected readonly plan: Plan,
    protected readonly clock: Clock,
  ) {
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
  protected isNew(signature: string, report: Report): boolean {
    const hasFailedFast = this.plan.failFast && report.found.some(({ unreal }) => !unreal);
    return !hasFailedFast && !this.#signatures.has(signature) &&
      Boolean(this.#signatures.add(signature));
  }

  /** `saved` is the case's own name and file, if it came from one. */
  protected record(
    report: Report,
    signature: string,
    { finding, unreal }: Investigated,
    saved?: { id: string; file: string },
  ): void {
    report.found.push({ signature, unreal, finding: { ...finding, ...saved } });
    if (this.plan.failFast && !unreal) this.clock.stop();
  }

  protected noteDeath(report: Report, outcomes: readonly Outcome[]): void {
    const time = Date.now();
    report.crashes.push({ time, reason: outcomes.at(-1)!.reason, isDeath: true });
    if (this.#serd.record(time)) this.clock.stop();
  }
}
