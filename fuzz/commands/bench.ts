import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { InputError } from "../../lib/base/text.ts";
import { scoreHunks } from "../bench/hidden_hunk.ts";
import { buildPeer } from "../bench/peer.ts";
import { type FaultKind, PLANTED } from "../bench/planted.ts";
import { fastCheckRate, fuzzRate, peerRate, type Rate, watchedRate } from "../bench/rates.ts";
import {
  type Finder,
  fuzzFinder,
  median,
  peerFinder,
  timeToFinding,
  withNewFile,
} from "../bench/timing.ts";
import { Random } from "../generate/random.ts";
import { edited } from "../host/edits.ts";
import { inScratch } from "../host/files.ts";
import { buildKernel, digestOfSource } from "../kernel/build.ts";
import { type KernelSource, readKernel } from "../kernel/source.ts";
import { type Command, JSON_OPTION, TARGET_OPTIONS } from "./command.ts";
import { clearStatus, count, say, sayJson, showStatus, table, warn } from "./terminal.ts";

const PEER = "libFuzzer with ASan, no oracle";
const ONE = "fpu-oracle, 1 worker";
const OTHER = "the other checkout, 1 worker";
const TOOLS = { ours: "fpu-oracle", base: "with --base", other: "the other", peer: "libFuzzer" };

interface Bench {
  readonly source: KernelSource;
  readonly seconds: number;
  readonly rounds: number;
  /** The other checkout's command, and the compiler that has libFuzzer. */
  readonly other?: string;
  readonly clang?: string;
}

/** Seconds, or Infinity if the fault was not found. */
type Times = { fault: string; kind: FaultKind } & Partial<Record<keyof typeof TOOLS, number>>;

function fuzzArguments(seconds: number, seed = 1, workers = 1): string[] {
  return ["--time", `${seconds}s`, "--seed", String(seed), "--workers", String(workers)];
}

function rounded(value: number, digits = 3): number {
  return Number(value.toFixed(digits));
}

function leavingOut(what: string, error: unknown): undefined {
  if (!(error instanceof InputError)) throw error;
  warn(`Leaving out ${what}: ${error.message}`);
}

/** Each round has its own seed. The tools take turns, so that a change in the load falls on all. */
async function timeFault(
  { source, seconds, rounds, other, clang }: Bench,
  fault: string,
): Promise<Times> {
  const [kind, edit] = PLANTED[fault];
  const samples: Record<string, number[]> = {};
  for (let seed = 1; seed <= rounds; seed++) {
    const args = fuzzArguments(seconds, seed);
    const finders: Partial<Record<keyof typeof TOOLS, Finder>> = {
      ours: fuzzFinder(args),
      base: fuzzFinder([...args, "--base", source.path]),
      ...other && { other: fuzzFinder(args, other) },
      ...clang && { peer: peerFinder(clang, seconds, seed) },
    };
    for (const [tool, finder] of Object.entries(finders)) {
      const misses = (samples[tool] ??= []).filter((time) => time === Infinity).length;
      // Past this, no further round can change the median.
      samples[tool].push(
        2 * misses >= rounds
          ? Infinity
          : await timeToFinding(source, edited(source.text, edit), finder),
      );
    }
  }
  const medians = Object.entries(samples).map(([tool, times]) => [tool, rounded(median(times), 2)]);
  return { fault, kind, ...Object.fromEntries(medians) };
}

function mediansOf(findings: readonly Times[]): Times[] {
  const simple = findings.filter(({ kind }) => kind === "simple");
  return Object.entries({ "median of the simple faults": simple, "median of all": findings })
    .filter(([, some]) => some.length > 0).map(([fault, some]) => ({
      fault,
      ...Object.fromEntries(
        Object.keys(TOOLS).map((tool) => [tool, median(some.map((one) => one[tool as "ours"]!))]),
      ),
    } as Times));
}

