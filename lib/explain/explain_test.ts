// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { mayRefuse } from "../base/testing.ts";
import { describeValue } from "../buffers/bit_names.ts";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
import { spoil } from "../buffers/decode.ts";
import { BUFFER_KINDS } from "../buffers/map.ts";
import { compareRegisters, explain } from "./explain.ts";

function rawImage(length: number, words: Record<number, number>): Uint8Array {
  const image = new Uint32Array(length / 4);
  for (const [at, value] of Object.entries({ 0: 0x37f, 24: 0x1f80, ...words })) {
    image[Number(at) / 4] = value;
  }
  return new Uint8Array(image.buffer);
}

Deno.test("each kind of buffer is recognised, even with its magic number spoiled", () => {
  const kinds: [Uint8Array, string, string, string][] = [
    [buildXregs(), "prxregset", "lp64", "OK"],
    [spoil(buildXregs(), { pr_type: 9 }), "prxregset", "lp64", "EINVAL"],
    [buildUcXsave({ bv: 0xe4 }), "uc_xsave_t", "lp64", "OK"],
    [spoil(buildUcXsave({ bv: 4 }), { ucx_vers: 0 }), "uc_xsave_t", "lp64", "EINVAL"],
    [buildContext().ucontext, "ucontext", "lp64", "OK"],
    [buildContext({ model: "ilp32" }).ucontext, "ucontext", "ilp32", "OK"],
    [buildFpregs(), "fpregset", "lp64", "OK"],
    [buildFpregs({ model: "ilp32" }), "fpregset", "ilp32", "OK"],
    [rawImage(512, {}), "xsave", "lp64", "OK"],
    [rawImage(832, { 520: 1 }), "xsave", "lp64", "PANIC"],
  ];
  for (const [bytes, ...expected] of kinds) {
    const { kind, model, errno } = explain(bytes);
    assert.deepEqual([kind, model, errno], expected);
  }
  assert.throws(() => explain(new Uint8Array(100)), /Cannot tell what these 100 bytes are/);
});

Deno.test("every fault is listed, the kernel's own first", () => {
  const bytes = spoil(buildXregs(), {
    xcomp_bv: 1,
    xfd: 2,
    "pr_info[4].pri_flags": 3,
    pr_flags: 4,
  });
  const { rule, faults } = explain(bytes);
  assert.equal(rule, "xregs.flags");
  assert.deepEqual(faults.map(({ field, offset, value }) => [field, offset, value]), [
    ["pr_flags", 8, 4n],
    ["pri_flags", 100, 3n],
    ["xfd", 136, 2n],
    ["xcomp_bv", 680, 1n],
  ]);
});

Deno.test("registers are put together under their widest names", () => {
  const { registers } = explain(
    buildXregs({ registers: { zmm1: 0xabn << 504n | 1n << 128n | 2n, k7: 3 } }),
  );
  assert.equal(registers.zmm1, "ab" + "1".padStart(94, "0") + "2".padStart(32, "0"));
  assert.deepEqual([registers.k7, registers.mxcsr, registers.ymm1], [
    "0000000000000003",
    "00001f80",
    undefined,
  ]);
  const { ucontext, memory } = buildContext({
    cpu: "haswell",
    registers: { ymm0: 1n << 128n | 2n },
  });
  assert.equal(
    BigInt(`0x${explain(ucontext, { xsave: memory[0].data }).registers.ymm0}`),
    1n << 128n | 2n,
  );
});

Deno.test("the CPU is inferred where the buffer tells, and the assumption is stated", () => {
  const amd = explain(spoil(buildXregs({ cpu: "haswell" }), { mxcsr_mask: 0x2ffff }));
  assert.equal(amd.assumed[0], "The CPU is zen3, which fits XCR0 0x7 and MXCSR_MASK 0x2ffff");
  assert.equal(BigInt(`0x${explain(rawImage(2440, { 512: 0x20, 840: 5 })).registers.k1}`), 5n);
  assert.equal(explain(buildXregs(), { cpu: "haswell" }).rule, "xregs.xcr0");
});

Deno.test("a write that succeeds but surprises gets a warning", () => {
  const warnings = (bytes: Uint8Array) => explain(bytes).warnings.join("\n");
  assert.equal(warnings(buildXregs()), "");
  assert.match(
    warnings(buildXregs({ bv: 3, registers: { k2: 1 } })),
    /clear state bit is ignored: k2/,
  );
  assert.match(
    warnings(buildXregs({ registers: { mxcsr: 0x11f80 } })),
    /MXCSR bits 0x10000 are masked/,
  );
  assert.match(warnings(buildFpregs({ registers: { mxcsr: 0x11f80 } })), /Known defect D1/);
  assert.match(warnings(buildXregs({ bv: 0 })), /Known defect D6/);
  assert.match(warnings(buildXregs().slice(0, 900)), /cut short/);
});

