// @ts-nocheck: these tests have no type annotations
// What users wrote against each release, and what that release stored for them, on today's code.
import assert from "node:assert/strict";
import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import { decodeCheckpoint } from "../fuzz/campaign/checkpoint.ts";
import { assertExit, kernelTest, processTest, ROOT, textOf } from "../fuzz/host/testing.ts";
import { readCase } from "../lib/cases/read.ts";
import { formatCases, parseCases } from "../mod.ts";
import { kernelSurfaceOf, missingFrom, surfaceOf } from "./surface.ts";
import { CAMPAIGNS, User } from "./user.ts";

/** Newest first. `deno test` checks the types of each program, as it is imported by name. */
const PROGRAMS = {
  "0.2": () => import("./0.2/program.ts"),
  "0.1": () => import("./0.1/program.ts"),
};
const RELEASES = Object.keys(PROGRAMS);

const stored = (release, file = "") => `${ROOT}releases/${release}/stored/${file}`;
const storedJson = (release, file) => JSON.parse(textOf(stored(release, file)));
const checkpointOf = (release, name) =>
  gunzipSync(fs.readFileSync(stored(release, `${name}/campaign.fcf.gz`)));

/** Each command has only the permissions that its first release gave it. */
function userIn(folder) {
  const tasks = Object.assign({}, ...RELEASES.map((release) => storedJson(release, "tasks.json")));
  return new User(folder, ROOT, tasks);
}

function assertKept(today, file) {
  for (const release of RELEASES) {
    assert.deepEqual(missingFrom(today, textOf(stored(release, file))), [], `Lost from ${release}`);
  }
}

async function assertOpens(user, release, campaign) {
  const { name, options } = campaign;
  const at = `${user.folder}/${name}`;
  fs.rmSync(at, { recursive: true, force: true });
  fs.cpSync(stored(release, name), at, { recursive: true });
  fs.writeFileSync(`${at}/campaign.fcf`, checkpointOf(release, name));

  const { json: { passed } } = assertExit(
    await user.run(`replay ${name}/findings ${options} --json`),
    1,
  );
  assert.equal(passed, 0, `A finding of ${release} passes on ${name}`);
  if (fs.existsSync(`${at}/accepted.json`)) {
    const accepted = `--accepted ${name}/accepted.json`;
    const { json } = assertExit(
      await user.run(
        `fuzz ${options} ${accepted} --out ${name}/findings --seed 2 --cases 100 --workers 1 --json`,
      ),
      0,
    );
    assert.deepEqual(json.stale, []);
  }
  // To go on with one campaign on an fpu.c is enough.
  if (campaign.edit && !campaign.isMeant) return;
  const before = storedJson(release, `${name}/summary.json`);
  const { json } = assertExit(
    await user.fuzz(campaign, `--state ${name} --cases ${before.cases + 1}`),
    1,
  );
  assert.deepEqual([json.seed, json.cases], [before.seed, before.cases + 1]);
  assert.ok(json.steps > before.steps && json.kept >= before.kept);
  assert.deepEqual(
    json.findings.slice(0, before.findings.length).map(({ id }) => id),
    before.findings,
  );
}

for (const release of RELEASES) {
  processTest(`a program written for ${release} still runs`, PROGRAMS[release]);

  processTest(`each checkpoint of ${release} opens whole`, () => {
    for (const { name } of CAMPAIGNS) {
      const { identity: { seed }, progress } = decodeCheckpoint(checkpointOf(release, name));
      const { cases, steps } = progress.counters;
      const kept = progress.kept.map(({ json }) => readCase(JSON.parse(json))).length;
      const findings = progress.findings.map(({ id }) => id);
      assert.deepEqual(
        { seed, cases, steps, kept, findings },
        storedJson(release, `${name}/summary.json`),
      );
    }
  });

  processTest(`a case file of ${release} opens whole, and passes`, async (folder) => {
    const text = textOf(stored(release, "cases.json"));
    assert.deepEqual(JSON.parse(formatCases(parseCases(text))), JSON.parse(text));
    fs.writeFileSync(`${folder}/cases.json`, text);
    const { json } = assertExit(await userIn(folder).run("replay cases.json --json"), 0);
    assert.equal(json.passed, JSON.parse(text).cases.length);
  });

  processTest(
    `findings, checkpoints and accepted changes of ${release} still work`,
    async (folder) => {
      for (const campaign of CAMPAIGNS.filter(({ edit }) => !edit)) {
        await assertOpens(userIn(folder), release, campaign);
      }
    },
  );
}

processTest("every task, flag, default, id and key of --json is still there", async (folder) => {
  assertKept(await surfaceOf(userIn(folder)), "surface.txt");
});

kernelTest(
  "what each release stored and printed for a changed fpu.c still holds",
  async (folder) => {
    const user = userIn(folder);
    assertKept(await kernelSurfaceOf(user), "kernel-surface.txt");
    for (const release of RELEASES) {
      for (const campaign of CAMPAIGNS.filter(({ edit }) => edit)) {
        await assertOpens(
          user,
          release,
          campaign,
        );
      }
    }
  },
);
