// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hasProgram, processTest, start } from "../../fuzz/host/testing.ts";
import { within } from "../base/text.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
import { readDump } from "./dump.ts";

// As text, these look like hex, like the punctuation of the formats, and like octal escapes.
const latin1 = (text) => BigInt(`0x${Buffer.from(text, "latin1").reverse().toString("hex")}`);
const registers = {
  xmm1: latin1("00 11 22 dead 33"),
  xmm2: latin1("|*  >: $ 0x<# \\/"),
  xmm3: latin1("\x000\x0012\x007'\"...}{,"),
  xmm4: latin1("// [1, 2] \xc3\xa9\xff\x80\n"),
};
const XREGS = buildXregs({ cpu: "haswell", registers });
const BUFFERS = [
  XREGS,
  buildFpregs({ model: "ilp32", registers }),
  buildContext().ucontext,
  buildUcXsave({ bv: 4 }),
];

const read = (text) => readDump(Buffer.from(text)).bytes.toBytes();

/** Each piece of the output starts with a prompt, and is read or is refused for its cause. */
function assertPieces(output, prompt, forms, refused) {
  const pieces = output.split(prompt).slice(1);
  const pieceOf = (form) => prompt + pieces.find((piece) => piece.startsWith(`${form}\n`));
  for (const form of forms) assert.deepEqual(within(form, () => read(pieceOf(form))), XREGS, form);
  for (const [form, cause] of Object.entries(refused)) {
    assert.throws(() => read(pieceOf(form)), cause, form);
  }
}

// deno-fmt-ignore
const DUMPERS = {
  od: [
    "-t x1", "-v -t x1", "-A x -t x1z", "-A d -t x1", "-A n -v -t x1", "", "-x", "-t x4", "-b",
    "-A x -t x8", "-t u1", "-t d1", "-t d4",
  ],
  xxd: ["", "-a", "-u -g1", "-g4", "-g3", "-c 32", "-p", "-i", "-e", "-c 10", "-b"],
  hexdump: ["-C", "-Cv", "", "-x", "-d"],
  hexyl: ["", "--color never", "--color always -v", "--border none", "--border ascii"],
  objdump: ["-s -b binary"],
  base64: ["", "-w 0"],
};

for (const [tool, forms] of Object.entries(DUMPERS)) {
  processTest(`the output of the real ${tool} is read`, async (folder) => {
    for (const bytes of BUFFERS) {
      Deno.writeFileSync(`${folder}/buffer`, bytes);
      for (const options of forms) {
        const { stdout } = await start(folder, ["sh", "-c", `${tool} ${options} buffer`]).done;
        const paste = `$ ${tool} ${options} buffer\n${stdout}$ `;
        assert.deepEqual(within(options, () => read(paste)), bytes, options);
      }
    }
  }, hasProgram(tool));
}

async function compileArrays(folder) {
  const words = new Uint32Array(XREGS.slice().buffer);
  Deno.writeTextFileSync(
    `${folder}/arrays.c`,
    `#include <stdint.h>
    unsigned char bytes[] = {${XREGS}}, rows[][16] = {${XREGS}};
    uint32_t words[] = {${words}}, lanes[][4] = {${words}};
    int main(void) { return 0; }`,
  );
  await start(folder, ["cc", "-w", "-gdwarf-4", "-no-pie", "arrays.c", "-o", "arrays"]).done;
}

const hasCompiler = Deno.build.os === "linux" && hasProgram("cc");

