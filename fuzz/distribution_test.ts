// @ts-nocheck: these tests have no type annotations
// The ways to use the project from outside its checkout, each for real. packaging/ tests npm's.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { snapshotIn, SOME_KERNEL } from "../packaging/testing.ts";
import { OLDEST_DENO, refuseOldDeno, VERSION } from "./host/runtime.ts";
import { assertExit, hasProgram, processTest, ROOT, start, textOf } from "./host/testing.ts";

const DENO = Deno.execPath();
const USE = `
const { buildXregs, fuzz, Oracle, spoil } = oracle;
console.log(new Oracle().step({ op: "xregs.set", data: spoil(buildXregs(), { xfd: 1 }) }).rule);
console.log((await fuzz({ cases: 50 })).cases);`;
const USED = /^xregs.xfd\n50\n$/;

/** Serves a folder on loopback, and runs programs with a cache that has never seen it. */
function served(
  name: string,
  use: (
    url: string,
    run: (...command: string[]) => ReturnType<typeof start>["done"],
    folder: string,
  ) => Promise<void>,
  needs = true,
  root?: string,
) {
  processTest(name, async (folder) => {
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async (request) => {
        const path = new URL(request.url).pathname;
        const type = path.endsWith(".json")
          ? "application/json"
          : path.endsWith(".ts")
          ? "application/typescript"
          : "text/plain";
        const body = await Deno.readFile((root ? `${folder}/${root}` : ROOT) + path).catch(() =>
          null
        );
        return new Response(body, { status: body ? 200 : 404, headers: { "content-type": type } });
      },
    );
    const env = {
      DENO_DIR: `${folder}/.cache`,
      PATH: `${dirname(DENO)}:${Deno.env.get("PATH")}`,
      NO_PROXY: "127.0.0.1",
      no_proxy: "127.0.0.1",
    };
    await use(
      `http://127.0.0.1:${server.addr.port}`,
      (...command) => start(folder, command, env).done,
      folder,
    );
  }, needs);
}

served(
  "mod.ts is imported from a URL with no permission but the import",
  async (url, run, folder) => {
    Deno.writeTextFileSync(`${folder}/main.ts`, `import * as oracle from "${url}/mod.ts";${USE}`);
    assertExit(
      await run(DENO, "run", "--no-prompt", `--allow-import=${new URL(url).host}`, "main.ts"),
      0,
      USED,
    );
  },
);

served("the commands run from a URL, and once installed from it", async (url, run) => {
  assertExit(
    await run(DENO, "run", "-A", `${url}/fuzz/cli.ts`, "fuzz", "--cases", "300", "--workers", "2"),
    0,
    /cases +300/,
  );
  assertExit(
    await run(DENO, "run", "-A", `${url}/fuzz/cli.ts`, "replay"),
    0,
    /\d{3} passed, 0 failed/,
  );
  assertExit(
    await run(
      DENO,
      "install",
      "-g",
      "-A",
      "--root",
      "tools",
      "-n",
      "fpu-oracle",
      `${url}/fuzz/cli.ts`,
    ),
    0,
  );
  assertExit(
    await run("sh", "-c", "tools/bin/fpu-oracle fuzz --cases 100 --workers 1"),
    0,
    /cases +100/,
  );
});

served("an fpu.c is compiled and fuzzed from a URL", async (url, run, folder) => {
  const command = [
    "env",
    `FPU_ORACLE_CACHE=${folder}/built`,
    DENO,
    "run",
    "-A",
    `${url}/fuzz/cli.ts`,
  ];
  assertExit(
    await run(...command, "fuzz", "--kernel", SOME_KERNEL, "--cases", "100", "--workers", "1"),
    0,
    /cases +100/,
  );
  assertExit(await run(...command, "replay", "--kernel", SOME_KERNEL), 0, /\d{3} passed, 0 failed/);
}, SOME_KERNEL !== "");

served(
  "a clone from a git URL fuzzes",
  async (url, run, folder) => {
    await snapshotIn(folder);
    assertExit(await run("git", "clone", "-q", url, "clone"), 0);
    assertExit(
      await start(`${folder}/clone`, [DENO, "task", "fuzz", "--cases", "100"]).done,
      0,
      /cases +100/,
    );
  },
  hasProgram("git"),
  "origin.git",
);

processTest("the manifests agree with the code and with each other", () => {
  const [deno, npm] = ["deno.json", "package.json"].map((name) => JSON.parse(textOf(ROOT + name)));
  assert.deepEqual([deno.version, npm.version, npm.engines.deno], [
    VERSION,
    VERSION,
    `>=${OLDEST_DENO}`,
  ]);
  for (const [name, source] of Object.entries(deno.exports)) {
    assert.equal(npm.exports[name], source.replace(/^\.(.*)ts$/, "./dist$1js"));
  }
});

Deno.test("an old Deno is refused by name", () => {
  assert.throws(() => refuseOldDeno("2.7.14"), /Deno 2.7.14 is not supported/);
  for (const version of ["2.8.0", "2.9.6", "2.10.0", "3.0.0"]) refuseOldDeno(version);
});

processTest("the package would publish", async () => {
  const ran = assertExit(
    await start(ROOT, [DENO, "publish", "--dry-run", "--no-check", "--allow-dirty"]).done,
    0,
  );
  assert.doesNotMatch(ran.stdout + ran.stderr, /_test\.ts/);
});
