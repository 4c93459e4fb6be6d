// What a build knows of the code that it compiled. It is stored beside the library.

import { dirname, join } from "node:path";
import { digestOf, readFile } from "../host/files.ts";

/** A call in fpu.c's code: to a hook, to the shim, or to another of its functions. */
export interface CodeSite {
  readonly file: string;
  readonly line: number;
  /** The function that it is in. */
  readonly owner: string;
  /** For the start of a block, the lines of fpu.c that the block has code for. */
  readonly lines?: number[];
}

export interface CodeMap {
  /** Site 1 comes first. */
  readonly sites: readonly CodeSite[];
  /** The checks that the compiler could not build in. */
  readonly lacking: readonly string[];
}

/** A built fpu.c. */
export interface Library extends CodeMap {
  readonly path: string;
  /** Two libraries with the same digest number their sites alike. */
  readonly digest: string;
}

/** How much of a compiled fpu.c some cases reached. */
export interface Coverage {
  /** How many of its lines have code. */
  lines: number;
  /** Those that no case ran. */
  missed: { line: number; function: string; text: string }[];
}

export function placeOf({ sites }: CodeMap, site: number): string | undefined {
  const found = sites[site - 1];
  return found && `${found.file}:${found.line}, in ${found.owner}`;
}

export function coverageOf(
  { sites }: CodeMap,
  features: ReadonlySet<number>,
  source: string,
): Coverage {
  const text = source.split("\n");
  const owners = new Map<number, string>();
  const reached = new Set<number>();
  sites.forEach(({ lines = [], owner }, i) => {
    // The compiler gives a brace or a label the code that enters or leaves it.
    for (const line of lines.filter((line) => /[\w)]/.test(text[line - 1] ?? ""))) {
      owners.set(line, owner);
      if (features.has(2 * (i + 1))) reached.add(line);
    }
  });
  const missed = [...owners].filter(([line]) => !reached.has(line)).sort(([a], [b]) => a - b)
    .map(([line, owner]) => ({ line, function: owner, text: text[line - 1].trim() }));
  return { lines: owners.size, missed };
}

export function readLibrary(path: string): Library {
  const bytes = readFile(join(dirname(path), "map.json"));
  return {
    ...JSON.parse(new TextDecoder().decode(bytes)),
    path,
    digest: digestOf(bytes).slice(0, 16),
  };
}
