// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fs from "node:fs";
import { assertExit, hasProgram, processTest, start, startCli } from "./testing.ts";

/** Prints "built" if it had to build, and then what it built. With an argument, it dies halfway. */
const SCRIPT = `
import { cached, writeFiles } from "${import.meta.resolve("./compiler.ts")}";
const folder = await cached("test", [], (into) => {
  writeFiles(into, { a: "first" });
  if (Deno.args.length > 0) Deno.kill(Deno.pid, "SIGKILL");
  writeFiles(into, { "more/b": "second" });
  console.log("built");
});
console.log(...["a", "more/b"].map((name) => Deno.readTextFileSync(folder + "/" + name)));`;
const [BUILT, REUSED] = ["built\nfirst second\n", "first second\n"];

function build(folder, ...args) {
  const command = [Deno.execPath(), "eval", "--no-config", SCRIPT, ...args];
  return start(folder, command, { FPU_ORACLE_CACHE: "cache" }).done;
}

async function assertSays(running, stdout) {
  const ran = await running;
  assert.deepEqual([ran.code, ran.stdout, ran.stderr], [0, stdout, ""]);
}

const remove = (path) => fs.rmSync(path, { recursive: true });
const DAMAGE = {
  "a file deleted": (at) => remove(`${at}/more/b`),
  "a file cut short": (at) => fs.truncateSync(`${at}/a`, 2),
  "every file deleted": (at) =>
    ["a", "more/b", "manifest"].forEach((name) => remove(`${at}/${name}`)),
  "only an empty manifest": (at) => {
    for (const name of ["a", "more"]) remove(`${at}/${name}`);
    fs.truncateSync(`${at}/manifest`);
  },
  "the cache deleted": (at) => remove(at.replace(/\/[^/]*$/, "")),
};

for (const [name, damage] of Object.entries(DAMAGE)) {
  processTest(`a build is made again without a word after ${name}`, async (folder) => {
    await assertSays(build(folder), BUILT);
    damage(`${folder}/cache/${fs.readdirSync(`${folder}/cache`)[0]}`);
    await assertSays(build(folder), BUILT);
    await assertSays(build(folder), REUSED);
  });
}

processTest("a build that was killed is made again without a word", async (folder) => {
  assert.equal((await build(folder, "die")).code, 128 + 9);
  await assertSays(build(folder), BUILT);
});

processTest("a command compiles again what was cut short in the cache", async (folder) => {
  const profile = () => startCli(folder, ["cpu", "--profile"], { FPU_ORACLE_CACHE: "cache" }).done;
  const { stdout } = assertExit(await profile(), 0);
  const at = `${folder}/cache/${fs.readdirSync(`${folder}/cache`)[0]}`;
  for (const name of fs.readdirSync(at)) {
    if (name !== "manifest") fs.truncateSync(`${at}/${name}`, 100);
  }
  await assertSays(profile(), stdout);
}, Deno.build.arch === "x86_64" && hasProgram("cc"));
