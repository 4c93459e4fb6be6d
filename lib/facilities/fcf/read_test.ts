import assert from "node:assert/strict";
import fc from "fast-check";
import { mayRefuse } from "../../base/testing.ts";
import type { Checkpoint } from "./format.ts";
import { readFcf } from "./read.ts";
import { writeFcf } from "./write.ts";

const event = { todsec: 1n, todnsec: 2n, major: 3n, minor: 4n, inode: 5n, offset: 6n };
const CHECKPOINT: Checkpoint = {
  generation: 1n << 40n,
  module: {
    name: "né",
    path: "/p",
    description: "d",
    version: "1.0",
    buffers: new Map([["b", Uint8Array.of(1, 2, 3)]]),
  },
  cases: [{
    uuid: "u",
    state: "close-wait",
    buffers: new Map([["empty", new Uint8Array()]]),
    principal: [event],
    events: [event, event],
    suspects: [Uint8Array.of(1, 2, 3), new Uint8Array(8)],
  }],
  serds: [{ name: "s", n: 3, t: 60_000_000_000n, events: [event] }],
};

function contents(bytes: Uint8Array): Checkpoint {
  const { generation, module, cases, serds } = readFcf(bytes);
  return { generation, module, cases, serds };
}

/** The sizes of each structure's members, from fmd_ckpt.h, by section type. */
const MEMBERS: Record<number, number[]> = {
  2: [4, 4, 4, 4, 4],
  3: [4, 4, 4, 4, 4, 4],
  4: [4, 4],
  6: [4, 4, 4, 4, 8],
  7: [8, 8, 4, 4, 8, 8],
};

/** The same file as a big-endian ILP32 system would have written it. */
function bigEndian(little: Uint8Array): Uint8Array {
  const big = little.slice();
  const view = new DataView(little.buffer);
  const swap = (at: number, sizes: number[]) =>
    sizes.reduce((from, size) => from + big.subarray(from, from + size).reverse().length, at);
  big.set([1, 2], 4);
  swap(16, [4, 4, 4, 4, 8, 8, 8, 8]);
  for (let i = 0; i < view.getUint32(28, true); i++) {
    const [type, start, size] = [0, 16, 24].map((member) =>
      view.getUint32(64 + 32 * i + member, true)
    );
    swap(64 + 32 * i, [4, 4, 4, 4, 8, 8]);
    for (let at = start; at < start + size && MEMBERS[type];) at = swap(at, MEMBERS[type]);
    for (let at = start; at < start + size && type === 8;) {
      at = swap(at, [8]) + Math.ceil(view.getUint32(at, true) / 8) * 8;
    }
  }
  return big;
}

Deno.test("the header and section table are those of fmd_ckpt.h", () => {
  const file = writeFcf(CHECKPOINT);
  const view = new DataView(file.buffer);
  assert.equal(
    file.slice(0, 28).toHex(),
    "7f464346020101" + "00".repeat(13) + "40000000" + "20000000",
  );
  assert.deepEqual([32, 40, 48, 56].map((at) => view.getBigUint64(at, true)), [
    64n,
    BigInt(file.length),
    1n << 40n,
    0n,
  ]);
  const rows = Array.from(
    { length: view.getUint32(28, true) },
    (_, i) => [0, 4, 12].map((at) => view.getUint32(64 + 32 * i + at, true)).join(),
  );
  // Type, alignment and entry size, as fmd's own reader demands them.
  assert.deepEqual([...new Set(rows)].sort(), [
    "0,1,0",
    "1,1,0",
    "2,4,0",
    "3,4,0",
    "4,4,8",
    "5,16,0",
    "6,8,24",
    "7,8,40",
    "8,8,8",
  ]);
});

Deno.test("every section type reads back, in either byte order and data model", () => {
  const file = writeFcf(CHECKPOINT);
  assert.deepEqual(contents(file), CHECKPOINT);
  assert.deepEqual(contents(bigEndian(file)), CHECKPOINT);
  const { model, byteOrder } = readFcf(bigEndian(file));
  assert.deepEqual([model, byteOrder], ["ilp32", "big-endian"]);
});

Deno.test("a file cut anywhere is refused as truncated", () => {
  const file = writeFcf(CHECKPOINT);
  for (let length = 0; length < file.length; length++) {
    assert.throws(() => readFcf(file.slice(0, length)), /Truncated/);
  }
});

Deno.test("damage is refused by cause", () => {
  const causes = {
    0: /magic/,
    4: /data model/,
    5: /byte order/,
    6: /version 9/,
    16: /flags/,
    29: /section table/,
    96: /unknown type/,
  };
  for (const [at, cause] of Object.entries(causes)) {
    assert.throws(() => readFcf(writeFcf(CHECKPOINT).with(Number(at), 9)), cause);
  }
});

Deno.test("no damage gives anything but an InputError", () => {
  const file = writeFcf(CHECKPOINT);
  const edits = fc.array(fc.tuple(fc.nat(file.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 4,
  });
  fc.assert(
    fc.property(edits, (changes) => {
      mayRefuse(() => readFcf(changes.reduce((bytes, [at, byte]) => bytes.with(at, byte), file)));
    }),
    { seed: 1, numRuns: 3000 },
  );
});
