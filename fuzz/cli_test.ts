// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import { syntheticCore } from "../lib/explain/testing.ts";
import {
  assertExit,
  CLI,
  cli,
  FPU_C,
  hasProgram,
  kernelTest,
  processTest,
  ROOT,
  start,
  startCli,
  textOf,
  until,
} from "./host/testing.ts";
import { buildFpregs, buildXregs, formatCases, spoil } from "../mod.ts";

const task = (folder: string, ...args: string[]) =>
  start(folder, [Deno.execPath(), "task", "--quiet", "--config", `${ROOT}deno.json`, ...args]).done;

processTest("every task has help with an example", async (folder) => {
  const names = Object.entries(config.tasks).filter(([, line]) => line.includes("fuzz/cli.ts")).map(
    ([name]) => name,
  );
  const { stdout } = assertExit(await cli(folder, "--help"), 0);
  assert.deepEqual(stdout.match(/(?<=^ {2})\w+/gm)!.sort(), names.sort());
  for (const name of names) {
    assertExit(await task(folder, name, "--help"), 0, new RegExp(`Example: .* ${name} \\S`));
  }
});

processTest(
  "a mistake on the command line is exit 2 with the nearest name or the cause",
  async (folder) => {
    const mistakes: [string[], RegExp][] = [
      [["fuz"], /did you mean "fuzz"/],
      [["fuzz", "--sead", "1"], /did you mean "--seed"/],
      [["fuzz", "--cpu", "haswel"], /did you mean "haswell"/],
      [["fuzz", "--seed", "-1"], /--seed: Expected a whole number/],
      [["fuzz", "--seed", "--json"], /--seed needs a value/],
      [["fuzz", "--time", "soon"], /--time: Expected a time/],
      [["fuzz", "--shard", "0/2"], /I from 1 to N/],
      [["fuzz", "--kernel", "a", "--exec", "b"], /Choose one target/],
      [["explain", "gone"], /Cannot read gone: No such file/],
      [["replay", "."], /has no case files/],
    ];
    for (const [args, cause] of mistakes) assertExit(await cli(folder, ...args), 2, cause);
  },
);

processTest("fuzz needs no compiler, and summarises what it did", async (folder) => {
  const { stdout } = assertExit(await task(folder, "fuzz", "--cases", "300", "--seed", "9"), 0);
  assert.match(
    stdout,
    /cases +[1-9].*\nsteps +[\d,]+ first runs.*\nrules +\d+ of \d+ hit.*\nproperties +checked in every case\noutcomes +OK .*EINVAL.*\nknown +defects D1 .*\nseed +9\nfindings +none/,
  );
  assert.deepEqual([...Deno.readDirSync(folder)], []);
});

processTest(
  "replay takes paths from where the user stands, and names the register that differs",
  async (folder) => {
    const steps = (k3: number) =>
      [
        { op: "xregs.set", data: buildXregs({ registers: { k3: 1 } }) },
        { op: "xregs.get", expect: { data: buildXregs({ registers: { k3 } }) } },
      ] as const;
    const cases = [1, 2].map((k3) => ({
      name: `k3 \x1b[2J${k3}`,
      cpu: "zen4",
      model: "lp64" as const,
      steps: [...steps(k3)],
    }));
    Deno.writeTextFileSync(`${folder}/my cases.json`, formatCases(cases));
    const { stdout } = assertExit(
      await task(folder, "replay", "my cases.json"),
      1,
      /k3 \(offset 1016\): expected 0x2, got 0x1[^]*1 passed, 1 failed/,
    );
    assert.ok(!stdout.includes("\x1b"));
    Deno.writeTextFileSync(
      `${folder}/bad.json`,
      '{"format":1,"cases":[{"name":"c","cpu":"zen4","model":"lp64","steps":[{"op":"xregs.set","data":5}]}]}',
    );
    assertExit(
      await task(folder, "replay", "bad.json"),
      2,
      /bad.json: case "c": step 1: data: Expected/,
    );
  },
);

