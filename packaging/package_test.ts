// @ts-nocheck: these tests have no type annotations
// The npm package, installed for real. Each install takes seconds, so the tests share two.
import assert from "node:assert/strict";
import fs from "node:fs";
import { dirname } from "node:path";
import { gunzipSync } from "node:zlib";
import { writeFiles } from "../fuzz/host/compiler.ts";
import { VERSION } from "../fuzz/host/runtime.ts";
import {
  assertExit,
  cli,
  hasProgram,
  processTest,
  ROOT,
  start,
  textOf,
} from "../fuzz/host/testing.ts";
import { syntheticCore } from "../lib/explain/testing.ts";
import { buildFpregs, buildXregs, spoil } from "../mod.ts";
import { snapshotIn, SOME_KERNEL } from "./testing.ts";

const DENO = Deno.execPath();
const PACKAGE = "node_modules/@fpu-oracle/fpu-oracle";
const COMMAND = "node_modules/.bin/fpu-oracle";
const RELEASES = ["0.1", "0.2"];
const hasNpm = hasProgram("npm") && hasProgram("git");

/** The tarball is packed with the build that the first install made, which `npm pack` finds up to date. */
const INSTALL = `
  npm install --prefix from-git --omit=optional "git+file://$PWD/origin.git"
  git clone -q origin.git checkout
  cp -R from-git/${PACKAGE}/dist checkout
  (cd checkout; npm pack)
  npm install --prefix from-tarball ./checkout/*.tgz`;
const [fromGitWithoutDeno, fromTarball] = ["from-git", "from-tarball"];
let installed;

async function install() {
  const folder = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "fpu-oracle-" }));
  addEventListener("unload", () => Deno.removeSync(folder, { recursive: true }));
  await snapshotIn(folder);
  for (const project of [fromGitWithoutDeno, fromTarball]) {
    writeFiles(folder, { [`${project}/package.json`]: '{ "type": "module" }' });
  }
  const env = {
    npm_config_allow_git: "all",
    npm_config_prefer_offline: "true",
    npm_config_audit: "false",
  };
  assertExit(await start(folder, ["sh", "-ec", INSTALL], env).done, 0);
  return folder;
}

function packageTest(name, project, use, needs = true) {
  processTest(name, async () => {
    const folder = `${await (installed ??= install())}/${project}`;
    await use((...command) => start(folder, command).done, folder);
  }, hasNpm && needs);
}

/** Runs Node with only these folders to find a Deno in. */
function onNode(folder, args, PATH = "") {
  return start(folder, [
    "sh",
    "-c",
    'node=$(command -v node); PATH=$0 exec "$node" "$@"',
    PATH,
    ...args,
  ]).done;
}

packageTest(
  "the command finds a fault in a module that imports the package",
  fromTarball,
  async (run, folder) => {
    fs.copyFileSync(`${ROOT}releases/changed.ts`, `${folder}/changed.ts`);
    const fuzz = "fuzz --module changed.ts --seed 1 --workers 1 --fail-fast".split(" ");
    assertExit(
      await run("npx", "fpu-oracle", ...fuzz),
      1,
      /replay +npx fpu-oracle replay findings\/\S+ --module/,
    );
    writeFiles(folder, { "deno.json": "{}" });
    assertExit(
      await run(COMMAND, "replay", "findings", "--module", "changed.ts"),
      1,
      /0 passed, 1 failed/,
    );
    fs.rmSync(`${folder}/deno.json`);
  },
);

packageTest(
  "the command runs where it was installed, and needs no cache",
  fromTarball,
  async (run, folder) => {
    const { stdout } = assertExit(
      await run("env", "FPU_ORACLE_CACHE=cache", COMMAND, "--version"),
      0,
    );
    assert.deepEqual([stdout, fs.existsSync(`${folder}/cache`)], [
      `fpu-oracle ${VERSION}\n`,
      false,
    ]);
  },
);

packageTest("the package has the C sources, and no tests", fromTarball, (_, folder) => {
  const filesIn = (at) => fs.existsSync(at) ? fs.readdirSync(at, { recursive: true }) : [];
  for (const name of ["fuzz/kernel/shim", "sample"]) {
    const sources = filesIn(ROOT + name).filter((file) => /\.[ch]$/.test(file));
    assert.deepEqual(
      sources.filter((file) => !fs.existsSync(`${folder}/${PACKAGE}/${name}/${file}`)),
      [],
    );
  }
  assert.deepEqual(
    filesIn(`${folder}/${PACKAGE}`).filter((file) => /_test\.|testdata/.test(file)),
    [],
  );
});

packageTest(
  "the command, and the library in Deno, fuzz a kernel",
  fromTarball,
  async (run, folder) => {
    assertExit(
      await run(COMMAND, "fuzz", "--kernel", SOME_KERNEL, "--cases", "50", "--workers", "1"),
      0,
      /cases +50/,
    );
    writeFiles(folder, {
      "kernel.js": `import { fuzz } from "@fpu-oracle/fpu-oracle";
      console.log((await fuzz({ kernel: Deno.args[0], cases: 50 })).coverage.lines);`,
    });
    assertExit(await run(DENO, "run", "-A", "kernel.js", SOME_KERNEL), 0, /^[1-9]\d+\n$/);
  },
  SOME_KERNEL !== "",
);

