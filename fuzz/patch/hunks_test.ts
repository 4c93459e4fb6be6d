// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { hunksBetween, isChanged, rangeOf, withHunks } from "./hunks.ts";

const text = (letters) => [...letters].join("\n");
const ranges = (base, target) =>
  hunksBetween(text(base), text(target)).map(rangeOf).map(({ from, to }) => `${from}-${to}`);

Deno.test("a hunk is the target's changed lines, or those on either side of a deletion", () => {
  assert.deepEqual(ranges("abcdefg", "aXYcdfgZ"), ["2-3", "5-6", "8-8"]);
  assert.deepEqual(ranges("abc", "bc"), ["1-1"]);
  assert.deepEqual(hunksBetween("a\nb\n", "a\r\nb\r\n"), []);
  const hunks = hunksBetween(text("abcdefg"), text("aXYcdfgZ"));
  assert.deepEqual([1, 2, 3, 4, 5, 6, 7, 8].filter((line) => isChanged(hunks, line)), [2, 3, 8]);
});

function longestCommon(a, b) {
  let row = Array(b.length + 1).fill(0);
  for (const line of a) {
    const above = row;
    row = [0];
    b.forEach((other, j) =>
      row.push(line === other ? above[j] + 1 : Math.max(above[j + 1], row[j]))
    );
  }
  return row.at(-1);
}

Deno.test("all the hunks make the target, and they change the fewest lines", () => {
  const lines = fc.array(fc.constantFrom(..."abcd"), { minLength: 1, maxLength: 30 });
  fc.assert(
    fc.property(lines, lines, (a, b) => {
      const hunks = hunksBetween(text(a), text(b));
      assert.equal(withHunks(text(a), text(b), hunks), text(b));
      assert.equal(b.filter((_, i) => !isChanged(hunks, i + 1)).length, longestCommon(a, b));
    }),
    { seed: 1, numRuns: 500 },
  );
});
