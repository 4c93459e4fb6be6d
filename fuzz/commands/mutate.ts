import { expected } from "../../lib/base/json.ts";
import { InputError, oneOf, plural } from "../../lib/base/text.ts";
import { MAX_WORKERS } from "../campaign/options.ts";
import { Random } from "../generate/random.ts";
import { readBase } from "../kernel/base.ts";
import { buildKernel, digestOfSource } from "../kernel/build.ts";
import { BUILDS } from "../kernel/checks.ts";
import { type KernelSource, readKernel } from "../kernel/source.ts";
import { RELEASE_OPERATORS } from "../mutation/contract.ts";
import { applyMutant, KINDS, type Mutant, mutantsOf, spread } from "../mutation/operators.ts";
import { type Planted, type Score, scoreOf, type Tried } from "../mutation/score.ts";
import { RARE_BRANCH } from "../mutation/subtle.ts";
import { digestOfCode, type Fuzzed, type Trial, tryVersion } from "../mutation/version.ts";
import { hunksBetween, isChanged } from "../patch/hunks.ts";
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

const MUTANT_SECONDS = { usual: 4, rare: 10, afterFinding: 1 };
const PLAIN_PROGRESS_EVERY = 50;

function readRange(text: string): [from: number, to: number] {
  const [from, to = from, extra] = text.trim().split("-");
  if (!from || !to || extra !== undefined || readCount(from) > readCount(to)) {
    throw expected("a line or a range, such as 1250 or 1250-1300", text);
  }
  return [readCount(from), readCount(to)];
}

function chosen(kernel: KernelSource, args: Arguments): Mutant[] {
  const all = mutantsOf(kernel.text);
  const list = <T>(option: string, read: (text: string) => T) =>
    args.read(option, (text) => text.split(",").map(read));
  const owners = [...new Set(all.map(({ owner }) => owner))];
  const functions = list("function", (name) => oneOf("function", name.trim(), owners));
  const kinds = list("kind", (name) => oneOf("kind", name.trim(), KINDS));
  const ranges = list("line", readRange);
  const hunks = args.has("base")
    ? hunksBetween(readBase(args.needs("base"), kernel).source.text, kernel.text)
    : undefined;
  return all.filter(({ owner, line, operator }) =>
    (kinds?.includes(operator) ?? true) && (functions?.includes(owner) ?? true) &&
    (ranges?.some(([from, to]) => line >= from && line <= to) ?? true) &&
    (!hunks || isChanged(hunks, line))
  );
}

function describe({ owner, line, operator, before, after }: Mutant): Planted {
  const short = (text: string) => text.replace(/\s+/g, " ").replace(/^(.{57}).{4,}$/, "$1...");
  const change = after === "" ? `dropped ${short(before)}` : `${short(before)} -> ${short(after)}`;
  return { function: owner, line, operator, change };
}

function noMutants(args: Arguments, why: string): InputError {
  const where = args.has("base")
    ? `the lines that changed since ${args.text("base")}`
    : "the chosen lines";
  return new InputError(`No mutant to try: ${why} ${where}`);
}

/** The file as it is. A finding here would be put down to every mutant. */
async function checkOriginal(kernel: KernelSource, trial: Trial): Promise<Fuzzed> {
  const fate = await tryVersion(kernel, trial);
  if (fate.kind === "invalid") throw fate.error;
  if (fate.kind === "error") throw new Error(fate.reason);
  const [fault] = fate.summary.findings;
  if (!fault) return fate;
  throw new InputError(
    `${kernel.path} has a finding before any fault is planted: ${fault.summary}. If it is meant to differ, add --base`,
  );
}

function show(
  score: Score,
  discarded: Record<string, number>,
  errors: readonly (Planted & { reason: string })[],
): void {
  const row = (
    one: Planted,
    more: string,
  ) => [`${one.function}:${one.line}`, one.operator, one.change + more];
  const remarks = ({ needs, fixed }: Tried) =>
    (needs ? ` (differs only with ${needs})` : "") +
    (fixed.length > 0 ? ` (fixes ${fixed.join(" ")})` : "");
  saySection(
    plural(score.survivors.length, "survivor"),
    table(score.survivors.map((one) => row(one, remarks(one)))),
  );
  saySection(
    "By kind",
    table(
      score.kinds.map((
        { kind, caught, mutants, slowest },
      ) => [kind, `${caught} of ${mutants}`, `slowest ${slowest.toFixed(2)} s`]),
    ),
  );
  if (errors.length > 0) {
    saySection(
      plural(errors.length, "internal error"),
      table(errors.map((one) => row(one, `: ${one.reason}`))),
    );
  }
  say(
    `${count(score.caught)} of ${plural(score.mutants, "mutant")} caught in ${
      plural(score.functions, "function")
    }: ` +
      `median ${score.median.toFixed(2)} s, slowest ${score.slowest.toFixed(2)} s`,
    `Not counted: ${count(discarded.invalid)} that do not compile, ${
      count(discarded["same code"])
    } that give code already tried`,
  );
}

