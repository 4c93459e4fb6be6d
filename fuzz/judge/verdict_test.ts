// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { termsOf } from "./terms.ts";
import { describeUnjudged, verdictOf } from "./verdict.ts";

const difference = { key: "errno", field: "errno", expected: "OK", actual: "EIO" };
const violation = { step: 0, property: "no-panic", aspect: "panic", what: "panic" };

// deno-fmt-ignore
const TABLE = [
  // The evidence, and its verdict by default, with --strict, with --properties-only and with --fixed D2.
  [{ difference },                                   "finding finding accepted finding"],
  [{ difference, acceptedBy: { errno: "EIO" } },     "accepted accepted accepted accepted"],
  [{ difference, defect: "D2" },                     "known known known known"],
  [{ difference, unreal: "misuse" },                 "note finding accepted note"],
  [{ difference, unjudged: "undefinedErrno" },       "unjudged unjudged unjudged unjudged"],
  [{ violation },                                    "finding finding finding finding"],
  [{ violation, unreal: "cpu" },                     "note finding note note"],
  [{ violation, defect: "D2" },                      "known finding known finding"],
  [{ violation, defect: "D7" },                      "known finding known known"],
  [{ violation, inBase: "broken" },                  "known finding known known"],
  [{ violation, defect: "D7", inBase: "fixed" },     "finding finding finding finding"],
];

Deno.test("each kind of evidence has its verdict under each option", () => {
  const options = [{}, { strict: true }, { propertiesOnly: true }, { fixed: ["D2"] }].map(termsOf);
  for (const [evidence, verdicts] of TABLE) {
    const given = options.map((terms) => verdictOf({ step: 0, ...evidence }, terms));
    assert.equal(given.join(" "), verdicts, JSON.stringify(evidence));
  }
});

Deno.test("only the reasons that were met are named", () => {
  assert.deepEqual(describeUnjudged({ pairs: 0, afterDifference: 3 }), {
    "steps after a finding or a note": 3,
  });
});
