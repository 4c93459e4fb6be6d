// What passes between a campaign and its runners. It is all plain JSON.
import type { SiteName } from "../../lib/rules/defects.ts";
import type { Investigated } from "../findings/finding.ts";
import type { StatedTerms } from "../judge/terms.ts";
import type { Abilities } from "../targets/target.ts";
import type { Sighting } from "./features.ts";
import type { CrashLimit } from "./serd.ts";

export interface Plan {
  readonly seed: number;
  /** From 0. */
  readonly shardIndex: number;
  readonly shardCount: number;
  /** A name or a profile, or undefined for all. */
  readonly cpu: unknown;
  /** The defect sites that the target is seen to have fixed. */
  readonly corrected: readonly string[];
  readonly terms: StatedTerms;
  /** Whether to work out the change behind each finding. */
  readonly surveys: boolean;
  readonly failFast: boolean;
  readonly crashLimit: CrashLimit;
  /** The signatures that an earlier run of this campaign has looked into. */
  readonly signatures: readonly string[];
}

export interface Kept {
  /** Its position in the campaign, or -1 if it came from a file. */
  readonly position: number;
  readonly json: string;
  /** The features of the target's code that it was the first to reach. */
  readonly reached?: readonly number[];
}

/** Generates the cases at these positions of the shard. */
export interface RangeJob {
  readonly from: number;
  readonly to: number;
  readonly kept: readonly Kept[];
  /** How many kept cases come before those in `kept`, which the runner has already. */
  readonly keptBefore: number;
  /** In milliseconds since 1970, or null for none. */
  readonly deadline: number | null;
}

/** Runs the saved findings, and then the known defects' minimal cases. */
export interface OpeningJob {
  readonly saved: readonly { readonly file: string; readonly json: string }[];
  readonly deadline: number | null;
}

export interface Report {
  cases: number;
  steps: number;
  /** How many of those were a step run again with a switch in it. */
  interleavings: number;
  milliseconds: number;
  /** By rule index. */
  ruleHits: number[];
  errnos: Record<string, number>;
  /** The defect sites that broke a property. */
  known: SiteName[];
  /** The accepted changes that were met, by their place in the file. */
  accepted: number[];
  /** The families of registers that a client has been held to. */
  checked: string[];
  novel: { position: number; sightings: Sighting[]; reached: readonly number[]; json: string }[];
  found: (Investigated & { signature: string })[];
  /** A crash that the target's process survived is reported once for its kind, and is no death. */
  crashes: { time: number; reason: string; isDeath: boolean }[];
}

/** Something that runs jobs: in this process, or in a worker. Each gets its jobs in rising order. */
export interface Executor {
  readonly inProcess: boolean;
  open(): Promise<Abilities>;
  /** The defect sites that the target has fixed. */
  probe(cpu: Plan["cpu"]): Promise<string[]>;
  configure(plan: Plan): Promise<void>;
  runOpening(job: OpeningJob): Promise<Report>;
  runRange(job: RangeJob): Promise<Report>;
  /** Cuts short the jobs that it has. */
  stop(): void;
  close(): Promise<void>;
}

/** Workers can be this far ahead of the campaign before any needs a kept case. */
const HEAD_START = 2000;

/**
 * A case may be a mutation of those kept before this position. Since that lags by half, results
 * need not be in for workers to go on, and yet the outcome is the same for any number of them.
 */
export function horizonOf(position: number): number {
  return Math.max(0, Math.ceil((position - HEAD_START) / 2));
}

/** The first position that cannot run until more than `settled` positions are in. */
export function reachOf(settled: number): number {
  return 2 * settled + HEAD_START + 1;
}
