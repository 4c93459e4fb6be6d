// @ts-nocheck: these tests have no type annotations
// The ways to use the project from outside its checkout, each for real.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { writeFiles } from "./host/compiler.ts";
import { refuseOldDeno, VERSION } from "./host/runtime.ts";
import {
  assertExit,
  editedKernel,
  FPU_C,
  hasProgram,
  processTest,
  ROOT,
  start,
  textOf,
} from "./host/testing.ts";

const DENO = Deno.execPath();
const SNAPSHOT =
  `git init -q --bare origin.git && export GIT_DIR="$PWD/origin.git" && git --work-tree="$0" add -A &&
  git --work-tree="$0" -c user.name=test -c user.email=test@example.com commit -qm snapshot`;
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
    await run(...command, "fuzz", "--kernel", FPU_C, "--cases", "500", "--workers", "2"),
    0,
    /cases +500/,
  );
  assertExit(await run(...command, "replay", "--kernel", FPU_C), 0, /\d{3} passed, 0 failed/);
}, FPU_C !== "");

served(
  "a clone from a git URL fuzzes",
  async (url, run, folder) => {
    const snapshot = `${SNAPSHOT} && git repack -qad && git update-server-info`;
    assertExit(await run("sh", "-c", snapshot, ROOT), 0);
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

processTest(
  "the packed tarball installs with npm, and its oracle runs in Node and Deno",
  async (folder) => {
    assertExit(
      await start(ROOT, [
        DENO,
        "pack",
        "--allow-dirty",
        "--no-source-maps",
        "-o",
        `${folder}/package.tgz`,
      ]).done,
      0,
    );
    Deno.writeTextFileSync(`${folder}/package.json`, '{"type":"module"}');
    Deno.writeTextFileSync(
      `${folder}/main.js`,
      `import * as oracle from "@fpu-oracle/fpu-oracle";${USE}`,
    );
    assertExit(
      await start(folder, [
        "npm",
        "install",
        "--no-audit",
        "--no-fund",
        "--prefer-offline",
        "./package.tgz",
      ]).done,
      0,
    );
    assertExit(await start(folder, ["node", "main.js"]).done, 0, USED);
    assertExit(await start(folder, [DENO, "run", "main.js"]).done, 0, USED);
    Deno.writeTextFileSync(
      `${folder}/main.js`,
      `import { fuzz } from "@fpu-oracle/fpu-oracle"; await fuzz({ kernel: "fpu.c" }).catch((e) => console.log(e.message));`,
    );
    for (const runtime of [["node"], [DENO, "run", "-A"]]) {
      assertExit(await start(folder, [...runtime, "main.js"]).done, 0, /Use `npx fpu-oracle`/);
    }
  },
  hasProgram("npm"),
);

const NPM_SOURCES = {
  "npm pack": 'echo "$PWD/$(npm pack --silent "$0")"',
  "a git URL": `${SNAPSHOT} && echo "git+file://$PWD/origin.git"`,
};

for (const [source, script] of Object.entries(NPM_SOURCES)) {
  processTest(`once installed from ${source}, npx fpu-oracle fuzzes a kernel`, async (folder) => {
    const spec = assertExit(await start(folder, ["sh", "-c", script, ROOT]).done, 0).stdout.trim();
    writeFiles(folder, { "project/package.json": "{}" });
    const run = (...command) => start(`${folder}/project`, command).done;
    assertExit(await run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec), 0);
    const kernel = editedKernel(folder, ["fpu_signal_copyin", "> ksize", ">= ksize"]);
    const found = await run(
      "npx",
      "fpu-oracle",
      "fuzz",
      "--kernel",
      kernel,
      "--seed",
      "1",
      "--workers",
      "1",
      "--fail-fast",
    );
    assertExit(found, 1, /replay +npx fpu-oracle replay findings\/\S+ --kernel/);
    assertExit(
      await run("node_modules/.bin/fpu-oracle", "replay", "findings", "--kernel", FPU_C),
      0,
      /1 passed/,
    );
    assert.equal(
      (await run("node_modules/.bin/fpu-oracle", "--version")).stdout,
      `fpu-oracle ${VERSION}\n`,
    );
  }, FPU_C !== "" && hasProgram("npm") && hasProgram("git"));
}

processTest("the manifests have the version that is printed", () => {
  for (const name of ["deno.json", "package.json"]) {
    assert.equal(JSON.parse(textOf(`${ROOT}/${name}`)).version, VERSION);
  }
});

Deno.test("an old Deno is refused by name", () => {
  assert.throws(() => refuseOldDeno("2.5.6"), /Deno 2.5.6 is not supported/);
  for (const version of ["2.9.6", "2.10.0", "3.0.0"]) refuseOldDeno(version);
});

processTest("the package would publish", async () => {
  const ran = assertExit(
    await start(ROOT, [DENO, "publish", "--dry-run", "--allow-dirty"]).done,
    0,
  );
  assert.doesNotMatch(ran.stdout + ran.stderr, /_test\.ts/);
});
