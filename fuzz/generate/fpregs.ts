// Valid fpregsets, and ways to spoil one.
import type { Model } from "../../lib/abi/constants.ts";
import { FPREGS, FPREGS32, FPREGS_SIZE, FXSAVE } from "../../lib/abi/structs.ts";
import type { Span } from "../../lib/base/bytes.ts";
import { weighted } from "./random.ts";
import type { Source, Spoiler } from "./source.ts";
import {
  fillLegacy,
  fillNoise,
  fillRegisters,
  fillStack,
  flipBit,
  nudge,
  someFcw,
  someFsw,
  someMxcsr,
} from "./values.ts";

/** Fills a zeroed fpregset. `reserved` is the chance in a hundred of reserved MXCSR bits. */
export function fillFpregs({ random, setup }: Source, fpregs: Span, reserved: number): void {
  const { mxcsrMask } = setup.cpu;
  if (fpregs.length === FPREGS.sizeof) {
    fillLegacy(random, fpregs, mxcsrMask, reserved);
    if (random.percent(40)) fillRegisters(random, fpregs.part(FXSAVE.reserved));
    if (random.percent(70)) fillNoise(random, fpregs.slice(FPREGS.status.offset));
    return;
  }
  if (random.percent(60)) fillNoise(random, fpregs);
  else fillRegisters(random, fpregs.part(FPREGS32.xmm));
  fpregs.set(FPREGS32.fcw, someFcw(random));
  fpregs.set(FPREGS32.fsw, someFsw(random));
  fpregs.set(FPREGS32.ftw, random.percent(25) ? 0xffff : random.bits());
  fpregs.set(FPREGS32.mxcsr, someMxcsr(random, mxcsrMask, 25));
  fillStack(random, fpregs, FPREGS32.st.elements);
}

/** Reserved MXCSR bits are rare here, since D1 then ends the case at the next restore. */
export function someValidFpregs(source: Source, model: Model): Span {
  const fpregs = source.arena.take(FPREGS_SIZE[model]);
  fillFpregs(source, fpregs, 8);
  return fpregs;
}

export const FPREGS_SPOILERS: readonly Spoiler<Span>[] = weighted<Spoiler<Span>>([{
  name: "one field",
  weight: 6,
  apply({ random }, fpregs) {
    const { elements } = fpregs.length === FPREGS32.sizeof ? FPREGS32 : FXSAVE;
    nudge(random, fpregs, random.pick(elements));
  },
}, {
  name: "one byte short or long",
  weight: 1,
  apply: ({ random, arena }, fpregs) =>
    fpregs.resized(Math.max(random.around(fpregs.length), 0), arena),
}, {
  name: "raw bit",
  weight: 3,
  apply: ({ random }, fpregs) => flipBit(random, fpregs),
}], ({ weight }) => weight);
