// Which field each byte of a buffer belongs to. Safe on any bytes.
import { XSAVE_ENTRY } from "../abi/components.ts";
import type { Model } from "../abi/constants.ts";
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
import type { Placement } from "../abi/table.ts";
import { infoCount, placementsOf } from "../abi/xregs.ts";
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
