// What a build knows of the code that it compiled. It is stored beside the library.
import { dirname, join } from "node:path";
import type { Place } from "../../lib/rules/outcome.ts";
import { digestOf, readFile } from "../host/files.ts";
import type { Build } from "./checks.ts";

/** A call in fpu.c's code: to a hook, to the shim, or to another of its functions. */
export interface Label extends Required<Place> {
  /** For the start of a block, the lines of fpu.c that the block has code for. */
  readonly lines?: number[];
}

export interface CodeMap {
  readonly build: Build;
  /** Label 1 comes first. */
  readonly labels: readonly Label[];
  /** The names of the writable variables, by number. */
  readonly variables: readonly string[];
  /** The checks that the compiler could not build in. */
  readonly lacking: readonly string[];
}

export function placeOf({ labels }: CodeMap, number: number): Place | undefined {
  const label = labels[number - 1];
  return label && { function: label.function, file: label.file, line: label.line };
}

function mapOf(library: string): Uint8Array {
  return readFile(join(dirname(library), "map.json"));
}

export function readLibrary(path: string): CodeMap {
  return JSON.parse(new TextDecoder().decode(mapOf(path)));
}

/** Two libraries with the same digest number their labels alike. */
export function digestOfLibrary(path: string): string {
  return digestOf(mapOf(path));
}

/** The checks that any of these builds lacks. */
export function lackingIn(paths: readonly string[]): string[] {
  return [...new Set(paths.flatMap((path) => readLibrary(path).lacking))];
}
