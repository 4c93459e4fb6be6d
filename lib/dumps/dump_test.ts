// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { validContext, validFpregs, validUcXsave, validXregs } from "../../fuzz/arbitraries.ts";

import { mayRefuse } from "../base/testing.ts";
import { InputError } from "../base/text.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
import { explain } from "../explain/explain.ts";
import { readDump } from "./dump.ts";

// The text column of xmm1 looks like hex, and that of xmm2 like punctuation of the formats.
const ascii = (text: string) => BigInt(`0x${Buffer.from(text).reverse().toString("hex")}`);
const registers = { xmm1: ascii("00 11 22 dead 33"), xmm2: ascii("|*  >: $ 0x<# \\/") };
const XREGS = buildXregs({ cpu: "haswell", registers });
const BUFFERS = [
  XREGS,
  buildFpregs({ model: "ilp32", registers }),
  buildContext().ucontext,
  buildUcXsave({ bv: 4 }),
];

const read = (text: string) => readDump(Buffer.from(text)).bytes.toBytes();
const pairs = (bytes: Uint8Array): string[] => bytes.toHex().match(/../g) ?? [];

function rows(bytes: Uint8Array, format: (offset: number, row: Uint8Array) => string): string {
  return Array.from(
    { length: Math.ceil(bytes.length / 16) },
    (_, i) => format(16 * i, bytes.slice(16 * i, 16 * i + 16)),
  ).join("\n");
}

const shown = (row: Uint8Array) => Buffer.from(row).toString("latin1").replace(/[^ -~]/g, ".");
const mdb = (bytes: Uint8Array, header: string) =>
  `> addr::dump\n${header}\n` +
  rows(bytes, (at, row) =>
    `fffffe0b${(0xd7a3c000 + at).toString(16)}:  ${row.toHex().match(/.{8}/g)!.join(" ")}  ${
      shown(row)
    }`);
const ALIGNED = "                   \\/ 1 2 3  4 5 6 7  8 9 a b  c d e f  v123456789abcdef";
const od = (bytes: Uint8Array) =>
  rows(bytes, (at, row) => `${at.toString(8).padStart(7, "0")} ${pairs(row).join(" ")}`);

