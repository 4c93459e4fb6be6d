import assert from "node:assert/strict";
import {
  assertExit,
  cli,
  hasProgram,
  processTest,
  ROOT,
  startCli,
  textOf,
  until,
} from "../host/testing.ts";

const HELLO = `read line; echo '{"protocol":1,"ops":["fpregs.get"],"models":["lp64"]}'; read line;`;
/** Leaves a grandchild, and a note of who it is. */
const STRAGGLER = "sleep 600 >/dev/null 2>&1 & echo $! >> pids; echo $$ >> pids;";
const QUICK = ["--workers", "1", "--seed", "1", "--timeout", "300ms", "--json"];

async function assertAllGone(folder: string) {
  const pids = textOf(`${folder}/pids`).trim().split("\n");
  assert.ok(pids.length >= 2);
  const isAlive = (pid: string) =>
    /^[^Z]/.test(
      new TextDecoder().decode(
        new Deno.Command("ps", { args: ["-o", "stat=", "-p", pid] }).outputSync().stdout,
      ).trim(),
    );
  await until(() => !pids.some(isAlive), "the target's processes are gone");
}

processTest("the TypeScript example conforms", async (folder) => {
  const module = `${ROOT}docs/examples/fpregs.ts`;
  assert.equal(
    assertExit(await cli(folder, "fuzz", "--module", module, "--cases", "300", "--json"), 0).json
      .cases,
    300,
  );
  assertExit(
    await cli(folder, "replay", "--module", module),
    0,
    /[1-9]\d* passed, 0 failed, \d+ skipped/,
  );
});

processTest("the Python example conforms", async (folder) => {
  const { json } = assertExit(
    await cli(
      folder,
      "fuzz",
      "--exec",
      `python3 '${ROOT}docs/examples/fpregs.py'`,
      "--cases",
      "300",
      "--json",
    ),
    0,
  );
  assert.deepEqual([json.cases, json.known], [300, ["D1"]]);
}, hasProgram("python3"));

const MISBEHAVIOURS = {
  "dies": ["echo last words >&2; exit 7", /exited with status 7[^]*last words/],
  "hangs": ["sleep 600", /hung: no answer in 0.3 s/],
  "floods": ["cat /dev/zero", /flooded|hung/],
  "prints garbage": ["yes garbage", /printed garbage/],
  "answers too little": [`yes '{"answers":[]}'`, /0 answers to \d+ steps/],
} as const;
for (const [name, [script, sign]] of Object.entries(MISBEHAVIOURS)) {
  processTest(`a target that ${name} gives a finding, and leaves no process`, async (folder) => {
    const { json } = assertExit(
      await cli(folder, "fuzz", "--exec", STRAGGLER + HELLO + script, "--fail-fast", ...QUICK),
      1,
    );
    assert.match(JSON.stringify(json.findings), sign);
    await assertAllGone(folder);
  });
}

processTest("a target that keeps dying stops the campaign", async (folder) => {
  const args = [
    "--exec",
    `${HELLO} exit 1`,
    "--cases",
    "1000000",
    "--crashes",
    "5/1m",
    "--events",
    "events",
  ];
  const { json } = assertExit(await cli(folder, "fuzz", ...args, ...QUICK), 1);
  assert.deepEqual([json.ended, json.findings.length], ["crashes", 1]);
  const crashes = textOf(`${folder}/events`).trim().split("\n").map((line) => JSON.parse(line))
    .filter((event) => event.class === "target");
  assert.deepEqual(crashes.map(({ attributes }) => attributes.fired), [
    false,
    false,
    false,
    false,
    true,
  ]);
});

processTest("a campaign that is killed leaves no target behind", async (folder) => {
  const { process, done } = startCli(folder, [
    "fuzz",
    "--exec",
    `${HELLO} ${STRAGGLER} sleep 600`,
    "--timeout",
    "1h",
  ]);
  await until(() => textOf(`${folder}/pids`).split("\n").length > 2, "the target runs");
  process.kill("SIGKILL");
  await done;
  await assertAllGone(folder);
});

processTest("a failed handshake is exit 2 with its cause", async (folder) => {
  const handshakes: [string, RegExp][] = [
    ["no-such-program", /exited with status 127[^]*not found/],
    ["echo hello", /It printed "hello": Not valid JSON/],
    [`echo '{"protocol":2}'`, /speaks protocol 1, not 2/],
    [`echo '{"protocol":1,"ops":["xreg.get"]}'`, /did you mean "xregs.get"/],
  ];
  for (const [command, cause] of handshakes) {
    assertExit(await cli(folder, "fuzz", "--exec", command, ...QUICK), 2, cause);
  }
  Deno.writeTextFileSync(`${folder}/bare.ts`, "console.log('loading');");
  assertExit(
    await cli(folder, "fuzz", "--module", "bare.ts", ...QUICK),
    2,
    /has no default export/,
  );
});
