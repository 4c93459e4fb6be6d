// Which lines of an fpu.c have run.
import type { CodeMap } from "./code_map.ts";
import { featureOf } from "./tracer.ts";

/** How much of a compiled fpu.c some cases reached. */
export interface Coverage {
  /** How many of its lines have code. */
  lines: number;
  /** Those that no case ran. */
  missed: { line: number; function: string; text: string }[];
}

/** A line that has code in some build. */
export interface CodeLine {
  readonly line: number;
  readonly function: string;
  readonly text: string;
  hasRun: boolean;
}

/** In order. `builds` are in the order that their tracers were numbered in. */
export function linesOf(
  builds: readonly CodeMap[],
  features: ReadonlySet<number>,
  source: string,
): CodeLine[] {
  const texts = source.split("\n");
  const found = new Map<number, CodeLine>();
  builds.forEach(({ labels }, build) =>
    labels.forEach(({ lines = [], function: name }, i) => {
      // The compiler gives a brace or a label the code that enters or leaves it.
      for (const line of lines.filter((line) => /[\w)]/.test(texts[line - 1] ?? ""))) {
        const entry = found.get(line) ??
          { line, function: name, text: texts[line - 1].trim(), hasRun: false };
        entry.hasRun ||= features.has(featureOf(build, i + 1));
        found.set(line, entry);
      }
    })
  );
  return [...found.values()].sort((a, b) => a.line - b.line);
}

export function coverageOf(lines: readonly CodeLine[]): Coverage {
  return {
    lines: lines.length,
    missed: lines.filter(({ hasRun }) => !hasRun).map(({ hasRun: _, ...line }) => line),
  };
}
