// The expected values are the Intel SDM's, and what an AMD EPYC was measured to do.
import assert from "node:assert/strict";
import { lasting, Span } from "../base/bytes.ts";
import { DEFAULT_HARDWARE, Processor, type Save } from "./processor.ts";
import { readCpu } from "./profiles.ts";

const [MXCSR, BV, XCOMP, XCOMP_HIGH, RESERVED] = [24, 512, 520, 524, 528];
const COMPACTED = { [XCOMP]: 0xe7, [XCOMP_HIGH]: 0x80000000 };

const processor = (hardware = {}) =>
  new Processor(readCpu("skylake-sp"), { ...DEFAULT_HARDWARE, ...hardware }, lasting);

function image(words: Record<number, number>): Span {
  const area = Span.alloc(2696);
  for (const [at, value] of Object.entries({ 0: 0x37f, [MXCSR]: 0x1f80, ...words })) {
    area.setU32(Number(at), value);
  }
  return area;
}

function saved(cpu: Processor, instruction: Save, mask = 0xe7): Span {
  const area = Span.alloc(2696);
  area.fill(0xee);
  cpu.xsave(instruction, area, mask, true);
  return area;
}

Deno.test("XRSTOR faults on each bad header, even with an empty mask", () => {
  const faults: [Record<number, number>, string | undefined][] = [
    [{ [BV]: 0x8 }, "bv-enabled"],
    [{ [XCOMP]: 1 }, "xcomp-zero"],
    [{ [RESERVED + 4]: 1 }, "header-reserved"],
    [{ [RESERVED + 8]: 1 }, undefined],
    [{ ...COMPACTED, [RESERVED + 44]: 1 }, "header-reserved"],
    [{ ...COMPACTED, [XCOMP]: 0xef }, "xcomp-enabled"],
    [{ ...COMPACTED, [XCOMP]: 0x3, [BV]: 0x4 }, "bv-in-xcomp"],
  ];
  for (const [words, fault] of faults) {
    assert.equal(processor().xrstor(image(words), 0, true), fault);
  }
});

Deno.test("MXCSR is loaded by the standard form whatever the state bits, and by the compacted one only with SSE", () => {
  const after = (words: Record<number, number>, mask: number) => {
    const cpu = processor();
    cpu.fxrstor(image({ [MXCSR]: 0x3f80 }), true);
    return cpu.xrstor(image({ [MXCSR]: 0x5f80, ...words }), mask, true) ?? cpu.registers.u32(MXCSR);
  };
  assert.deepEqual([after({}, 2), after({}, 4), after({}, 1)], [0x5f80, 0x5f80, 0x3f80]);
  assert.deepEqual(
    [after({ ...COMPACTED, [BV]: 2 }, 2), after(COMPACTED, 2), after(COMPACTED, 4)],
    [0x5f80, 0x1f80, 0x3f80],
  );
  assert.deepEqual([after({ [MXCSR]: 1 << 16 }, 4), after({ ...COMPACTED, [MXCSR]: 1 << 16 }, 7)], [
    "mxcsr-reserved",
    0x1f80,
  ]);
});

Deno.test("only XSAVEC counts MXCSR as SSE state, and only XSAVE writes initial components", () => {
  const cpu = processor();
  cpu.xrstor(image({ [MXCSR]: 0x5f80 }), 0xe7, true);
  const look = (instruction: Save) =>
    [BV, MXCSR, 160, 576].map((at) => saved(cpu, instruction).u8(at));
  assert.deepEqual(look("xsave"), [0x08, 0x80, 0, 0]);
  assert.deepEqual(look("xsaveopt"), [0x08, 0x80, 0xee, 0xee]);
  assert.deepEqual(look("xsavec"), [0x02, 0x80, 0, 0xee]);
});

Deno.test("the compacted form packs only what was asked for", () => {
  const cpu = processor();
  cpu.xrstor(image({ [BV]: 0x40, 1152: 0xabcd }), 0xe7, true);
  assert.deepEqual([saved(cpu, "xsavec", 0x40).u32(576), saved(cpu, "xsavec").u32(896)], [
    0xabcd,
    0xabcd,
  ]);
});

Deno.test("x87 words come back as the registers hold them", () => {
  const cpu = processor({ pointers: "cleared" });
  cpu.fxrstor(image({ 0: 0x0080_0000, 4: 0x0123_ff01, 8: 1 }), true);
  assert.equal(cpu.registers.slice(0, 12).toHex(), "4000" + "0000" + "0100" + "0000" + "00000000");
  cpu.fxrstor(image({ 0: 0x0001_037e, 4: 0xffff_0000, 8: 0x1234, 12: 0x8000 }), true);
  assert.equal(
    cpu.registers.slice(0, 16).toHex(),
    "7e03" + "8180" + "0000" + "ff07" + "341200000080ffff",
  );
});
