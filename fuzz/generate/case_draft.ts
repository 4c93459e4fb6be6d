import type { Model } from "../../lib/abi/constants.ts";
import type { Arena } from "../../lib/base/bytes.ts";
import type { System } from "../../lib/callers/system.ts";
import {
  type Case,
  isOfDebugger,
  type KernelOp,
  OP_FIELDS,
  type Setup,
  Step,
  UNSET,
} from "../../lib/cases/step.ts";
import type { Machine } from "../../lib/oracle/machine.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import type { Draft } from "./draft.ts";
import { SWITCHED_STEPS } from "./odds.ts";
import type { Random } from "./random.ts";
import { makeStep } from "./steps.ts";

const STOP = new Step("thread.stop");
const RUN = new Step("registers.get");
const ATTEMPTS = 8;

/** A case, and what the oracle made of it. */
export interface Generated extends Case {
  readonly outcomes: readonly Outcome[];
}

export class CaseDraft implements Draft, Generated {
  readonly name = "";
  readonly steps: Step[] = [];
  readonly outcomes: Outcome[] = [];
  readonly system: System;
  open = true;
  spoils = 45;
  /** How many steps it may have. */
  room = 32;
  /** How many switches a chosen step is given. */
  switches = 0;

  constructor(
    readonly random: Random,
    readonly arena: Arena,
    readonly setup: Setup,
    readonly models: readonly Model[],
    readonly basic: boolean,
    readonly ops: readonly KernelOp[],
    private readonly machine: Machine,
  ) {
    this.system = machine.system;
  }

  add(step: Step): void {
    if (!this.open) return;
    const outcome = this.machine.step(step);
    this.steps.push(step);
    this.outcomes.push(outcome);
    this.open = !outcome.fatal && this.steps.length < this.room;
  }

  /** Adds a step of one of these operations, and returns it. */
  addOneOf(ops: readonly KernelOp[]): Step | undefined {
    for (let i = 0; i < ATTEMPTS && this.open && ops.length > 0; i++) {
      const step = makeStep(this, this.random.pick(ops));
      if (!step) continue;
      this.addPerhapsSwitched(step);
      return step;
    }
  }

  addPerhapsSwitched(step: Step): void {
    const { switches } = this;
    const isChosen = switches > 0 && OP_FIELDS[step.op].optional.includes("switches") &&
      !isOfDebugger(step) && this.random.percent(SWITCHED_STEPS[step.op] ?? 100);
    if (!isChosen) return this.add(step);
    this.add(step.with({ switches }));
    this.switches = 0;
    this.addConsequences();
    this.switches = switches;
  }

  /** An interrupt comes, uses the FPU, and returns. */
  addInterrupt(): void {
    const { tasks, current, offCpu, task } = this.system;
    const existing = tasks.findIndex((one) => one?.kind === "interrupt");
    const thread = existing >= 0 ? existing : tasks.findIndex((one) => !one);
    if (thread < 0 || offCpu || task.kind === "interrupt") return;
    if (existing < 0) this.add(new Step("thread.create").with({ thread, kind: "interrupt" }));
    this.add(new Step("thread.switch").with({ thread }));
    this.add(new Step("kfpu.begin").with({ mode: "no-state" }));
    this.addOneOf(["registers.set", "registers.get"]);
    this.add(new Step("kfpu.end").with({ mode: "no-state" }));
    this.add(new Step("thread.switch").with({ thread: current }));
  }

  /** Ends the thread that took the last steps, to see that all it had is freed. */
  addTeardown(): void {
    const { current, tasks, task } = this.system;
    const other = tasks.findIndex((one, thread) => one !== undefined && thread !== current);
    if (other < 0 || task.kernelMode) return;
    this.add(new Step("thread.switch").with({ thread: other }));
    this.add(new Step("thread.exit").with({ thread: current }));
  }

  /** Steps that show whatever the last one did to the thread that it acted on. */
  addConsequences(): void {
    const { random, system } = this;
    if (system.subject !== system.current && system.tasks[system.subject]) {
      this.add(new Step("thread.switch").with({ thread: system.subject }));
    }
    if (random.percent(15)) this.addOneOf(["registers.set"]);
    if (random.percent(30) && system.mayBeSwitched) this.add(STOP);
    if (random.percent(50)) this.addOneOf(["xregs.get", "fpregs.get"]);
    if (system.task.kernelMode && random.percent(80)) {
      this.add(RUN);
      const { kernelMode: mode, kernelState: state } = system.task;
      this.add(new Step("kfpu.end").with({ mode, state }));
    }
    if (system.pinned !== UNSET && !system.task.kernelMode) {
      this.add(new Step("thread.switch").with({ thread: system.pinned }));
    }
    if (system.isUser || system.task.kernelMode) this.add(RUN);
  }
}
