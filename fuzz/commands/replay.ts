import { InputError } from "../../lib/base/text.ts";
import { readCaseFile } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import { readAcceptedAt } from "../campaign/launch.ts";
import { readCaseFileAt } from "../campaign/out_folder.ts";
import { replayClientCase } from "../clients/judge.ts";
import { Survey } from "../findings/survey.ts";
import { jsonFilesIn, statOf } from "../host/files.ts";
import { describeAcceptance } from "../judge/accepted.ts";
import type { Change } from "../judge/change.ts";
import { learnVariant, pinnedProbes } from "../judge/probe.ts";
import { replayCase, type Replayed } from "../judge/replay.ts";
import { termsOf } from "../judge/terms.ts";
import { readLibrary } from "../kernel/code_map.ts";
import { describeHeaders } from "../kernel/headers.ts";
import { openTarget, prepareTarget } from "../targets/open.ts";
import { supports } from "../targets/target.ts";
import { type Command, JSON_OPTION, JUDGING_OPTIONS, TARGET_OPTIONS } from "./command.ts";
import { exitOnInterruption } from "./signals.ts";
import { say, sayJson, saySection, warn } from "./terminal.ts";

type Source = readonly [file: string, cases: readonly Case[]];

async function builtInCorpus(): Promise<Source[]> {
  const { CORPUS } = await import("../../corpus/mod.ts");
  return Object.entries(CORPUS).map((
    [name, file],
  ) => [`corpus/${name}.json`, readCaseFile(file).cases]);
}

function sourcesAt(path: string): Source[] {
  const files = statOf(path)?.isDirectory ? jsonFilesIn(path, true) : [path];
  if (files.length === 0) throw new InputError(`${path} has no case files`);
  return files.map((file) => [file, readCaseFileAt(file).cases]);
}

export default {
  operands: "[PATH...]",
  options: {
    ...TARGET_OPTIONS,
    ...JUDGING_OPTIONS,
    verbose: ["", "Name every case, not only those that fail or that speak"],
    ...JSON_OPTION,
  },
  example: "findings --kernel ~/illumos-gate",
  async run(args) {
    const sources = args.operands.length > 0
      ? args.operands.flatMap(sourcesAt)
      : await builtInCorpus();
    exitOnInterruption();
    const judging = args.judging();
    const entries = readAcceptedAt(judging.accepted);
    const stated = termsOf({ ...judging, changes: entries.map(({ change }) => change) });
    const prepared = await prepareTarget(args.target(), true);
    const spec = await prepared.spec();
    const unchecked = spec.kind === "kernel" ? readLibrary(spec.library).lacking : [];
    const target = await openTarget(spec);
    const results: (Replayed & { file: string; name: string })[] = [];
    let met: Set<Change>;
    try {
      const terms = { ...stated, variant: await learnVariant(target) };
      const pinned = pinnedProbes(target, terms.pinned);
      if (pinned.length > 0) sources.push(["--fixed", pinned]);
      met = await new Survey(target, terms).stillShown();
      for (
        const [file, c] of sources.flatMap(([file, cases]) => cases.map((c) => [file, c] as const))
      ) {
        const replayed = target.kinds && supports(target, c)
          ? await replayClientCase(c, target)
          : await replayCase(c, target, terms, met);
        results.push({ file, name: c.name, ...replayed });
        const { result, problems, notes, known, console } = replayed;
        // The corpus has dozens of panics that are meant to be.
        const speaks = console.some((line) =>
          args.operands.length > 0 || !line.includes("] panic: ")
        );
        if (
          args.has("json") ||
          !(result === "failed" || speaks || notes.length > 0 || args.has("verbose"))
        ) continue;
        const defects = known.length > 0 ? [`known defects: ${known.join(" ")}`] : [];
        saySection(`${result.toUpperCase()} ${file}: ${c.name}`, [
          ...problems,
          ...notes.map((note) => `note: ${note}`),
          ...defects,
          ...console,
        ]);
      }
    } finally {
      await target.close?.();
    }

    const [passed, failed, skipped] = ["passed", "failed", "skipped"]
      .map((kind) => results.filter(({ result }) => result === kind).length);
    if (skipped > 0 && passed + failed === 0) {
      throw new InputError(
        `No case can run: ${target.name} lacks an operation or the data model of each`,
      );
    }
    const stale = entries.filter(({ change }) => !met.has(change)).map(describeAcceptance);
    const headers = prepared.source?.headers && describeHeaders(prepared.source.headers);
    if (!args.has("json")) {
      for (const entry of stale) say(`stale: no longer matches anything: ${entry}`);
      for (const check of unchecked) say(`unchecked: ${check}: the compiler lacks the flags`);
      if (headers) warn(`headers: ${headers}`);
    }
    if (args.has("json")) {
      sayJson({ passed, failed, skipped, cases: results, stale, unchecked, headers });
    } else say(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
    return failed > 0 ? 1 : 0;
  },
} satisfies Command;
