// Stores what a release writes and promises, by running it:
//   FPU_C=PATH deno run -A releases/record.ts CHECKOUT
import assert from "node:assert/strict";
import fs from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { writeFiles } from "../fuzz/host/compiler.ts";
import { inScratch, jsonFilesIn } from "../fuzz/host/files.ts";
import { assertExit, FPU_C, textOf } from "../fuzz/host/testing.ts";
import type { Finding, TestCase } from "../mod.ts";
import { formatSurface, kernelSurfaceOf, surfaceOf } from "./surface.ts";
import { type Campaign, CAMPAIGNS, tasksOf, User } from "./user.ts";

assert.ok(FPU_C && Deno.args.length === 1, "Set FPU_C, and name a checkout of the release");
const checkout = resolve(Deno.args[0]);
const { version } = JSON.parse(textOf(join(checkout, "deno.json")));
const stored = join(import.meta.dirname!, version.replace(/\.0$/, ""), "stored");
const tasks = tasksOf(checkout);

/** The shortest cases of its corpus that have, between them, each operation and each field. */
async function caseFile(): Promise<string> {
  const release = await import(pathToFileURL(join(checkout, "mod.ts")).href);
  const sizeOf = (c: TestCase) => release.formatCases([c]).length;
  const cases: TestCase[] = jsonFilesIn(join(checkout, "corpus"))
    .flatMap((file) => release.parseCases(textOf(file))).sort((a, b) => sizeOf(a) - sizeOf(b));
  const seen = new Set<string>();
  return release.formatCases(cases.filter((c) => {
    const before = seen.size;
    for (const key of Object.keys({ ...c, ...c.hardware })) seen.add(`case ${key}`);
    for (const step of c.steps) {
      for (const key of [step.op, ...Object.keys(step)]) seen.add(key);
      for (const key in step.expect) seen.add(`expect ${key}`);
    }
    return seen.size > before;
  }));
}

async function storeCampaign(user: User, campaign: Campaign): Promise<void> {
  const { name, isMeant } = campaign;
  const at = (file: string) => join(user.folder, name, file);
  const work = "--seed 1 --cases 3000";
  // It stops early, which keeps the checkpoint small.
  const { json } = assertExit(await user.fuzz(campaign, `${work} --fail-fast --state ${name}`), 1);
  const { seed, cases, steps, kept, findings } = json;
  const summary = { seed, cases, steps, kept, findings: findings.map(({ id }: Finding) => id) };
  Deno.writeTextFileSync(at("summary.json"), `${JSON.stringify(summary)}\n`);
  if (isMeant && tasks.accept) {
    assertExit(await user.fuzz(campaign, work), 1);
    const accept = `accept ${name}/findings --reason meant --accepted ${name}/accepted.json`;
    assertExit(await user.run(accept), 0);
    assertExit(await user.fuzz(campaign, `${work} --accepted ${name}/accepted.json`), 0);
  }
  Deno.writeFileSync(at("campaign.fcf.gz"), gzipSync(Deno.readFileSync(at("campaign.fcf"))));
  Deno.removeSync(at("campaign.fcf"));
  fs.cpSync(at(""), join(stored, name), { recursive: true });
}

fs.rmSync(stored, { recursive: true, force: true });
await inScratch(async (folder) => {
  const user = new User(folder, checkout, tasks);
  for (const campaign of CAMPAIGNS) await storeCampaign(user, campaign);
  writeFiles(stored, {
    "cases.json": await caseFile(),
    "tasks.json": `${JSON.stringify(tasks, null, 2)}\n`,
    "surface.txt": formatSurface(await surfaceOf(user)),
    "kernel-surface.txt": formatSurface(await kernelSurfaceOf(user)),
  });
});
