// Whole cases: new ones, and changes to those that were kept. The oracle runs as a case is made,
// which tells the makers what is possible, and leaves the expected outcomes behind.
import { type Model, USER_LIMIT } from "../../lib/abi/constants.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import type { Arena } from "../../lib/base/bytes.ts";
import type { System } from "../../lib/callers/system.ts";
import {
  areBasic,
  type Case,
  isClientOp,
  isOfDebugger,
  type Op,
  OP_FIELDS,
  OPS,
  type Setup,
  Step,
  type Steps,
  THREAD_KINDS,
  type ThreadKind,
} from "../../lib/cases/step.ts";
import { DEFAULT_HARDWARE } from "../../lib/cpu/processor.ts";
import { type Cpu, CPUS, readCpu } from "../../lib/cpu/profiles.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { Machine } from "../../lib/oracle/machine.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import type { Draft } from "./draft.ts";
import { MADE_UP_CPUS } from "./made_up.ts";
import { Random, weighted } from "./random.ts";
import { copyStep, spoilStep } from "./spoil.ts";
import { makeStep } from "./steps.ts";
import { someOf } from "./values.ts";

/** What a campaign may use. */
export interface Scope {
  readonly ops: readonly Op[];
  readonly models: readonly Model[];
  readonly cpus: readonly Cpu[];
  /** The target can switch a thread out in the middle of a step. */
  readonly switches?: boolean;
}

export function scopeOf(
  { ops, models, switches }: Omit<Scope, "ops" | "cpus"> & { ops: readonly string[] },
  cpus: readonly Cpu[],
): Scope {
  return { ops: ops.filter((op) => !isClientOp(op)) as Op[], models, switches, cpus };
}

/** FXSAVE has its own branch all through fpu.c, so it gets more than one profile's share. */
export const ALL_CPUS: readonly Cpu[] = [
  ...weighted(
    Object.keys(CPUS).map(readCpu),
    (cpu) => !cpu.hasXsave ? 5 : cpu.components.length > 1 ? 3 : 2,
  ),
  ...MADE_UP_CPUS,
];

/** A case dwells on one theme, so that steps which depend on each other come together. */
// deno-fmt-ignore
const WEIGHTS: Record<Op, readonly [buffers: number, threads: number, signals: number, kernel: number]> = {
  "xregs.set":       [30,  8,  6,  3],
  "xregs.get":       [ 6,  3,  2,  2],
  "fpregs.set":      [10,  9,  3,  2],
  "fpregs.get":      [ 4,  3,  2,  2],
  "proc.write":      [ 2,  0,  0,  0],
  "context.set":     [28,  5,  4,  2],
  "context.get":     [ 8,  2,  2,  2],
  "thread.create":   [ 1, 16,  1,  7],
  "thread.switch":   [ 1, 18,  2, 12],
  "thread.stop":     [ 1,  4,  2, 12],
  "thread.resume":   [ 3,  5,  3,  3],
  "thread.exec":     [ 0,  3,  1,  1],
  "thread.exit":     [ 0,  4,  0,  1],
  "thread.setcw":    [ 1,  7,  2,  0],
  "thread.auxv":     [ 0,  1,  0,  0],
  "registers.set":   [ 5, 12, 24, 16],
  "registers.get":   [ 1,  3,  3,  5],
  "cpu.get":         [ 0,  1,  0,  2],
  "trap.x87":        [ 1,  4,  7,  0],
  "trap.simd":       [ 1,  4,  7,  0],
  "signal.altstack": [ 0,  0,  6,  0],
  "signal.deliver":  [ 1,  2, 20,  2],
  "signal.edit":     [ 0,  0, 10,  0],
  "signal.return":   [ 2,  4, 22,  1],
  "kfpu.alloc":      [ 0,  0,  0, 14],
  "kfpu.free":       [ 0,  0,  0,  2],
  "kfpu.begin":      [ 0,  1,  1, 24],
  "kfpu.end":        [ 1,  6,  6, 16],
  "kernel.call":     [ 0,  3,  0, 10],
};

/** Each theme's column, and the chance that a case starts on a new thread of one of these kinds. */
const THEMES: readonly { column: number; elsewhere: number; kinds: ThreadKind[] }[] = [
  { column: 0, elsewhere: 0, kinds: [] },
  { column: 0, elsewhere: 25, kinds: ["agent", "agent", "fork", "lwp"] },
  { column: 1, elsewhere: 0, kinds: [] },
  { column: 1, elsewhere: 80, kinds: ["agent", "agent", "agent", "fork"] },
  { column: 2, elsewhere: 10, kinds: ["agent", "fork", "lwp"] },
  {
    column: 3,
    elsewhere: 60,
    kinds: ["system", "system", "system", "kernel", "interrupt", "agent"],
  },
];

