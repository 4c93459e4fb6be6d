import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { hasProgram, processTest, start } from "../../fuzz/host/testing.ts";
import { mayRefuse } from "../base/testing.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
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

const read = (text: string) => readDump(Buffer.from(text)).toBytes();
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
    assert.deepEqual(readDump(input).toBytes(), XREGS);
  }
});

Deno.test("mdb's ::dump is read from the column that it marks", () => {
  assert.deepEqual(read(mdb(XREGS, ALIGNED)), XREGS);
  const fpregs = BUFFERS[1];
  const header = "                    0 1 2 3  4 5 6 7 \\/ 9 a b  c d e f  01234567v9abcdef";
  assert.deepEqual(
    read(mdb(Uint8Array.of(...Array(8).fill(9), ...fpregs, ...Array(12).fill(9)), header)),
    fpregs,
  );
});

Deno.test("a dump that is swapped, cut short or mistyped is refused by cause", () => {
  const lines = od(XREGS).split("\n");
  const refusals: [string, RegExp][] = [
    [mdb(Uint8Array.from(Buffer.from(XREGS).swap32()), ALIGNED), /swapped/],
    ["0x00000001, 0x000003c0", /swapped/],
    [Buffer.from(XREGS).swap16().toString("hex").replace(/..../g, "$& "), /swapped/],
    [lines.toSpliced(3, 1).join("\n"), /line 4: .* a line is missing/],
    [lines.slice(0, 9).join("\n"), /Cut short: the closing offset/],
    [`${lines.slice(0, 9).join("\n")}\n*`, /Cut short: it ends with a folded/],
    [XREGS.toHex().slice(0, -1), /Cut short: .* odd number/],
    [`01 00 0o 00 00 00 00 00\n${XREGS.toHex()}`, /line 1: "0o" is not hex/],
    ["01 00\n*\n00 00", /without offsets/],
    [`${lines[0]}\n*\n7777777760`, /limit of 1 MiB/],
    ["no bytes to speak of", /holds no hex/],
    ["", /empty/],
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
    { seed: 1, numRuns: 5000 },
  );
});

const TOOLS = {
  od: {
    same: ["-t x1", "-v -t x1", "-A x -t x1z", "-A d -t x1", "-A n -v -t x1"],
    refused: ["", "-x", "-t x4", "-b", "-A x -t x8"],
  },
  xxd: { same: ["", "-a", "-u -g1", "-g4", "-c 32", "-p", "-i"], refused: ["-e"] },
  hexdump: { same: ["-C", "-Cv"], refused: ["", "-x"] },
};
for (const [tool, { same, refused }] of Object.entries(TOOLS)) {
  processTest(
    `the output of the real ${tool} is read, or refused if it shows words`,
    async (folder) => {
      for (const bytes of BUFFERS) {
        Deno.writeFileSync(`${folder}/buffer`, bytes);
        const dump = async (options: string) =>
          (await start(folder, ["sh", "-c", `${tool} ${options} buffer`]).done).stdout;
        for (const options of same) {
          assert.deepEqual(
            read(`$ ${tool} ${options} buffer\n${await dump(options)}$ `),
            bytes,
            options,
          );
        }
        for (const options of refused) {
          const text = await dump(options);
          assert.throws(() => read(text), /swapped|octal/, options);
        }
      }
    },
    hasProgram(tool),
  );
}
