// Finds where a target has moved a limit, by bisection on each processor, and gives it as a formula.
import { XSAVE_ENTRY } from "../../lib/abi/components.ts";
import { USER_LIMIT } from "../../lib/abi/constants.ts";
import { infoOffset, UCX, XSAVE } from "../../lib/abi/structs.ts";
import { emptyXregs } from "../../lib/abi/xregs.ts";
import { lasting, Span } from "../../lib/base/bytes.ts";
import {
  buildContext,
  buildUcXsave,
  buildXregs,
  DEFAULT_ADDRESS,
} from "../../lib/buffers/build.ts";
import { type Case, type Setup, Step } from "../../lib/cases/step.ts";
import { DEFAULT_HARDWARE } from "../../lib/cpu/processor.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK } from "../../lib/rules/outcome.ts";
import type { RuleId } from "../../lib/rules/rules.ts";
import {
  type Change,
  type ErrnoChange,
  evaluate,
  FORMULA_BASES,
  OVERHANG,
} from "../judge/change.ts";
import { runOne, supports, type Target } from "../targets/target.ts";

/** A number that a valid buffer can be made to have. */
interface Knob {
  readonly field: string;
  readonly rule: RuleId;
  readonly range: readonly [least: number, most: number];
  step(value: number, setup: Setup): Step;
}

function contextStep(at: bigint, length: number): Step {
  const ucx = Span.over(buildUcXsave());
  ucx.set(UCX.ucx_len, length);
  return new Step("context.set").with({
    ucontext: Span.over(buildContext({ at }).ucontext),
    memory: [{ at, data: ucx }],
  });
}

/** Every row of the table is the same XSAVE entry. */
function xregsStep(rows: number, size = 0): Step {
  const [offset, valid] = [infoOffset(rows), Span.over(buildXregs({ entries: ["xsave"] }))];
  const spare = Math.max(size - offset - XSAVE_ENTRY.size, 0);
  const data = emptyXregs(Array(rows).fill({ entry: XSAVE_ENTRY, offset }), lasting, spare);
  data.put(offset, valid.slice(infoOffset(1)));
  return new Step("xregs.set").with({ data });
}

const KNOBS: readonly Knob[] = [
  {
    field: "prxregset.pr_size",
    rule: "proc.size-max",
    range: [infoOffset(1) + XSAVE.sizeof, 1 << 17],
    step: (size) => xregsStep(1, size),
  },
  {
    field: "prxregset.pr_ninfo",
    rule: "xregs.table-fits",
    range: [1, 128],
    step: (rows) => xregsStep(rows),
  },
  {
    field: "uc_xsave_t.ucx_len",
    rule: "ucx.length-max",
    range: [UCX.sizeof, 1 << 20],
    step: (length) => contextStep(DEFAULT_ADDRESS, length),
  },
  {
    field: OVERHANG,
    rule: "ucx.user-limit",
    range: [-(1 << 24), 0],
    step: (overhang, { userLimit }) =>
      contextStep(userLimit + BigInt(overhang - UCX.sizeof), UCX.sizeof),
  },
];

function caseOf(knob: Knob, cpu: Cpu, value: number): Case {
  const setup: Setup = {
    cpu,
    model: "lp64",
    userLimit: USER_LIMIT.lp64,
    hardware: DEFAULT_HARDWARE,
  };
  return { name: knob.field, setup, steps: [knob.step(value, setup)] };
}

/** A case on either side of each accepted limit. The generator knows only the oracle's limits. */
export function edgeCases(accepted: readonly Change[], cpus: readonly Cpu[]): Case[] {
  return accepted.filter((change) => "errno" in change).flatMap(({ fields, above, atMost }) => {
    const [knob, formula] = [KNOBS.find(({ field }) => fields?.includes(field)), above ?? atMost];
    if (!knob || !formula) return [];
    const [least, most] = knob.range;
    return cpus.filter((cpu) => cpu.hasXsave).flatMap((cpu) =>
      [0, 1].map((past) => evaluate(formula, cpu) + past)
        .filter((value) => value >= least && value <= most)
        .map((value) => caseOf(knob, cpu, value))
    );
  });
}

