// Makes a failing case as small as it can be: the fewest steps, then the fewest fields changed
// from a valid buffer.
import { hash } from "node:crypto";
import { USER_LIMIT } from "../../lib/abi/constants.ts";
import type { Placement } from "../../lib/abi/table.ts";
import { placementsOf } from "../../lib/abi/xregs.ts";
import type { Field } from "../../lib/base/bytes.ts";
import { runsOf, unfold } from "../../lib/base/runs.ts";
import { type Case, type Setup, type Step, UNSET } from "../../lib/cases/step.ts";
import { bareStep, plainSetup, toJson } from "../../lib/cases/write.ts";
import { DEFAULT_HARDWARE } from "../../lib/cpu/processor.ts";
import { cpuWith } from "../../lib/cpu/profiles.ts";
import { changedFields, type Slot, slotsOf } from "../generate/baseline.ts";
import { simplerSteps, withEntries } from "./reshape.ts";
import { shrink, shrinkBits } from "./shrink.ts";

const MAX_PASSES = 4;
/** A case that is longer needs its cycle, and single steps are not worth dropping. */
const MAX_SHORT = 64;
const OF_OTHER_THREADS = ["thread.create", "thread.switch", "thread.exit"];

function* simplerSetups(setup: Setup): Generator<Setup> {
  const { cpu, model, userLimit, hardware } = setup;
  if (userLimit !== USER_LIMIT[model]) yield { ...setup, userLimit: USER_LIMIT[model] };
  else if (model !== "lp64") yield { ...setup, model: "lp64", userLimit: USER_LIMIT.lp64 };
  for (const key of ["unchanged", "save", "inUse", "pointers"] as const) {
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
  /** The candidates that have been run, with a digest for each step. */
  readonly #tried = new Set<string>();
  readonly #digests = new WeakMap<Step, string>();

  constructor(public best: Case, private readonly fails: (c: Case) => Promise<boolean>) {
    this.#isNew(best);
  }

  #isNew({ setup, steps }: Case): boolean {
    for (const step of steps) {
      if (!this.#digests.has(step)) this.#digests.set(step, hash("sha1", toJson(bareStep(step))));
    }
    const key = hash(
      "sha1",
      toJson(plainSetup(setup)) + steps.map((step) => this.#digests.get(step)),
    );
    return !this.#tried.has(key) && Boolean(this.#tried.add(key));
  }

  async attempt(changes: Partial<Case>): Promise<boolean> {
    const candidate = { ...this.best, ...changes };
    if (candidate.steps.length === 0 || !this.#isNew(candidate) || !await this.fails(candidate)) {
      return false;
    }
    this.best = candidate;
    this.accepted++;
    return true;
  }

  /** In a cycle, the step is replaced in every round. */
  replacing(index: number, step: Step): Partial<Case> {
    const { steps } = this.best;
    return { steps: steps.map((one) => one === steps[index] ? step : one) };
  }

  attemptStep(index: number, step: Step): Promise<boolean> {
    return this.attempt(this.replacing(index, step));
  }

  /** Drops a step from every round of a cycle at once, and then rounds, by bisection. */
  async shortenCycles(): Promise<void> {
    const { steps } = this.best;
    await shrink(
      [...new Set(steps)],
      (kept) => this.attempt({ steps: steps.filter((step) => kept.includes(step)) }),
    );
    const runs = runsOf(this.best.steps);
    for (const [i, { items, times }] of runs.entries()) {
      for (let [least, most] = [0, times]; least < most;) {
        const middle = least + most >> 1;
        const isEnough = await this.attempt({
          steps: unfold(runs.with(i, { items, times: middle })),
        });
        [least, most] = isEnough ? [least, middle] : [middle + 1, most];
        runs[i] = { items, times: most };
      }
    }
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
    if (runsOf(this.best.steps).some(({ times }) => times > 1)) await this.shortenCycles();
    if (this.best.steps.length <= MAX_SHORT) {
      await shrink(this.best.steps, (steps) => this.attempt({ steps }));
    }
    if (this.best.steps.some(({ op }) => op === "thread.create")) {
      const alone = this.best.steps.filter(({ op }) => !OF_OTHER_THREADS.includes(op));
      await this.attempt({
        steps: alone.map((step) => step.thread === UNSET ? step : step.with({ thread: UNSET })),
      });
    }
    await this.greedily(() => simplerSetups(this.best.setup).map((setup) => ({ setup })));
    for (let index = this.best.steps.length - 1; index >= 0; index--) {
      if (this.best.steps.indexOf(this.best.steps[index]) < index) continue;
      await this.greedily(() =>
        simplerSteps(this.best.steps[index], this.best.setup).map((step) =>
          this.replacing(index, step)
        )
      );
      const step = this.best.steps[index];
      await shrink(
        step.meanwhile,
        (meanwhile) => this.attemptStep(index, step.with({ meanwhile })),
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