processTest("explain takes a file, a pipe, two files, or a 10 GiB core", async (folder) => {
  const xregs = buildXregs({ registers: { ymm2: 5n << 128n } });
  Deno.writeFileSync(`${folder}/good`, xregs);
  Deno.writeFileSync(`${folder}/bad`, spoil(xregs, { xfd: 1, xmm2: 6 }));
  assertExit(
    await task(folder, "explain", "bad"),
    1,
    /EINVAL\n +refused +xfd at offset 136 is 0x1\n +xregs.xfd[^]*mxcsr +0x1f80<PM,/,
  );
  const piped = await start(folder, [
    "sh",
    "-c",
    `od -t x1 good | "$0" run "$1" explain - --json`,
    Deno.execPath(),
    CLI,
  ]).done;
  assert.deepEqual(
    { ...assertExit(piped, 0, /after an address/).json, read: "raw bytes" },
    (await task(folder, "explain", "good", "--json")).json,
  );
  assertExit(
    await task(folder, "explain", "good", "bad"),
    1,
    /1 difference .*\n +- +zmm2 .*05 0+\n +\+ +zmm2 .*05 0+6\n$/,
  );

  const fpregs = buildFpregs({ registers: { xmm1: 9 } });
  Deno.writeFileSync(
    `${folder}/core`,
    syntheticCore("lp64", [{ lwp: 1, fpregs }, { lwp: 2, fpregs, xregs }]),
  );
  Deno.truncateSync(`${folder}/core`, 10 * 2 ** 30);
  const { threads } = assertExit(await task(folder, "explain", "core", "--json"), 0).json;
  assert.deepEqual([
    threads[0].lwp,
    BigInt(`0x${threads[0].registers.xmm1}`),
    BigInt(`0x${threads[1].registers.zmm2}`),
  ], [1, 9n, 5n << 128n]);
});

processTest("rules searches rules, properties and defects", async (folder) => {
  const ids = async (...words: string[]) =>
    Object.values<{ id: string }[]>((await task(folder, "rules", "--json", ...words)).json).flat()
      .map(({ id }) => id);
  assert.deepEqual(await ids("d1"), ["D1"]);
  assert.deepEqual(await ids("EOVERFLOW", "ucx_len"), ["ucx.component-fits"]);
  assertExit(await task(folder, "rules", "nonesuch"), 2, /No rule/);
});

kernelTest("bench measures each contender, with or without libFuzzer", async (folder) => {
  const { results, findings } = assertExit(
    await task(
      folder,
      "bench",
      "--kernel",
      FPU_C,
      "--time",
      "2s",
      "--rounds",
      "1",
      "--faults",
      "1",
      "--json",
    ),
    0,
  ).json;
  assert.deepEqual(findings.map(({ fault }) => fault), ["a bound off by one"]);
  assert.ok(
    results.length >= 4 &&
      results.every(({ stepsPerSecond }: { stepsPerSecond: number }) => stepsPerSecond > 0),
  );
});

const HANGS =
  `read hello; echo '{"protocol":1,"ops":["thread.auxv"]}'; read cases; echo $$ >pid; exec sleep 600`;

for (const signal of ["SIGINT", "SIGKILL"]) {
  processTest(`${signal} ends a replay whose target hangs, and the target`, async (folder) => {
    const { process, done } = startCli(folder, ["replay", "--exec", HANGS, "--timeout", "10m"]);
    await until(() => textOf(`${folder}/pid`) !== "", "the target hangs");
    process.kill(signal);
    assert.notEqual((await done).code, 0);
    const state = () =>
      new TextDecoder().decode(
        new Deno.Command("ps", { args: ["-o", "stat=", "-p", textOf(`${folder}/pid`).trim()] })
          .outputSync().stdout,
      );
    await until(() => /^(Z|$)/.test(state().trim()), "the target is gone");
  }, hasProgram("ps"));
}

processTest("a campaign that is cancelled does not look green", async (folder) => {
  const { process, done } = startCli(folder, [
    "fuzz",
    "--cases",
    "1e9",
    "--workers",
    "1",
    "--events",
    "events",
  ]);
  await until(() => textOf(`${folder}/events`).includes('"progress"'), "the campaign is under way");
  process.kill("SIGTERM");
  assertExit(await done, 2, /Stopped by SIGTERM .*unfinished/);
});

processTest("an --out that cannot be written is reported at once", async (folder) => {
  Deno.writeTextFileSync(`${folder}/file`, "");
  assertExit(
    await cli(folder, "fuzz", "--time", "10m", "--out", "file/findings"),
    2,
    /file\/findings/,
  );
});
