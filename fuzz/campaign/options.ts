// A campaign as scripts see it.
import {
  optional,
  readBoolean,
  readInteger,
  readList,
  readObject,
  readString,
} from "../../lib/base/json.ts";
import { InputError, quote } from "../../lib/base/text.ts";
import { type CpuProfile, readCpu } from "../../lib/cpu/profiles.ts";
import type { EventChannel } from "../../lib/facilities/events.ts";
import { sitesOf } from "../../lib/rules/defects.ts";
import type { Finding } from "../findings/finding.ts";
import { type JudgingOptions, termsOf } from "../judge/terms.ts";
import type { Coverage } from "../kernel/coverage.ts";
import type { Implementation } from "../targets/implementation.ts";
import { refuseWithoutKernel } from "../targets/target.ts";
import { type CrashLimit, MAX_CRASH_COUNT } from "./serd.ts";

/** What to fuzz, and for how long. With no target, the oracle is held against the properties. */
export interface FuzzOptions extends JudgingOptions {
  /** An implementation to run in this process, which needs no permission. */
  implementation?: Implementation;
  /** An fpu.c or a gate checkout to compile. */
  kernel?: string;
  /** More flags for compiling it, such as `-include my.h -DX=1`. */
  cflags?: string;
  /** What to compare it with in place of the oracle: another fpu.c, a checkout, or a git revision. */
  base?: string;
  /** A file whose default export is an {@link Implementation}. */
  module?: string;
  /** A shell command that speaks the protocol of docs/targets.md. */
  exec?: string;
  /** The seconds that `module` or `exec` may take over one case. The default is 2. */
  timeout?: number;
  /** By default a random one, or that of the checkpoint. */
  seed?: number;
  /** How many cases the seed's work has, over all shards and resumed runs. */
  cases?: number;
  /** How long this run may take. The default is 10 unless `cases` is given. */
  seconds?: number;
  /** How many worker processes to start. By default none, unless the target needs one. */
  workers?: number;
  /** One processor to use; by default all. */
  cpu?: string | CpuProfile;
  /** Stop at the first finding. */
  failFast?: boolean;

  /** Do share `index`, from 1, of `count`. */
  shard?: { index: number; count: number };
  /** The folder for findings. Those already there run first. By default nothing is saved. */
  out?: string;
  /** The folder for the checkpoint, which is resumed if there is one. */
  state?: string;
  /** The seconds between checkpoints. The default is 5. */
  checkpointSeconds?: number;
  /** How often the target may die. The default is 20 times in 60 seconds. */
  crashLimit?: CrashLimit;
  /** Where to publish what happens. */
  events?: EventChannel;
  /** Ends the campaign early, with its summary. */
  signal?: AbortSignal;
}

/** A difference that needs a machine, process or caller that cannot exist. It is no finding. */
export interface Note {
  /** Made from the case, as a finding's is. */
  id: string;
  /** One line, as a finding's is. */
  summary: string;
  /** The rule and the steps. */
  details: string[];
  /** What cannot exist. */
  needs: string;
}

/** How a campaign went. Counts include the runs that it was resumed from. */
export interface FuzzSummary {
  /** The target's name. */
  target: string;
  /** With the same number of cases, it gives the same findings again. */
  seed: number;
  /** The time spent fuzzing. */
  seconds: number;
  /** How many cases were generated and run. */
  cases: number;
  /** How many steps ran on the target, reruns included. */
  steps: number;
  /** How many of those were reruns: a step run again with a switch, or something else, befalling it. */
  interleavings: number;
  /** How many rules decided some step, and the ids of those that did not. */
  rules: { hit: number; total: number; missed: string[] };
  /** How many steps ended in each errno, reruns apart. */
  outcomes: Record<string, number>;
  /** The known defects that were met. */
  known: string[];
  /** The known defects that the target has fixed. */
  fixed: string[];
  /** How many cases were kept to mutate from. */
  kept: number;
  /** One for each fault. */
  findings: Finding[];
  /** The differences that are not counted as findings unless `strict` is set. */
  notes: Note[];
  /** By reason, how many steps ran and were not judged, and how many explorations were cut short. */
  unjudged?: Record<string, number>;
  /** With a base, the properties and checks that it breaks too. They fail only if `strict` is set. */
  inherited?: string[];
  /** With a base and `propertiesOnly`, each difference from it, to review. */
  differences?: Finding[];
  /** With a base, `coverage` for the changed lines alone. */
  changed?: Coverage;
  /** The accepted entries that no longer match anything. */
  stale: string[];
  /** For a client, the families of registers that it answered for or was given, such as `zmm`. */
  checked?: string[];
  /** For a compiled fpu.c, how much of it the cases reached. */
  coverage?: Coverage;
  /** For a compiled fpu.c, the checks that the compiler could not build in. */
  unchecked?: string[];
  /** For an fpu.c in a checkout, which constants were read from its headers. */
  headers?: string;
  /** Why it ended: its cases or time ran out, or a finding, the signal or crashes stopped it. */
  ended: "cases" | "time" | "finding" | "signal" | "crashes";
}

export const DEFAULT_SECONDS = 10;
export const MAX_WORKERS = 256;
const MAX_SHARDS = 10_000;

// deno-fmt-ignore
const KEYS = [
  "implementation", "kernel", "module", "exec", "timeout", "seed", "cases", "seconds", "workers", "cpu",
  "failFast", "strict", "shard", "out", "state", "checkpointSeconds", "crashLimit", "events", "signal", "cflags", "exact", "propertiesOnly", "fixed", "accepted", "base",
] satisfies (keyof FuzzOptions)[];

export function checkOptions(options: FuzzOptions): void {
  const object = readObject(options, KEYS);
  const positive = (value: unknown) => {
    if (typeof value === "number" && value > 0) return;
    throw new InputError(`Expected a positive number of seconds, found ${quote(value)}`);
  };
  optional(object, "seed", (value) => readInteger(value, Number.MAX_SAFE_INTEGER));
  optional(object, "cases", (value) => readInteger(value, Number.MAX_SAFE_INTEGER));
  optional(object, "workers", (value) => readInteger(value, MAX_WORKERS, 1));
  optional(object, "seconds", positive);
  optional(object, "timeout", positive);
  optional(object, "checkpointSeconds", positive);
  optional(object, "cpu", readCpu);
  for (const key of ["cflags", "base"]) optional(object, key, readString);
  optional(object, "fixed", (ids) => sitesOf(readList(ids, 1000).map(readString)));
  for (const key of ["strict", "exact", "propertiesOnly"]) optional(object, key, readBoolean);
  termsOf(options);
  refuseWithoutKernel(options);
  optional(object, "shard", (value) => {
    const { index, count } = readObject(value);
    readInteger(index, readInteger(count, MAX_SHARDS, 1), 1);
  });
  optional(object, "crashLimit", (value) => {
    const { count, seconds } = readObject(value);
    readInteger(count, MAX_CRASH_COUNT, 1);
    positive(seconds);
  });
  const external = [options.kernel, options.module, options.exec, options.workers];
  if (options.implementation && external.some((option) => option !== undefined)) {
    throw new InputError("An implementation runs in this process, with no other target or workers");
  }
}

export function randomSeed(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0];
}
