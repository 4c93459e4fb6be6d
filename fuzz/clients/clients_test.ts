// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../../lib/buffers/build.ts";
import { parseCaseFile } from "../../lib/cases/read.ts";
import { CLIENT_OPS } from "../../lib/cases/step.ts";
import { CPUS } from "../../lib/cpu/profiles.ts";
import { explain } from "../../lib/explain/explain.ts";
import { assertConforms, fuzz } from "../api.ts";
import { assertExit, cli, hasProgram, processTest, ROOT } from "../host/testing.ts";
import { implementationTarget } from "../targets/implementation.ts";
import { replayClientCase } from "./judge.ts";

/** A reader and a writer of raw images and uc_xsave_t, from the formats alone, with one fault or none. */
function client(fault = "", ops = ["client.decode", "client.encode"]) {
  const banks = [["ymm", 4, 16, 16], ["opmask", 0x20, 8, 8], ["zmm", 0x40, 16, 32], [
    "hiZmm",
    0x80,
    16,
    64,
  ]];
  const nameOf = (bank, i) => bank === "opmask" ? `k${i}` : `zmm${bank === "hiZmm" ? 16 + i : i}`;
  const start = ({ cpu }) => ({ op, data, registers }) => {
    const offsets = fault === "fixed offsets" ? CPUS["skylake-sp"].offsets : cpu.offsets;
    const present = [["xmm", 2, 16, 16], ...banks].filter(([, bit]) => bit === 2 || cpu.xcr0 & bit);
    const placeOf = (bank, i, size) =>
      (bank === "xmm" ? 160 : offsets[bank]) +
      size * (fault === "swapped lanes" && bank === "ymm" ? i ^ 1 : i);
    const vector = cpu.xcr0 & 0x40 ? "zmm" : cpu.xcr0 & 4 ? "ymm" : "xmm";
    const named = (bank, i) => nameOf(bank, i).replace("zmm", vector);
    if (op === "client.decode") {
      const found = {};
      for (const [bank, bit, count, size] of present) {
        const isSet = data.length === 512 || data[512] & bit || fault === "ignored bit";
        for (let i = 0; i < count; i++) {
          const bytes = new Uint8Array(size);
          if (isSet && !(fault === "lost half" && bank === "zmm")) {
            bytes.set(data.subarray(placeOf(bank, i, size)).subarray(0, size));
          }
          found[named(bank, i)] = bytes.reverse().toHex() + (found[named(bank, i)] ?? "");
        }
      }
      return { errno: "OK", registers: found };
    }
    const image = new Uint8Array(4096);
    const put = (name, at, from = 0, size = Infinity) =>
      image.set(Uint8Array.fromHex(registers[name]).reverse().slice(from, from + size), at);
    Object.entries({ fcw: 0, fsw: 2, ftw: 4, fop: 6, fip: 8, fdp: 16, mxcsr: 24 }).forEach((
      [name, at],
    ) => put(name, at));
    for (let i = 0; i < 8; i++) put(`st${i}`, 32 + 16 * i);
    for (const [bank, , count, size] of present) {
      for (let i = 0; i < count && !(fault === "lost half" && bank === "zmm"); i++) {
        put(named(bank, i), placeOf(bank, i, size), { ymm: 16, zmm: 32 }[bank], size);
      }
    }
    image[512] = fault === "forgotten bit" ? cpu.xcr0 & ~0x20 : cpu.xcr0;
    return { errno: "OK", data: image };
  };
  return { ops, kinds: ["xsave"], start };
}

Deno.test("a right reader and writer conform on every profile", () =>
  assertConforms(client(), { cases: 1500 }));

Deno.test("the buffers of every kind can be read, and built again", async () => {
  const BUILD = {
    prxregset: buildXregs,
    uc_xsave_t: buildUcXsave,
    fpregset: buildFpregs,
    ucontext: (options) => buildContext(options).ucontext,
  };
  const start = ({ cpu, model }) => ({ kind, data, registers }) => {
    if (data) return { errno: "OK", registers: explain(data, { as: kind, cpu, model }).registers };
    const values = Object.entries(registers).map(([name, digits]) => [name, BigInt(`0x${digits}`)]);
    return {
      errno: "OK",
      data: BUILD[kind]({ cpu, model, registers: Object.fromEntries(values) }),
    };
  };
  await assertConforms({ ops: CLIENT_OPS, kinds: Object.keys(BUILD), start }, { cases: 600 });
});

const FAULTS = [
  ["client.decode", "fixed offsets", /k1 is at offset 840/],
  ["client.decode", "swapped lanes", /what was answered for it is at offset \d+, in ymm\d+.hi/],
  ["client.decode", "lost half", /zmm\d+.hi is at offset/],
  ["client.decode", "ignored bit", /under a clear state bit/],
  ["client.encode", "fixed offsets", /k1 is at offset 840[^]*its value was written at offset 1096/],
  ["client.encode", "lost half", /its value is nowhere in the buffer/],
  ["client.encode", "forgotten bit", /k1 is at offset \d+, under a clear state bit/],
];
for (const [op, fault, says] of FAULTS) {
  Deno.test(`${op} with ${fault} is caught, and its case replays`, async () => {
    const { findings } = await fuzz({ implementation: client(fault, [op]), seed: 1, cases: 200 });
    assert.match(findings.flatMap(({ details }) => details).join("\n"), says);
    const [c] = parseCaseFile(findings[0].caseFile).cases;
    const results = await Promise.all(
      [fault, ""].map((one) => replayClientCase(c, implementationTarget(client(one)))),
    );
    assert.deepEqual(results.map(({ result }) => result), ["failed", "passed"]);
  });
}

Deno.test("mm0-7 are the physical x87 registers, wherever TOP puts them on the stack", async () => {
  const reader = (slotOf) => ({
    ops: ["client.decode"],
    kinds: ["fpregset"],
    models: ["lp64"],
    start: () => ({ data }) => {
      const value = (i) => data.slice(32 + 16 * slotOf(i, data[3] >> 3 & 7)).slice(0, 8).reverse();
      const registers = Array.from({ length: 8 }, (_, i) => [`mm${i}`, value(i).toHex()]);
      return { errno: "OK", registers: Object.fromEntries(registers) };
    },
  });
  await assertConforms(reader((i, top) => (i + 8 - top) % 8), { cases: 200 });
  const { findings } = await fuzz({ implementation: reader((i) => i), seed: 1, cases: 200 });
  assert.match(findings[0].details.join("\n"), /TOP is [1-7], so mm\d is the low 64 bits of st\d/);
});

const isGdb13 = hasProgram("gdb") &&
  /\) 13\./.test(
    new TextDecoder().decode(new Deno.Command("gdb", { args: ["--version"] }).outputSync().stdout),
  );

processTest("gdb 13 reads Intel's layout, and cannot read k1 at AMD's offsets", async (folder) => {
  const command = [
    "--exec",
    `gdb -q -nx -batch -x ${ROOT}/docs/examples/gdb_reader.py`,
    "--timeout",
    "20s",
  ];
  const campaign = (cpu) =>
    cli(folder, "fuzz", ...command, "--cpu", cpu, "--seed", "1", "--cases", "20", "--workers", "1");
  assertExit(await campaign("skylake-sp"), 0, /checked +k zmm/);
  assertExit(await campaign("zen4"), 1, /k1: expected .*\n +where +k1 is at offset 840/);
  assertExit(await cli(folder, "replay", "findings", ...command), 1);
}, isGdb13 && Deno.build.arch === "x86_64");
