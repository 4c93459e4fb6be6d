import assert from "node:assert/strict";
import casesPage from "../../docs/cases.md" with { type: "text" };
import schema from "../../docs/cases.schema.json" with { type: "json" };
import defects from "../../docs/defects.md" with { type: "text" };
import rules from "../../docs/rules.md" with { type: "text" };
import { OPS } from "../../lib/cases/step.ts";
import { PAGES } from "./pages.ts";

for (
  const [name, text] of Object.entries({
    "rules.md": rules,
    "defects.md": defects,
    "cases.schema.json": `${JSON.stringify(schema, null, 2)}\n`,
  })
) {
  Deno.test(`docs/${name} is up to date`, () => {
    assert.ok(text === `${PAGES[name]()}\n`, "Stale: run `deno task docs`");
  });
}

Deno.test("docs/cases.md has every operation", () => {
  assert.deepEqual(OPS.filter((op) => !casesPage.includes(`\`${op}\``)), []);
});
