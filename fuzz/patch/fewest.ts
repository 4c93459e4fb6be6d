// The fewest parts of a patch that bring something about, when many subsets cannot be tried at all.
import { shrink } from "../findings/shrink.ts";

/** Whether the base with these parts shows it. Undefined if that does not compile, or cannot be tried. */
export type Shows<T> = (parts: readonly T[]) => Promise<boolean | undefined>;

/** So many are tried alone before halving. The next is built while one is looked at. */
const MAX_SINGLES = 16;
/** Two parts may be needed only by each other. Up to this many, every pair is tried. */
const MAX_FOR_PAIRS = 6;

/** `parts` together show it, and the likeliest come first. */
export async function fewest<T>(parts: readonly T[], shows: Shows<T>): Promise<readonly T[]> {
  if (parts.length <= 1) return parts;
  const without = (all: readonly T[], ...gone: T[]) => all.filter((part) => !gone.includes(part));
  let enough: T | undefined;
  for (let i = 0; i < Math.min(parts.length, MAX_SINGLES); i++) {
    const part = parts[i];
    // The first is the one nine times in ten, so its second test starts at once.
    const [alone] = await Promise.all([
      shows([part]),
      i === 0
        ? shows(without(parts, part))
        : i % 2 === 1 && i + 1 < parts.length && shows([parts[i + 1]]),
    ]);
    if (!alone) continue;
    // Half of a harmless change can do the same harm, so it must also be what the whole needs.
    if (!await shows(without(parts, part))) return [part];
    enough ??= part;
  }
  if (enough) return [enough];

  let kept = await shrink(parts, async (fewer) => fewer.length > 0 && await shows(fewer) === true);
  for (const [i, first] of kept.length > MAX_FOR_PAIRS ? [] : [...kept.entries()]) {
    for (const second of kept.slice(i + 1)) {
      const fewer = without(kept, first, second);
      if (fewer.length > 0 && fewer.length === kept.length - 2 && await shows(fewer)) kept = fewer;
    }
  }
  return kept;
}
