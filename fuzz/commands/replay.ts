import { InputError } from "../../lib/base/text.ts";
import { readCaseFile } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import { readCaseFileAt } from "../campaign/out_folder.ts";
import { jsonFilesIn, statOf } from "../host/files.ts";
import { learnVariant } from "../judge/probe.ts";
import { replayCase, type Replayed } from "../judge/replay.ts";
import { openTarget, prepareTarget } from "../targets/open.ts";
import { type Command, JSON_OPTION, TARGET_OPTIONS } from "./command.ts";
import { interruption } from "./signals.ts";
import { say, sayJson, saySection } from "./terminal.ts";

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
    strict: ["", "Known defects fail too"],
    verbose: ["", "Name every case, not only those that fail or that speak"],
    ...JSON_OPTION,
  },
  example: "findings --kernel ~/illumos-gate",
  async run(args) {
    const sources = args.operands.length > 0
      ? args.operands.flatMap(sourcesAt)
      : await builtInCorpus();
    const interrupted = interruption();
    const target = await openTarget(await (await prepareTarget(args.target(), true)).spec());
    const results: (Replayed & { file: string; name: string })[] = [];
    try {
      const variant = await learnVariant(target);
      for (
        const [file, c] of sources.flatMap(([file, cases]) => cases.map((c) => [file, c] as const))
      ) {
        if (interrupted.aborted) throw new InputError("Interrupted");
        const replayed = await replayCase(c, target, variant, args.has("strict"));
        results.push({ file, name: c.name, ...replayed });
        const { result, problems, known, console } = replayed;
        // The corpus has dozens of panics that are meant to be.
        const speaks = console.some((line) =>
          args.operands.length > 0 || !line.includes("] panic: ")
        );
        if (args.has("json") || !(result === "failed" || speaks || args.has("verbose"))) continue;
        const met = known.length > 0 ? [`known defects: ${known.join(" ")}`] : [];
        saySection(`${result.toUpperCase()} ${file}: ${c.name}`, [...problems, ...met, ...console]);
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
    if (args.has("json")) sayJson({ passed, failed, skipped, cases: results });
    else say(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
    return failed > 0 ? 1 : 0;
  },
} satisfies Command;
