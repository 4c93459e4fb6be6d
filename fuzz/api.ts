// Campaigns from scripts.
import { AssertionError } from "node:assert";
import { printable, within } from "../lib/base/text.ts";
import { parseCaseFile } from "../lib/cases/read.ts";
import type { TestCase } from "../lib/cases/types.ts";
import { formatCaseFile, plainCase } from "../lib/cases/write.ts";
import { Campaign } from "./campaign/campaign.ts";
import {
  checkOptions,
  type FuzzOptions,
  type FuzzSummary,
  randomSeed,
} from "./campaign/options.ts";
import { inProcess } from "./campaign/runner.ts";
import { readAccepted } from "./accepted/file.ts";
import { refuseOldDeno, requireDeno } from "./host/runtime.ts";
import type { JudgingOptions } from "./judge/terms.ts";
import { type Implementation, implementationTarget } from "./targets/implementation.ts";
import { oracleTarget } from "./targets/target.ts";

/**
 * Runs a campaign. It needs no permission unless an option names a file, a command or workers.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { fuzz } from "@fpu-oracle/fpu-oracle";
 *
 * const { cases, findings } = await fuzz({ seed: 1, cases: 500 });
 * assert.deepEqual([cases, findings], [500, []]);
 * ```
 */
export async function fuzz(options: FuzzOptions = {}): Promise<FuzzSummary> {
  refuseOldDeno();
  checkOptions(options);
  const { implementation, kernel, module, exec, workers, out, state, accepted } = options;
  const runner = (kernel ?? module ?? exec ?? workers) === undefined
    ? inProcess(() => ({
      targets: [implementation ? implementationTarget(implementation) : oracleTarget()],
    }))
    : undefined;
  if (runner && (out ?? state) === undefined && typeof accepted !== "string") {
    const entries = accepted && within("accepted", () => readAccepted(accepted));
    const seeded = { ...options, accepted: undefined, entries, seed: options.seed ?? randomSeed() };
    return await new Campaign(seeded, [runner]).run();
  }
  for (const [name, value] of Object.entries({ kernel, module, exec, workers, state })) {
    if (value !== undefined) requireDeno(`The option ${name}`);
  }
  // Loaded only now, as most scripts never need it.
  const { launch } = await import("./campaign/launch.ts");
  return await launch(options, runner);
}

/**
 * Fuzzes an implementation, and throws an AssertionError that holds the minimal case of its first
 * fault. By default it runs 5,000 cases of seed 1, so a test gives the same result every time.
 */
export async function assertConforms(
  implementation: Implementation,
  options: Pick<FuzzOptions, "seed" | "cases" | "cpu"> & JudgingOptions = {},
): Promise<void> {
  const { findings: [finding], target, seed, stale } = await fuzz({
    seed: 1,
    cases: 5000,
    ...options,
    implementation,
    failFast: true,
  });
  for (const entry of stale) {
    console.warn(printable(`fpu-oracle: an accepted entry no longer matches anything: ${entry}`));
  }
  if (!finding) return;
  const lines = [`${target} does not conform (seed ${seed})`, finding.summary, ...finding.details];
  throw new AssertionError({ message: printable(`${lines.join("\n  ")}\n\n${finding.caseFile}`) });
}

/** The cases of a case file. Throws an InputError that names the case and the field at fault. */
export function parseCases(file: string | Uint8Array): TestCase[] {
  return parseCaseFile(file).cases.map((c) => plainCase(c));
}

/** The text of a case file. */
export function formatCases(cases: readonly TestCase[]): string {
  return formatCaseFile(cases);
}
