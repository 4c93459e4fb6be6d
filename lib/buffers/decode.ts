// Fields and registers from any buffer, and a way to change one field.
import { bitsOf, isComponent, XSAVE_ENTRY } from "../abi/components.ts";
import { LEGACY, type Model, MODELS, SSE, X87 } from "../abi/constants.ts";
import { widenFpregs } from "../abi/fpregs32.ts";
import { encodeInteger, registerNames, spellRegister } from "../abi/registers.ts";
import {
  FPREGS,
  FPREGS32,
  FPREGS_SIZE,
  FXSAVE,
  FXSAVE_USED,
  UCONTEXT,
  XSAVE,
} from "../abi/structs.ts";
import type { StateTable } from "../abi/table.ts";
import { Span, ZEROS } from "../base/bytes.ts";
import { InputError, oneOf, unknownName } from "../base/text.ts";
import { type CpuProfile, DEFAULT_CPU, readCpu } from "../cpu/profiles.ts";
import { initialiseX87 } from "../cpu/x87.ts";
import { inferCpu } from "./infer.ts";
import { blocksOf, BUFFER_KINDS, type BufferKind, mapBuffer, type Shape } from "./map.ts";
import { kindByLength } from "./recognise.ts";

/** What is known about a buffer. The rest is guessed from its bytes. */
export interface ReadOptions {
  /** Its format. */
  as?: BufferKind;
  /** The data model of the process that it belongs to. */
  model?: Model;
  /** A built-in name or a profile. */
  cpu?: string | CpuProfile;
}

/** A buffer taken apart. */
export interface Decoded {
  /** Its format. */
  kind: BufferKind;
  /** Every field by name, such as `pr_info[1].pri_size` or `xstate_bv`. */
  fields: Record<string, bigint>;
  /** The registers as the bytes hold them, even under a clear state bit. See also `effective`. */
  registers: Record<string, bigint>;
  /**
   * The registers that a thread would hold, as `explain` shows them and a debugger should. One whose
   * state bit is clear has its initial value, and so has one of the CPU's that the buffer leaves out.
   */
  effective: Record<string, bigint>;
}

export function shapeOf(bytes: Span, options: ReadOptions): Shape {
  const kind = options.as ? oneOf("kind of buffer", options.as, BUFFER_KINDS) : kindByLength(bytes);
  if (!kind) {
    throw new InputError(
      `Cannot tell what these ${bytes.length} bytes are; say which with --as: ${
        BUFFER_KINDS.join(", ")
      }`,
    );
  }
  const narrow = bytes.length === (kind === "ucontext" ? UCONTEXT.ilp32 : FPREGS32).sizeof;
  const bySize = narrow && (kind === "ucontext" || kind === "fpregset") ? "ilp32" : "lp64";
  // An fpregset's size follows the debugger's model, whatever the process's is.
  const sized = kind === "fpregset" && Object.values(FPREGS_SIZE).includes(bytes.length);
  const model = options.model && !sized ? oneOf("model", options.model, MODELS) : bySize;
  const cpu = readCpu(options.cpu ?? DEFAULT_CPU);
  return { kind, model, cpu };
}

export interface Image {
  readonly table: StateTable;
  readonly image: Span;
  /** The components that the buffer has room for. */
  readonly bits: number;
  /** How many of xmm0-15 it has. */
  readonly vectorCount: number;
}

/** The register image that the bytes spell out, whatever their state bits say. */
export function imageIn(shape: Shape, bytes: Span): Image {
  const { table } = shape.cpu;
  const image = Span.alloc(table.imageSize);
  let bits = 0;
  if (shape.kind === "fpregset" || shape.kind === "ucontext") {
    const start = shape.kind === "ucontext" ? UCONTEXT[shape.model].fpregs.offset : 0;
    let fpregs = bytes.clip(start, FPREGS_SIZE[shape.model]);
    if (fpregs.length < FPREGS_SIZE[shape.model]) return { table, image, bits, vectorCount: 0 };
    if (shape.model === "ilp32") widenFpregs(fpregs, fpregs = Span.alloc(FPREGS.sizeof));
    image.copyField(FXSAVE_USED, fpregs);
    return { table, image, bits: LEGACY, vectorCount: shape.model === "ilp32" ? 8 : 16 };
  }
  for (const { entry, offset } of blocksOf(shape, bytes)) {
    const place = entry === XSAVE_ENTRY
      ? FXSAVE_USED
      : isComponent(entry)
      ? entry.image
      : undefined;
    if (!place || offset + place.size > bytes.length) continue;
    image.put(place.offset, bytes, offset, place.size);
    bits |= entry.bits;
  }
  return { table, image, bits, vectorCount: 16 };
}

