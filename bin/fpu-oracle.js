#!/usr/bin/env node
// Runs the command line on the Deno that npm installed beside it. That is listed as optional, as
// its own binaries are, since `deno task` would otherwise run the package in place of itself.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import { constants, homedir } from "node:os";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const SOURCES = ["corpus", "fuzz", "lib", "mod.ts", "deno.json"];
const { env } = process;

function filesUnder(name) {
  const at = path.join(ROOT, name);
  return fs.statSync(at).isDirectory()
    ? fs.readdirSync(at).sort().flatMap((one) => filesUnder(path.join(name, one)))
    : [name];
}

/** Deno will not run TypeScript that lies under node_modules, so it is run from a copy in the cache. */
function copyOfSources() {
  const hash = createHash("sha256");
  for (const name of SOURCES.flatMap(filesUnder)) {
    hash.update(name).update(fs.readFileSync(path.join(ROOT, name)));
  }
  const cache = path.resolve(
    env.FPU_ORACLE_CACHE ||
      path.join(env.XDG_CACHE_HOME || path.join(homedir(), ".cache"), "fpu-oracle"),
  );
  const copy = path.join(cache, `package-${hash.digest("hex").slice(0, 24)}`);
  if (fs.existsSync(copy)) return copy;
  fs.mkdirSync(cache, { recursive: true });
  const scratch = fs.mkdtempSync(`${copy}-`);
  try {
    for (const name of SOURCES) {
      fs.cpSync(path.join(ROOT, name), path.join(scratch, name), { recursive: true });
    }
    fs.renameSync(scratch, copy);
  } catch (error) {
    fs.rmSync(scratch, { recursive: true, force: true });
    if (!fs.existsSync(copy)) throw error;
  }
  return copy;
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

try {
  const deno = createRequire(import.meta.url)("deno/install_api.cjs").runInstall();
  const cli = path.join(copyOfSources(), "fuzz/cli.ts");
  const child = spawn(deno, [
    "run",
    "--allow-all",
    "--quiet",
    "--no-config",
    "--no-lock",
    cli,
    ...process.argv.slice(2),
  ], {
    stdio: "inherit",
    env: { ...env, FPU_ORACLE_COMMAND: typedCommand(), DENO_NO_UPDATE_CHECK: "1" },
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => child.kill(signal));
  }
  child.on("error", fail).on(
    "exit",
    (code, signal) => process.exit(code ?? 128 + constants.signals[signal]),
  );
} catch (error) {
  fail(error);
}
