// Makes a failing case as small as it can be: the fewest steps, then the fewest fields changed
// from a valid buffer.
import { USER_LIMIT } from "../../lib/abi/constants.ts";
import type { Placement } from "../../lib/abi/table.ts";
import { placementsOf } from "../../lib/abi/xregs.ts";
import type { Field } from "../../lib/base/bytes.ts";
import { type Case, type Setup, type Step, UNSET } from "../../lib/cases/step.ts";
import { plainCase, toJson } from "../../lib/cases/write.ts";
import { DEFAULT_HARDWARE } from "../../lib/cpu/processor.ts";
import { cpuWith } from "../../lib/cpu/profiles.ts";
import { changedFields, type Slot, slotsOf } from "../generate/baseline.ts";
import { simplerSteps, withEntries } from "./reshape.ts";
import { shrink, shrinkBits } from "./shrink.ts";

import { hash } from "node:crypto";

const MAX_PASSES = 4;
const OF_OTHER_THREADS = ["thread.create", "thread.switch", "thread.exit"];

function* simplerSetups(setup: Setup): Generator<Setup> {
  const { cpu, model, userLimit, hardware } = setup;
  if (userLimit !== USER_LIMIT[model]) yield { ...setup, userLimit: USER_LIMIT[model] };
  else if (model !== "lp64") yield { ...setup, model: "lp64", userLimit: USER_LIMIT.lp64 };
  for (const key of ["save", "inUse", "pointers"] as const) {
    const usual = DEFAULT_HARDWARE[key];
    if (hardware[key] !== usual) yield { ...setup, hardware: { ...hardware, [key]: usual } };
  }
  const [simplest, commonest] = [cpuWith(0), cpuWith(cpu.xcr0)];
  if (cpu.table.declared.length > 0) return;
  if (cpu !== simplest) yield { ...setup, cpu: simplest };
  if (cpu !== commonest && commonest !== simplest) yield { ...setup, cpu: commonest };
}

class Minimiser {
  accepted = 0;
  /** The digests of the candidates that have been run. */
  readonly #tried = new Set<string>();

  constructor(public best: Case, private readonly fails: (c: Case) => Promise<boolean>) {
    this.#tried.add(hash("sha1", toJson(plainCase(best))));
  }

  async attempt(changes: Partial<Case>): Promise<boolean> {
    const candidate = { ...this.best, ...changes };
    const digest = hash("sha1", toJson(plainCase(candidate)));
    if (candidate.steps.length === 0 || this.#tried.has(digest)) return false;
    this.#tried.add(digest);
    if (!await this.fails(candidate)) return false;
    this.best = candidate;
    this.accepted++;
    return true;
  }

  attemptStep(index: number, step: Step): Promise<boolean> {
    return this.attempt({ steps: this.best.steps.with(index, step) });
  }

  /** Takes the first candidate that still fails, and starts over, until none does. */
  async greedily(candidates: () => Iterable<Partial<Case>>): Promise<void> {
    for (const changes of candidates()) {
      if (await this.attempt(changes)) return this.greedily(candidates);
    }
  }

  async dropEntries(index: number): Promise<void> {
    const step = this.best.steps[index];
    if (step.op !== "xregs.set") return;
    const placements = placementsOf(this.best.setup.cpu.table, step.data);
    const keep = (kept: readonly Placement[]) =>
      this.attemptStep(
        index,
        step.with({ data: withEntries(this.best.setup.cpu.table, step.data, kept) }),
      );
    if (await shrink(placements, keep) !== placements) return;
    // Laid out as the kernel would, if the layout is not the point.
    const tidy = withEntries(this.best.setup.cpu.table, step.data, placements);
    if (tidy.length !== step.data.length && placements.length > 0) await keep(placements);
  }

  async resetFields(index: number, slot: Slot): Promise<void> {
    const { bytes, baseline, replace } = slot;
    const keepOnly = (kept: readonly Field[]) => {
      const candidate = baseline.clone();
      for (const field of kept) candidate.copyField(field, bytes);
      return this.attemptStep(index, replace(candidate));
    };
    const fields = await shrink(changedFields(slot), keepOnly);
    await shrinkBits(
      bytes,
      baseline,
      fields,
      (candidate) => this.attemptStep(index, replace(candidate)),
    );
  }

  async pass(): Promise<void> {
    await shrink(this.best.steps, (steps) => this.attempt({ steps }));
    if (this.best.steps.some(({ op }) => op === "thread.create")) {
      const alone = this.best.steps.filter(({ op }) => !OF_OTHER_THREADS.includes(op));
      await this.attempt({ steps: alone.map((step) => step.with({ thread: UNSET })) });
    }
    await this.greedily(() => simplerSetups(this.best.setup).map((setup) => ({ setup })));
    for (let index = this.best.steps.length - 1; index >= 0; index--) {
      await this.greedily(() =>
        simplerSteps(this.best.steps[index], this.best.setup)
          .map((step) => ({ steps: this.best.steps.with(index, step) }))
      );
      await this.dropEntries(index);
      // Resetting one slot changes the step, so the next is taken afresh.
      for (let i = 0, slot; (slot = slotsOf(this.best.steps[index], this.best.setup)[i]); i++) {
        await this.resetFields(index, slot);
      }
    }
  }
}

/** `fails` holds for `c`. It can end the search early by answering false from then on. */
export async function minimise(c: Case, fails: (c: Case) => Promise<boolean>): Promise<Case> {
  const minimiser = new Minimiser(c, fails);
  for (let pass = 0, before = -1; pass < MAX_PASSES && minimiser.accepted > before; pass++) {
    before = minimiser.accepted;
    await minimiser.pass();
  }
  return minimiser.best;
}
