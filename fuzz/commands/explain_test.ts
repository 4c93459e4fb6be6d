// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { buildContext, buildXregs } from "../../lib/buffers/build.ts";
import { assertExit, hasProgram, processTest, ROOT, start } from "../host/testing.ts";

/** Runs a command line in which `task` is `deno task`, with the few permissions that it gives. */
const shell = (folder, line) =>
  start(folder, [
    "bash",
    "-c",
    `task() { "$0" task --quiet --config "${ROOT}deno.json" "$@"; }; ${line}`,
    Deno.execPath(),
  ]).done;

processTest(
  "explain reads standard input by its path, and a process substitution",
  async (folder) => {
    Deno.writeFileSync(`${folder}/xregs`, buildXregs({ registers: { k1: 0xabc } }));
    for (const source of ["/dev/stdin < xregs", "/dev/fd/0 < xregs", "<(od -t x1 xregs)"]) {
      assertExit(await shell(folder, `task explain ${source}`), 0, /k1 +0+abc/);
    }
    const { ucontext, memory } = buildContext({ registers: { k2: 0xdef } });
    Deno.writeFileSync(`${folder}/context`, ucontext);
    Deno.writeFileSync(`${folder}/xsave`, memory[0].data);
    assertExit(
      await shell(folder, "cat xsave | task explain context --xsave /dev/stdin"),
      0,
      /k2 +0+def/,
    );
  },
  hasProgram("bash"),
);

processTest("events can go to standard error, which stays open", async (folder) => {
  const { stderr } = assertExit(
    await shell(folder, "task fuzz --cases 20 --workers 1 --events /dev/stderr"),
    0,
    /findings +none/,
  );
  assert.match(stderr, /^\{.*"class".*\}$/m);
}, hasProgram("bash"));

processTest("a paste that is refused gets its line, its cause and a command", async (folder) => {
  const text = `>>> list(b)\n[${buildXregs().join(", ")}]`.replace(/\b(\d\d)(\d)\b/, "$1\n$2");
  Deno.writeTextFileSync(`${folder}/paste`, text);
  assertExit(
    await shell(folder, "task explain paste --as prxregset"),
    2,
    /paste: line 2: a number is split by a line wrap.*\n.*Python: open/,
  );
}, hasProgram("bash"));
