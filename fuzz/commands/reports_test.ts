// @ts-nocheck: these tests have no type annotations
// The reports for CI, as real readers see them.
import assert from "node:assert/strict";
import { atStartOf } from "../host/edits.ts";
import {
  assertExit,
  cli,
  editedSample,
  fuzzed,
  hasProgram,
  sampleTest,
  start,
  textOf,
} from "../host/testing.ts";

const MARKUP = "</failure>]]> &amp; <b a='";

sampleTest("xmllint reads --junit, where a user's text stays text", async (folder) => {
  const query = async (file, path) =>
    assertExit(await start(folder, ["xmllint", "--xpath", path, file]).done, 0).stdout.trim();
  const kernel = `${folder}/a "<&>.c`;
  Deno.renameSync(editedSample(folder, atStartOf("fpsetcw", `panic("${MARKUP}\\1\\33");`)), kernel);
  const { json } = assertExit(await fuzzed(folder, kernel, 200, "--junit", "fuzz.xml"), 1);
  assert.equal(await query("fuzz.xml", "count(//failure)"), String(json.findings.length));
  assert.equal(await query("fuzz.xml", "string(//testcase/@file)"), kernel);
  assert.ok((await query("fuzz.xml", "string(//failure)")).includes(MARKUP));

  const args = ["replay", "--kernel", kernel, "--json", "--junit", "replay.xml"];
  const { passed, failed } = assertExit(await cli(folder, ...args), 1).json;
  assert.equal(
    await query(
      "replay.xml",
      "concat(count(//testcase[not(failure)]), ' ', //testsuite/@failures)",
    ),
    `${passed} ${failed}`,
  );
}, hasProgram("xmllint"));

sampleTest("genhtml reads --lcov, and counts the lines as the summary does", async (folder) => {
  const kernel = `${folder}/my fpu.c`;
  Deno.renameSync(editedSample(folder), kernel);
  const { lines, missed } =
    assertExit(await fuzzed(folder, kernel, 200, "--lcov", "fpu.info"), 0).json.coverage;
  assertExit(
    await start(folder, ["genhtml", "-o", "html", "fpu.info"]).done,
    0,
    new RegExp(`\\(${lines - missed.length} of ${lines} lines\\)`),
  );
  assert.deepEqual(
    [...textOf(`${folder}/fpu.info`).matchAll(/^DA:(\d+),0$/gm)].map(([, line]) => Number(line)),
    missed.map(({ line }) => line),
  );
}, hasProgram("genhtml"));