/** The greatest value that is accepted, if the least is. */
async function greatest(
  [least, most]: Knob["range"],
  isAccepted: (value: number) => boolean | Promise<boolean>,
): Promise<number | undefined> {
  if (!await isAccepted(least)) return undefined;
  while (least < most) {
    const middle = Math.ceil((least + most) / 2);
    if (await isAccepted(middle)) least = middle;
    else most = middle - 1;
  }
  return least;
}

/** The same for a base's limits, which are found by bisection. */
export async function edgeCasesOf(base: Target, cpus: readonly Cpu[]): Promise<Case[]> {
  const cases = [];
  for (const cpu of cpus.filter(({ hasXsave }) => hasXsave)) {
    for (const knob of KNOBS) {
      const limit = await greatest(
        knob.range,
        async (value) => (await runOne(base, caseOf(knob, cpu, value)))[0].errno === OK,
      );
      if (limit === undefined || limit === knob.range[1]) continue;
      cases.push(caseOf(knob, cpu, limit), caseOf(knob, cpu, limit + 1));
    }
  }
  return cases;
}

interface Reading {
  readonly cpu: Cpu;
  readonly before: number;
  readonly now: number;
}

/** Where the limit has not moved, the formula need only lie beyond it. */
function formulaFor(
  readings: readonly Reading[],
  { cpu, before, now }: Reading,
): string | undefined {
  const formulas = Object.entries(FORMULA_BASES).flatMap(([name, base]) =>
    [1, 2, 3, 4].map((times) => {
      const plus = now - times * base(cpu);
      return (times > 1 ? `${times} * ` : "") + name +
        (plus ? ` ${plus < 0 ? "-" : "+"} ${Math.abs(plus)}` : "");
    })
  );
  const bound = now < before ? Math.min : Math.max;
  return [String(now), ...formulas].find((formula) =>
    readings.every((one) => bound(evaluate(formula, one.cpu), one.before) === one.now)
  );
}

/** Each moved limit, as a change. */
export async function movedLimits(target: Target, cpus: readonly Cpu[]): Promise<ErrnoChange[]> {
  const moved = [];
  const { deaths } = target;
  for (const knob of KNOBS) {
    const readings: Reading[] = [];
    // A target that hangs would cost a timeout for each probe.
    const errnoAt = async (cpu: Cpu, value: number) =>
      target.deaths !== deaths ? CRASH : (await runOne(target, caseOf(knob, cpu, value)))[0].errno;
    for (const cpu of cpus) {
      if (!cpu.hasXsave || !supports(target, caseOf(knob, cpu, knob.range[0]))) continue;
      const isAccepted = async (value: number) => await errnoAt(cpu, value) === OK;
      const before = (await greatest(knob.range, (value) =>
        runCase(caseOf(knob, cpu, value))[0].errno === OK))!;
      const isUnmoved = await isAccepted(before) &&
        (before === knob.range[1] || !await isAccepted(before + 1));
      const now = isUnmoved ? before : await greatest(knob.range, isAccepted);
      if (now !== undefined && (isUnmoved || now < knob.range[1])) {
        readings.push({ cpu, before, now });
      }
    }
    const reading = readings.find(({ before, now }) => before !== now);
    const formula = reading && formulaFor(readings, reading);
    if (!formula) continue;
    const [fields, rules] = [[knob.field], [knob.rule]];
    moved.push(
      reading.now < reading.before
        ? { fields, above: formula, errno: await errnoAt(reading.cpu, reading.now + 1), rules }
        : { fields, atMost: formula, errno: OK, rules },
    );
  }
  return moved.filter(({ errno }) => errno !== CRASH);
}
