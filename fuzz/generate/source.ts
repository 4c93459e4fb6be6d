import type { Arena } from "../../lib/base/bytes.ts";
import type { Setup } from "../../lib/cases/step.ts";
import type { Random } from "./random.ts";

/** What it takes to make a buffer. */
export interface Source {
  readonly random: Random;
  readonly arena: Arena;
  readonly setup: Setup;
}

export interface Spoiler<T> {
  readonly name: string;
  readonly weight: number;
  /** Gets a copy that it may change, and must cope with one that is already spoiled. */
  apply(source: Source, value: T): T | void;
}
