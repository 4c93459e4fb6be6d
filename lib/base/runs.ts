// Finds the cycles in a list, so that a long life can be shown, stored and shrunk as a short one.

/** Items that come this many times over. */
export interface Run<T> {
  readonly items: readonly T[];
  readonly times: number;
}

const LONGEST_CYCLE = 32;
/** Fewer rounds are as easy to read written out. */
const FEWEST_ROUNDS = 5;

/** The list as runs. An item that is in no cycle is a run of its own. Items are compared by `===`. */
export function runsOf<T>(list: readonly T[]): Run<T>[] {
  const runs: Run<T>[] = [];
  for (let start = 0; start < list.length;) {
    let [period, times] = [1, 1];
    for (let length = 1; length <= LONGEST_CYCLE; length++) {
      let end = start + length;
      while (end < list.length && list[end] === list[end - length]) end++;
      const rounds = Math.floor((end - start) / length);
      if (rounds >= FEWEST_ROUNDS && rounds * length > times * period) {
        [period, times] = [length, rounds];
      }
    }
    runs.push({ items: list.slice(start, start + period), times });
    start += period * times;
  }
  return runs;
}

export function unfold<T>(runs: readonly Run<T>[]): T[] {
  return runs.flatMap(({ items, times }) => Array<readonly T[]>(times).fill(items).flat() as T[]);
}