packageTest(
  "typed programs compile with tsc, and run in Node and in Deno",
  fromTarball,
  async (run, folder) => {
    const programs = RELEASES.map((release) => `${release}.ts`);
    for (const release of RELEASES) {
      fs.copyFileSync(
        `${ROOT}releases/${release}/program.ts`,
        `${folder}/${release}.ts`,
      );
    }
    writeFiles(folder, {
      "types.ts": `import { Oracle } from "@fpu-oracle/fpu-oracle";
      import { validXregs } from "@fpu-oracle/fpu-oracle/arbitraries";
      // @ts-expect-error: there is no such operation
      () => new Oracle().step({ op: "xregs.put" });
      // @ts-expect-error: it gives bytes
      validXregs().map((text: string) => text);
      console.log(new Oracle().step({ op: "xregs.get" }).errno);`,
    });
    const [typescript] = textOf(`${ROOT}package.json`).match(/typescript@[\d.]+/);
    const options = "--strict --module nodenext --target es2022 --skipDefaultLibCheck --outDir out"
      .split(" ");
    assertExit(
      await run("npx", "-y", "-p", typescript, "tsc", ...options, "types.ts", ...programs),
      0,
    );
    for (const release of RELEASES) assertExit(await run("node", `out/${release}.js`), 0);
    assertExit(await run(DENO, "run", "--check", "--no-prompt", "types.ts"), 0, /^OK\n$/);
  },
);

packageTest(
  "with no Deno, explain, rules and replay say on Node what they say on Deno",
  fromGitWithoutDeno,
  async (_, folder) => {
    const bad = spoil(buildXregs({ registers: { xmm0: 1 } }), { xfd: 1 });
    const stored = `${ROOT}releases/0.2/stored`;
    writeFiles(folder, {
      bad,
      core: syntheticCore("lp64", [{ lwp: 1, fpregs: buildFpregs(), xregs: bad }]),
      checkpoint: gunzipSync(fs.readFileSync(`${stored}/write/campaign.fcf.gz`)),
    });
    const cases = `${stored}/strict/findings`;
    for (
      const args of [
        ["explain", "bad"],
        ["explain", "core", "--json"],
        ["explain", "checkpoint"],
        ["explain", "missing"],
        ["explain", "."],
        ["explain", "-"],
        ["rules", "--page", "rules.md"],
        ["replay", `${stored}/cases.json`, "--verbose"],
        ["replay", cases, "--strict", "--junit", "reports/junit.xml"],
      ]
    ) {
      const seen = ({ code, stdout, stderr }) => ({ args, code, stdout, stderr });
      assert.deepEqual(
        seen(await onNode(folder, [COMMAND, ...args])),
        seen(await cli(folder, ...args)),
      );
    }
  },
);

packageTest(
  "with no Deno, the rest say that they need it",
  fromGitWithoutDeno,
  async (_, folder) => {
    for (
      const line of ["fuzz", "mutate --kernel fpu.c", "replay --kernel fpu.c", "replay --exec true"]
    ) {
      assertExit(
        await onNode(folder, [COMMAND, ...line.split(" ")]),
        2,
        /^error: .* needs Deno 2.8 or later/,
      );
    }
    assertExit(await onNode(folder, [COMMAND, "replay"]), 0, /\d{3} passed, 0 failed/);
    assertExit(await onNode(folder, [COMMAND, "fuzz", "--help"]), 0, /--kernel PATH/);
    writeFiles(folder, {
      "main.js": `import { fuzz } from "@fpu-oracle/fpu-oracle";
      const { findings } = await fuzz({ strict: true, failFast: true, out: "found" });
      console.log(findings[0].file, typeof Deno);
      await fuzz({ workers: 2 }).catch(({ message }) => console.log(message));`,
    });
    assertExit(
      await onNode(folder, ["main.js"]),
      0,
      /^found\/D\S+ undefined\nThe option workers needs Deno/,
    );
  },
);

packageTest(
  "Node has each built-in that the sources call",
  fromGitWithoutDeno,
  async (_, folder) => {
    const list =
      `[..."Array ArrayBuffer Map Math Object Promise RegExp Set String Uint8Array WeakMap".split(" ")]
    .flatMap((owner) => [
      ...Object.getOwnPropertyNames(globalThis[owner]).map((name) => owner + "." + name + "("),
      ...Object.getOwnPropertyNames(globalThis[owner].prototype ?? {}).map((name) => "." + name + "("),
    ])`;
    const script = `await import("@fpu-oracle/fpu-oracle"); console.log(JSON.stringify(${list}))`;
    const { json: onThisNode } = assertExit(
      await onNode(folder, ["--input-type=module", "-e", script]),
      0,
    );
    const lacking = [...new Set(eval(list)).difference(new Set(onThisNode)), "Iterator."];
    const dist = `${folder}/${PACKAGE}/dist`;
    const uses = fs.readdirSync(dist, { recursive: true }).filter((file) =>
      /^(lib|fuzz).*\.js$/.test(file)
    )
      .flatMap((file) => {
        const code = textOf(`${dist}/${file}`);
        return lacking.filter((call) => code.includes(call)).map((call) => `${file}: ${call}`);
      });
    assert.deepEqual(uses, [], "Add these to packaging/polyfills.ts");
  },
);

packageTest(
  "a Deno on the PATH is used, and needs no build",
  fromGitWithoutDeno,
  async (_, folder) => {
    const dist = `${folder}/${PACKAGE}/dist`;
    fs.renameSync(dist, `${dist}-aside`);
    try {
      assertExit(
        await onNode(folder, [COMMAND, "rules"]),
        2,
        /no Deno, and no build for Node. Run `npm run prepare`/,
      );
      assertExit(
        await onNode(folder, [COMMAND, "fuzz", "--cases", "20", "--workers", "1"], dirname(DENO)),
        0,
        /cases +20/,
      );
    } finally {
      fs.renameSync(`${dist}-aside`, dist);
    }
  },
);
