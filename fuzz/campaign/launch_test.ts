import assert from "node:assert/strict";
import { Random } from "../generate/random.ts";
import {
  assertExit,
  cli,
  editedKernel,
  kernelTest,
  processTest,
  type Ran,
  sleep,
  startCli,
  textOf,
  until,
} from "../host/testing.ts";
import { decodeCheckpoint } from "./checkpoint.ts";

/** Three faults, of which one takes thousands of cases to find. */
const faultyKernel = (folder: string) =>
  editedKernel(
    folder,
    ["fpu_proc_xregs_xcr_valid", /prx_xcr_xfd == 0/, "prx_xcr_xfd != 1"],
    ["fpu_signal_copyin", "> ksize", "> ksize + (ksize == 11008 && ucx.ucx_bv == 0x24)"],
    ["fpe_simd_sicode", "FPE_FLTUND", "FPE_FLTOVF"],
  );

/** All of a summary that the seed decides. */
function essence({ json: { cases, steps, outcomes, kept, known, findings } }: Ran) {
  return {
    cases,
    steps,
    outcomes,
    kept,
    known,
    findings: findings.map(({ id }: { id: string }) => id),
  };
}

kernelTest(
  "any number of workers, and 6 kills at random moments, give the same campaign",
  async (folder) => {
    const command = [
      "fuzz",
      "--kernel",
      faultyKernel(folder),
      "--seed",
      "5",
      "--cases",
      "6000",
      "--json",
    ];
    const expected = essence(
      assertExit(await cli(folder, ...command, "--workers", "1", "--out", "one"), 1),
    );
    assert.ok(expected.findings.length >= 2);

    const resumable = [
      ...command,
      "--workers",
      "2",
      "--state",
      "state",
      "--every",
      "40ms",
      "--events",
      "events",
    ];
    const random = new Random(1);
    const position = () =>
      textOf(`${folder}/state/campaign.fcf`)
        ? decodeCheckpoint(Deno.readFileSync(`${folder}/state/campaign.fcf`)).progress.counters
          .cases
        : 0;
    const positions = new Set<number>();
    for (let kill = 0; kill < 6; kill++) {
      const before = position();
      const { process, done } = startCli(folder, resumable);
      let ended = false;
      done.then(() => ended = true);
      // Some kills fall while it starts up, and the rest while it fuzzes and writes checkpoints.
      if (kill % 3 !== 0) {
        await until(() => ended || position() > before, "the campaign is under way");
      }
      await sleep(random.below(kill % 3 === 0 ? 600 : 100));
      if (!ended) process.kill("SIGKILL");
      assert.notEqual((await done).code, 2, (await done).stderr);
      positions.add(position());
    }
    assert.ok(positions.size > 2, "The kills fell at different points of the work");
    assert.deepEqual(
      essence(assertExit(await cli(folder, ...resumable, "--workers", "3"), 1)),
      expected,
    );
    const files = (name: string) =>
      Array.from(Deno.readDirSync(`${folder}/${name}`), (file) => file.name).filter((file) =>
        file.endsWith(".json")
      ).sort();
    assert.deepEqual(files("findings"), files("one"));
  },
);

kernelTest(
  "shards are merged into one finding for each fault, and kept cases that seed the next run",
  async (folder) => {
    const kernel = editedKernel(folder, ["fpe_simd_sicode", "FPE_FLTINV", "FPE_FLTOVF"]);
    const common = ["fuzz", "--kernel", kernel, "--seed", "1", "--workers", "1", "--json"];
    for (const n of [1, 2]) {
      assertExit(
        await cli(folder, ...common, "--cases", "2000", "--shard", `${n}/2`, "--out", `shard${n}`),
        1,
      );
    }
    const { json } = assertExit(await cli(folder, "merge", "shard1", "shard2", "--json"), 1);
    assert.equal(json.findings.length, 1);
    assert.ok(json.kept > 200);
    const next = assertExit(await cli(folder, ...common, "--cases", "0"), 1).json;
    assert.deepEqual([next.kept, next.findings[0].file], [json.kept, json.findings[0].file]);
  },
);

processTest(
  "Ctrl-C ends with the summary, the findings and a checkpoint, while the folder is held",
  async (folder) => {
    const command = ["fuzz", "--strict", "--time", "10m", "--workers", "1", "--state", "state"];
    const { process, done } = startCli(folder, [...command, "--events", "events"]);
    await until(
      () => textOf(`${folder}/events`).includes('"progress"'),
      "the campaign is under way",
    );
    assertExit(
      await cli(folder, ...command),
      2,
      /state is held by a campaign that is still running/,
    );
    process.kill("SIGINT");
    const { stdout } = assertExit(await done, 1, /stopped +interrupted\n.*\nfindings +22/);
    assert.equal([...Deno.readDirSync(`${folder}/findings`)].length, 22);
    const { progress, identity } = decodeCheckpoint(
      Deno.readFileSync(`${folder}/state/campaign.fcf`),
    );
    assert.match(
      stdout,
      new RegExp(
        `cases +${progress.counters.cases.toLocaleString("en-US")} [^]*seed +${identity.seed}`,
      ),
    );
    assertExit(
      await cli(folder, "explain", "state/campaign.fcf"),
      0,
      /generation 2[^]*Case "[-\w]{36}"[^]*SERD engine "target.crash", N=20 T=60s/,
    );
  },
);

processTest(
  "a checkpoint that does not fit is refused by cause and left untouched",
  async (folder) => {
    const command = ["fuzz", "--cases", "200", "--workers", "1", "--state", "state", "--seed", "1"];
    const file = `${folder}/state/campaign.fcf`;
    assertExit(await cli(folder, ...command), 0);
    const good = Deno.readFileSync(file);
    const middle = good.length >> 1;
    const refusals: [Uint8Array, string[], RegExp][] = [
      [good, ["--seed", "2"], /for another seed, 1 and not 2/],
      [good, ["--exec", "true"], /for another target/],
      [good.slice(0, middle), [], /Truncated/],
      [good.with(middle, good[middle] ^ 1), [], /do not match their checksum/],
    ];
    for (const [bytes, more, cause] of refusals) {
      Deno.writeFileSync(file, bytes);
      assertExit(await cli(folder, ...command, ...more), 2, cause);
      assert.deepEqual(Deno.readFileSync(file), bytes);
    }
  },
);

processTest("a full disk is a clear error, and keeps the last good checkpoint", async (folder) => {
  const command = [
    "fuzz",
    "--workers",
    "1",
    "--state",
    "state",
    "--seed",
    "1",
    "--json",
    "--cases",
  ];
  assertExit(await cli(folder, ...command, "100"), 0);
  const good = Deno.readFileSync(`${folder}/state/campaign.fcf`);
  Deno.symlinkSync("/dev/full", `${folder}/state/campaign.fcf+`);
  assertExit(
    await cli(folder, ...command, "200"),
    2,
    /Cannot write state\/campaign.fcf: No space left/,
  );
  assert.deepEqual(Deno.readFileSync(`${folder}/state/campaign.fcf`), good);
  assert.equal(assertExit(await cli(folder, ...command, "200"), 0).json.cases, 200);
}, Deno.build.os === "linux");