Deno.test("plain hex is read in any case and with any separators", () => {
  const style = fc.record({
    upper: fc.boolean(),
    prefix: fc.constantFrom("", "0x", "\\x"),
    gap: fc.constantFrom("", " ", ",", ", ", ":", "\t", "\r\n"),
  });
  fc.assert(
    fc.property(
      fc.constantFrom(...BUFFERS),
      style,
      fc.constantFrom("", "$ cat xregs.hex\n", "PS C:\\> type a\r\n"),
      (bytes, { upper, prefix, gap }, prompt) => {
        const text = pairs(bytes).map((pair) => prefix + (upper ? pair.toUpperCase() : pair)).join(
          gap,
        );
        assert.deepEqual(read(prompt + text), bytes);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("raw bytes, a byte-order mark and UTF-16 all give the same", () => {
  const text = `user@host:~$ od -t x1 a\r\n${od(XREGS)}\r\n0001700\r\nuser@host:~$ `;
  for (
    const input of [
      XREGS,
      Buffer.from(`\ufeff${text}`),
      Buffer.from(`\ufeff${text}`, "utf16le"),
      Buffer.from(text, "utf16le").swap16(),
    ]
  ) {
    assert.deepEqual(readDump(input).bytes.toBytes(), XREGS);
  }
});

Deno.test("mdb's ::dump is read from the column that it marks", () => {
  assert.deepEqual(read(mdb(XREGS, ALIGNED)), XREGS);
  const fpregs = BUFFERS[1];
  const header = "                    0 1 2 3  4 5 6 7 \\/ 9 a b  c d e f  01234567v9abcdef";
  assert.deepEqual(
    read(mdb(Uint8Array.of(...Array(8).fill(9), ...fpregs, ...Array(12).fill(9)), header)).slice(
      0,
      fpregs.length,
    ),
    fpregs,
  );
});

Deno.test("a dump that is cut short or mistyped is refused by cause", () => {
  const lines = od(XREGS).split("\n");
  const refusals: [string, RegExp][] = [
    ["12345678 9abcdef0 12345678 9abcdef0", /does not tell. Say which with --words/],
    [`xmm0 0x0\nxmm1 0x1\nmxcsr 0x1f80`, /lists registers/],
    ["$1 = {0x7f, 0x3, 0x0, 0x0...}", /left some out/],
    [lines.toSpliced(3, 1).join("\n"), /line 4: .* a line is missing/],

    [`${lines.slice(0, 9).join("\n")}\n*`, /Cut short: it ends with a folded/],
    [XREGS.toHex().slice(0, -1), /Cut short: .* odd number/],
    [`01 00 0o 00 00 00 00 00\n${XREGS.toHex()}`, /line 1: "0o" is not hex/],
    ["01 00\n*\n00 00", /without offsets/],
    [`${lines[0]}\n*\n7777777760`, /limit of 1 MiB/],
    ["no bytes to speak of", /holds no hex/],
    ["", /empty/],
    [`0${lines[9].slice(7)}\n*\n${lines.slice(18).join("\n")}`, /line 1: .* does not fit/],
    [lines.with(0, lines[0].replace(" 01", " 0z")).join("\n"), /line 1: "0z" is not a whole group/],
    [lines.with(18, lines[18].replace(/.$/, "\n$&")).join("\n"), /line 19: .* line wrap/],
    [mdb(XREGS, ALIGNED).replace("30302031", "30312031"), /line 21: .* not their text/],
    [
      "[127, 3, 0, 0, 255, 25\n5, 2, 0, 0,\n0, 0]",
      /line 1: a number is split by a line wrap[^]*Python/,
    ],
    ["Uint8Array(9) [ 1, 0, 0, 0 ]", /declares 9 elements and has 4[^]*Node: fs.writeFileSync/],
    ["uint8_t area[] = {1, 0,\n960, 0};", /line 2: "960" is not a number like the rest/],
    ["<Buffer 01 00 00 00 ... 956 more bytes>", /line 1: Cut short/],
    [
      "(int[3]) w = {\n[0] = 1\n[1] = 9\n[3] = 0\n}",
      /line 4: index 3 should be 2[^]*lldb: memory read/,
    ],
    [
      "$1 = {fcw = 0x37f, st = {0x0 <repeats 128 times>}}",
      /several lists or fields[^]*gdb: dump binary/,
    ],
    ['$1 = {"\\177\\003\\000", "\\000\\000\\001"}', /rows are strings/],
    ['$1 = "\\001\\0008", <incomplete sequence \\323\\200>', /gdb has lost a byte/],
    ["b'\\x01\\x00\\x0\n0\\x00'", /line 1: a string is not closed/],
    ["$1 = {{0x0 <repeats 99999 times>} <repeats 99999999999 times>}", /limit of 1 MiB/],
    ["01 00 \x1b[3\n5m63 75", /line 1: a colour code is cut/],
  ];
  for (const [text, cause] of refusals) assert.throws(() => read(text), cause, text.slice(0, 60));
});

Deno.test("no edit of a dump gives anything but bytes or an InputError", () => {
  const junk = fc.string({ unit: fc.constantFrom(..."0189afx*:| \n>\\/-"), maxLength: 12 });
  const dump = fc.constantFrom(
    od(BUFFERS[3]),
    mdb(BUFFERS[3], ALIGNED),
    pairs(BUFFERS[3]).join(" "),
    "",
  );
  fc.assert(
    fc.property(
      dump,
      fc.array(fc.tuple(fc.nat(300), fc.nat(60), junk), { maxLength: 3 }),
      (text, edits) => {
        mayRefuse(() =>
          read(
            edits.reduce(
              (all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut),
              text,
            ),
          )
        );
      },
    ),
    { seed: 1, numRuns: 2500 },
  );
});

const number = (group, radix, padded) => {
  const digits = BigInt(`0x${Buffer.from(group).reverse().toString("hex")}`).toString(radix);
  return padded ? digits.padStart(2 * group.length, "0") : digits;
};
const chunks = (bytes, size) =>
  Array.from(
    { length: Math.ceil(bytes.length / size) },
    (_, i) => bytes.slice(i * size, (i + 1) * size),
  );
const SPELLINGS = {
  bytes: (group) => group.toHex(),
  words: (group) => number(group, 16, true),
  prefixed: (group) => `0x${number(group, 16, true)}`,
  short: (group) => number(group, 16, false),
  decimal: (group) => number(group, 10, false),
};
const layouts = fc.record({
  margin: fc.constantFrom(
    () => "",
    () => "> ",
    () => "    ",
    (i) => `[ ${9 + i / 8}.000${i}] `.replace(/(\.\d+)\.\d+/, "$1"),
    (i) => `Dec 21 10:00:${10 + i % 50} host kernel: fpu: `,
  ),
  address: fc.constantFrom(
    () => "",
    (at) => `${at.toString(16).padStart(8, "0")}: `,
    (at) => `${at.toString(16).padStart(4, "0")}  `,
    (at) => `${at}: `,
    (at) => `0x${(0x7ffd1230 + at).toString(16)} <area+${at}>:\t`,
    (at) => `fffff801\`${(0x12340000 + at).toString(16)}  `,
    (at) => `${at.toString(8).padStart(7, "0")} `,
  ),
  size: fc.constantFrom(1, 1, 2, 4, 8),
  stride: fc.constantFrom(8, 16, 16, 24, 32),
  spelling: fc.constantFrom(...Object.keys(SPELLINGS)),
  gap: fc.constantFrom(" ", "  ", "\t", ", "),
  text: fc.constantFrom(() => "", (row) => `  ${shown(row)}`, (row) => `  |${shown(row)}|`),
  title: fc.constantFrom("", "$ dump area\n", "Here are the 2 bad ones:\n"),
  ending: fc.constantFrom("\n", "\r\n"),
});

function printed(bytes, { margin, address, size, stride, spelling, gap, text, title, ending }) {
  const hasText = address(0) !== "" && (spelling === "bytes" || spelling === "words");
  return title +
    chunks(bytes, stride).map((row, i) =>
      margin(i) + address(i * stride) + chunks(row, size).map(SPELLINGS[spelling]).join(gap) +
      (hasText ? text(row) : "")
    ).join(ending);
}

const SAMPLES = fc.oneof(
  validXregs(),
  validFpregs(),
  validUcXsave({ cpu: "haswell" }),
  validContext().map(({ ucontext }) => ucontext),
  fc.constantFrom(XREGS, BUFFERS[3]),
);

Deno.test("a dump in any layout gives its bytes back or is refused, and never gives other bytes", () => {
  let refused = 0;
  fc.assert(
    fc.property(SAMPLES, layouts, (bytes, layout) => {
      refused++;
      mayRefuse(() => {
        assert.equal(
          read(printed(bytes, layout)).toHex(),
          bytes.toHex(),
          printed(bytes, layout).slice(0, 400),
        );
        refused--;
      });
    }),
    { seed: 1, numRuns: 1000 },
  );
  assert.ok(refused < 50, `${refused} were refused`);
});

Deno.test("a dump with addresses that has lost a line is refused", () => {
  fc.assert(
    fc.property(
      layouts.filter(({ address }) => address(0) !== ""),
      fc.integer({ min: 3, max: 25 }),
      (layout, line) => {
        assert.throws(
          () => explain(printed(XREGS, layout).split("\n").toSpliced(line, 1).join("\n")),
          InputError,
        );
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});

Deno.test("the literals of C, Go, Rust, Python and gdb are read", () => {
  const list = (spell, gap = ", ") => [...XREGS].map(spell).join(gap);
  const hex = (byte) => byte.toString(16);
  const escaped = (bytes) =>
    [...bytes].map((b) =>
      b === 10
        ? "\\n"
        : b === 92
        ? "\\\\"
        : b > 39 && b < 127
        ? String.fromCharCode(b)
        : `\\x${hex(b).padStart(2, "0")}`
    ).join("");
  const texts = [
    `static const uint8_t area[960] = { /* 960 bytes */ ${list((b) => `0x${hex(b)}`)} };`,
    `uint32_t area[] = {\n${
      chunks(XREGS, 4).map((word) => `0x${number(word, 16, false)}U`).join(",\n")
    }\n};`,
    `[]byte{${list((b) => `0x${hex(b)}`)}}`,
    `[${list(String, " ")}]`,
    `[${list(hex)}]`,
    `[\n${list((b) => `    ${b}u8`, ",\n")},\n]`,
    `>>> data\nbytearray(b'${escaped(XREGS)}')`,
    `area = (\n${chunks(XREGS, 32).map((row) => `  b"${escaped(row)}"`).join("\n")}\n)`,
    `bytes.fromhex("${XREGS.toHex()}")`,
    `{"data": "${XREGS.toBase64()}"}`,
    XREGS.toBase64().replace(/.{76}/g, "$&\n"),
    `$1 = {${list((b) => b << 24 >> 24).replace(/(?<= )(0, ){12}/g, "0 <repeats 12 times>, ")}}`,
    `${
      rows(XREGS, (at, row) =>
        `00007ffe\`${(0x10000000 + at).toString(16)}  ${
          pairs(row).join(" ").replace(/(?<=^.{23}) /, "-")
        }  ${shown(row)}`)
    }`,
  ];
  for (const text of texts) assert.deepEqual(read(text), XREGS, text.slice(0, 80));
});

Deno.test("lldb's \\0 before a digit is a zero byte, and C's is octal", () => {
  assert.deepEqual([...read('(char[6]) s = "\\x80\\012\\xff"')], [0x80, 0, 0x31, 0x32, 0xff, 0]);
  assert.deepEqual([...read('char s[] = "\\x80\\012\\xff";')], [0x80, 10, 0xff]);
});

Deno.test("a string that lldb ends at its first zero is not filled up with zeros", () => {
  assert.throws(() => read('(char [512]) s = "\\x7f\\x03"'), /declares 512 elements and has 2/);
});
