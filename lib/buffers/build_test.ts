import assert from "node:assert/strict";
import fc from "fast-check";
import { someRegisters } from "../../fuzz/arbitraries.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "./build.ts";
import { decode, spoil } from "./decode.ts";

const u32 = (bytes: Uint8Array, at: number) => new DataView(bytes.buffer).getUint32(at, true);

Deno.test("a prxregset has the layout that the kernel reads out", () => {
  const layouts = {
    "sandy-bridge-no-avx": [672, 64, 96],
    "haswell": [960, 80, 112, 704],
    "zen4": [2624, 128, 160, 736, 992, 1088, 1600],
  };
  for (const [cpu, expected] of Object.entries(layouts)) {
    const bytes = buildXregs({ cpu });
    assert.deepEqual(
      [u32(bytes, 4), ...expected.slice(1).map((_, i) => u32(bytes, 44 + 16 * i))],
      expected,
    );
  }
});

Deno.test("a vector register is scattered over its three components", () => {
  const bytes = buildXregs({ registers: { zmm1: 3n << 256n | 2n << 128n | 1n, zmm17: 4, k1: 5 } });
  const places = [160 + 160 + 16, 736 + 16, 1088 + 32, 1600 + 64, 992 + 8, 160 + 512];
  assert.deepEqual(places.map((at) => u32(bytes, at)), [1, 2, 3, 4, 5, 0xe7]);
});

Deno.test("contexts have the ABI's offsets in both data models", () => {
  const registers = { mxcsr: 0x9fc0, xmm0: 7, k0: 1 };
  const [wide, narrow] = (["lp64", "ilp32"] as const).map((model) =>
    buildContext({ model, registers, at: 0x1234n }).ucontext
  );
  assert.deepEqual([wide.length, ...[0, 312, 448, 840].map((at) => u32(wide, at))], [
    864,
    0x1f,
    0x9fc0,
    7,
    0x1234,
  ]);
  assert.deepEqual([narrow.length, ...[0, 224, 240, 504].map((at) => u32(narrow, at))], [
    512,
    0x1f,
    0x9fc0,
    7,
    0x1234,
  ]);
  assert.equal(
    buildUcXsave({ registers }).slice(0, 17).toHex(),
    "01006375" + "50000000" + "2000000000000000" + "01",
  );
});

Deno.test("the 32-bit tag word goes by physical register", () => {
  // TOP is 7, so st0 is register 7 and st1 is register 0.
  const registers = { fsw: 0x3800, ftw: 0x83, st0: 0x3fff8n << 60n, st2: 1 };
  assert.equal(
    decode(buildFpregs({ model: "ilp32", registers })).fields.ftw,
    0b00_11_11_11_11_11_10_01n,
  );
});

Deno.test("decode gives back what was built", () => {
  fc.assert(
    fc.property(someRegisters(), (registers) => {
      const decoded = decode(buildXregs({ registers })).registers;
      for (const [name, value] of Object.entries(registers)) assert.equal(decoded[name], value);
    }),
    { seed: 1 },
  );
  fc.assert(
    fc.property(
      someRegisters({ cpu: "fxsave", model: "ilp32" }),
      fc.constantFrom("lp64", "ilp32"),
      (registers, model) => {
        for (
          const bytes of [
            buildFpregs({ registers, model }),
            buildContext({ registers, model }).ucontext,
          ]
        ) {
          for (const [name, value] of Object.entries(registers)) {
            assert.equal(
              decode(bytes).registers[name],
              value,
            );
          }
        }
      },
    ),
    { seed: 1 },
  );
});

Deno.test("spoil changes one field of a copy, and names what it cannot", () => {
  const valid = buildXregs();
  const spoiled = spoil(valid, { "pr_info[1].pri_flags": 1 });
  assert.deepEqual([...spoiled.keys()].filter((at) => spoiled[at] !== valid[at]), [52]);
  assert.throws(() => spoil(valid, { pr_flag: 1 }), /did you mean "pr_flags"/);
  assert.throws(() => spoil(valid, { pr_flags: 2 ** 32 }), /holds 32 unsigned bits/);
  assert.throws(() => buildXregs({ cpu: "haswell", registers: { k1: 1 } }), /CPU lacks/);
});
