// Finding the least that still fails, among items or among the bits of a buffer.
import type { Field, Span } from "../../lib/base/bytes.ts";

/** The items that `holds` cannot do without: drops halves, then quarters, and so on. */
export async function shrink<T>(
  items: readonly T[],
  holds: (kept: readonly T[]) => boolean | Promise<boolean>,
): Promise<readonly T[]> {
  for (let size = items.length; size > 0; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let end = items.length; end > 0; end -= size) {
      const start = Math.max(end - size, 0);
      const kept = items.toSpliced(start, end - start);
      if (await holds(kept)) items = kept;
    }
  }
  return items;
}

/** Offers `holds` buffers that are ever nearer to `baseline` and differ only within `fields`. */
export async function shrinkBits(
  bytes: Span,
  baseline: Span,
  fields: readonly Field[],
  holds: (candidate: Span) => Promise<boolean>,
): Promise<void> {
  const changed = fields.flatMap(({ offset, size }) =>
    Array.from({ length: 8 * size }, (_, bit) => 8 * offset + bit)
      .filter((bit) => (bytes.u8(bit >> 3) ^ baseline.u8(bit >> 3)) >> (bit & 7) & 1)
  );
  await shrink([...new Set(changed)], (kept) => {
    const candidate = baseline.clone();
    for (const bit of kept) candidate.setU8(bit >> 3, candidate.u8(bit >> 3) ^ 1 << (bit & 7));
    return holds(candidate);
  });
}
