// Runs each `sh` block of a walkthrough, and looks for the lines of the `text` block after it.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import {
  assertExit,
  CLI,
  FPU_C,
  hasProgram,
  processTest,
  ROOT,
  SAMPLE,
  start,
} from "../fuzz/host/testing.ts";

const PRELUDE = `set -e; npx() { shift; "$DENO" run -A "$CLI" "$@"; }`;
const AUTHOR = Object.fromEntries(
  ["AUTHOR", "COMMITTER"].flatMap((who) => [[`GIT_${who}_NAME`, "Test"], [`GIT_${who}_EMAIL`, ""]]),
);
/** Each page, the file that it starts from, and where that lies. */
const PAGES = [
  ["walkthrough.md", SAMPLE, "node_modules/@fpu-oracle/fpu-oracle/sample/kernel.c"],
  ["amx.md", FPU_C, "fpu.c"],
];

for (const [page, kernel, path] of PAGES) {
  processTest(`${page} does what it says`, async (folder) => {
    Deno.mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    Deno.writeFileSync(`${folder}/${path}`, Deno.readFileSync(kernel));
    const blocks = [
      ...Deno.readTextFileSync(`${ROOT}/docs/${page}`).matchAll(
        /```sh\n([^]*?)```\n\n```text\n([^]*?)\n```/g,
      ),
    ];
    assert.ok(blocks.length >= 4);
    for (const [, commands, shown] of blocks) {
      const script = commands.replace(
        /^(.*) # exits with 1$/gm,
        "status=0; $1 || status=$?; test $status = 1",
      );
      const lines = shown.split("\n").map((line) =>
        line.split("...").map(RegExp.escape).join(".*")
      );
      const ran = await start(folder, ["sh", "-c", `${PRELUDE}\n${script}`], {
        DENO: Deno.execPath(),
        CLI,
        ...AUTHOR,
      }).done;
      assertExit(ran, 0, new RegExp(lines.join("[^]*")));
    }
  }, kernel !== "" && ["cc", "git", "perl"].every(hasProgram));
}
