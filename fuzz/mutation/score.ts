// What came of trying some mutants.

export interface Planted {
  readonly function: string;
  readonly line: number;
  readonly operator: string;
  readonly change: string;
}

export interface Tried extends Planted {
  /** Until its first finding was ready, or else all that it had. */
  readonly seconds: number;
  readonly findings: readonly string[];
  /** What a difference needs that cannot exist, if there is one. */
  readonly needs?: string;
  /** The known defects that it happens to fix. */
  readonly fixed: readonly string[];
}

export interface Score {
  readonly mutants: number;
  readonly functions: number;
  readonly caught: number;
  readonly median: number;
  readonly slowest: number;
  readonly kinds: { kind: string; mutants: number; caught: number; slowest: number }[];
  readonly survivors: readonly Tried[];
  readonly tried: readonly Tried[];
}

function timesOf(tried: readonly Tried[]): number[] {
  return tried.filter(({ findings }) => findings.length > 0).map(({ seconds }) => seconds)
    .sort((a, b) => a - b);
}

export function scoreOf(unsorted: readonly Tried[]): Score {
  const tried = unsorted.toSorted((a, b) => a.line - b.line || a.change.localeCompare(b.change));
  const times = timesOf(tried);
  const kinds = [...Map.groupBy(tried, ({ operator }) => operator)].map(([kind, all]) => {
    const own = timesOf(all);
    return { kind, mutants: all.length, caught: own.length, slowest: own.at(-1) ?? 0 };
  });
  return {
    mutants: tried.length,
    functions: new Set(tried.map((one) => one.function)).size,
    caught: times.length,
    median: times[times.length >> 1] ?? 0,
    slowest: times.at(-1) ?? 0,
    kinds: kinds.sort((a, b) => a.kind.localeCompare(b.kind)),
    survivors: tried.filter(({ findings }) => findings.length === 0),
    tried,
  };
}
