import { readCase } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Tracer } from "../kernel/tracer.ts";
import { firstUnusable, type Kept } from "./jobs.ts";

/** A runner's copy of the kept cases. Each position may use only those that were kept long before it. */
export class Pool {
  /** Each is parsed once it is in reach, which in a short run most never are. */
  readonly cases: Case[] = [];
  readonly #kept: Kept[] = [];
  #inReach = 0;

  constructor(private readonly tracers: readonly Tracer[]) {}

  /** `kept` starts after the first `before`, and may repeat some that are here. */
  receive(kept: readonly Kept[], before: number): void {
    for (const one of kept.slice(this.#kept.length - before)) this.#kept.push(one);
  }

  /** How many of the cases are in reach. What they reached counts as solved from then on. */
  countFor(position: number): number {
    const [limit, kept] = [firstUnusable(position), this.#kept];
    // A batch that a death cut short is generated again from an earlier position.
    while (this.#inReach > 0 && kept[this.#inReach - 1].position >= limit) this.#inReach--;
    while (this.#inReach < kept.length && kept[this.#inReach].position < limit) {
      const { json, reached = [] } = kept[this.#inReach];
      this.cases[this.#inReach++] ??= readCase(JSON.parse(json));
      for (const feature of reached) {
        for (const tracer of this.tracers) tracer.markSolved(feature);
      }
    }
    return this.#inReach;
  }
}
