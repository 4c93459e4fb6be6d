// What the tests of fairness share. Many changes go into one file, as a build costs seconds.
import assert from "node:assert/strict";
import type { Finding } from "../findings/finding.ts";
import { shrink } from "../findings/shrink.ts";
import { edited, type SourceEdit } from "../host/edits.ts";
import { inScratch } from "../host/files.ts";
import { assertExit, editedKernel, FPU_C, type Ran, summariesOf } from "../host/testing.ts";
import { hunksBetween, rangeOf } from "../patch/hunks.ts";

/** Each change is some edits, under a name. */
export type Changes = Record<string, readonly SourceEdit[]>;

/** One test that needs the real fpu.c. Each step has a scratch folder, and is ignored if it is false. */
export function kernelSteps(
  name: string,
  steps: Record<string, false | ((folder: string) => Promise<void>)>,
): void {
  Deno.test({
    name,
    ignore: FPU_C === "",
    async fn(t) {
      for (const [name, run] of Object.entries(steps)) {
        const fn = () => inScratch(async (folder) => run && await run(Deno.realPathSync(folder)));
        await t.step({ name, ignore: !run, fn: async () => void await fn() });
      }
    },
  });
}

export function editsOf(
  changes: Changes,
  names: readonly string[] = Object.keys(changes),
): SourceEdit[] {
  return names.flatMap((name) => changes[name]);
}

/** Judges a file with all the changes. If that fails, the error names the fewest that do. */
export async function assertAllPass(
  folder: string,
  changes: Changes,
  judge: (kernel: string, names: readonly string[]) => Promise<Ran>,
  before: readonly SourceEdit[] = [],
): Promise<Ran> {
  const attempt = (names: readonly string[]) =>
    judge(editedKernel(folder, ...before, ...editsOf(changes, names)), names);
  let failed = await attempt(Object.keys(changes));
  if (failed.code === 0) return assertExit(failed, 0);
  const fewest = await shrink(Object.keys(changes), async (names) => {
    const ran = await attempt(names);
    if (ran.code !== 0) failed = ran;
    return ran.code !== 0;
  });
  const why = failed.code === 1 ? summariesOf(failed) : [failed.stderr];
  assert.fail([`Fails with: ${fewest.join("; ") || "no change at all"}`, ...why].join("\n"));
}

/**
 * Each of the changes is to blame for some finding, and no finding names any other lines. `without`
 * gives the edits of a file that is the target but for that one change.
 */
export function assertBlames(
  findings: readonly Finding[],
  target: string,
  names: readonly string[],
  without: (name: string) => readonly SourceEdit[],
): void {
  const [shipped, text] = [FPU_C, target].map((path) => Deno.readTextFileSync(path));
  const lines = names.map((name) =>
    hunksBetween(edited(shipped, ...without(name)), text).map(rangeOf)
  );
  const blamed = findings.flatMap(({ summary, hunks = [] }) => {
    const owners = hunks.map(({ from, to }) =>
      names.find((_, i) => lines[i].some((own) => own.from <= to && from <= own.to))
    );
    assert.ok(owners.length > 0 && owners.every(Boolean), `${summary}: ${JSON.stringify(hunks)}`);
    return owners;
  });
  assert.deepEqual(names.filter((name) => !blamed.includes(name)), [], "no finding names these");
}