export default {
  options: {
    ...KERNEL_OPTIONS,
    base: ["X", "Only the lines that changed since this fpu.c, checkout or git revision"],
    count: ["N", "Stop after fuzzing this many mutants, spread over the functions (default: all)"],
    function: ["NAME,...", "Only these functions"],
    kind: ["NAME,...", "Only these kinds of fault, such as 'guard dropped'"],
    line: ["N,N-M,...", "Only these lines, or ranges of lines"],
    time: [
      "TIME",
      "How long each mutant is fuzzed, on one core (default 4s, and 10s for a rare branch)",
    ],
    workers: ["N", "How many mutants at once (default: one for each core)"],
    seed: ["N", "For the choice of mutants and for fuzzing (default 1)"],
    "keep-going": [
      "",
      "Give a mutant all its time, and not just one second after its first finding",
    ],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --base HEAD",
  async run(args) {
    const kernel = readKernel(args.needs("kernel"), args.text("cflags"));
    const [signal, seed] = [interruption(), args.count("seed") ?? 1];
    const queue = spread(chosen(kernel, args), new Random(seed));
    const [wanted, total] = [args.count("count", undefined, 1) ?? Infinity, queue.length];
    const workers = args.count("workers", MAX_WORKERS, 1) ?? navigator.hardwareConcurrency;
    const seconds = args.seconds("time");
    if (total === 0) throw noMutants(args, "no fault can be planted in");
    const trial: Trial = {
      seed,
      seconds: seconds ?? MUTANT_SECONDS.usual,
      afterFinding: args.has("keep-going") ? Infinity : MUTANT_SECONDS.afterFinding,
      // A patch may differ from its base on purpose, so its mutants are compared with the patch itself.
      bases: args.has("base") ? await buildKernel(kernel, await digestOfSource(kernel)) : undefined,
      signal,
    };
    const original = await checkOriginal(kernel, trial);
    const seen = new Set(await Promise.all(BUILDS.map((build) => digestOfCode(kernel, build))));

    const [tried, errors] = [[] as Tried[], [] as (Planted & { reason: string })[]];
    const discarded = { "invalid": 0, "same code": 0 };
    function discard(why: keyof typeof discarded): false {
      discarded[why]++;
      return false;
    }
    /** Returns whether it counts. */
    async function tryMutant(mutant: Mutant): Promise<boolean> {
      const source = { ...kernel, text: applyMutant(kernel.text, mutant) };
      const digest = await digestOfCode(
        source,
        mutant.operator in RELEASE_OPERATORS ? "release" : "debug",
      );
      if (digest && seen.has(digest)) return discard("same code");
      seen.add(digest);
      const isRare = mutant.operator === RARE_BRANCH && seconds === undefined;
      const fate = digest &&
        await tryVersion(source, isRare ? { ...trial, seconds: MUTANT_SECONDS.rare } : trial);
      if (signal.aborted) return false;
      if (!fate || fate.kind === "invalid") return discard("invalid");
      if (fate.kind === "error") errors.push({ ...describe(mutant), reason: fate.reason });
      else {
        const { findings, fixed, notes } = fate.summary;
        tried.push({
          ...describe(mutant),
          seconds: fate.seconds,
          findings: findings.map(({ summary }) => summary),
          needs: notes[0]?.needs,
          fixed: fixed.filter((id) => !original.summary.fixed.includes(id)),
        });
      }
      if (canRedraw() || tried.length % PLAIN_PROGRESS_EVERY === 0) {
        showStatus(
          `${count(tried.length)} fuzzed, ${count(queue.length)} of ${
            count(total)
          } candidates left`,
        );
      }
      return true;
    }

    let started = 0;
    await Promise.all(Array.from({ length: workers }, async () => {
      for (let mutant; started < wanted && !signal.aborted && (mutant = queue.shift());) {
        started++;
        if (!await tryMutant(mutant)) started--;
      }
    }));
    clearStatus();
    if (tried.length + errors.length === 0 && !signal.aborted) {
      throw noMutants(args, "no fault that compiles changes the code of");
    }

    const score = scoreOf(tried);
    if (args.has("json")) sayJson({ ...score, discarded, errors });
    else show(score, discarded, errors);
    return errors.length > 0 ? 2 : unlessStopped(signal, score.survivors.length > 0 ? 1 : 0);
  },
} satisfies Command;
