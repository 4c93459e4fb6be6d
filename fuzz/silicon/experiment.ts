// One experiment on a processor: restore an image, then save the registers.
import type { Component } from "../../lib/abi/components.ts";
import { FCW_HARDWARE, MXCSR_INIT, PKRU } from "../../lib/abi/constants.ts";
import { FXSAVE, ST_SIZE, TILE_CONFIG, XSAVE } from "../../lib/abi/structs.ts";
import { COMPACTED, compactedOffset, isCompacted } from "../../lib/abi/xsave.ts";
import { type Arena, lasting, type Span } from "../../lib/base/bytes.ts";
import { isTileConfig } from "../../lib/cpu/held.ts";
import type { Restore, Save } from "../../lib/cpu/processor.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { Random } from "../generate/random.ts";
import {
  fillComponent,
  fillLegacy,
  fillNoise,
  fillRegisters,
  flipBit,
  someOf,
} from "../generate/values.ts";

export interface Host {
  readonly brand: string;
  /** With the XCR0 that the host's own system set. */
  readonly cpu: Cpu;
  /** The components that the helper may load. */
  readonly usable: number;
  readonly saves: readonly Save[];
  /** How many bytes of an area take part. */
  readonly areaSize: number;
}

export interface Instruction<Name> {
  readonly name: Name;
  /** The form with REX.W. */
  readonly wide: boolean;
  /** EAX. EDX asks for components that no processor has. */
  readonly mask: number;
  readonly highMask: number;
  /** How far the area is from a 64-byte boundary. */
  readonly skew: number;
}

export interface Experiment {
  /** Whether the registers hold the busy image beforehand, or their initial state. */
  readonly busy: boolean;
  readonly restore: Instruction<Restore>;
  readonly image: Span;
  readonly save: Instruction<Save>;
  /** The byte that the area to be saved into is full of. */
  readonly fill: number;
}

export interface Result {
  /** The signal that each instruction raised, or 0. */
  readonly restoreSignal: number;
  readonly saveSignal: number;
  readonly area: Span;
}

/** PKRU's lowest two bits would lock the helper out of its own memory. */
function keepAccess({ bits }: Component, bytes: Span): void {
  if (bits === PKRU) bytes.setU8(0, bytes.u8(0) & ~3);
}

export function plainImage(host: Host, arena: Arena = lasting): Span {
  const image = arena.take(host.areaSize);
  image.set(FXSAVE.fcw, FCW_HARDWARE);
  image.set(FXSAVE.mxcsr, MXCSR_INIT);
  return image;
}

/** Every register differs from its initial value, in a way that any emulator can hold. */
export function busyImage(host: Host): Span {
  const random = new Random(0);
  const image = plainImage(host);
  image.set(FXSAVE.fcw, FCW_HARDWARE | 0x400);
  image.set(FXSAVE.ftw, 0xff);
  image.set(FXSAVE.mxcsr, MXCSR_INIT | 0x2000);
  FXSAVE.st.elements.forEach(({ offset }, i) => {
    image.setU8(offset + 7, 0x80 + i);
    image.setU16(offset + ST_SIZE - 2, 0x3fff);
  });
  fillNoise(random, image.part(FXSAVE.xmm));
  for (const component of host.cpu.components) {
    const bytes = image.slice(host.cpu.offsets[component.index], component.size);
    if (isTileConfig(component)) bytes.set(TILE_CONFIG.palette, 1);
    else fillNoise(random, bytes);
    keepAccess(component, bytes);
  }
  if (host.cpu.hasXsave) image.set(XSAVE.xstate_bv, host.usable);
  return image;
}

function someInstruction<Name extends string>(
  random: Random,
  name: Name,
  { cpu: { xcr0 }, usable }: Host,
): Instruction<Name> {
  const beyond = random.percent(20) ? random.bits() & ~xcr0 : 0;
  const harmless = name.startsWith("fx") ? 16 * random.below(4) : 0;
  return {
    name,
    wide: random.percent(50),
    mask: (random.percent(55) ? usable : someOf(random, usable)) | beyond,
    highMask: beyond && random.bits(),
    skew: random.percent(2) ? 1 << random.below(6) : harmless,
  };
}

function fillExtended(random: Random, { cpu }: Host, image: Span): void {
  const compacted = random.percent(35);
  const xcomp = compacted ? someOf(random, cpu.xcr0) | random.bits() & cpu.xcr0 : cpu.xcr0;
  image.set(XSAVE.xstate_bv, someOf(random, xcomp));
  if (compacted) {
    image.set(XSAVE.xcomp_bv, xcomp);
    image.setU32(XSAVE.xcomp_bv.offset + 4, COMPACTED);
  }
  for (const component of cpu.components) {
    const offset = compacted
      ? compactedOffset(cpu.table, component, xcomp)
      : cpu.offsets[component.index];
    if (xcomp & component.bits) {
      fillComponent(random, component, image.slice(offset, component.size));
    }
  }
  while (random.percent(15)) {
    flipBit(random, image.part(random.pick([XSAVE.xstate_bv, XSAVE.xcomp_bv, ...XSAVE.elements])));
  }
  const pkru = cpu.components.find(({ bits }) => bits === PKRU);
  if (!pkru) return;
  const offset = isCompacted(image)
    ? compactedOffset(cpu.table, pkru, image.get(XSAVE.xcomp_bv))
    : cpu.offsets[pkru.index];
  keepAccess(pkru, image.slice(offset));
}

export function someExperiment(random: Random, host: Host, arena: Arena): Experiment {
  const { cpu } = host;
  const image = arena.take(host.areaSize);
  fillLegacy(random, image, cpu.mxcsrMask, 8);
  fillRegisters(random, image.part(FXSAVE.reserved));
  // Processors differ in how many address bits they keep, so the pointers are canonical.
  for (const { offset } of [FXSAVE.fip, FXSAVE.fdp]) {
    image.setU16(offset + 6, image.u8(offset + 5) & 0x80 ? 0xffff : 0);
  }
  const restore = cpu.hasXsave && random.percent(80) ? "xrstor" : "fxrstor";
  if (restore === "xrstor") fillExtended(random, host, image);
  return {
    busy: random.percent(50),
    restore: someInstruction<Restore>(random, restore, host),
    image,
    save: someInstruction(random, random.pick(host.saves), host),
    fill: random.pick([0, 0xa5, 0xff]),
  };
}