/** The state bits, for the formats that keep bytes under a clear one. */
export function stateBits(shape: Shape, bytes: Span): number {
  const xsave = blocksOf(shape, bytes).findLast(({ entry }) => entry === XSAVE_ENTRY);
  const header = xsave && shape.cpu.hasXsave || shape.kind === "prxregset" && xsave
    ? bytes.clip(xsave.offset)
    : undefined;
  return header?.has(XSAVE.xstate_bv) ? header.get(XSAVE.xstate_bv) : ~0;
}

/** Initialises the components whose bit is clear. */
export function applyStateBits({ table, image }: Image, bv: number): void {
  if (!(bv & X87)) initialiseX87(image);
  if (!(bv & SSE)) image.copyField(FXSAVE.xmm, ZEROS);
  for (const component of table.components) {
    if (!(bv & component.bits)) image.copyField(component.image, ZEROS);
  }
}

/** Every register that the format speaks for on that CPU, as a thread would hold it. */
export function effectiveImage(shape: Shape, bytes: Span): Image {
  const held = imageIn(shape, bytes);
  const bv = stateBits(shape, bytes);
  applyStateBits(held, bv);
  if (shape.kind === "fpregset" || shape.kind === "ucontext") return held;
  // A block that is cut off is unknown, and not initial.
  const lost = bitsOf(blocksOf(shape, bytes).map(({ entry }) => entry)) & bv & ~held.bits;
  return { ...held, bits: held.bits | shape.cpu.xcr0 & shape.cpu.table.bits & ~LEGACY & ~lost };
}

/** Each register in hex digits at full width, under its widest name. */
export function spellRegisters({ table, image, bits, vectorCount }: Image): Record<string, string> {
  const names = registerNames(table, bits, vectorCount);
  return Object.fromEntries(names.map((name) => [name, spellRegister(table, image, name)]));
}

export function registersIn(image: Image): Record<string, bigint> {
  const spelled = Object.entries(spellRegisters(image));
  return Object.fromEntries(spelled.map(([name, digits]) => [name, BigInt(`0x${digits}`)]));
}

/**
 * Takes a buffer apart, valid or not.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { buildXregs, decode } from "@fpu-oracle/fpu-oracle";
 *
 * const { fields, registers } = decode(buildXregs({ registers: { k1: 0xff } }));
 * assert.equal(fields.xstate_bv, 0x23n);
 * assert.equal(registers.k1, 0xffn);
 * ```
 */
export function decode(bytes: Uint8Array, options: ReadOptions = {}): Decoded {
  const span = Span.over(bytes);
  const shape = shapeOf(span, options);
  const fields = mapBuffer(shape, span).map((field) => [field.name, span.big(field)]);
  return {
    kind: shape.kind,
    fields: Object.fromEntries(fields),
    registers: registersIn(imageIn(shape, span)),
    effective: registersIn(
      effectiveImage(options.cpu ? shape : { ...shape, cpu: inferCpu(shape.kind, span).cpu }, span),
    ),
  };
}

/** A copy of a buffer with fields changed, under the names that {@link decode} gives them. */
export function spoil(
  bytes: Uint8Array,
  changes: Record<string, bigint | number>,
  options: ReadOptions = {},
): Uint8Array {
  const span = Span.over(new Uint8Array(bytes));
  const fields = mapBuffer(shapeOf(span, options), span);
  for (const [name, value] of Object.entries(changes)) {
    const field = fields.findLast((candidate) => candidate.name === name);
    if (!field) throw unknownName("field", name, fields.map((known) => known.name));
    span.put(field.offset, encodeInteger(field, value));
  }
  return span.heap;
}
