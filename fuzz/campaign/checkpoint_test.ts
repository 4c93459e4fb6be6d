import assert from "node:assert/strict";
import fc from "fast-check";
import { mayRefuse } from "../../lib/base/testing.ts";
import { parseCases } from "../api.ts";
import { assertExit, cli, processTest } from "../host/testing.ts";
import { decodeCheckpoint, encodeCheckpoint } from "./checkpoint.ts";
import stored from "./testdata/contents-1.fcf.hex" with { type: "text" };

/** Written by a release. It must open in every later one, so it is never made again. */
const VERSION_1 = Uint8Array.fromHex(stored.replace(/\s/g, ""));

Deno.test("a checkpoint of contents version 1 opens whole", () => {
  const { identity, progress: { counters, kept, findings } } = decodeCheckpoint(VERSION_1);
  assert.deepEqual(identity, {
    target: "the oracle",
    seed: 11,
    shard: "1/1",
    cpu: "fxsave",
    strict: true,
  });
  assert.deepEqual([counters.cases, counters.steps, kept.length, findings.map(({ id }) => id)], [
    2,
    19,
    2,
    ["D5-882dd568"],
  ]);
  assert.equal(parseCases(findings[0].caseFile)[0].cpu, "fxsave");
});

processTest("a campaign goes on from it, and writes its finding's file again", async (folder) => {
  Deno.mkdirSync(`${folder}/state`);
  Deno.writeFileSync(`${folder}/state/campaign.fcf`, VERSION_1);
  const command = [
    "fuzz",
    "--cpu",
    "fxsave",
    "--strict",
    "--cases",
    "3",
    "--workers",
    "1",
    "--state",
    "state",
    "--json",
  ];
  const { json } = assertExit(await cli(folder, ...command), 1);
  assert.deepEqual([json.seed, json.cases, json.findings[0].id], [11, 3, "D5-882dd568"]);
  assertExit(await cli(folder, "replay", json.findings[0].file, "--strict"), 1, /no-stale-bytes/);
});

Deno.test("the target's recent deaths are kept in the SERD engine", () => {
  const saved = decodeCheckpoint(VERSION_1);
  saved.progress.recentDeaths = [1_700_000_000_123, 1_700_000_001_000];
  const { progress } = decodeCheckpoint(encodeCheckpoint(saved, { count: 3, seconds: 0.5 }));
  assert.deepEqual(progress.recentDeaths, saved.progress.recentDeaths);
});

Deno.test("a flipped bit is refused, unless it is one that means nothing", () => {
  const plain = (bytes: Uint8Array) =>
    JSON.stringify({ ...decodeCheckpoint(bytes), generation: 0 });
  fc.assert(
    fc.property(fc.nat(VERSION_1.length - 1), fc.nat(7), (at, bit) => {
      mayRefuse(() =>
        assert.equal(plain(VERSION_1.with(at, VERSION_1[at] ^ 1 << bit)), plain(VERSION_1))
      );
    }),
    { seed: 1, numRuns: 1000 },
  );
});
