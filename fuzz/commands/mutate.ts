import { Buffer } from "node:buffer";
import { InputError, oneOf, plural } from "../../lib/base/text.ts";
import { MAX_WORKERS } from "../campaign/options.ts";
import { Random } from "../generate/random.ts";
import { readKernel } from "../kernel/build.ts";
import { applyMutant, type Mutant, mutantsOf } from "../mutation/operators.ts";
import { tryVersion } from "../mutation/version.ts";
import { type Arguments, type Command, JSON_OPTION, readCount, TARGET_OPTIONS } from "./command.ts";
import { interruption } from "./signals.ts";
import {
  clearStatus,
  count,
  isLive,
  say,
  sayJson,
  saySection,
  showStatus,
  table,
} from "./terminal.ts";

const DEFAULT_SECONDS = 4;
const PLAIN_PROGRESS_EVERY = 50;

interface Tried {
  readonly function: string;
  readonly line: number;
  readonly operator: string;
  readonly change: string;
  /** Spent fuzzing and minimising. */
  readonly seconds: number;
  readonly findings: readonly string[];
  /** The known defects that it happens to fix. */
  readonly fixed: readonly string[];
}

/** One from each function in turn, so that any count is spread over them all. */
function spread(mutants: readonly Mutant[], seed: number): Mutant[] {
  const random = new Random(seed);
  const taken = new Map<string, number>();
  return mutants.map((mutant) => ({ mutant, order: random.bits() })).sort((a, b) =>
    a.order - b.order
  )
    .map(({ mutant }) => ({
      mutant,
      turn: taken.set(mutant.owner, (taken.get(mutant.owner) ?? 0) + 1).get(mutant.owner)!,
    }))
    .sort((a, b) => a.turn - b.turn).map(({ mutant }) => mutant);
}

function chosen(all: Mutant[], args: Arguments): Mutant[] {
  const owners = [...new Set(all.map(({ owner }) => owner))];
  const functions = args.read(
    "function",
    (text) => text.split(",").map((name) => oneOf("function", name, owners)),
  );
  const lines = args.read("line", (text) => text.split(",").map((line) => readCount(line)));
  return all.filter(({ owner, line }) =>
    (functions?.includes(owner) ?? true) && (lines?.includes(line) ?? true)
  );
}

function describe({ before, after }: Mutant): string {
  const short = (text: string) => text.replace(/\s+/g, " ").replace(/^(.{57}).{4,}$/, "$1...");
  return after === "" ? `dropped ${short(before)}` : `${short(before)} -> ${short(after)}`;
}

export default {
  options: {
    kernel: TARGET_OPTIONS.kernel,
    count: ["N", "Stop after fuzzing this many mutants, spread over the functions (default: all)"],
    function: ["NAME,...", "Only these functions"],
    line: ["N,...", "Only these lines"],
    time: ["TIME", "How long each mutant is fuzzed, on one core (default 4s)"],
    workers: ["N", "How many mutants at once (default: one for each core)"],
    seed: ["N", "For the choice of mutants and for fuzzing (default 1)"],
    "keep-going": ["", "Do not stop at a mutant's first finding, to see how many it gives"],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --function fpu_signal_copyin",
  async run(args) {
    const { path, bytes } = readKernel(args.needs("kernel"));
    const source = Buffer.from(bytes).toString("latin1");
    const signal = interruption();
    const seed = args.count("seed") ?? 1;
    const options = {
      seed,
      seconds: args.seconds("time") ?? DEFAULT_SECONDS,
      failFast: !args.has("keep-going"),
      signal,
    };
    const queue = spread(chosen(mutantsOf(source), args), seed);
    const [wanted, total] = [args.count("count", undefined, 1) ?? Infinity, queue.length];
    const workers = args.count("workers", MAX_WORKERS, 1) ?? navigator.hardwareConcurrency;

    const built = new Set<string>();
    const original = await tryVersion(path, source, built, options);
    if (original.kind === "invalid") throw original.error;
    const { findings: [fault], fixed: alreadyFixed } =
      (original as Extract<typeof original, { kind: "fuzzed" }>).summary;
    if (fault) {
      throw new InputError(`${path} has a finding before any fault is planted: ${fault.summary}`);
    }

    const tried: Tried[] = [];
    const discarded = { "invalid": 0, "same code": 0 };
    let started = 0;
    await Promise.all(Array.from({ length: workers }, async () => {
      for (let mutant; started < wanted && !signal.aborted && (mutant = queue.shift());) {
        started++;
        const fate = await tryVersion(path, applyMutant(source, mutant), built, options);
        if (signal.aborted) return;
        if (fate.kind !== "fuzzed") {
          discarded[fate.kind]++;
          started--;
          continue;
        }
        const { owner, line, operator } = mutant;
        const { seconds, findings, fixed } = fate.summary;
        tried.push({
          function: owner,
          line,
          operator,
          change: describe(mutant),
          seconds,
          findings: findings.map(({ summary }) => summary),
          fixed: fixed.filter((id) => !alreadyFixed.includes(id)),
        });
        if (!isLive() && tried.length % PLAIN_PROGRESS_EVERY !== 0) continue;
        showStatus(
          `${count(tried.length)} fuzzed, ${count(queue.length)} of ${
            count(total)
          } candidates left`,
        );
      }
    }));
    clearStatus();

    tried.sort((a, b) => a.line - b.line || a.change.localeCompare(b.change));
    const survivors = tried.filter(({ findings }) => findings.length === 0);
    const times = tried.filter(({ findings }) => findings.length > 0).map(({ seconds }) => seconds)
      .sort((a, b) => a - b);
    const [median, slowest] = [times[times.length >> 1] ?? 0, times.at(-1) ?? 0];
    const functions = new Set(tried.map((one) => one.function)).size;
    if (args.has("json")) {
      sayJson({
        mutants: tried.length,
        functions,
        caught: times.length,
        median,
        slowest,
        discarded,
        survivors,
        tried,
      });
    } else {
      saySection(
        plural(survivors.length, "survivor"),
        table(survivors.map((one) => [
          `${one.function}:${one.line}`,
          one.operator,
          one.change + (one.fixed.length > 0 ? ` (fixes ${one.fixed.join(" ")})` : ""),
        ])),
      );
      say(
        `${count(times.length)} of ${plural(tried.length, "mutant")} caught in ${
          plural(functions, "function")
        }: ` +
          `median ${median.toFixed(2)} s, slowest ${slowest.toFixed(2)} s`,
        `Not counted: ${count(discarded.invalid)} that do not compile, ${
          count(discarded["same code"])
        } that give code already tried`,
      );
    }
    return survivors.length > 0 ? 1 : 0;
  },
} satisfies Command;
