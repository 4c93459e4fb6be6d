// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { Span } from "../../lib/base/bytes.ts";
import { shrink, shrinkBits } from "./shrink.ts";

const ITEMS = Array.from({ length: 40 }, (_, i) => i);

Deno.test("shrinking keeps exactly the items that are needed", async () => {
  await fc.assert(
    fc.asyncProperty(fc.subarray(ITEMS), async (needed) => {
      assert.deepEqual(
        await shrink(ITEMS, (kept) => needed.every((item) => kept.includes(item))),
        needed,
      );
    }),
    { seed: 1 },
  );
  assert.equal(await shrink(ITEMS, () => false), ITEMS);
});

Deno.test("a buffer is brought to the one bit that matters", async () => {
  let best = Span.fromHex("ffffffff");
  await shrinkBits(
    best,
    Span.alloc(4),
    [{ offset: 0, size: 4 }],
    (bytes) => bytes.u8(2) & 0x10 && (best = bytes),
  );
  assert.equal(best.toHex(), "00001000");
});
