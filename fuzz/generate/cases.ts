// Whole cases: new ones, and changes to those that were kept. The oracle runs as a case is made,
// which tells the makers what is possible, and leaves the expected outcomes behind.
import { type Model, USER_LIMIT } from "../../lib/abi/constants.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import type { Arena } from "../../lib/base/bytes.ts";
import {
  areBasic,
  areComplete,
  type Case,
  isClientOp,
  type KernelOp,
  type Setup,
  Step,
  type Steps,
  THREAD_KINDS,
  type ThreadKind,
  undisturbed,
} from "../../lib/cases/step.ts";
import { DEFAULT_HARDWARE } from "../../lib/cpu/processor.ts";
import { type Cpu, CPUS, readCpu } from "../../lib/cpu/profiles.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { Machine } from "../../lib/oracle/machine.ts";
import { OK } from "../../lib/rules/outcome.ts";
import { CaseDraft, type Generated } from "./case_draft.ts";
import { MADE_UP_CPUS } from "./made_up.ts";
import {
  CYCLES,
  INTERRUPTS,
  LIVES,
  OTHER_LIMITS,
  READS,
  RECENT,
  REFUSALS,
  SWITCHED_TWICE,
  switchedCases,
  THEMES,
  WEIGHTS,
  WRITES,
} from "./odds.ts";
import { Random, weighted } from "./random.ts";
import { copyStep, spoilStep } from "./spoil.ts";
import { someOf } from "./values.ts";

/** What a campaign may use. */
export interface Scope {
  readonly ops: readonly KernelOp[];
  readonly models: readonly Model[];
  readonly cpus: readonly Cpu[];
  /** The target can switch a thread out in the middle of a step. */
  readonly switches?: boolean;
}

export function scopeOf(
  { ops, models, switches }: Omit<Scope, "ops" | "cpus"> & { ops: readonly string[] },
  cpus: readonly Cpu[],
): Scope {
  return { ops: ops.filter((op) => !isClientOp(op)) as KernelOp[], models, switches, cpus };
}

export const DEFAULT_CPUS: readonly Cpu[] = Object.keys(CPUS).map(readCpu);

/** FXSAVE has its own branch all through fpu.c, so it gets more than one profile's share. */
export const ALL_CPUS: readonly Cpu[] = [
  ...weighted(
    DEFAULT_CPUS,
    (cpu) => !cpu.hasXsave ? 5 : cpu.components.length > 1 ? 3 : 2,
  ),
  ...MADE_UP_CPUS,
];

const CREATE_SECOND_THREAD = new Map(
  THREAD_KINDS.map((kind) => [kind, new Step("thread.create").with({ thread: 1, kind })]),
);
const SWITCH_TO_SECOND_THREAD = new Step("thread.switch").with({ thread: 1 });
const FORK_THIRD_THREAD = new Step("thread.create").with({ thread: 2, kind: "fork" });
const ALLOCATE = new Step("kfpu.alloc");

