import { InputError, plural } from "../../lib/base/text.ts";
import { parseCaseFile, readCaseFile } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import { formatCaseFile, plainCase } from "../../lib/cases/write.ts";
import type { Executor } from "../campaign/jobs.ts";
import { readAcceptedAt } from "../campaign/launch.ts";
import { readCaseFileAt } from "../campaign/out_folder.ts";
import { withRunner } from "../campaign/single.ts";
import { checkOutput, jsonFilesIn, statOf, writeAtomically } from "../host/files.ts";
import { describeAcceptance } from "../accepted/file.ts";
import type { Replayed } from "../judge/replay.ts";
import { termsOf } from "../judge/terms.ts";
import { describeUnjudged, type Unjudged } from "../judge/verdict.ts";
import { lackingIn } from "../kernel/code_map.ts";
import { describeHeaders } from "../kernel/headers.ts";
import { prepareTarget } from "../targets/open.ts";
import {
  type Arguments,
  BASE_OPTION,
  type Command,
  JSON_OPTION,
  JUDGING_OPTIONS,
  JUNIT_OPTION,
  TARGET_OPTIONS,
  warnIfUnchanged,
} from "./command.ts";
import { junitOf } from "./junit.ts";
import { exitOnInterruption } from "./signals.ts";
import { unjudgedLines } from "./summary.ts";
import { say, sayJson, saySection, warn } from "./terminal.ts";

type Source = readonly [file: string, cases: readonly Case[]];
type Result = Replayed & { file: string; name: string };

/** So many cases go to the runner at a time. */
const BATCH = 50;

async function builtInCorpus(): Promise<Source[]> {
  const { CORPUS } = await import("../../corpus/mod.ts");
  return Object.entries(CORPUS).map((
    [name, file],
  ) => [`corpus/${name}.json`, readCaseFile(file).cases]);
}

function sourcesAt(path: string, leftOut: string[]): Source[] {
  const files = statOf(path)?.isDirectory ? jsonFilesIn(path, true, leftOut) : [path];
  if (files.length === 0) {
    const hint = leftOut[0] ? `. Only names that end in .json count, unlike ${leftOut[0]}` : "";
    throw new InputError(`${path} has no case files${hint}`);
  }
  return files.map((file) => [file, readCaseFileAt(file).cases]);
}

function show(
  { file, name, result, problems, notes, known, console }: Result,
  args: Arguments,
): void {
  // The corpus has dozens of panics that are meant to be, and its races are known.
  const speaks = args.operands.length > 0
    ? console.length + notes.length > 0
    : console.some((line) => !line.includes("] panic: ")) ||
      notes.some((note) => !note.startsWith("step "));
  if (args.has("json") || !(result === "failed" || speaks || args.has("verbose"))) return;
  const defects = known.length > 0 ? [`known defects: ${known.join(" ")}`] : [];
  saySection(`${result.toUpperCase()} ${file}: ${name}`, [
    ...problems,
    ...notes.map((note) => `note: ${note}`),
    ...defects,
    ...console,
  ]);
}

async function replayAll(
  runner: Executor,
  name: string,
  sources: readonly Source[],
  args: Arguments,
): Promise<{ results: Result[]; met: Set<number>; unjudged: Record<string, number> }> {
  const required = await runner.call("casesOfFixed");
  const all: readonly Source[] = [
    ...sources,
    ...required ? [["--fixed", parseCaseFile(required).cases] as const] : [],
  ];
  const [results, met] = [[] as Result[], new Set(await runner.call("entriesShown"))];
  const unjudged: Partial<Record<Unjudged, number>> = {};
  for (const [file, cases] of all) {
    for (let i = 0; i < cases.length; i += BATCH) {
      const batch = cases.slice(i, i + BATCH);
      const done = await runner.call(
        "replay",
        formatCaseFile(batch.map((c) => plainCase(c)), {}, true),
      );
      for (const index of done.accepted) met.add(index);
      for (const [reason, n] of Object.entries(done.unjudged) as [Unjudged, number][]) {
        unjudged[reason] = (unjudged[reason] ?? 0) + n;
      }
      for (const [n, one] of done.results.entries()) {
        results.push({ file, name: batch[n].name, ...one });
        show(results.at(-1)!, args);
      }
    }
  }
  if (results.length > 0 && results.every(({ result }) => result === "skipped")) {
    throw new InputError(`No case can run: ${name} lacks an operation or the data model of each`);
  }
  return { results, met, unjudged: describeUnjudged(unjudged) };
}

export default {
  operands: "[PATH...]",
  options: {
    ...TARGET_OPTIONS,
    ...BASE_OPTION,
    ...JUDGING_OPTIONS,
    verbose: ["", "Name every case, not only those that fail or that speak"],
    ...JUNIT_OPTION,
    ...JSON_OPTION,
  },
  example: "findings --kernel ~/illumos-gate",
  async run(args) {
    const [leftOut, started, junit] = [[] as string[], performance.now(), args.text("junit")];
    const sources = args.operands.length > 0
      ? args.operands.flatMap((path) => sourcesAt(path, leftOut))
      : await builtInCorpus();
    exitOnInterruption();
    const { accepted, ...judging } = args.judging();
    const entries = readAcceptedAt(accepted);
    termsOf(judging);
    if (junit !== undefined) checkOutput(junit);
    const target = await prepareTarget(args.target());
    warnIfUnchanged(target);
    for (const path of leftOut) {
      warn(
        `Left out ${path}: a folder is searched only for names that end in .json and are not hidden`,
      );
    }
    const replay = (runner: Executor, name: string) => replayAll(runner, name, sources, args);
    const { results, met, unjudged } = await withRunner(target, { ...judging, entries }, replay);

    const [passed, failed, skipped] = ["passed", "failed", "skipped"].map((kind) =>
      results.filter(({ result }) => result === kind).length
    );
    const stale = entries.filter((_, i) => !met.has(i)).map(describeAcceptance);
    const [spec, headers] = [
      await target.spec(),
      target.source?.headers && describeHeaders(target.source.headers),
    ];
    const unchecked = spec.kind === "kernel" ? lackingIn(spec.libraries) : [];
    if (args.has("json")) {
      sayJson({
        passed,
        failed,
        skipped,
        cases: results,
        stale,
        unchecked,
        headers,
        unjudged,
        leftOut,
      });
    } else {
      const totals = [
        `${passed} passed, ${failed} failed`,
        skipped && `${skipped} skipped`,
        leftOut.length && `${plural(leftOut.length, "file")} left out`,
      ];
      if (headers) warn(`headers: ${headers}`);
      say(
        ...stale.map((entry) => `stale: no longer matches anything: ${entry}`),
        ...unchecked.map((check) => `unchecked: ${check}: the compiler lacks the flags`),
        ...unjudgedLines(unjudged).map((line) => `unjudged: ${line}`),
        totals.filter(Boolean).join(", "),
      );
    }
    if (junit !== undefined) {
      const tests = results.map(({ file, name, result, problems, notes, console }) => ({
        suite: file,
        name,
        outcome: ({ failed: "failure", skipped: "skipped", passed: undefined } as const)[result],
        message: problems[0] ?? "the target lacks an operation or the data model",
        lines: [...problems, ...notes, ...console],
      }));
      writeAtomically(
        junit,
        junitOf("fpu-oracle replay", tests, (performance.now() - started) / 1000),
      );
    }
    return failed > 0 ? 1 : 0;
  },
} satisfies Command;
