// Everything that follows from a list of state components.
import type { Field } from "../base/bytes.ts";
import { placed } from "../base/layout.ts";
import { unknownName } from "../base/text.ts";
import {
  bitsOf,
  type Component,
  componentsOf,
  type Entry,
  ILLUMOS_ROWS,
  type Row,
  XCR_ENTRY,
  XSAVE_ENTRY,
} from "./components.ts";
import { LEGACY, SSE, X87, XFEATURE_FP_ALL } from "./constants.ts";
import { FXSAVE, FXSAVE_USED, ST_SIZE, UCX } from "./structs.ts";

export interface RegisterPart extends Field {
  /** The state component that holds it. */
  readonly bits: number;
}

export interface Placement<Of extends Entry = Entry> {
  readonly entry: Of;
  readonly offset: number;
}

function part({ name, offset, size }: Field, bits: number): RegisterPart {
  return { name, offset, size, bits };
}

function elementsOf({ elements, image, bits }: Component): RegisterPart[] {
  return placed(elements, image.offset).map((field) => part(field, bits));
}

const XMM = FXSAVE.xmm.elements.map((field) => part(field, SSE));
export const SCALAR_REGISTERS: readonly RegisterPart[] = [
  ...[FXSAVE.fcw, FXSAVE.fsw, FXSAVE.ftw, FXSAVE.fop, FXSAVE.fip, FXSAVE.fdp]
    .map((field) => part(field, X87)),
  part(FXSAVE.mxcsr, SSE),
  ...FXSAVE.st.elements.map((field) => part({ ...field, size: ST_SIZE }, X87)),
];

function registersOf(components: readonly Component[]): Map<string, readonly RegisterPart[]> {
  const [ymmHigh, opmask, zmmHigh, highZmm, ...lines] = components.map(elementsOf);
  const banks = components.map(({ image, bits }) => part(image, bits));
  const whole = [SCALAR_REGISTERS, XMM, opmask, highZmm, ymmHigh, zmmHigh, ...lines, banks].flat();
  return new Map([
    ...whole.map((one) => [one.name, [one]] as const),
    ...XMM.map((low, i) => [`ymm${i}`, [low, ymmHigh[i]]] as const),
    ...XMM.map((low, i) => [`zmm${i}`, [low, ymmHigh[i], zmmHigh[i]]] as const),
    ["xmm", [part(FXSAVE.xmm, SSE)]],
    ["all", [part(FXSAVE_USED, LEGACY), ...banks]],
  ] as [string, readonly RegisterPart[]][]);
}

/** The state that a kernel has formats for, whether or not the processor enables it. */
export class StateTable {
  /** illumos's own, and then those that the profile declares. */
  readonly components: readonly Component[];
  readonly declared: readonly Component[];
  readonly entries: readonly Entry[];
  /** The state bits of them all. */
  readonly bits: number;
  /** The mask that every thread saves and restores with. */
  readonly saveMask: number;
  readonly imageSize: number;
  readonly imageFields: readonly Field[];
  /** Each name's parts in a register image, least significant first. Banks and "all" have names. */
  readonly registers: ReadonlyMap<string, readonly RegisterPart[]>;

  readonly registerNames: readonly string[];

  constructor(declared: readonly Row[] = []) {
    this.components = componentsOf([...ILLUMOS_ROWS, ...declared]);
    this.declared = this.components.slice(ILLUMOS_ROWS.length);
    this.entries = [XCR_ENTRY, XSAVE_ENTRY, ...this.components];
    this.bits = bitsOf(this.entries);
    this.saveMask = XFEATURE_FP_ALL | this.bits;
    const { offset, size } = this.components.at(-1)!.image;
    this.imageSize = offset + size;
    this.imageFields = [
      ...FXSAVE.elements.filter(({ offset }) => offset < FXSAVE_USED.size),
      ...this.components.flatMap(elementsOf),
    ];
    this.registers = registersOf(this.components);
    this.registerNames = [...this.registers.keys()];
  }

  entryOfType(type: number): Entry | undefined {
    for (const entry of this.entries) if (entry.type === type) return entry;
  }

  /** The length of a uc_xsave_t that holds the components of `bv`. */
  ucxLength(bv: number): number {
    let length = UCX.sizeof;
    for (const { bits, size } of this.components) if (bv & bits) length += size;
    return length;
  }

  /** Where the components of such a uc_xsave_t lie. */
  ucxPlacements(bv: number): Placement<Component>[] {
    const placements: Placement<Component>[] = [];
    let offset = UCX.sizeof;
    for (const entry of this.components) {
      if (!(bv & entry.bits)) continue;
      placements.push({ entry, offset });
      offset += entry.size;
    }
    return placements;
  }

  partsOf(register: string): readonly RegisterPart[] {
    const parts = this.registers.get(register);
    if (!parts) throw unknownName("register", register, this.registerNames);
    return parts;
  }

  widthOf(register: string): number {
    return this.partsOf(register).reduce((sum, { size }) => sum + size, 0);
  }
}

/** The table of a profile that declares nothing. */
export const ILLUMOS: StateTable = new StateTable();
