import assert from "node:assert/strict";
import { Serd } from "./serd.ts";

Deno.test("a SERD engine fires on N events within T, and not on as many spread wider", () => {
  const serd = new Serd({ count: 3, seconds: 10 });
  assert.deepEqual([0, 6000, 10_001, 16_000, 40_000].map((time) => serd.record(time)), [
    false,
    false,
    false,
    true,
    false,
  ]);
});