Deno.test("two buffers of different kinds are compared by register", () => {
  const a = explain(buildXregs({ registers: { xmm3: 1, xmm4: 4, zmm5: 1n << 300n } }));
  const b = explain(buildFpregs({ registers: { xmm3: 2, xmm4: 4 } }));
  assert.deepEqual(compareRegisters(a, b).map(({ register }) => register), ["xmm3"]);
});

Deno.test("any bytes, taken as any kind, give an explanation or an InputError", () => {
  const valid = fc.constantFrom(
    buildXregs(),
    buildUcXsave({ bv: 0xe4 }),
    buildContext().ucontext,
    rawImage(2696, { 520: 0xe7, 524: 2 ** 31 }),
  );
  const edits = fc.array(fc.tuple(fc.nat(600), fc.nat(255)), { maxLength: 6 });
  const as = fc.option(fc.constantFrom(...BUFFER_KINDS), { nil: undefined });
  fc.assert(
    fc.property(valid, edits, fc.nat(4000), as, (bytes, changes, length, as) => {
      mayRefuse(() =>
        explain(changes.reduce((all, [at, byte]) => all.with(at, byte), bytes).slice(0, length), {
          as,
        })
      );
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("a guess needs evidence, and says where bytes are spare or missing", () => {
  const padded = (bytes, length) => Uint8Array.from({ length }, (_, i) => bytes[i] ?? 0);
  const { ucontext } = buildContext({ registers: { xmm1: 5 } });
  const spare = explain(padded(ucontext, 1024));
  assert.deepEqual([spare.kind, BigInt(`0x${spare.registers.xmm1}`), spare.warnings[0]], [
    "ucontext",
    5n,
    "The 160 spare bytes after the buffer are ignored",
  ]);
  assert.match(explain(ucontext.slice(0, 700)).warnings[0], /cut short/);
  assert.match(explain(rawImage(576, { 28: 0xffff, 512: 7 })).warnings[0], /ymm block is missing/);
  assert.throws(
    () => explain(padded(buildFpregs({ registers: { xmm1: 5 } }), 640)),
    /ambiguous.*--as xsave or --as fpregset/,
  );
  assert.throws(() => explain(padded([7], 968)), /marks of no known format/);
  assert.throws(() => explain(rawImage(3000, { 512: 0x23 })), /Intel's offsets or AMD's.*--cpu/);
  assert.equal(
    BigInt(`0x${explain(rawImage(2440, { 28: 0xffff, 512: 0x23, 840: 5, 1096: 6 })).registers.k1}`),
    6n,
  );
});

Deno.test("PKRU and AMX are named and shown in a raw image, standard or compacted", () => {
  const shown = (image) =>
    ["pkru", "tilecfg", "tiledata"].map((name) => BigInt(`0x${explain(image).registers[name]}`));
  assert.deepEqual(
    shown(rawImage(11008, { 28: 0xffff, 512: 0x60203, 2688: 0x54, 2752: 1, 2816: 9 })),
    [0x54n, 1n, 9n],
  );
  assert.deepEqual(
    shown(
      rawImage(8896, {
        28: 0xffff,
        512: 0x60203,
        520: 0x60203,
        524: 2 ** 31,
        576: 0x54,
        640: 1,
        704: 9,
      }),
    ),
    [0x54n, 1n, 9n],
  );
});

Deno.test("a state bit that the profile lacks is named, and is no reason to doubt the format", () => {
  const bits: [Record<number, number>, string][] = [
    [{ 512: 0x80007 }, "APX"],
    [{ 512: 0x807, 520: 0x807, 524: 2 ** 31 }, "CET_U"],
    [{ 512: 0x2000007 }, "bit25"],
    [{ 512: 7, 516: 0x100 }, "bit40"],
  ];
  for (const [header, name] of bits) {
    for (const length of [848, 960, 2696]) {
      const { kind, errno, warnings } = explain(rawImage(length, { 28: 0xffff, ...header }));
      assert.deepEqual([kind, errno], ["xsave", "PANIC"], name);
      assert.match(warnings.join(), new RegExp(`no component for ${name} `));
    }
  }
  assert.equal(
    describeValue("xcomp_bv", 0x8000010000000803n),
    "0x8000010000000803<COMPACTED,bit40,CET_U,SSE,X87>",
  );
});

Deno.test("in a compacted image, a component lies after those that are not modelled", () => {
  // PT takes 128 bytes before PKRU. PASID, CET and UINTR take 96 more before TILECFG.
  const bits = 0x25f03;
  const { registers } = explain(
    rawImage(896, { 28: 0xffff, 512: bits, 520: bits, 524: 2 ** 31, 704: 0x54, 832: 1 }),
  );
  assert.deepEqual([registers.pkru, registers.tilecfg].map((one) => BigInt(`0x${one}`)), [
    0x54n,
    1n,
  ]);
});
