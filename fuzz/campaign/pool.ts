import { readCase } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Tracer } from "../kernel/tracer.ts";
import { firstUnusable, type Kept } from "./jobs.ts";

/** A runner's copy of the kept cases. Each position may use only those that were kept long before it. */
export class Pool {
  readonly cases: Case[] = [];
  readonly #kept: Omit<Kept, "json">[] = [];
  #inReach = 0;

  constructor(private readonly tracers: readonly Tracer[]) {}

  /** `kept` starts after the first `before`, and may repeat some that are here. */
  receive(kept: readonly Kept[], before: number): void {
    for (const { json, ...rest } of kept.slice(this.cases.length - before)) {
      this.cases.push(readCase(JSON.parse(json)));
      this.#kept.push(rest);
    }
  }

  /** How many of the cases are in reach. What they reached counts as solved from then on. */
  countFor(position: number): number {
    const [limit, kept] = [firstUnusable(position), this.#kept];
    // A batch that a death cut short is generated again from an earlier position.
    while (this.#inReach > 0 && kept[this.#inReach - 1].position >= limit) this.#inReach--;
    while (this.#inReach < kept.length && kept[this.#inReach].position < limit) {
      for (const feature of kept[this.#inReach++].reached ?? []) {
        for (const tracer of this.tracers) tracer.markSolved(feature);
      }
    }
    return this.#inReach;
  }
}
