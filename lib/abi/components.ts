// The machine's state as rows. illumos has four past SSE, and a profile can declare more.
import type { Field } from "../base/bytes.ts";
import { arrayOf } from "../base/layout.ts";
import { LEGACY } from "./constants.ts";
import { FXSAVE, FXSAVE_USED, PRX_XCR, XSAVE } from "./structs.ts";

/** One kind of entry in a prxregset. */
export interface Entry {
  readonly name: string;
  readonly type: number;
  readonly size: number;
  /** The state bits that it carries. */
  readonly bits: number;
  readonly writeAlign: number;
  readonly readAlign: number;
  readonly elements: readonly Field[];
}

/** A state component past SSE. */
export interface Component extends Entry {
  /** Its place among the components of its table. */
  readonly index: number;
  /** How many of its bytes a 32-bit process can reach. */
  readonly ilp32Size: number;
  /** Where it is in a register image: what FXSAVE writes, then each component, packed. */
  readonly image: Field;
}

export interface Row {
  readonly name: string;
  readonly bit: number;
  readonly type: number;
  readonly size: number;
  /** Its alignment in a read. */
  readonly align: number;
  readonly ilp32Size?: number;
  /** By default, it is one register with the component's name. */
  readonly registers?: readonly Field[];
}

export const XCR_ENTRY: Entry = {
  name: "xcr",
  type: 1,
  size: PRX_XCR.sizeof,
  bits: 0,
  writeAlign: 8,
  readAlign: 8,
  elements: PRX_XCR.elements,
};

export const XSAVE_ENTRY: Entry = {
  name: "xsave",
  type: 2,
  size: XSAVE.sizeof,
  bits: LEGACY,
  writeAlign: 16,
  readAlign: 16,
  elements: [...FXSAVE.elements, ...XSAVE.elements],
};

/** In the order of a uc_xsave_t's payload. */
// deno-fmt-ignore
export const ILLUMOS_ROWS: readonly Row[] = [
  { name: "ymm",    bit: 2, type: 3, size: 256,  align: 32, ilp32Size: 128, registers: arrayOf("ymm#.hi", 0, 16, 16) },
  { name: "opmask", bit: 5, type: 4, size: 64,   align: 8,  ilp32Size: 64,  registers: arrayOf("k#", 0, 8, 8) },
  { name: "zmm",    bit: 6, type: 5, size: 512,  align: 64, ilp32Size: 256, registers: arrayOf("zmm#.hi", 0, 32, 16) },
  { name: "hiZmm",  bit: 7, type: 6, size: 1024, align: 64, ilp32Size: 0,   registers: arrayOf("zmm#", 0, 64, 16, 16) },
];

/** The architecture's state bits, from bit 0, with the bytes that each takes in a compacted image. */
// deno-fmt-ignore
export const STATE_BITS: readonly (readonly [name: string, size: number])[] = [
  ["X87", 0], ["SSE", 0], ["AVX", 256], ["BNDREGS", 64], ["BNDCSR", 64], ["OPMASK", 64],
  ["ZMM", 512], ["HI_ZMM", 1024], ["PT", 128], ["PKRU", 8], ["PASID", 8], ["CET_U", 16],
  ["CET_S", 24], ["HDC", 8], ["UINTR", 48], ["LBR", 808], ["HWP", 8], ["TILECFG", 64],
  ["TILEDATA", 8192], ["APX", 128],
];

/** A bit that the architecture has not named goes by its number. */
export function stateBitName(bit: number): string {
  return STATE_BITS[bit]?.[0] ?? (bit === 62 ? "LWP" : `bit${bit}`);
}

const LARGEST_WRITE_ALIGN = 16;
/** A longer register is shown and compared a line at a time, as `name[0]`, `name[1]` and so on. */
export const LINE_SIZE = 64;

function linesOf({ name, size }: Row): Field[] {
  if (size <= LINE_SIZE) return [{ name, offset: 0, size }];
  return arrayOf(`${name}[#]`, 0, LINE_SIZE, Math.ceil(size / LINE_SIZE))
    .map((line) => ({ ...line, size: Math.min(LINE_SIZE, size - line.offset) }));
}

export function componentsOf(rows: readonly Row[]): Component[] {
  let imageEnd = FXSAVE_USED.size;
  return rows.map((row, index) => {
    const { name, type, size, align, bit } = row;
    const image = { name, offset: (imageEnd += size) - size, size };
    return {
      name,
      type,
      size,
      bits: 1 << bit,
      writeAlign: Math.min(align, LARGEST_WRITE_ALIGN),
      readAlign: align,
      elements: row.registers ?? linesOf(row),
      index,
      ilp32Size: row.ilp32Size ?? size,
      image,
    };
  });
}

export function isComponent(entry: Entry): entry is Component {
  return entry.bits > LEGACY;
}

export function bitsOf(entries: readonly { readonly bits: number }[]): number {
  return entries.reduce((all, { bits }) => all | bits, 0);
}
