// The folder of `--out`: a case file for each finding, and kept cases under kept/.
import { basename, join } from "node:path";
import { InputError, within } from "../../lib/base/text.ts";
import { type CaseFile, parseCaseFile } from "../../lib/cases/read.ts";
import type { TestCase } from "../../lib/cases/types.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import type { Finding } from "../findings/finding.ts";
import { jsonFilesIn, readFile, statOf, writeAtomically } from "../host/files.ts";
import type { Store } from "./campaign.ts";

export function readCaseFileAt(path: string): CaseFile {
  const bytes = readFile(path);
  return within(path, () => parseCaseFile(bytes));
}

export function keptFilesIn(folder: string): string[] {
  return jsonFilesIn(join(folder, "kept"));
}

export function saveKept(folder: string, name: string, cases: readonly TestCase[]): void {
  writeAtomically(join(folder, "kept", `${name}.json`), formatCaseFile(cases));
}

export function saveFinding(
  folder: string,
  { id, caseFile }: Pick<Finding, "id" | "caseFile">,
): string {
  const file = join(folder, `${basename(id)}.json`);
  writeAtomically(file, caseFile);
  return file;
}

/**
 * What earlier campaigns left. A file that is no case file goes to `skipped` and stays as it is.
 * A shard's own kept cases are no seeds, so running a shard again does the same work.
 */
export function readOutFolder(
  folder: string,
  skipped: (error: InputError) => void,
): Pick<Store, "saved" | "seeds"> {
  if (statOf(folder)?.isDirectory === false) throw new InputError(`${folder} is not a folder`);
  const casesIn = (file: string) => {
    try {
      return readCaseFileAt(file).cases.map((c) => ({ file, c: plainCase(c) }));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      skipped(error);
      return [];
    }
  };
  const seedFiles = keptFilesIn(folder).filter((file) => !basename(file).startsWith("shard-"));
  return {
    saved: jsonFilesIn(folder).flatMap(casesIn).map(({ file, c }) => ({
      file,
      json: formatCaseFile([c], {}, true),
    })),
    seeds: seedFiles.flatMap(casesIn).map(({ c }) => toJson(c)),
  };
}

/** A saved finding stays as it is, unless the change that it would accept is no longer the one. */
export function refreshChange({ file, caseFile }: Finding): string {
  const stored = readCaseFileAt(file!);
  const { change, breaks } = JSON.parse(caseFile).finding;
  if (
    stored.finding?.change && change && stored.cases.length === 1 &&
    toJson(stored.finding.change) !== toJson(change)
  ) {
    const finding = { ...stored.finding, change, breaks };
    writeAtomically(
      file!,
      formatCaseFile(stored.cases.map((c) => plainCase(c)), { finding }, true),
    );
  }
  return file!;
}
