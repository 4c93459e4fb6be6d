// Feeds what fpu.c compared back into a case: wherever one side is found, the other is put.
import { PRX, UCONTEXT } from "../../lib/abi/structs.ts";
import { placementsOf } from "../../lib/abi/xregs.ts";
import type { Arena, Span } from "../../lib/base/bytes.ts";
import { OP_FIELDS, OPS, type Setup, type Step, undisturbed } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/declared.ts";
import type { Comparison } from "../kernel/tracer.ts";
import type { Random } from "./random.ts";
import type { Source } from "./source.ts";
import { copyStep } from "./spoil.ts";

const MAX_PLACES = 64;
const MAX_SHIFTS = 3;
const NUMBER_FIELDS = ["fcw", "mxcsr", "size", "room", "at", "sp"] as const;
const FIELD_BITS = { fcw: 16, mxcsr: 32, size: 32, room: 32, at: 64, sp: 64 };

/** For each operation that has a buffer or a number to change, those numbers. */
const NUMBERS_OF = new Map(OPS.flatMap((op) => {
  const fields = [...OP_FIELDS[op].required, ...OP_FIELDS[op].optional];
  const numbers = NUMBER_FIELDS.filter((key) => fields.includes(key));
  const hasBuffer = fields.includes("data") || fields.includes("ucontext");
  return hasBuffer || numbers.length > 0 ? [[op as string, numbers]] : [];
}));

interface Swap {
  readonly size: number;
  readonly from: bigint;
  readonly to: bigint;
  /** Where in its buffer fpu.c loaded it from, if that is known. */
  readonly offset?: number;
}

/** Chance finds small numbers by itself, so a large constant is worth more tries. */
export function isRemarkable({ left, right, size, isConstant }: Comparison): boolean {
  const isLarge = (value: bigint) => value > 64n && BigInt.asIntN(8 * size, value) !== -1n;
  return left !== right && (isLarge(right) || !isConstant && isLarge(left));
}

/** How far the compared bits may have been shifted down. A mask may have had holes, so those count last. */
function shiftsOf(
  { value, size }: NonNullable<Comparison["loaded"]>,
  from: bigint,
  goal: bigint,
): bigint[] {
  const bits = (from | goal).toString(2).length;
  const all = Array.from({ length: Math.max(8 * size - bits + 1, 0) }, (_, n) => BigInt(n));
  const exact = all.filter((n) => BigInt.asUintN(bits, value >> n) === from);
  return exact.length > 0 ? exact : all.filter((n) => (value >> n & from) === from);
}

function someSwap(random: Random, { left, right, size, isConstant, loaded }: Comparison): Swap {
  const [from, goal] = isConstant || random.percent(50) ? [left, right] : [right, left];
  // An equal pair needs parting, and an ordering needs passing.
  const to = from === goal || random.percent(25) ? goal + BigInt(random.pick([-1, 1])) : goal;
  if (loaded && random.percent(70)) {
    // The value may have been masked, shifted or moved on its way to the comparison.
    const shifts = shiftsOf(loaded, from, goal);
    const shift = loaded.value === from || shifts.length === 0 ? 0n : random.pick(shifts);
    // Where many places fit, as in a field of zeros, random bits will tell the next try which it is.
    const changed = loaded.value !== from && shifts.length > MAX_SHIFTS && random.percent(70)
      ? BigInt.asUintN(64, BigInt(random.bits()) << 32n ^ BigInt(random.bits()))
      : random.percent(75)
      ? loaded.value ^ (from ^ to) << shift
      : loaded.value + to - from;
    return {
      size: loaded.size,
      from: loaded.value,
      to: changed,
      offset: loaded.offset < 0 ? undefined : loaded.offset,
    };
  }
  // C widens small fields before it compares them.
  const sizes = [1, 2, 4, 8].filter((n) => n <= size && (from | goal) >> BigInt(8 * n) === 0n);
  return { size: sizes.length > 0 ? random.pick(sizes) : size, from, to };
}

