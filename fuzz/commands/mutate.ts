import { InputError, oneOf, plural } from "../../lib/base/text.ts";
import { MAX_WORKERS } from "../campaign/options.ts";
import { Random } from "../generate/random.ts";
import { readKernel } from "../kernel/source.ts";
import { applyMutant, type Mutant, mutantsOf } from "../mutation/operators.ts";
import { RARE_BRANCH } from "../mutation/subtle.ts";
import { tryVersion } from "../mutation/version.ts";
import { type Arguments, type Command, JSON_OPTION, KERNEL_OPTIONS, readCount } from "./command.ts";
import { interruption, unlessStopped } from "./signals.ts";
import {
  canRedraw,
  clearStatus,
  count,
  say,
  sayJson,
  saySection,
  showStatus,
  table,
} from "./terminal.ts";

const MUTANT_SECONDS = { usual: 4, rare: 10 };
const PLAIN_PROGRESS_EVERY = 50;

interface Tried {
  readonly function: string;
  readonly line: number;
  readonly operator: string;
  readonly change: string;
  /** Spent fuzzing and minimising. */
  readonly seconds: number;
  readonly findings: readonly string[];
  /** What a difference needs that cannot exist, if there is one. */
  readonly needs?: string;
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
  const kinds = args.read(
    "kind",
    (text) =>
      text.split(",").map((name) =>
        oneOf("kind", name.trim(), [...new Set(all.map(({ operator }) => operator))])
      ),
  );
  return all.filter(({ owner, line, operator }) =>
    (kinds?.includes(operator) ?? true) &&
    (functions?.includes(owner) ?? true) && (lines?.includes(line) ?? true)
  );
}

function describe({ before, after }: Mutant): string {
  const short = (text: string) => text.replace(/\s+/g, " ").replace(/^(.{57}).{4,}$/, "$1...");
  return after === "" ? `dropped ${short(before)}` : `${short(before)} -> ${short(after)}`;
}

export default {
  options: {
    ...KERNEL_OPTIONS,
    count: ["N", "Stop after fuzzing this many mutants, spread over the functions (default: all)"],
    function: ["NAME,...", "Only these functions"],
    kind: ["NAME,...", "Only these kinds of fault, such as 'guard dropped'"],
    line: ["N,...", "Only these lines"],
    time: [
      "TIME",
      "How long each mutant is fuzzed, on one core (default 4s, and 10s for a rare branch)",
    ],
    workers: ["N", "How many mutants at once (default: one for each core)"],
    seed: ["N", "For the choice of mutants and for fuzzing (default 1)"],
    "keep-going": ["", "Do not stop at a mutant's first finding, to see how many it gives"],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --function fpu_signal_copyin",
  async run(args) {
    const kernel = readKernel(args.needs("kernel"), args.text("cflags"));
    const { path, text: source } = kernel;
    const signal = interruption();
    const seed = args.count("seed") ?? 1;
    const options = {
      seed,
      seconds: args.seconds("time") ?? MUTANT_SECONDS.usual,
      failFast: !args.has("keep-going"),
      signal,
    };
    const queue = spread(chosen(mutantsOf(source), args), seed);
    const [wanted, total] = [args.count("count", undefined, 1) ?? Infinity, queue.length];
    const workers = args.count("workers", MAX_WORKERS, 1) ?? navigator.hardwareConcurrency;

    const built = new Set<string>();
    const original = await tryVersion(kernel, built, options);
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
        const limit = mutant.operator === RARE_BRANCH && !args.has("time")
          ? MUTANT_SECONDS.rare
          : options.seconds;
        const fate = await tryVersion({ ...kernel, text: applyMutant(source, mutant) }, built, {
          ...options,
          seconds: limit,
        });
        if (signal.aborted) return;
        if (fate.kind !== "fuzzed") {
          discarded[fate.kind]++;
          started--;
          continue;
        }
        const { owner, line, operator } = mutant;
        const { seconds, findings, fixed, notes } = fate.summary;
        tried.push({
          function: owner,
          line,
          operator,
          change: describe(mutant),
          seconds,
          findings: findings.map(({ summary }) => summary),
          needs: notes[0]?.needs,
          fixed: fixed.filter((id) => !alreadyFixed.includes(id)),
        });
        if (!canRedraw() && tried.length % PLAIN_PROGRESS_EVERY !== 0) continue;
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
    const kinds = [...Map.groupBy(tried, ({ operator }) => operator)].sort(([a], [b]) =>
      a.localeCompare(b)
    ).map(([kind, all]) => {
      const caught = all.filter(({ findings }) => findings.length > 0);
      return {
        kind,
        mutants: all.length,
        caught: caught.length,
        slowest: Math.max(0, ...caught.map(({ seconds }) => seconds)),
      };
    });
    if (args.has("json")) {
      sayJson({
        mutants: tried.length,
        functions,
        caught: times.length,
        median,
        slowest,
        discarded,
        kinds,
        survivors,
        tried,
      });
    } else {
      saySection(
        plural(survivors.length, "survivor"),
        table(survivors.map((one) => [
          `${one.function}:${one.line}`,
          one.operator,
          one.change + (one.needs ? ` (differs only with ${one.needs})` : "") +
          (one.fixed.length > 0 ? ` (fixes ${one.fixed.join(" ")})` : ""),
        ])),
      );
      saySection(
        "By kind",
        table(
          kinds.map((
            one,
          ) => [
            one.kind,
            `${one.caught} of ${one.mutants}`,
            `slowest ${one.slowest.toFixed(2)} s`,
          ]),
        ),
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
    return unlessStopped(signal, survivors.length > 0 ? 1 : 0);
  },
} satisfies Command;
