// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { assertExit, cli, processTest, ROOT } from "./testing.ts";

processTest("a report goes to a stream or a device, and does not replace it", async (folder) => {
  const replay = (to) => cli(folder, "replay", `${ROOT}corpus/cpu.json`, "--junit", to);
  assertExit(await replay("/dev/fd/1"), 0, /<testsuites/);
  Deno.symlinkSync("/dev/null", `${folder}/null`);
  assertExit(await replay("null"), 0);
  assert.ok(Deno.lstatSync(`${folder}/null`).isSymlink);
});
