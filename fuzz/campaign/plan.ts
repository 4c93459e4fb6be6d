// From a campaign's options to what each of its runners is told.
import type { Acceptance } from "../accepted/file.ts";
import type { Plan } from "./jobs.ts";
import type { FuzzOptions } from "./options.ts";
import { DEFAULT_CRASH_LIMIT } from "./serd.ts";

/** The options once their files have been read. */
export interface Settings extends FuzzOptions {
  readonly seed: number;
  readonly accepted?: never;
  readonly entries?: readonly Acceptance[];
  /** What each finding's file is to say of the target. */
  readonly remembered?: object;
  /** The digest of the target's builds, once those are made. */
  build?(): Promise<string | undefined>;
}

export function planOf(settings: Settings, signatures: readonly string[] = []): Plan {
  const { seed, cpu, strict, exact, propertiesOnly, fixed, base, kernel, remembered } = settings;
  const { failFast = false, entries = [], shard = { index: 1, count: 1 } } = settings;
  return {
    seed,
    shardIndex: shard.index - 1,
    shardCount: shard.count,
    cpu,
    remembered,
    terms: {
      strict,
      exact,
      propertiesOnly,
      fixed,
      changes: entries.map(({ change }) => change),
      isCpuGiven: cpu !== undefined,
    },
    // A base needs no list of changes, and `accept` can survey an fpu.c for itself.
    surveys: base === undefined && !(failFast && kernel !== undefined),
    failFast,
    crashLimit: settings.crashLimit ?? DEFAULT_CRASH_LIMIT,
    signatures,
  };
}
