// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Step } from "../../lib/cases/step.ts";
import { readAnswer } from "./implementation.ts";

Deno.test("a misspelt key of an answer is refused, and a key of the target's own is not", () => {
  const step = new Step("context.get");
  for (const key of ["uContext", "u_context", "lenght", "Flags", "preemt"]) {
    assert.throws(() => readAnswer({ errno: "OK", data: "", [key]: 1 }, step), /did you mean/, key);
  }
  assert.equal(
    readAnswer({ errno: "OK", data: "", elapsed: 1, id: 2, rule: "x" }, step).errno,
    "OK",
  );
});