export class CaseGenerator {
  readonly #fpu = new ModelFpu();
  readonly #themes: { ops: KernelOp[]; elsewhere: number; kinds: ThreadKind[] }[];
  readonly #reads: KernelOp[];
  readonly #writes: KernelOp[];
  readonly #basic: boolean;
  /** The target has all the operations that it takes to show what some steps did. */
  readonly canExtend: boolean;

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
    this.canExtend = areComplete(scope.ops);
    this.#writes = WRITES.filter((op) => scope.ops.includes(op));
    this.#reads = READS.filter((op) => scope.ops.includes(op));
  }

  /** The case with this number. Its buffers last until the arena is reset. */
  generate(index: number, kept: readonly Case[], keptCount: number = kept.length): Generated {
    const random = new Random(this.seed, index);
    const life = this.scope.switches ? this.#longLife(random, index) : undefined;
    if (life) return life;
    const { ops: theme, elsewhere, kinds } = random.pick(this.#themes);
    const mutates = random.percent(20) && keptCount > 0;
    const among = mutates && random.percent(25) ? Math.min(RECENT, keptCount) : keptCount;
    const parent = mutates ? kept[keptCount - 1 - random.below(among)] : undefined;
    const setup = this.#someSetup(random, parent?.setup);
    const draft = this.#draft(random, setup);
    if (this.scope.switches && random.percent(switchedCases(index))) {
      draft.switches = random.percent(SWITCHED_TWICE) ? 2 : 1;
    }

    // A refusal changes nothing, so one case can try many checks in a row.
    const isOfRefusals = !parent && this.#writes.length > 0 &&
      random.percent(index < REFUSALS.lastEarly ? REFUSALS.early : REFUSALS.late);
    if (isOfRefusals) {
      draft.spoils = 95;
      for (let count = 0; count < REFUSALS.writes; count++) draft.addOneOf(this.#writes);
      draft.addOneOf(this.#reads);
      return draft;
    }
    if (parent) this.#replayChanged(draft, parent.steps, theme);
    else if (random.percent(elsewhere)) this.#moveTo(draft, random.pick(kinds), theme);
    if (!parent && theme.includes("kfpu.alloc") && random.percent(50)) draft.add(ALLOCATE);
    for (let count = parent ? random.below(4) : 3 + random.below(12); count > 0; count--) {
      const step = draft.addOneOf(theme);
      if (this.canExtend && random.percent(INTERRUPTS)) draft.addInterrupt();
      const readOdds = step?.op === "thread.create" ? 70 : 35;
      if (step && !step.op.endsWith(".get") && random.percent(readOdds)) {
        draft.addOneOf(this.#reads);
      }
    }
    draft.addOneOf(this.#reads);
    if (this.canExtend && random.percent(30)) draft.addTeardown();
    return draft;
  }

  /** Two rounds of a cycle with different data, over and over. Undefined if it is not this case's turn. */
  #longLife(random: Random, index: number): Generated | undefined {
    // An odd period, so that each shard and each build gets its share.
    const period = (index < LIVES.lastEarly ? LIVES.early : LIVES.late) + 1;
    if (index < LIVES.first || index % period !== 0) return undefined;
    const ops = CYCLES[index / period % CYCLES.length];
    for (let tries = 0; tries < 30; tries++) {
      const setup = this.#someSetup(random);
      const draft = this.#draft(random, { ...setup, userLimit: USER_LIMIT[setup.model] });
      [draft.spoils, draft.room] = [0, Infinity];
      if (ops.includes("thread.switch")) draft.add(CREATE_SECOND_THREAD.get("lwp")!);
      if (ops.includes("kfpu.begin")) draft.add(ALLOCATE);
      const start = draft.steps.length;
      for (const op of [...ops, ...ops]) draft.addOneOf([op]);
      const cycle = draft.steps.slice(start);
      for (const step of cycle) draft.add(step);
      if (draft.outcomes.some(({ errno, trace }) => errno !== OK || trace.isMisuse)) continue;
      for (let rounds = random.pick(LIVES.rounds); rounds > 0; rounds -= 2) {
        for (const step of cycle) draft.add(step);
      }
      return draft;
    }
  }

  /** What another thread does during the last of these steps: mostly the same, with other data. */
  meanwhile(random: Random, { setup, steps }: Steps): Step[] {
    const draft = this.#draft(random, setup);
    const theme = random.pick(this.#themes).ops;
    draft.spoils = 10;
    draft.addOneOf(["registers.set"]);
    if (random.percent(35)) {
      // Only the same history leads to some code, such as a switch during kernel use.
      for (const step of steps) {
        if (step.op === "registers.set") draft.addOneOf([step.op]);
        else draft.add(step);
      }
    } else {
      const isAlike = random.percent(65);
      for (const { op } of steps.slice(-1 - random.below(4))) {
        if (isAlike && op === "signal.return" && draft.system.task.frames.length === 0) {
          draft.addOneOf(["signal.deliver"]);
        }
        draft.addOneOf(isAlike ? [op as KernelOp] : theme);
        if (!isAlike) draft.addOneOf(theme);
      }
    }
    draft.addConsequences();
    const end = draft.outcomes.findIndex(({ fatal, trace }) => fatal || trace.isMisuse);
    return draft.steps.slice(0, end < 0 ? undefined : end);
  }

  /** Goes on in a new thread. */
  #moveTo(draft: CaseDraft, kind: ThreadKind, theme: readonly KernelOp[]): void {
    draft.add(CREATE_SECOND_THREAD.get(kind)!);
    draft.add(SWITCH_TO_SECOND_THREAD);
    // There is little else for a kernel thread to do.
    if (!draft.system.isUser && theme.includes("kfpu.begin")) draft.addOneOf(["kfpu.begin"]);
    // Only a thread that has never run leaves its child the plain copy of its save area.
    if (kind === "agent" && this.canExtend && draft.random.percent(20)) {
      draft.addOneOf(["fpregs.set"]);
      draft.add(FORK_THIRD_THREAD);
      draft.addOneOf(["fpregs.get", "xregs.get"]);
    }
  }

  #draft(random: Random, setup: Setup): CaseDraft {
    const machine = new Machine(this.#fpu, setup, this.variant, this.arena);
    return new CaseDraft(
      random,
      this.arena,
      setup,
      this.scope.models,
      this.#basic,
      this.scope.ops,
      machine,
    );
  }

  /** These steps, and if the target has every operation, some more to show what they did. */
  extend(random: Random, { setup, steps }: Steps): Generated {
    const draft = this.#draft(random, setup);
    draft.room += steps.length;
    for (const step of steps) draft.add(step);
    if (this.canExtend) draft.addConsequences();
    return draft;
  }

  /** The parent's steps, a few of them dropped, spoiled, repeated or followed by a new one. */
  #replayChanged(draft: CaseDraft, parent: readonly Step[], theme: readonly KernelOp[]): void {
    const { random } = draft;
    const steps = parent.map(undisturbed);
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
      unchanged: this.scope.switches && random.percent(50)
        ? "skipped" as const
        : "written" as const,
    };
    return { cpu, model, userLimit, hardware };
  }
}
