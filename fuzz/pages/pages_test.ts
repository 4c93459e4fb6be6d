import assert from "node:assert/strict";
import buffers from "../../docs/buffers.md" with { type: "text" };
import casesPage from "../../docs/cases.md" with { type: "text" };
import schema from "../../docs/cases.schema.json" with { type: "json" };
import defects from "../../docs/defects.md" with { type: "text" };
import rules from "../../docs/rules.md" with { type: "text" };
import { OPS } from "../../lib/cases/step.ts";
import { PAGES } from "./pages.ts";

const STORED: Record<string, string> = {
  "buffers.md": buffers,
  "rules.md": rules,
  "defects.md": defects,
  "cases.schema.json": `${JSON.stringify(schema, null, 2)}\n`,
};

for (const [name, make] of Object.entries(PAGES)) {
  Deno.test(`docs/${name} is up to date`, () => {
    assert.ok(STORED[name] === `${make()}\n`, "Stale: run `deno task docs`");
  });
}

Deno.test("docs/cases.md has every operation", () => {
  assert.deepEqual(OPS.filter((op) => !casesPage.includes(`\`${op}\``)), []);
});
