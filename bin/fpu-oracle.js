#!/usr/bin/env node
// Runs the command line on Deno, or in this process if the host has no Deno. The package `deno` is
// optional, as it cannot be installed on such a host.
import { spawn, spawnSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const BUILT = new URL("../dist/fuzz/cli.js", import.meta.url);
/** The build writes this last. */
const STAMP = new URL("../dist/stamp", import.meta.url);
const SOURCE = new URL("../fuzz/cli.ts", import.meta.url);
const require = createRequire(import.meta.url);
const { env } = process;

/** The one that npm installed, or else one on the PATH that is new enough. */
function findDeno() {
  try {
    return require("deno/install_api.cjs").runInstall();
  } catch {
    const { stdout } = spawnSync("deno", ["--version"], { encoding: "utf8" });
    const version = stdout?.match(/^deno (\S+)/)?.[1];
    const oldest = require("../package.json").engines.deno.replace(">=", "");
    return version?.localeCompare(oldest, "en", { numeric: true }) >= 0 ? "deno" : undefined;
  }
}

function typedCommand() {
  if (env.npm_command) return "npx fpu-oracle";
  const script = process.argv[1];
  const isOnPath = env.PATH?.split(path.delimiter).includes(path.dirname(script));
  const word = isOnPath
    ? path.basename(script)
    : script.startsWith(`${process.cwd()}/`)
    ? `./${path.relative(".", script)}`
    : script;
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function fail({ message }) {
  console.error(`error: Cannot start fpu-oracle: ${message.split("\n")[0]}`);
  process.exit(2);
}

function runOn(deno, cli) {
  const flags = ["--allow-all", "--quiet", "--no-config", "--no-lock"];
  const child = spawn(deno, ["run", ...flags, fileURLToPath(cli), ...process.argv.slice(2)], {
    stdio: "inherit",
    env: { ...env, DENO_NO_UPDATE_CHECK: "1" },
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => child.kill(signal));
  }
  child.on("error", fail).on(
    "exit",
    (code, signal) => process.exit(code ?? 128 + constants.signals[signal]),
  );
}

try {
  env.FPU_ORACLE_COMMAND = typedCommand();
  // There is no dist/ if npm was not allowed to run the package's script. Deno can do without.
  const [deno, isBuilt] = [findDeno(), fs.existsSync(STAMP)];
  if (deno) runOn(deno, isBuilt ? BUILT : SOURCE);
  else if (isBuilt) await import(BUILT);
  else {
    const root = fileURLToPath(new URL("..", import.meta.url));
    throw new Error(`There is no Deno, and no build for Node. Run \`npm run prepare\` in ${root}`);
  }
} catch (error) {
  fail(error);
}