/** A fault in a write shows only once something reads. */
const READS: Op[] = [
  "xregs.get",
  "xregs.get",
  "fpregs.get",
  "fpregs.get",
  "context.get",
  "registers.get",
  "registers.get",
  "cpu.get",
];

const OTHER_LIMITS: Record<Model, bigint[]> = {
  lp64: [0xfffffd7fffe00000n, 0x7fffffe00000n, (1n << 64n) - 1n, 0x200n],
  ilp32: [0xc0000000n, 0x80000000n, 1n << 32n, 0x200n],
};

const CREATE_SECOND_THREAD = new Map(
  THREAD_KINDS.map((kind) => [kind, new Step("thread.create").with({ thread: 1, kind })]),
);
const SWITCH_TO_SECOND_THREAD = new Step("thread.switch").with({ thread: 1 });

const STOP = new Step("thread.stop");
const ALLOCATE = new Step("kfpu.alloc");
const RUN = new Step("registers.get");
/**
 * In a hundred cases, how many have a step with switches, and how many of those have two. Most
 * faults need none and show in the first cases, so the costly pairs wait until those are done.
 */
const SWITCHING = {
  early: { cases: 50, twice: 10 },
  late: { cases: 100, twice: 100 },
  lateFrom: 12_000,
};
/** In a hundred steps of such a case, how many are chosen. Known races are slow to recognise. */
const SWITCH_ODDS: Record<string, number> = {
  ...Object.fromEntries(
    OPS.filter((op) => OP_FIELDS[op].optional.includes("switches")).map((op) => [op, 30]),
  ),
  "thread.setcw": 2,
  "trap.x87": 2,
  "thread.resume": 8,
  "kfpu.alloc": 4,
  "thread.exec": 70,
  "kfpu.begin": 70,
  "kfpu.end": 70,
  "kernel.call": 80,
};
/** A new branch is likeliest behind the cases that were kept last. */
const RECENT = 8;
const MAX_GENERATED_STEPS = 32;
const ATTEMPTS = 8;

/** A case, and what the oracle made of it. */
export interface Generated extends Case {
  readonly outcomes: readonly Outcome[];
}

class CaseDraft implements Draft, Generated {
  readonly name = "";
  readonly steps: Step[] = [];
  readonly outcomes: Outcome[] = [];
  readonly system: System;
  open = true;
  /** How many switches the next suitable step may be given. */
  switches = 0;

  constructor(
    readonly random: Random,
    readonly arena: Arena,
    readonly setup: Setup,
    readonly models: readonly Model[],
    readonly basic: boolean,
    readonly canStop: boolean,
    private readonly machine: Machine,
  ) {
    this.system = machine.system;
  }

  add(step: Step): void {
    if (!this.open) return;
    const outcome = this.machine.step(step);
    this.steps.push(step);
    this.outcomes.push(outcome);
    this.open = !outcome.fatal && this.steps.length < MAX_GENERATED_STEPS;
  }

  /** Adds a step of one of these operations, and returns it. */
  addOneOf(ops: readonly Op[]): Step | undefined {
    for (let i = 0; i < ATTEMPTS && this.open && ops.length > 0; i++) {
      const step = makeStep(this, this.random.pick(ops));
      if (!step) continue;
      this.addPerhapsSwitched(step);
      return step;
    }
  }

  addPerhapsSwitched(step: Step): void {
    const isChosen = this.switches > 0 && !isOfDebugger(step) &&
      this.random.percent(SWITCH_ODDS[step.op] ?? 0);
    if (!isChosen) return this.add(step);
    this.add(step.with({ switches: this.switches }));
    this.switches = 0;
    this.addConsequences();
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
    if (system.isUser || system.task.kernelMode) this.add(RUN);
  }
}

export class CaseGenerator {
  readonly #fpu = new ModelFpu();
  readonly #themes: { ops: Op[]; elsewhere: number; kinds: ThreadKind[] }[];
  readonly #reads: Op[];
  readonly #basic: boolean;
  readonly #canStop: boolean;