function offsetsIn(bytes: Span, { size, from, offset }: Swap, bases: readonly number[]): number[] {
  if (bytes.length < size) return [];
  const field = (at: number) => ({ name: "", offset: at, size });
  const holds = (at: number) => at >= 0 && bytes.has(field(at)) && bytes.big(field(at)) === from;
  const hinted = offset === undefined ? [] : bases.map((base) => base + offset).filter(holds);
  if (hinted.length > 0) return hinted;
  // Most buffers are mostly zeros, so the search is for a byte that is not, if there is one.
  let lead = 0;
  while (from !== 0n && BigInt.asUintN(8 * lead + 8, from) === 0n) lead++;
  const [array, byte] = [bytes.bytes(), Number(from >> BigInt(8 * lead) & 0xffn)];
  const found: number[] = [];
  for (let at = lead - 1; found.length < MAX_PLACES && (at = array.indexOf(byte, at + 1)) >= 0;) {
    if ((at - lead) % Math.min(size, 4) === 0 && holds(at - lead)) found.push(at - lead);
  }
  return found;
}

/** Keeps the step whole where the field that changed says how long or where something is. */
function repaired(step: Step, original: Step, { model }: Setup, arena: Arena): Step {
  const { data, ucontext, memory } = step;
  const { uc_xsave } = UCONTEXT[model];
  if (
    step.op === "xregs.set" && data.has(PRX.pr_size) &&
    data.get(PRX.pr_size) !== original.data.get(PRX.pr_size)
  ) {
    step.data = data.resized(
      Math.min(Math.max(data.get(PRX.pr_size), PRX.sizeof), 2 * MAX_XSAVE_SIZE),
      arena,
    );
  } else if (
    memory.length === 1 && ucontext.has(uc_xsave) &&
    memory[0].at === original.ucontext.big(uc_xsave)
  ) {
    step.memory = [{ at: ucontext.big(uc_xsave), data: memory[0].data }];
  }
  return step;
}

/** Each gives the step with the swap made in one place. */
function editsOf(source: Source, step: Step, swap: Swap): (() => Step)[] {
  const numbers = NUMBERS_OF.get(step.op);
  if (!numbers) return [];
  const { setup, arena } = source;
  const { size, from, to } = swap;
  const buffersOf = (
    { data, ucontext, memory }: Step,
  ) => [data, ucontext, ...memory.map((region) => region.data)];
  const entries = step.op === "xregs.set"
    ? placementsOf(setup.cpu.table, step.data).map(({ offset }) => offset)
    : [];
  const bases = [0, UCONTEXT[setup.model].fpregs.offset, ...entries];
  const inBuffers = buffersOf(step).flatMap((bytes, n) =>
    offsetsIn(bytes, swap, bases).map((offset) => () => {
      const copy = copyStep(source, step);
      buffersOf(copy)[n].setBig({ name: "", offset, size }, BigInt.asUintN(8 * size, to));
      return repaired(copy, step, setup, arena);
    })
  );
  const inFields = numbers.filter((key) => BigInt(step[key] ?? -1) === from)
    .map((key) => () => {
      const value = BigInt.asUintN(Math.min(FIELD_BITS[key], setup.model === "lp64" ? 64 : 32), to);
      return step.with({ [key]: FIELD_BITS[key] === 64 ? value : Number(value) });
    });
  return [...inFields, ...inBuffers];
}

/** The steps with a change that might turn the comparison round, if its value is in them. */
export function substituted(
  source: Source,
  steps: readonly Step[],
  comparison: Comparison,
): Step[] | undefined {
  const { random } = source;
  const swap = someSwap(random, comparison);
  // Nearly every step has a zero, so there is no telling which of them was compared.
  let wanted = swap.from === 0n && random.percent(50) ? steps.length : 1;
  let changed: Step[] | undefined;
  for (let n = 0, first = random.below(steps.length); n < steps.length && wanted > 0; n++) {
    const index = (first + n) % steps.length;
    const edits = editsOf(source, steps[index], swap);
    if (edits.length === 0) continue;
    (changed ??= [...steps])[index] = random.pick(edits)();
    wanted--;
  }
  return changed?.map(undisturbed);
}
