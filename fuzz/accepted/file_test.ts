// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { readAccepted } from "./file.ts";

Deno.test("an entry that would accept anything, or that is misspelt, is refused", () => {
  const read = (change) => () => readAccepted({ format: 1, accepted: [{ reason: "r", change }] });
  assert.throws(read({ errno: "EIO" }), /entry 1: change: It would accept anything/);
  assert.throws(read({ errno: "EIO", rules: ["ucx.versoin"] }), /did you mean "ucx.version"/);
  assert.throws(read({ errno: "EIO", fields: ["prxregset.pr_size"], above: "size" }), /a formula/);
});
