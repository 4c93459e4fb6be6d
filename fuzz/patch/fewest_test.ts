// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { fewest } from "./fewest.ts";

const PARTS = [..."abcdefghijk"];
const has = (parts, letters) => [...letters].every((letter) => parts.includes(letter));
const blamed = async (shows) =>
  (await fewest(PARTS, (parts) => Promise.resolve(shows(parts)))).join("");

Deno.test("the one wrong part is found wherever it is, and so are two that are wrong together", async () => {
  for (const wrong of [...PARTS, "ak", "cd", "bfj"]) {
    assert.equal(await blamed((parts) => has(parts, wrong)), wrong);
  }
});

Deno.test("a part that the wrong one does not compile without is kept, and other such pairs are not", async () => {
  const compiles = (parts) =>
    (!has(parts, "g") || has(parts, "b")) && has(parts, "d") === has(parts, "j");
  assert.equal(await blamed((parts) => compiles(parts) ? has(parts, "g") : undefined), "bg");
});

Deno.test("half of a harmless change is not blamed for doing the same harm", async () => {
  assert.equal(
    await blamed((parts) => has(parts, "h") || has(parts, "a") !== has(parts, "c")),
    "h",
  );
});
