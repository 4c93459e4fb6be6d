// @ts-nocheck: these tests have no type annotations
// The project's own GitHub workflows, and each `yaml` block of the docs, which must be a whole one.
import assert from "node:assert/strict";
import fs from "node:fs";
import { assertExit, hasProgram, processTest, ROOT, start, textOf } from "../fuzz/host/testing.ts";

/** The newest major version of each action that is used. actionlint objects only to very old ones. */
const MAJORS = {
  "actions/checkout": "v7",
  "actions/setup-node": "v7",
  "actions/upload-artifact": "v7",
  "actions/download-artifact": "v8",
};

function workflows() {
  const filesIn = (folder) => fs.readdirSync(ROOT + folder).map((name) => `${folder}/${name}`);
  const pages = ["README.md", ...filesIn("docs").filter((name) => name.endsWith(".md"))];
  const blocks = pages.flatMap((page) =>
    [...textOf(ROOT + page).matchAll(/^```ya?ml\n([^]*?)^```/gm)].map((
      [, text],
      i,
    ) => [`${page}-${i + 1}.yml`, text])
  );
  assert.ok(blocks.length > 0);
  return [...filesIn(".github/workflows").map((name) => [name, textOf(ROOT + name)]), ...blocks];
}

processTest("each workflow uses the newest major version of its actions", () => {
  for (const [name, text] of workflows()) {
    for (const [, action, version] of text.matchAll(/uses: *(\S+)@(\S+)/g)) {
      assert.equal(
        version,
        MAJORS[action],
        `${name} has ${action}@${version}, which is not in MAJORS`,
      );
    }
  }
});

processTest("each workflow passes actionlint", async (folder) => {
  const files = workflows().map(([name, text]) => {
    fs.writeFileSync(`${folder}/${name.replaceAll("/", "-")}`, text);
    return name.replaceAll("/", "-");
  });
  assertExit(await start(folder, ["actionlint", ...files]).done, 0);
}, hasProgram("actionlint"));
