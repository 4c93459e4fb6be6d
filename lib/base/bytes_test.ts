import assert from "node:assert/strict";
import fc from "fast-check";
import { Arena, Span } from "./bytes.ts";

const SEEDED = { seed: 1 };
const someBytes = fc.uint8Array({ maxLength: 700, size: "max" });

Deno.test("put and equals agree with typed arrays at any length and offset", () => {
  fc.assert(
    fc.property(someBytes, fc.nat(9), fc.nat(), (bytes, offset, choice) => {
      const target = Span.alloc(bytes.length + offset);
      target.put(offset, Span.over(bytes));
      assert.deepEqual(target.slice(offset).toBytes(), bytes);
      assert.ok(target.slice(offset).equals(Span.over(bytes)));
      if (bytes.length === 0) return;
      bytes[choice % bytes.length] ^= 1;
      assert.ok(!Span.over(bytes).equals(target.slice(offset)));
    }),
    SEEDED,
  );
});

Deno.test("put and isZero keep to the range that they are given", () => {
  fc.assert(
    fc.property(someBytes, fc.nat(), fc.nat(), (bytes, a, b) => {
      const start = a % (bytes.length + 1);
      const length = b % (bytes.length - start + 1);
      const target = Span.alloc(length + 2);
      target.put(1, Span.over(bytes), start, length);
      assert.deepEqual([...target.bytes()], [0, ...bytes.subarray(start, start + length), 0]);
      assert.ok(Span.over(bytes.fill(0, start, start + length)).isZero(start, length));
      if (length === 0) return;
      bytes[start + length - 1] = 1;
      assert.ok(!Span.over(bytes).isZero(start, length));
    }),
    SEEDED,
  );
});

Deno.test("hex survives a round trip", () => {
  fc.assert(
    fc.property(someBytes, (bytes) => {
      assert.equal(Span.over(bytes).toHex(), bytes.toHex());
      assert.deepEqual(Span.fromHex(bytes.toHex()).toBytes(), bytes);
    }),
    SEEDED,
  );
});

Deno.test("fields of any width are little-endian and exact", () => {
  const bytes = Span.fromHex("0102030405060708f9fa");
  assert.equal(bytes.big({ name: "", offset: 1, size: 8 }), 0xf908070605040302n);
  assert.equal(bytes.big({ name: "", offset: 0, size: 10 }), 0xfaf90807060504030201n);
});

Deno.test("a Span does not reach its neighbours", () => {
  const span = new Arena(64).take(8);
  assert.throws(() => span.u32(5), RangeError);
  assert.throws(() => span.slice(-1, 2), RangeError);
  assert.throws(() => span.put(1, Span.alloc(8)), RangeError);
  assert.throws(() => span.put(0, Span.alloc(8), 1, 8), RangeError);
});

Deno.test("an arena hands out zeros after a reset", () => {
  const arena = new Arena(64);
  arena.take(40).fill(1);
  arena.reset();
  assert.ok(arena.take(64).isZero());
});
