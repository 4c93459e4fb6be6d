// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readCore } from "./core.ts";
import { coreOf, note, words } from "./testing.ts";
import { explainThreads } from "./threads.ts";

function wordsAt(length, values) {
  const bytes = Buffer.alloc(length);
  for (const [at, value] of Object.entries(values)) bytes.writeUInt32LE(value, Number(at));
  return bytes;
}

function explained(notes, cpu, model = "lp64") {
  const bytes = coreOf(model, Buffer.concat(notes), new Uint8Array());
  const core = readCore((offset, length) => bytes.subarray(offset, offset + length));
  return { system: core.system, threads: explainThreads(core, cpu) };
}

const LEGACY = { 0: 0x37f, 24: 0x1f80, 28: 0x2ffff };
/** AMD's MXCSR_MASK with Intel's offsets, as an emulator may have. */
const mixed = (xcr0 = 0x2e7) => [
  note(1, wordsAt(336, { 32: 42 })),
  note(0x202, wordsAt(2696, { ...LEGACY, 464: xcr0, 512: 0x223, 1096: 0x11, 2688: 0x54 }), "LINUX"),
];
const ROWS = [[2, 256, 576], [5, 64, 1088], [6, 512, 1152], [7, 1024, 1664], [9, 8, 2688]];
const layout = (rows) => note(0x205, words(...rows.flatMap((row) => [...row, 0])), "LINUX");
const shown = ({ registers: { k1, pkru } }) => [k1, pkru].map((one) => parseInt(one, 16));

Deno.test("a Linux core is read at the offsets of its own layout note", () => {
  const [thread] = explained([...mixed(), layout(ROWS)]).threads;
  assert.deepEqual([thread.lwp, thread.errno, shown(thread)], [42, "OK", [0x11, 0x54]]);
  assert.match(thread.assumed[0], /offsets are from the core's NT_X86_XSAVE_LAYOUT/);
  const swapped = ROWS.with(1, [5, 64, 832]).with(4, [9, 8, 1096]);
  assert.deepEqual(shown(explained([...mixed(), layout(swapped)]).threads[0]), [0, 0x11]);
  const withApx = explained([...mixed(0x802e7), layout([...ROWS, [19, 128, 960]])]);
  assert.deepEqual(shown(withApx.threads[0]), [0x11, 0x54]);
});

Deno.test("a layout note that is damaged, or that --cpu contradicts, is refused", () => {
  const refusals = [
    [layout(ROWS.slice(1)), /damaged.*AVX has no row/],
    [layout(ROWS.with(1, [5, 32, 1088])), /damaged.*OPMASK has 32 bytes/],
    [layout(ROWS.with(4, [9, 8, 4000])), /damaged.*pkru ends at 4008/],
    [note(0x205, words(2, 256), "LINUX"), /damaged.*has 8 bytes/],
  ];
  for (const [bad, cause] of refusals) assert.throws(() => explained([...mixed(), bad]), cause);
  assert.throws(
    () => explained([...mixed(), layout(ROWS)], "zen4"),
    /zen4 has opmask at offset 832/,
  );
});

Deno.test("without a layout note, the report says where the offsets came from", () => {
  const [byKernel] = explained(mixed()).threads;
  assert.deepEqual(shown(byKernel), [0x11, 0x54]);
  assert.match(byKernel.assumed[0], /no NT_X86_XSAVE_LAYOUT note, so the offsets are Intel's/);
  const [byGdb] = explained([...mixed(), note(0xff000000, words(0), "GDB")]).threads;
  assert.match(byGdb.assumed[0], /offsets are those of zen4/);
  assert.match(byGdb.warnings.join(), /gdb before 14/);
});

Deno.test("a core's system is told by the owner of its notes", () => {
  for (const [model, pidAt] of [["lp64", 40], ["ilp32", 24]]) {
    const { system, threads: [{ lwp, registers }] } = explained(
      [
        note(1, wordsAt(224, { [pidAt]: 100100 }), "FreeBSD"),
        note(0x202, wordsAt(832, { ...LEGACY, 464: 7, 512: 3, 160: 9 }), "FreeBSD"),
        // Its auxiliary vector has the number of illumos's lwpstatus_t.
        note(16, words(16, 0), "FreeBSD"),
      ],
      undefined,
      model,
    );
    assert.deepEqual([system, lwp, parseInt(registers.ymm0, 16)], ["FreeBSD", 100100, 9]);
  }
  const others = {
    "NetBSD-CORE@1": /core of NetBSD/,
    OpenBSD: /core of OpenBSD/,
    QNX: /belong to "QNX"/,
  };
  for (const [owner, cause] of Object.entries(others)) {
    assert.throws(() => explained([note(2, wordsAt(512, LEGACY), owner)]), cause);
  }
});
