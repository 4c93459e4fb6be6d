import { basename } from "node:path";
import { InputError, plural } from "../../lib/base/text.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { TestCase } from "../../lib/cases/types.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { FeatureSet } from "../campaign/features.ts";
import { keptFilesIn, readCaseFileAt, saveFinding, saveKept } from "../campaign/out_folder.ts";
import { KEPT_FOR_CODE } from "../campaign/progress.ts";
import { shareCause } from "../findings/cause.ts";
import { digestOf, jsonFilesIn, statOf } from "../host/files.ts";
import { type Command, JSON_OPTION } from "./command.ts";
import { say, sayJson } from "./terminal.ts";

interface StoredFinding {
  readonly id: string;
  readonly file: string;
  readonly causes: readonly string[];
  readonly caseFile: string;
  readonly steps: number;
}

function findingsIn(folder: string): StoredFinding[] {
  return jsonFilesIn(folder).map((file) => {
    const { cases, finding } = readCaseFileAt(file);
    const caseFile = formatCaseFile(cases.map((c) => plainCase(c)), { finding }, true);
    // A file that a person put there has no cause, and is a duplicate only of its own copy.
    const causes = [...Array.isArray(finding?.causes) ? finding.causes : [], digestOf(caseFile)];
    const steps = cases.reduce((sum, c) => sum + c.steps.length, 0);
    return { id: basename(file).slice(0, -".json".length), file, causes, caseFile, steps };
  });
}

/** The kept cases that each reach something which none before it does. */
function keptIn(folders: readonly string[]): TestCase[] {
  const features = new FeatureSet();
  // What such a case reaches cannot be told without the target, so only copies are dropped.
  const forCode = new Set<string>();
  const isNewForCode = (c: Case) => {
    const json = toJson(plainCase({ ...c, name: "" }));
    return c.name.startsWith(KEPT_FOR_CODE) && !forCode.has(json) && forCode.add(json);
  };
  return folders.flatMap(keptFilesIn).flatMap((file) => readCaseFileAt(file).cases)
    .filter((c) => features.addCase(c, runCase(c)).length > 0 || isNewForCode(c))
    .map((c, i) =>
      plainCase({
        ...c,
        name: `${c.name.startsWith(KEPT_FOR_CODE) ? KEPT_FOR_CODE : "kept"} ${i + 1}`,
      })
    );
}

export default {
  operands: "DIR...",
  options: {
    out: ["DIR", "Where to join them; what is there stays (default: findings)"],
    ...JSON_OPTION,
  },
  example: "shards/* --out findings",
  run(args) {
    const out = args.text("out") ?? "findings";
    if (args.operands.length === 0) {
      throw new InputError("Name the --out folders of the shards to join");
    }
    for (const folder of args.operands) {
      if (!statOf(folder)?.isDirectory) throw new InputError(`${folder} is not a folder`);
    }
    const joined = findingsIn(out);
    const candidates = args.operands.flatMap(findingsIn)
      .sort((a, b) =>
        a.steps - b.steps || a.caseFile.length - b.caseFile.length || a.id.localeCompare(b.id)
      );
    const kept = keptIn([out, ...args.operands]);
    for (const candidate of candidates) {
      if (joined.some((other) => shareCause(other, candidate))) continue;
      const taken = joined.some(({ id }) => id === candidate.id);
      const id = taken
        ? `${candidate.id}-${digestOf(candidate.caseFile).slice(0, 8)}`
        : candidate.id;
      joined.push({ ...candidate, id, file: saveFinding(out, { ...candidate, id }) });
    }
    if (kept.length > 0) saveKept(out, "merged", kept);

    const findings = joined.map(({ id, file }) => ({ id, file }));
    const total = `${plural(findings.length, "finding")} and ${plural(kept.length, "kept case")}`;
    if (args.has("json")) sayJson({ findings, kept: kept.length });
    else say(...findings.map(({ file }) => file), `${total} in ${out}`);
    return findings.length > 0 ? 1 : 0;
  },
} satisfies Command;
