// Runs each `sh` block of a walkthrough, and looks for the lines of the `text` block after it.
import assert from "node:assert/strict";
import {
  assertExit,
  CLI,
  FPU_C,
  hasProgram,
  processTest,
  ROOT,
  start,
} from "../fuzz/host/testing.ts";

const PRELUDE = `set -e; npx() { shift; "$DENO" run -A "$CLI" "$@"; }`;

for (const page of ["walkthrough.md", "amx.md"]) {
  processTest(`${page} does what it says`, async (folder) => {
    Deno.writeFileSync(`${folder}/fpu.c`, Deno.readFileSync(FPU_C));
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
      }).done;
      assertExit(ran, 0, new RegExp(lines.join("[^]*")));
    }
  }, FPU_C !== "" && hasProgram("perl"));
}