processTest("what the real gdb prints is read, or refused by cause", async (folder) => {
  // deno-fmt-ignore
  const forms = [
    "p bytes", "output bytes", "p/x bytes", "p/d bytes", "p/c bytes", "p/o bytes", "p words",
    "p/x words", "p/x rows", "p lanes", "p -array-indexes on -- /x lanes", "p -array on -- words",
    "x/960xb bytes", "x/960db bytes", "x/960cb bytes", "x/960tb bytes", "x/240uw bytes", "x/120xg bytes",
  ];
  const refused = {
    "p -elements 20 -- /x bytes": /line 2: Cut short[^]*gdb: dump binary memory/,
    "p rows": /rows are strings/,
    "x/240fw bytes": /floating-point/,
  };
  await compileArrays(folder);
  const commands = [...forms, ...Object.keys(refused)].flatMap((form) => [
    `echo \\n(gdb) ${form}\\n`,
    form,
  ]);
  const options = ["set print elements unlimited", ...commands].flatMap((one) => ["-ex", one]);
  const { stdout } = await start(folder, ["gdb", "-q", "-nx", "-batch", ...options, "arrays"]).done;
  assertPieces(stdout, "(gdb) ", forms, refused);
}, hasCompiler && hasProgram("gdb"));

processTest("what the real lldb prints is read, or refused by cause", async (folder) => {
  const memory = (options) => `memory read --force ${options} &bytes`;
  const forms = [
    ...["bytes", "-R bytes", "rows", "words", "-f x words", "lanes", "-T words"].map((what) =>
      `frame variable -g ${what}`
    ),
    ...["-c 960", "-f x -s 4 -c 240", "-f d -s 1 -c 960", "-f uint8_t[] -s 16 -c 60"].map(memory),
    "parray 960 (unsigned char*)bytes",
  ];
  const refused = { [memory("-f c -c 960")]: /characters, not numbers[^]*lldb: memory read/ };
  await compileArrays(folder);
  const options = [
    "settings set target.max-children-count 999",
    "settings set target.disable-aslr false",
    "b main",
    "run",
    ...forms,
    ...Object.keys(refused),
  ].flatMap((one) => ["-o", one]);
  const { stdout } = await start(folder, ["lldb", "-x", "-b", ...options, "arrays"]).done;
  assertPieces(stdout, "(lldb) ", forms, refused);
}, hasCompiler && hasProgram("lldb"));

processTest("what the real Node prints is read, or refused by cause", async (folder) => {
  const whole = (value) => `inspect(${value}, { maxArrayLength: null, colors: true })`;
  const forms = [
    ...["u", "[...u]", "u.buffer", "new Int32Array(u.buffer)", "new BigUint64Array(u.buffer)"]
      .map(whole),
    "JSON.stringify(b)",
    "JSON.stringify(u)",
  ];
  const refused = { b: /Cut short[^]*Node: fs/, u: /Cut short[^]*Node: fs/ };
  const script = `const { inspect } = util, u = Uint8Array.of(${XREGS}), b = Buffer.from(u);
    for (const form of ${JSON.stringify([...forms, ...Object.keys(refused)])}) {
      console.log("node> " + form), console.log(eval(form));
    }`;
  assertPieces((await start(folder, ["node", "-e", script]).done).stdout, "node> ", forms, refused);
}, hasProgram("node"));

processTest("what the real Python prints is read, or refused by cause", async (folder) => {
  // deno-fmt-ignore
  const forms = [
    "b", "bytearray(b)", "list(b)", "tuple(b)", "array('b', b)", "array('I', b)", "b.hex(' ')",
    "pprint(b)", "pprint(list(b))", "[list(b[i:i + 16]) for i in range(0, len(b), 16)]",
  ];
  const refused = { "print(reprlib.repr(list(b)))": /Cut short[^]*Python: open/ };
  const script = [
    "import reprlib, sys; from array import array; from pprint import pprint",
    `b = bytes([${XREGS}])`,
    `for form in ${JSON.stringify([...forms, ...Object.keys(refused)])}:`,
    "  print('>>>', form); sys.displayhook(eval(form))",
  ].join("\n");
  const { stdout } = await start(folder, ["python3", "-c", script]).done;
  assertPieces(stdout, ">>> ", forms, refused);
}, hasProgram("python3"));