async function measureRates({ source, seconds, rounds, other, clang }: Bench, folder: string) {
  const [library] = await buildKernel(source, await digestOfSource(source));
  const one = (workers = 1) => ["--kernel", source.path, ...fuzzArguments(seconds, 1, workers)];
  const contenders: Record<string, () => Promise<Rate>> = {
    ...clang && { [PEER]: () => peerRate(folder, seconds) },
    "plain fast-check": () => fastCheckRate(library, Math.min(seconds, 3)),
    [ONE]: () => fuzzRate(one()),
    [`${ONE}, --base`]: () =>
      withNewFile(source, source.text, ({ path }) => fuzzRate([...one(), "--base", path])),
    [`${ONE}, --state and --events`]: () => watchedRate(one(), folder),
    "fpu-oracle, 2 workers": () => fuzzRate(one(2)),
    ...other && { [OTHER]: () => fuzzRate(one(), other) },
  };
  const samples: Record<string, Rate[]> = {};
  for (let round = 1; round <= rounds; round++) {
    for (const [name, measure] of Object.entries(contenders)) {
      showStatus(`round ${round} of ${rounds}: ${name}`);
      (samples[name] ??= []).push(await measure());
    }
  }
  const figures = (name: string, steps: (rate: Rate) => number) => {
    const rates = samples[name].map((rate) => Math.round(steps(rate)));
    const ratio = (to: string) =>
      samples[to] && rounded(median(rates.map((rate, i) => rate / steps(samples[to][i]))));
    return {
      stepsPerSecond: median(rates),
      rates,
      toPeer: ratio(PEER),
      toOneWorker: ratio(ONE),
      toOther: ratio(OTHER),
    };
  };
  return Object.keys(samples).map((name) => ({
    name,
    ...figures(name, ({ firstRuns, reruns }) => firstRuns + reruns),
    firstRuns: figures(name, ({ firstRuns }) => firstRuns),
    rerunsPerSecond: figures(name, ({ reruns }) => reruns).stepsPerSecond,
  }));
}

function show(times: readonly Times[], results: Awaited<ReturnType<typeof measureRates>>): void {
  const shown = (time?: number) =>
    time === undefined ? "-" : time === Infinity ? "not found" : `${time.toFixed(2)} s`;
  const ratio = (value?: number) => value && value < Infinity ? value.toFixed(2) : "-";
  say(
    ...table([
      ["time to a finding", "kind", ...Object.values(TOOLS), "to the other"],
      ...times.map((one) => [
        one.fault,
        one.kind ?? "",
        ...Object.keys(TOOLS).map((tool) => shown(one[tool as "ours"])),
        ratio(one.ours! / one.other!),
      ]),
    ]),
    "",
    ...table([
      [
        "steps a second",
        "first runs",
        "to libFuzzer",
        "to 1 worker",
        "to the other",
        "rounds",
        "reruns",
      ],
      ...results.map((
        {
          name,
          firstRuns: { stepsPerSecond, toPeer, toOneWorker, toOther, rates },
          rerunsPerSecond,
        },
      ) => [
        name,
        count(stepsPerSecond),
        ...[toPeer, toOneWorker, toOther].map(ratio),
        rates.map(count).join(" "),
        count(rerunsPerSecond),
      ]),
    ]),
  );
}

export default {
  options: {
    kernel: ["PATH", `${TARGET_OPTIONS.kernel[1]} (default: $FPU_C)`],
    time: ["TIME", "How long each contender runs in a round (default 10s)"],
    rounds: ["N", "How many rounds; the median is reported (default 3)"],
    clang: ["COMMAND", "The compiler that has libFuzzer (default clang-14)"],
    faults: ["N", "How many of the planted faults to time (default: all)"],
    against: ["DIR", "Another checkout of fpu-oracle to measure in the same run"],
    hunks: [
      "N",
      "Also hide this many mutants among harmless hunks, and count those that are named",
    ],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --time 5s",
  run: (args) =>
    inScratch(async (folder) => {
      const source = readKernel(
        args.text("kernel") ?? (Deno.env.get("FPU_C") || args.needs("kernel")),
      );
      const [seconds, rounds] = [args.seconds("time") ?? 10, args.count("rounds", 100, 1) ?? 3];
      const [faults, hidden] = [
        Object.keys(PLANTED).slice(0, args.count("faults")),
        args.count("hunks"),
      ];
      const compiler = args.text("clang") ?? "clang-14";
      const clang = await buildPeer(folder, source, compiler).then(
        () => compiler,
        (error) =>
          leavingOut("libFuzzer, which on Debian needs clang-14 and libclang-rt-14-dev", error),
      );
      const other = args.read("against", (path) =>
        pathToFileURL(join(resolve(path), "fuzz/cli.ts")).href);
      const bench = { source, seconds, rounds, other, clang };

      // This comes first, as it leaves each tool's own code in its cache.
      const results = await measureRates(bench, folder);
      const findings: Times[] = [];
      for (const fault of faults) {
        showStatus(`time to a finding: ${fault}`);
        await timeFault(bench, fault).then((times) =>
          findings.push(times), (error) =>
          leavingOut(fault, error));
      }
      const hunks = hidden
        ? await scoreHunks(source, hidden, new Random(1), [
          ...fuzzArguments(seconds),
          "--base",
          source.path,
        ], (found) =>
          showStatus(`hidden hunks: ${found} of ${hidden}`))
        : undefined;
      clearStatus();
      const medians = mediansOf(findings);
      if (args.has("json")) {
        sayJson({ seconds, rounds, findings, medians, results, hunks });
      } else {
        show([...findings, ...medians], results);
        if (hunks) {
          say(
            "",
            `The right hunk, and no other, was named for ${hunks.right} of ${hunks.found} mutants`,
          );
        }
      }
      return 0;
    }),
} satisfies Command;
