// Builds and fuzzes one version of an fpu.c.
import { InputError, messageOf } from "../../lib/base/text.ts";
import { EventChannel } from "../../lib/facilities/events.ts";
import { Campaign } from "../campaign/campaign.ts";
import type { FuzzSummary } from "../campaign/options.ts";
import { Worker } from "../campaign/worker.ts";
import { compile, CompileError, writeFiles } from "../host/compiler.ts";
import { digestOf, inScratch } from "../host/files.ts";
import { buildKernelIn, subjectFlags } from "../kernel/build.ts";
import type { Build } from "../kernel/checks.ts";
import { subjectFiles } from "../kernel/shim_files.ts";
import type { KernelSource } from "../kernel/source.ts";
import { DEFAULT_TIMEOUT_SECONDS } from "../targets/open.ts";

export interface Trial {
  readonly seed: number;
  readonly seconds: number;
  /** How long to go on after the first finding, since what follows one can go wrong too. */
  readonly afterFinding: number;
  /** The libraries of what it is compared with in place of the oracle. */
  readonly bases?: string[];
  readonly signal: AbortSignal;
}

export interface Fuzzed {
  readonly kind: "fuzzed";
  readonly summary: FuzzSummary;
  /** The seconds until its first finding, or else all that it had. */
  readonly seconds: number;
}

export type Fate =
  | { readonly kind: "invalid"; readonly error: CompileError }
  /** fpu-oracle itself went wrong. */
  | { readonly kind: "error"; readonly reason: string }
  | Fuzzed;

/** A campaign on one worker, which saves nothing. */
async function fuzzLibraries(libraries: string[], trial: Trial): Promise<Fuzzed> {
  const { seed, seconds, afterFinding, bases, signal } = trial;
  const timeout = 1000 * DEFAULT_TIMEOUT_SECONDS;
  const worker = new Worker(() =>
    Promise.resolve({ kind: "kernel", libraries, bases, isolated: false, timeout })
  );
  const [events, enough] = [new EventChannel(), new AbortController()];
  const handle = events.bind();
  let [started, found, timer] = [0, 0, undefined as ReturnType<typeof setTimeout> | undefined];
  handle.subscribe("campaign.start", () => void (started = performance.now()));
  handle.subscribe("finding", () => {
    found ||= performance.now();
    timer ??= setTimeout(() => enough.abort(), 1000 * Math.min(afterFinding, seconds));
  });
  try {
    const stop = AbortSignal.any([signal, enough.signal]);
    const settings = { seed, seconds, events, signal: stop, base: bases?.[0] };
    const summary = await new Campaign(settings, [worker]).run();
    return { kind: "fuzzed", summary, seconds: found ? (found - started) / 1000 : summary.seconds };
  } finally {
    clearTimeout(timer);
    await worker.close();
  }
}

/** A digest of one build's code, optimised so that equal programs look equal. */
export function digestOfCode(source: KernelSource, build: Build): Promise<string | undefined> {
  return inScratch(async (folder) => {
    writeFiles(folder, subjectFiles(source));
    const flags = [...subjectFlags(source, folder, build), "-O1", "-S", "-o", "-"];
    const code = await compile(flags).catch(() => undefined);
    return code && digestOf(code.replace(/\.(LF[BE]|\w+\.)\d+/g, "").replaceAll(folder, ""));
  });
}

export function tryVersion(source: KernelSource, trial: Trial): Promise<Fate> {
  return inScratch(async (folder): Promise<Fate> => {
    try {
      const fate = await fuzzLibraries(await buildKernelIn(folder, source), trial);
      const [reason] = fate.summary.findings.flatMap(({ failures = [] }) => failures);
      return reason ? { kind: "error", reason } : fate;
    } catch (error) {
      if (error instanceof CompileError) return { kind: "invalid", error };
      if (error instanceof InputError && !error.message.startsWith("A worker")) throw error;
      return { kind: "error", reason: messageOf(error).split("\n")[0] };
    }
  });
}
