// Register contents and numbers that tend to matter.
import type { Entry } from "../../lib/abi/components.ts";
import {
  EXCEPTIONS,
  FCW_HARDWARE,
  FCW_ILLUMOS,
  FSW_ES,
  MXCSR_INIT,
} from "../../lib/abi/constants.ts";
import { FXSAVE, TILE_CONFIG, X87_POINTERS } from "../../lib/abi/structs.ts";
import { type Field, Span } from "../../lib/base/bytes.ts";
import { isTileConfig } from "../../lib/cpu/held.ts";
import { Random } from "./random.ts";

/** Slicing fixed noise is many times faster than making more. */
const NOISE = Span.alloc(1 << 15);
const noiseSource = new Random(1);
for (let at = 0; at < NOISE.length; at += 4) NOISE.setU32(at, noiseSource.bits());

export function fillNoise(random: Random, bytes: Span): void {
  const most = NOISE.length / 2;
  for (let at = 0; at < bytes.length; at += most) {
    bytes.put(at, NOISE, random.below(most), Math.min(bytes.length - at, most));
  }
}

/** The first and last bytes are where a wrong length or offset shows. */
export function flipBit(random: Random, bytes: Span): void {
  if (bytes.length === 0) return;
  const where = random.below(6);
  const at = where === 0 ? 0 : where === 1 ? bytes.length - 1 : random.below(bytes.length);
  bytes.setU8(at, bytes.u8(at) ^ 1 << random.below(8));
}

/** Fills zeroed registers: not at all, with one bit, in their upper half, or throughout. */
export function fillRegisters(random: Random, bytes: Span): void {
  const style = random.below(10);
  if (style < 2) return;
  if (style < 4) flipBit(random, bytes);
  else if (style === 4) fillNoise(random, bytes.slice(bytes.length >> 1));
  else fillNoise(random, bytes);
}

/** The same for a component. Noise is never a valid tile configuration, so most are made to be. */
export function fillComponent(random: Random, component: Entry, bytes: Span): void {
  if (!isTileConfig(component) || random.percent(25)) return fillRegisters(random, bytes);
  const { palette, start_row, widths, rows } = TILE_CONFIG;
  bytes.set(palette, 1);
  bytes.set(start_row, random.percent(50) ? 0 : random.below(256));
  widths.elements.forEach((width, tile) => {
    if (random.percent(50)) return;
    bytes.set(width, random.percent(50) ? 64 : 1 + random.below(64));
    bytes.set(rows.elements[tile], random.percent(50) ? 16 : 1 + random.below(16));
  });
  if (random.percent(25)) flipBit(random, bytes);
}

/** Few flags are set, so that each exception gets its turn at being the first. */
function someExceptions(random: Random): number {
  return random.percent(50) ? 1 << random.below(6) : random.bits() & random.bits() & EXCEPTIONS;
}

export function someFcw(random: Random): number {
  const style = random.below(6);
  if (style < 3) return style === 0 ? FCW_HARDWARE : FCW_ILLUMOS;
  return style === 3 ? FCW_ILLUMOS & ~EXCEPTIONS | someExceptions(random) : random.bits() & 0xffff;
}

export function someFsw(random: Random): number {
  const style = random.below(4);
  if (style === 0) return 0;
  return style === 1 ? random.bits() & 0xffff : someExceptions(random) | random.bits() & FSW_ES;
}

/** Flush to zero and denormals are zero, as numerical code sets it. */
const MXCSR_FAST = 0x9fc0;

/** With `reserved` chances in a hundred, it has bits that may be outside `mask`. */
export function someMxcsr(random: Random, mask: number, reserved: number): number {
  if (random.percent(reserved)) {
    return (random.percent(50)
      ? random.bits()
      : MXCSR_INIT | 1 << random.pick([6, 16, 17, 31, random.below(32)])) >>> 0;
  }
  const style = random.below(8);
  if (style < 2) return MXCSR_INIT;
  if (style === 2) return MXCSR_FAST & mask;
  if (style < 5) {
    return someExceptions(random) | (random.percent(50) ? someExceptions(random) << 7 : 0);
  }
  return (random.bits() & mask) >>> 0;
}

const EXPONENTS = [0, 0, 0x8000, 0x8000, 1, 0x3fff, 0x7ffe, 0x7fff, 0xffff];

/** Zeros, denormals, infinities and unnormals, which the tag word tells apart. */
function makeSpecial(random: Random, value: Span): void {
  value.setU32(0, random.percent(75) ? 0 : 1);
  value.setU32(4, random.percent(60) ? 0 : 1 << 30 + random.below(2));
  value.setU16(8, random.pick(EXPONENTS));
}

export function fillStack(random: Random, bytes: Span, slots: readonly Field[]): void {
  fillRegisters(random, bytes.slice(slots[0].offset, slots.length * slots[0].size));
  if (random.percent(30)) makeSpecial(random, bytes.part(random.pick(slots)));
}

/** Fills zeroed legacy bytes, up to the end of xmm15. */
export function fillLegacy(random: Random, legacy: Span, mask: number, reserved: number): void {
  if (random.percent(20)) legacy.set(FXSAVE.fcw, FCW_HARDWARE);
  else {
    legacy.set(FXSAVE.fcw, someFcw(random));
    legacy.set(FXSAVE.fsw, someFsw(random));
    legacy.setU16(FXSAVE.ftw.offset, random.percent(30) ? 0 : random.bits());
    fillRegisters(random, legacy.part(X87_POINTERS));
    fillStack(random, legacy, FXSAVE.st.elements);
  }
  legacy.set(FXSAVE.mxcsr, someMxcsr(random, mask, reserved));
  legacy.set(FXSAVE.mxcsr_mask, random.percent(50) ? mask : random.bits());
  if (random.percent(85)) fillRegisters(random, legacy.part(FXSAVE.xmm));
}

const STEPS = [1, 1, 1, 2, 4, 8, 16, 32, 64, 256];
const EXTREMES = [0, 1, 0xff, 0xffff, 0x7fffffff, 0x80000000, 0xfffffff0, 0xffffffff];

/** Changes a field a little, by one bit anywhere, to about a power of two, or to an extreme. */
export function nudge(random: Random, bytes: Span, field: Field): void {
  if (!bytes.has(field)) return;
  const style = field.size > 8 ? 0 : random.below(6);
  if (style < 2) flipBit(random, bytes.part(field));
  else if (style === 2) bytes.set(field, bytes.get(field) + random.pick(STEPS));
  else if (style === 3) bytes.set(field, bytes.get(field) - random.pick(STEPS));
  else if (style === 4) bytes.set(field, random.around(1 << random.below(17)));
  else bytes.set(field, random.pick(EXTREMES));
}

/** One of `bits`, or 0 if there are none. */
export function someBit(random: Random, bits: number): number {
  let chosen = 0;
  for (let rest = bits, count = 1; rest !== 0; rest &= rest - 1, count++) {
    if (random.below(count) === 0) chosen = rest & -rest;
  }
  return chosen;
}

/** A subset of `bits`, often all or just one. */
export function someOf(random: Random, bits: number): number {
  const style = random.below(8);
  return style < 2 ? bits : style === 2 ? someBit(random, bits) : bits & random.bits();
}
