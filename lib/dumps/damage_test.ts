// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { inspect } from "node:util";
import fc from "fast-check";
import { InputError } from "../base/text.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
import { explain } from "../explain/explain.ts";

// The last register stays zero: a number that is cut at the very end of a text leaves no trace.
const values = fc.array(fc.bigInt(0n, 2n ** 128n - 1n), { minLength: 3, maxLength: 3 });
const BUILDERS = [
  (registers) => buildXregs({ cpu: "haswell", registers }),
  (registers) => buildFpregs({ registers }),
  (registers) => buildFpregs({ model: "ilp32", registers }),
  (registers) => buildContext({ registers }).ucontext,
  ({ xmm1 }) => buildUcXsave({ bv: 4, registers: { ymm1: xmm1 << 128n } }),
];
const buffers = fc.tuple(fc.constantFrom(...BUILDERS), values)
  .map(([build, [xmm0, xmm1, xmm5]]) => build({ xmm0, xmm1, xmm5 }));

const hex = (value, width = 0) => value.toString(16).padStart(width, "0");
const pairs = (bytes) => [...bytes].map((byte) => hex(byte, 2));
const words = (bytes) => [...new Uint32Array(bytes.slice().buffer)];
const shown = (row) => Buffer.from(row).toString("latin1").replace(/[^ -~]/g, ".");
const rows = (bytes, format) =>
  Array.from(
    { length: Math.ceil(bytes.length / 16) },
    (_, i) => format(bytes.slice(16 * i, 16 * i + 16), 16 * i),
  ).join("\n");
const escaped = (bytes, escape) =>
  [...bytes].map((byte) => {
    const character = String.fromCharCode(byte);
    return /[!#-&(-[\]-~]/.test(character) ? character : escape(byte);
  }).join("");
const repeats = (items) =>
  `${items.join(", ")}, `.replace(
    /(?<!\w)(\w+, )\1{10,}/g,
    (run, one) => `${one.slice(0, -2)} <repeats ${run.length / one.length} times>, `,
  ).slice(0, -2);

const FORMS = {
  xxd: (bytes) =>
    rows(
      bytes,
      (row, at) => `${hex(at, 8)}: ${row.toHex().match(/..../g).join(" ").padEnd(41)}${shown(row)}`,
    ),
  od: (bytes) =>
    `${
      rows(bytes, (row, at) => `${hex(at, 6)} ${words(row).map((word) => hex(word, 8)).join(" ")}`)
    }\n${hex(bytes.length, 6)}`,
  hexyl: (bytes) =>
    `┌──┬──┐\n${
      rows(bytes, (row, at) =>
        `│${hex(at, 8)}│ ${pairs(row).toSpliced(8, 0, "┊").join(" ").padEnd(49)} │${shown(row)}│`)
    }\n└──┴──┘`,
  "gdb x/ub": (bytes) =>
    rows(bytes, (row, at) => `0x${hex(0x4040 + at)} <b+${at}>:\t${row.join("\t")}`),
  "gdb p": (bytes) =>
    `$1 = "${escaped(bytes.slice(0, -1), (byte) => `\\${byte.toString(8).padStart(3, "0")}`)}"`,
  "gdb p/x": (bytes) => `$1 = {${repeats(words(bytes).map((word) => `0x${hex(word)}`))}}`,
  "lldb vectors": (bytes) =>
    rows(bytes, (row, at) => `0x${hex(0x4040 + at, 8)}: {0x${pairs(row).join(" 0x")}}`),
  "lldb string": (bytes) =>
    `(unsigned char[${bytes.length}]) b = "${
      escaped(bytes, (byte) => byte ? `\\x${hex(byte, 2)}` : "\\0").replace(/(\\0)+$/, "")
    }"`,
  "lldb array": (bytes) =>
    `(uint32_t[${bytes.length / 4}]) w = {\n${
      words(bytes).map((word, i) => `  [${i}] = ${word}\n`).join("")
    }}`,
  node: (bytes) => inspect(bytes, { maxArrayLength: null }),
  "python list": (bytes) => `[${bytes.join(", ")}]`,
  "python bytes": (bytes) => `b'${escaped(bytes, (byte) => `\\x${hex(byte, 2)}`)}'`,
  decimal: (bytes) => bytes.join(" "),
  "plain hex": (bytes) => bytes.toHex().replace(/.{60}/g, "$&\n"),
  base64: (bytes) => bytes.toBase64().replace(/.{76}/g, "$&\n"),
};

const atLine = (change) => (text, n) => {
  const lines = text.split("\n");
  const i = n % lines.length;
  return lines.toSpliced(i, 2, ...change(lines[i], ...lines.slice(i + 1, i + 2))).join("\n");
};
/** These lose nothing, so the text must still be read. */
const HARMLESS = {
  none: (text) => text,
  quote: (text, n) => text.replace(/^/gm, ["> ", "> > ", "    "][n % 3]),
  crlf: (text) => text.replaceAll("\n", "\r\n"),
  colour: (text, n) => text.replace(/\w+/g, `\x1b[3${n % 8}m$&\x1b[0m`),
  letter: (text) => `Here's what it prints (on 2 hosts):\n\n${text}\n\nThanks\n`,
};
const HARMFUL = {
  wrap: (text, n) => text.replace(new RegExp(`.{${20 + n % 100}}(?=.)`, "g"), "$&\n"),
  wordWrap: (text, n) => text.replace(new RegExp(`(.{${20 + n % 60}}\\S*) `, "g"), "$1\n"),
  lineBreak: (text, n) => `${text.slice(0, n % text.length)}\n${text.slice(n % text.length)}`,
  join: atLine((...two) => [two.join(" ")]),
  glue: atLine((...two) => [two.join("")]),
  drop: atLine((_, ...rest) => rest),
  cut: (text, n) => text.slice(0, n % text.length),
};

function attempt(text, options) {
  try {
    return explain(text, options);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
}

const oneOf = (table) => fc.constantFrom(...Object.keys(table));

Deno.test("every form is read whole after it is quoted, coloured or put in a letter", () => {
  fc.assert(
    fc.property(buffers, oneOf(FORMS), oneOf(HARMLESS), fc.nat(), (bytes, form, change, n) => {
      const explained = explain(HARMLESS[change](FORMS[form](bytes), n));
      assert.deepEqual({ ...explained, read: "raw bytes" }, explain(bytes));
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a text that is wrapped, joined or cut gives the same bytes or is refused", () => {
  const seen = { read: 0, refused: 0 };
  const damage = fc.tuple(oneOf(HARMFUL), fc.nat(1e5), oneOf(HARMLESS));
  fc.assert(
    fc.property(
      buffers,
      oneOf(FORMS),
      damage,
      fc.boolean(),
      (bytes, form, [harm, n, change], isTold) => {
        const whole = explain(bytes);
        const text = HARMLESS[change](HARMFUL[harm](FORMS[form](bytes), n), n);
        const explained = attempt(text, isTold ? { as: whole.kind, model: whole.model } : {});
        seen[explained ? "read" : "refused"]++;
        if (!explained) return;
        // Without its last 16 bytes an fpregset is an FXSAVE image, and as such is read rightly.
        const isImage = !isTold && whole.kind === "fpregset" && explained.kind === "xsave";
        const expected = isImage ? explain(bytes.slice(0, 512)) : whole;
        assert.deepEqual(
          [explained.length, explained.map, explained.registers],
          [expected.length, expected.map, expected.registers],
        );
      },
    ),
    { seed: 1, numRuns: 1200 },
  );
  assert.ok(seen.read > 200 && seen.refused > 200, JSON.stringify(seen));
});
