// What passes between a campaign and its runners. It is all plain JSON.
import type { SiteName } from "../../lib/rules/defects.ts";
import type { Reported } from "../findings/finding.ts";
import type { StatedTerms } from "../judge/terms.ts";
import type { Unjudged } from "../judge/verdict.ts";
import type { Sighting } from "./features.ts";
import type { Runner } from "./runner.ts";
import type { CrashLimit } from "./serd.ts";

/** Of the cases whose answers are the reference's, one in this many is held to the properties too. */
export const PROPERTY_SAMPLE = 64;

export interface Plan {
  readonly seed: number;
  /** From 0. */
  readonly shardIndex: number;
  readonly shardCount: number;
  /** A name or a profile, or undefined for all. */
  readonly cpu: unknown;
  /** What each finding's file is to say of the target. */
  readonly remembered?: object;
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
  /** Each `json` is a case file with one case. */
  readonly saved: readonly { readonly file: string; readonly json: string }[];
  readonly deadline: number | null;
}

/** A problem as it was first seen. */
export interface Lead extends Reported {
  readonly signature: string;
  /** Which build showed it. Without this, there is nothing more to find out. */
  readonly subject?: number;
  /** The case's own name and file, if it came from one. */
  readonly saved?: { readonly id: string; readonly file: string };
}

export interface Report {
  cases: number;
  steps: number;
  /** How many of those were reruns. */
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
  found: Lead[];
  unjudged: Partial<Record<Unjudged, number>>;
  /** The properties and checks that the base breaks too. */
  inherited: string[];
  /** A crash that the target's process survived is reported once for its kind, and is no death. */
  crashes: { time: number; reason: string; isDeath: boolean }[];
}

export type Method = Exclude<keyof Runner, "stop" | "close">;

/** A Runner, in this process or in a worker. Each gets its jobs in rising order. */
export interface Executor {
  readonly isInProcess: boolean;
  call<M extends Method>(method: M, ...args: Parameters<Runner[M]>): ReturnType<Runner[M]>;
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
export function firstUnusable(position: number): number {
  return Math.max(0, Math.ceil((position - HEAD_START) / 2));
}

/** The first position that cannot run until more than `settled` positions are in. */
export function reachOf(settled: number): number {
  return 2 * settled + HEAD_START + 1;
}
