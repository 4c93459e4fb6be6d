// Which field each byte of a buffer belongs to. Safe on any bytes.
import { XSAVE_ENTRY } from "../abi/components.ts";
import { type Model, PR_TYPE_XSAVE, UC_XSAVE_VERS } from "../abi/constants.ts";
import {
  FPREGS,
  FPREGS32,
  FXSAVE,
  infoOffset,
  PRX,
  PRX_INFO,
  UCONTEXT,
  UCX,
  XSAVE,
} from "../abi/structs.ts";
import { ILLUMOS, type Placement } from "../abi/table.ts";
import { infoAt, infoCount, placementsOf } from "../abi/xregs.ts";
import { compactedOffset, isCompacted } from "../abi/xsave.ts";
import type { Field, Span } from "../base/bytes.ts";
import { placed } from "../base/layout.ts";
import type { Cpu } from "../cpu/profiles.ts";

/** The formats that hold FPU state. `xsave` is a raw XSAVE or FXSAVE image. */
export type BufferKind = "prxregset" | "uc_xsave_t" | "ucontext" | "fpregset" | "xsave";
export const BUFFER_KINDS: readonly BufferKind[] = [
  "prxregset",
  "uc_xsave_t",
  "ucontext",
  "fpregset",
  "xsave",
];

/** What it takes to read a buffer. The CPU gives the components, and their offsets in an `xsave`. */
export interface Shape {
  readonly kind: BufferKind;
  readonly model: Model;
  readonly cpu: Cpu;
}

/** Rows past this many are left unnamed, so that junk cannot make a huge map. */
const MAX_NAMED_ROWS = 512;

function xsavePlacements(image: Span, cpu: Cpu): Placement[] {
  const compacted = isCompacted(image);
  const xcomp = compacted ? image.get(XSAVE.xcomp_bv) : 0;
  return [
    { entry: XSAVE_ENTRY, offset: 0 },
    ...compacted
      ? cpu.table.components.filter(({ bits }) => xcomp & bits)
        .map((entry) => ({ entry, offset: compactedOffset(cpu.table, entry, xcomp) }))
      : cpu.components.map((entry) => ({ entry, offset: cpu.offsets[entry.index] })),
  ];
}

/** The blocks of registers in a buffer, for the kinds that are made of blocks. */
export function blocksOf({ kind, cpu }: Shape, bytes: Span): Placement[] {
  if (kind === "prxregset") return placementsOf(cpu.table, bytes).slice(0, MAX_NAMED_ROWS);
  if (kind === "xsave") return xsavePlacements(bytes, cpu);
  if (kind === "uc_xsave_t" && bytes.has(UCX.ucx_bv)) {
    return cpu.table.ucxPlacements(bytes.get(UCX.ucx_bv));
  }
  return [];
}

function fpregsFields(model: Model): readonly Field[] {
  return model === "lp64" ? [...FXSAVE.elements, ...FPREGS.elements] : FPREGS32.elements;
}

/** The fields outside the blocks. */
export function headerFields({ kind, model }: Shape, bytes: Span): readonly Field[] {
  switch (kind) {
    case "prxregset":
      return [
        ...PRX.elements,
        ...Array.from(
          { length: Math.min(infoCount(bytes), MAX_NAMED_ROWS) },
          (_, i) => placed(PRX_INFO.elements, infoOffset(i), `pr_info[${i}].`),
        ).flat(),
      ];
    case "uc_xsave_t":
      return UCX.elements;
    case "ucontext":
      return UCONTEXT[model].elements.flatMap((field) =>
        field.name === "fpregs" ? placed(fpregsFields(model), field.offset) : [field]
      );
    case "fpregset":
      return fpregsFields(model);
    case "xsave":
      return [];
  }
}

/** Every field that lies wholly within the bytes. Entries of a prxregset may overlap. */
export function mapBuffer(shape: Shape, bytes: Span): Field[] {
  return [
    ...headerFields(shape, bytes),
    ...blocksOf(shape, bytes).flatMap(({ entry, offset }) => placed(entry.elements, offset)),
  ].filter((field) => field.size > 0 && bytes.has(field));
}

/** The field that holds a byte, or the byte alone if none does. */
export function fieldAt(fields: readonly Field[], at: number): Field {
  return fields.find(({ offset, size }) => offset <= at && at < offset + size) ??
    { name: `byte ${at}`, offset: at, size: 1 };
}

/** How many of a prxregset's three marks the bytes have. One may be the very fault at hand. */
function xregsLikeness(bytes: Span): number {
  if (bytes.length < PRX.sizeof) return Number(bytes.length >= 8 && bytes.u32(0) === PR_TYPE_XSAVE);
  const first = bytes.length >= infoOffset(1) ? infoAt(bytes, 0) : undefined;
  const size = first && ILLUMOS.entryOfType(first.get(PRX_INFO.pri_type))?.size;
  return Number(bytes.get(PRX.pr_type) === PR_TYPE_XSAVE) +
    Number(bytes.get(PRX.pr_size) === bytes.length) +
    Number(size !== undefined && size === first!.get(PRX_INFO.pri_size));
}

/** Guesses from magic numbers first, then from the length. */
export function recognise(bytes: Span): { kind: BufferKind; model?: Model } | undefined {
  const { length } = bytes;
  const likeness = xregsLikeness(bytes);
  if (length >= 4 && bytes.u32(0) >>> 16 === UC_XSAVE_VERS >>> 16) return { kind: "uc_xsave_t" };
  if (likeness >= 2) return { kind: "prxregset" };
  if (length >= UCX.sizeof && bytes.get(UCX.ucx_len) === length) {
    const plausible = !(bytes.get(UCX.ucx_bv) & ~ILLUMOS.bits) && !bytes.high(UCX.ucx_bv);
    if (plausible && (length === UCX.sizeof || bytes.get(UCX.ucx_bv))) {
      return { kind: "uc_xsave_t" };
    }
  }
  if (length === UCONTEXT.lp64.sizeof) return { kind: "ucontext", model: "lp64" };
  if (length === FPREGS.sizeof) return { kind: "fpregset", model: "lp64" };
  if (length === FPREGS32.sizeof) return { kind: "fpregset", model: "ilp32" };
  if (length === UCONTEXT.ilp32.sizeof) {
    // uc_flags is below 0x20, where a saved FCW always has bit 6.
    return bytes.u16(0) < 0x20 ? { kind: "ucontext", model: "ilp32" } : { kind: "xsave" };
  }
  if (likeness === 1) return { kind: "prxregset" };
  if (length >= XSAVE.sizeof && bytes.high(XSAVE.xstate_bv) === 0) return { kind: "xsave" };
}
