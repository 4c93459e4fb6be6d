// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { mayRefuse } from "../base/testing.ts";
import { parseCaseFile } from "./read.ts";
import { formatCaseFile, plainCase } from "./write.ts";

const CASE = {
  name: "example",
  cpu: { xcr0: "0x7", xsaveSize: 832, mxcsrMask: "0xffff", offsets: { ymm: 576 } },
  model: "lp64",
  userLimit: "0xfffffd7fffe00001",
  steps: [
    { op: "xregs.set", data: "0aff", expect: { errno: "EINVAL" } },
    { op: "context.set", ucontext: "", memory: [{ at: "0xffffffffffffffff", data: "00" }] },
  ],
};
const fileOf = (changes = {}) => JSON.stringify({ format: 1, cases: [{ ...CASE, ...changes }] });
const rewritten = (input: string | Uint8Array) =>
  JSON.parse(formatCaseFile(parseCaseFile(input).cases.map((c) => plainCase(c))));

Deno.test("a case file is written as it was read, 64-bit values exact", () => {
  assert.deepEqual(rewritten(fileOf()), JSON.parse(fileOf()));
});

Deno.test("a byte-order mark, UTF-16, CRLF and upper-case hex change nothing", () => {
  const text = JSON.stringify(JSON.parse(fileOf()), null, 2).replaceAll("\n", "\r\n").replace(
    "0aff",
    "0A FF",
  );
  for (
    const bytes of [
      Buffer.from(`\ufeff${text}`),
      Buffer.from(`\ufeff${text}`, "utf16le"),
      Buffer.from(text, "utf16le").swap16(),
    ]
  ) {
    assert.deepEqual(rewritten(bytes), JSON.parse(fileOf()));
  }
});

Deno.test("an error names the case, the step and the field", () => {
  const step = (fields: object) => ({ steps: [{ op: "xregs.get" }, fields] });
  const errors: [object, RegExp][] = [
    [
      step({ op: "xregs.set", data: "0g" }),
      /case "example": step 2: data: "g" at digit 2 is not hex/,
    ],
    [step({ op: "xregs.set", data: "012" }), /data: An odd number/],
    [step({ op: "xregs.set" }), /step 2: Missing field "data"/],
    [step({ op: "xreg.set" }), /op: Unknown operation "xreg.set"; did you mean "xregs.set"/],
    [step({ op: "xregs.get", expcet: {} }), /did you mean "expect"/],
    [step({ op: "xregs.get", expect: { errno: 22 } }), /expect: errno: Unknown errno 22/],
    [
      step({ op: "context.get", at: 2 ** 60, size: 1 }),
      /at: Expected a 64-bit value as a "0x..." string/,
    ],
    [
      { model: "ilp32", ...step({ op: "context.get", at: "0x100000000", size: 1 }) },
      /not a 32-bit process's address/,
    ],
    [{ model: "lp32" }, /case "example": model: Unknown model/],
    [{ cpu: "zen9" }, /cpu: Unknown CPU "zen9"/],
  ];
  for (const [changes, message] of errors) {
    assert.throws(() => parseCaseFile(fileOf(changes)), message);
  }
  assert.throws(() => parseCaseFile('{"format":2,"more":1}'), /reads format 1, not 2/);
});

Deno.test("a slip that is not JSON is named with its line, and a Markdown fence is ignored", () => {
  assert.throws(() => parseCaseFile('{\n"a": "//",\n// note\n}'), /line 3 has a comment/);
  assert.throws(
    () => parseCaseFile('{\n"format": 1,\n}'),
    /line 2 has a comma with nothing after it/,
  );
  assert.throws(() => parseCaseFile('{"xcr0": 0xe7}'), /"0xe7" without its quotes/);
  assert.throws(
    () => parseCaseFile(Buffer.from('{\n"name": "café"}', "latin1")),
    /line 2 is not UTF-8/,
  );
  assert.deepEqual(rewritten("```json\n" + fileOf() + "\n```\n"), JSON.parse(fileOf()));
});

Deno.test("input past a limit is refused", () => {
  assert.throws(() => parseCaseFile("[".repeat(1_000_000)), /more than 32 levels/);
  assert.throws(
    () => parseCaseFile(fileOf({ steps: [{ op: "xregs.set", data: "00".repeat(2 ** 20 + 1) }] })),
    /limit of 1048576 bytes/,
  );
  assert.throws(() => parseCaseFile(fileOf({ steps: Array(10_001).fill(0) })), /limit of 10000/);
  assert.equal(parseCaseFile(fileOf({ name: `\\"${"[".repeat(99)}` })).cases.length, 1);
});

Deno.test("any value in any place gives a case or an InputError", () => {
  const places = [...fileOf().matchAll(/(?<=:)("[^"]*"|\d+)/g)];
  fc.assert(
    fc.property(
      fc.constantFrom(...places),
      fc.json({ maxDepth: 2 }),
      ({ index, 0: old }, value) => {
        mayRefuse(() =>
          parseCaseFile(fileOf().slice(0, index) + value + fileOf().slice(index + old.length))
        );
      },
    ),
    { seed: 1, numRuns: 2000 },
  );
});

Deno.test("a file past a limit is refused before it is parsed", () => {
  const file = (cases) => `{"format":1,"cases":[${cases}]}`;
  const many = (count) => "{},".repeat(count) + "{}";
  assert.throws(
    () => parseCaseFile(file(many(400_000))),
    /cases: More than the limit of 100000 items/,
  );
  assert.throws(
    () => parseCaseFile(file(`{"steps":[${`[${many(60_000)}],`.repeat(20)}0]}`)),
    /limit of 1000000 values/,
  );
  assert.throws(() => parseCaseFile(file(`${many(5)},{ not JSON }`)), /case 1: Missing field/);
  assert.deepEqual(parseCaseFile(file(" ")).cases, []);
});