  constructor(
    private readonly seed: number,
    private readonly scope: Scope,
    private readonly variant: Variant,
    private readonly arena: Arena,
  ) {
    const canMove = scope.ops.includes("thread.create") && scope.ops.includes("thread.switch");
    this.#themes = THEMES.map(({ column, elsewhere, kinds }) => {
      const ops = weighted(scope.ops, (op) => WEIGHTS[op][column]);
      return { elsewhere: canMove ? elsewhere : 0, kinds, ops };
    }).filter(({ ops }) => ops.length > 0);
    this.#basic = areBasic(scope.ops);
    this.#canStop = scope.ops.includes("thread.stop");
    this.#reads = READS.filter((op) => scope.ops.includes(op));
  }

  /** The case with this number. Its buffers last until the arena is reset. */
  generate(index: number, kept: readonly Case[], keptCount: number = kept.length): Generated {
    const random = new Random(this.seed, index);
    const { ops: theme, elsewhere, kinds } = random.pick(this.#themes);
    const mutates = random.percent(20) && keptCount > 0;
    const among = mutates && random.percent(25) ? Math.min(RECENT, keptCount) : keptCount;
    const parent = mutates ? kept[keptCount - 1 - random.below(among)] : undefined;
    const setup = this.#someSetup(random, parent?.setup);
    const draft = this.#draft(random, setup);
    const odds = index < SWITCHING.lateFrom ? SWITCHING.early : SWITCHING.late;
    if (this.scope.switches && random.percent(odds.cases)) {
      draft.switches = random.percent(odds.twice) ? 2 : 1;
    }

    if (parent) this.#replayChanged(draft, parent.steps, theme);
    else if (random.percent(elsewhere)) {
      draft.add(CREATE_SECOND_THREAD.get(random.pick(kinds))!);
      draft.add(SWITCH_TO_SECOND_THREAD);
      // There is little else for a kernel thread to do.
      if (!draft.system.isUser && theme.includes("kfpu.begin")) draft.addOneOf(["kfpu.begin"]);
    }
    if (!parent && theme.includes("kfpu.alloc") && random.percent(50)) draft.add(ALLOCATE);
    for (let count = parent ? random.below(4) : 3 + random.below(12); count > 0; count--) {
      const step = draft.addOneOf(theme);
      if (step && !step.op.endsWith(".get") && random.percent(35)) draft.addOneOf(this.#reads);
    }
    draft.addOneOf(this.#reads);
    return draft;
  }

  #draft(random: Random, setup: Setup): CaseDraft {
    const machine = new Machine(this.#fpu, setup, this.variant, this.arena);
    return new CaseDraft(
      random,
      this.arena,
      setup,
      this.scope.models,
      this.#basic,
      this.#canStop,
      machine,
    );
  }

  /** These steps, and if the target has every operation, some more to show what they did. */
  extend(random: Random, { setup, steps }: Steps): Generated {
    const draft = this.#draft(random, setup);
    for (const step of steps) draft.add(step);
    if (this.scope.ops.length === OPS.length) draft.addConsequences();
    return draft;
  }

  /** The parent's steps, a few of them dropped, spoiled, repeated or followed by a new one. */
  #replayChanged(draft: CaseDraft, parent: readonly Step[], theme: readonly Op[]): void {
    const { random } = draft;
    const steps = parent.map((step) => step.switches > 0 ? step.with({ switches: 0 }) : step);
    for (let i = 0; i < steps.length; i++) {
      // The last step is the one that the case was kept for.
      const changes = i === steps.length - 1
        ? random.percent(50)
        : random.below(steps.length) === 0;
      const change = changes ? random.below(5) : -1;
      if (change === 0) continue;
      if (change === 1) draft.addOneOf(theme);
      if (change === 2) draft.add(random.pick(steps));
      draft.addPerhapsSwitched(
        change >= 3 ? spoilStep(draft, copyStep(draft, steps[i])) : steps[i],
      );
    }
  }

  #someSetup(random: Random, parent?: Setup): Setup {
    const model = parent?.model ?? random.pick(this.scope.models);
    const cpu = parent && (random.percent(80) || parent.cpu.table !== ILLUMOS)
      ? parent.cpu
      : random.pick(this.scope.cpus);
    const userLimit = parent?.userLimit ??
      (random.percent(88) ? USER_LIMIT[model] : random.pick(OTHER_LIMITS[model]));
    if (parent && random.percent(70)) return { cpu, model, userLimit, hardware: parent.hardware };
    const hardware = this.#basic || random.percent(40) ? DEFAULT_HARDWARE : {
      save: random.percent(50) ? "xsave" as const : "xsaveopt" as const,
      inUse: random.percent(50) ? 0 : someOf(random, cpu.table.bits),
      pointers: random.percent(50) ? "kept" as const : "cleared" as const,
    };
    return { cpu, model, userLimit, hardware };
  }
}
