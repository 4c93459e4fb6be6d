// The difference between a base and a target, as runs of changed lines with no context.

/** Lines are counted from 0, and each range is from `start` up to but not including `end`. */
export interface Hunk {
  readonly base: { readonly start: number; readonly end: number };
  readonly target: { readonly start: number; readonly end: number };
}

/** Files that differ in more lines than this have little in common, and are one hunk. */
const MAX_EDITS = 4000;

/** A checkout on Windows changes every line's ending, and nothing else. */
function linesIn(text: string): string[] {
  return text.split(/\r?\n/);
}

/** The pairs of equal lines along a shortest edit, by Myers's algorithm. */
function matchesOf(a: readonly string[], b: readonly string[]): [number, number][] {
  const rounds: Int32Array[] = [];
  /** Where an edit of `d` changes first gets to on diagonal `k`, and which diagonal it came from. */
  const entry = (d: number, k: number): [x: number, from: number] => {
    if (d === 0) return [0, 0];
    const at = (diagonal: number) => rounds[d - 1][(diagonal + d - 1) / 2];
    return k === -d || k !== d && at(k - 1) < at(k + 1)
      ? [at(k + 1), k + 1]
      : [at(k - 1) + 1, k - 1];
  };
  for (let d = 0; d <= MAX_EDITS; d++) {
    const furthest = rounds[d] = new Int32Array(d + 1);
    for (let k = -d; k <= d; k += 2) {
      let [x] = entry(d, k);
      while (x < a.length && x - k < b.length && a[x] === b[x - k]) x++;
      furthest[(k + d) / 2] = x;
      if (x < a.length || x - k < b.length) continue;
      const matches: [number, number][] = [];
      for (; d >= 0; d--) {
        const [start, from] = entry(d, k);
        for (x = rounds[d][(k + d) / 2] - 1; x >= start; x--) matches.push([x, x - k]);
        k = from;
      }
      return matches.reverse();
    }
  }
  return [];
}

export function hunksBetween(base: string, target: string): Hunk[] {
  const [a, b] = [linesIn(base), linesIn(target)];
  const hunks: Hunk[] = [];
  let [i, j] = [0, 0];
  for (const [x, y] of [...matchesOf(a, b), [a.length, b.length]]) {
    if (x > i || y > j) hunks.push({ base: { start: i, end: x }, target: { start: j, end: y } });
    [i, j] = [x + 1, y + 1];
  }
  return hunks;
}

/** The base with these hunks of the target, and no others. */
export function withHunks(base: string, target: string, hunks: readonly Hunk[]): string {
  const [lines, changed] = [linesIn(base), linesIn(target)];
  return hunks.toSorted((a, b) => b.base.start - a.base.start).reduce(
    (
      all,
      { base, target },
    ) => [
      ...all.slice(0, base.start),
      ...changed.slice(target.start, target.end),
      ...all.slice(base.end),
    ],
    lines,
  ).join("\n");
}

/** As line numbers of the target. For a deletion, they are the lines on either side. */
export function rangeOf({ target: { start, end } }: Hunk): { from: number; to: number } {
  return start < end ? { from: start + 1, to: end } : { from: Math.max(start, 1), to: start + 1 };
}

/** Whether a line of the target, counted from 1, was added or changed. */
export function isChanged(hunks: readonly Hunk[], line: number): boolean {
  return hunks.some(({ target }) => line > target.start && line <= target.end);
}

/** As diff shows it. */
export function textOfHunk(base: string, target: string, hunk: Hunk): string[] {
  return [
    ...linesIn(base).slice(hunk.base.start, hunk.base.end).map((line) => `-${line}`),
    ...linesIn(target).slice(hunk.target.start, hunk.target.end).map((line) => `+${line}`),
  ];
}
