// Everything that can be said of one buffer.
import { stateBitName, XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { LEGACY, type Model } from "../abi/constants.ts";
import { FPREGS_SIZE, FXSAVE, XSAVE } from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import { type Field, hex, type Span } from "../base/bytes.ts";
import { placed } from "../base/layout.ts";
import { InputError, oneOf, within } from "../base/text.ts";
import { bitsIn } from "../buffers/bit_names.ts";
import {
  applyStateBits,
  type Image,
  imageIn,
  type ReadOptions,
  shapeOf,
  spellRegisters,
  stateBits,
} from "../buffers/decode.ts";
import { inferCpu } from "../buffers/infer.ts";
import { blocksOf, type BufferKind, headerFields, type Shape } from "../buffers/map.ts";
import { evidenceFor, recognise } from "../buffers/recognise.ts";
import { describeCpu, readCpu } from "../cpu/profiles.ts";
import { readDump } from "../dumps/dump.ts";
import type { Reading } from "../dumps/numbers.ts";
import type { Refusal } from "../oracle/oracle.ts";
import { DEFECTS, defectsOf } from "../rules/defects.ts";
import { OK } from "../rules/outcome.ts";
import { RULE, type RuleId } from "../rules/rules.ts";
import { fixedSize, lengthWarnings, refuseDamagedLength } from "./length.ts";
import { ruleOn, type Ruling } from "./ruling.ts";

/** A field or a block of a buffer. */
export interface MapEntry {
  /** Such as `pr_size`, or `ymm` for a block. */
  name: string;
  /** From the start of the buffer. */
  offset: number;
  /** In bytes. */
  size: number;
  /** What it holds, unless it is a block. */
  value?: bigint;
}

/** What the kernel makes of a buffer, and what the buffer holds. */
export interface Explanation {
  /** Its format. */
  kind: BufferKind;
  /** Its length in bytes. */
  length: number;
  /** How the input was read, such as `raw bytes`. */
  read: string;
  /** The processor that it was judged for. */
  cpu: string;
  /** The data model that it was judged for. */
  model: Model;
  /** What was neither given nor in the buffer. */
  assumed: string[];
  /** The kernel's answer to a write of it. */
  errno: string;
  /** The id of the rule that decides that. */
  rule: string;
  /** Every check that it fails. The kernel stops at the first. */
  faults: Refusal[];
  /** What may surprise although it is allowed. */
  warnings: string[];
  /** Its headers and blocks, in order of offset. */
  map: MapEntry[];
  /** Hex, most significant digit first. A component whose bit is clear shows its initial value. */
  registers: Record<string, string>;
}

/** What {@link explain} need not guess. */
export interface ExplainOptions extends ReadOptions {
  /** For a ucontext, the uc_xsave_t that it points to. */
  xsave?: Uint8Array;
  /** For a dump in groups of digits, whether each is a little-endian number or bytes as written. */
  words?: "little" | "bytes";
}

const SURPRISES: RuleId[] = [
  "xregs.mxcsr-default",
  "xregs.last-wins",
  "context.fpu-kept",
];
const MASKS: RuleId[] = ["xregs.mxcsr-masked", "ucx.mxcsr-masked", "fpregs32.mxcsr-masked"];
const MAX_NAMES_SHOWN = 6;

/** Applies the state bits, and names the registers that lose data by it. */
function ignoredUnder(contents: Image, bv: number): string[] {
  const { table, image } = contents;
  const written = image.clone();
  applyStateBits(contents, bv);
  return table.imageFields.filter((field) =>
    !written.part(field).isZero() && !written.part(field).equals(image.part(field))
  )
    .map(({ name }) => name);
}

function mapOf(shape: Shape, bytes: Span): MapEntry[] {
  const isRegister = ({ name }: Field) => /^(st|xmm|fx_reserved\[)\d/.test(name);
  const blocks = blocksOf(shape, bytes);
  const inBlocks = blocks.flatMap(({ entry, offset }) =>
    entry === XCR_ENTRY || entry === XSAVE_ENTRY ? placed(entry.elements, offset) : []
  );
  const fields = [...headerFields(shape, bytes), ...inBlocks].filter((field) =>
    field.size > 0 && bytes.has(field)
  );
  const banks = fields.filter((field) => isRegister(field) && /\D0\]?$/.test(field.name)).map(
    (first) => {
      const name = first.name.replace(/\[?0\]?$/, "");
      const count = new Set(
        fields.filter((field) => isRegister(field) && field.name.startsWith(name)).map((f) =>
          f.name
        ),
      ).size;
      return {
        name: `${name}0-${count - 1}`.replace(/^fx_reserved.*/, name),
        offset: first.offset,
        size: count * first.size,
      };
    },
  );
  return [
    ...blocks.map(({ entry, offset }) => ({
      name: `${entry.name} block`,
      offset,
      size: entry.size,
    })),
    ...banks,
    ...fields.filter((field) => !isRegister(field)).map(({ name, offset, size }) => {
      return { name, offset, size, value: bytes.big({ name, offset, size }) };
    }),
  ].sort((a, b) => a.offset - b.offset);
}

/** The state bits of a raw image that the processor lacks, or whose registers have no layout. */
function stateWarnings({ kind, cpu }: Shape, bytes: Span): string[] {
  if (kind !== "xsave" || !cpu.hasXsave || !bytes.has(XSAVE.xstate_bv)) return [];
  const unread = bitsIn(bytes.big(XSAVE.xstate_bv) & ~BigInt(cpu.xcr0 & cpu.table.bits));
  if (unread.length === 0) return [];
  const names = unread.map(stateBitName).join(", ");
  return [`The profile has no component for ${names} in xstate_bv, so that state is not shown`];
}

function surprises(
  shape: Shape,
  bytes: Span,
  ruling: Ruling,
  mxcsr: number,
  ignored: string[],
): string[] {
  const warnings = SURPRISES.filter((id) => ruling.applied.includes(id)).map((id) =>
    `${RULE[id].text} (${id})`
  );
  if (MASKS.some((id) => ruling.applied.includes(id))) {
    const { mxcsrMask } = shape.cpu;
    warnings.push(
      `MXCSR bits ${hex((mxcsr & ~mxcsrMask) >>> 0)} are masked off, leaving ${
        hex((mxcsr & mxcsrMask) >>> 0)
      }`,
    );
  }
  if (ignored.length > 0) {
    const names = ignored.slice(0, MAX_NAMES_SHOWN).join(", ") +
      (ignored.length > MAX_NAMES_SHOWN ? ", ..." : "");
    warnings.push(`Data under a clear state bit is ignored: ${names}`);
  }
  const blocks = blocksOf(shape, bytes).sort((a, b) => a.offset - b.offset);
  const overlap = blocks.findIndex((block, i) =>
    i > 0 && block.offset < blocks[i - 1].offset + blocks[i - 1].entry.size
  );
  if (overlap > 0) {
    warnings.push(
      `The ${blocks[overlap - 1].entry.name} and ${blocks[overlap].entry.name} entries overlap`,
    );
  }
  return warnings;
}

function shapeIn(bytes: Span, options: ExplainOptions): Shape {
  const isLegacy = options.cpu !== undefined && !readCpu(options.cpu).hasXsave &&
    evidenceFor(bytes)[0]?.kind === "xsave";
  const guess = options.as || isLegacy ? undefined : recognise(bytes, options.model);
  const shape = shapeOf(bytes, { ...options, as: options.as ?? guess?.kind ?? "xsave" });
  const isSized = Object.values(FPREGS_SIZE).includes(bytes.length) && shape.kind === "fpregset";
  const { model = shape.model } = guess ??
    evidenceFor(bytes).find(({ kind }) => kind === shape.kind) ?? {};
  return isSized || options.model && !guess ? shape : { ...shape, model };
}

/** The bytes of a buffer, raw or as a text whose length is right for what it holds. */
function bytesIn(input: Uint8Array, options: ExplainOptions): Reading {
  return readDump(input, options.words, (reading) => {
    const shape = shapeIn(reading.bytes, options);
    const cpu = options.cpu === undefined ? inferCpu(shape.kind, reading.bytes).cpu : shape.cpu;
    refuseDamagedLength({ ...shape, cpu }, reading);
  });
}

/** The same, for bytes that are known to be raw. */
export function explainBytes(
  input: Span,
  options: ExplainOptions = {},
  read = "raw bytes",
): Explanation {
  let shape = shapeIn(input, options);
  const assumed: string[] = [];
  if (options.cpu === undefined) {
    const { cpu, reason, isUnsettled } = inferCpu(
      shape.kind,
      input.clip(0, fixedSize(shape, input)),
    );
    if (isUnsettled) {
      throw new InputError(
        "The image is ambiguous: nothing in it says whether its components lie at Intel's offsets or AMD's. Say which with --cpu, such as skylake-sp or zen4",
      );
    }
    shape = { ...shape, cpu };
    assumed.push(`The CPU is ${cpu.name}, ${reason}`);
  }
  const bytes = input.clip(0, fixedSize(shape, input));
  if (!options.model && (shape.kind === "prxregset" || shape.kind === "uc_xsave_t")) {
    assumed.push("The process is 64-bit");
  }
  const xsave = options.xsave &&
    within("--xsave", () => bytesIn(options.xsave!, { ...options, as: "uc_xsave_t" }).bytes);
  // The size of an fpregset tells the debugger's model, and a 32-bit one fails on a 64-bit process.
  const ruling = ruleOn(shape, bytes, xsave, options.model ?? shape.model);

  let contents = imageIn(shape, bytes);
  if (xsave && shape.kind === "ucontext") {
    const extension = imageIn({ ...shape, kind: "uc_xsave_t" }, xsave);
    extension.image.put(0, contents.image, 0, ILLUMOS.components[0].image.offset);
    contents = {
      ...contents,
      image: extension.image,
      bits: contents.bits | extension.bits & ~LEGACY,
    };
  }
  const ignored = ignoredUnder(contents, stateBits(shape, bytes));
  const mxcsr = contents.image.get(FXSAVE.mxcsr);
  const met = defectsOf(ruling.defects);
  return {
    kind: shape.kind,
    length: bytes.length,
    read,
    cpu: describeCpu(shape.cpu),
    model: shape.model,
    assumed: [...assumed, ...ruling.assumed],
    errno: ruling.errno,
    rule: ruling.rule,
    faults: ruling.faults,
    warnings: [
      ...lengthWarnings(shape, input),
      ...stateWarnings(shape, bytes),
      ...ruling.errno === OK ? surprises(shape, bytes, ruling, mxcsr, ignored) : [],
      ...DEFECTS.filter(({ id }) => met.includes(id)).map(({ id, shipped }) =>
        `Known defect ${id}: ${shipped}`
      ),
    ],
    map: mapOf(shape, bytes),
    registers: spellRegisters(contents),
  };
}

/**
 * Says what the kernel makes of a buffer, given raw or as the text of a hex dump.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { explain } from "@fpu-oracle/fpu-oracle";
 *
 * const { kind, errno, faults } = explain("01 00 63 75  10 00 00 00  04 00 00 00 00 00 00 00");
 * assert.deepEqual([kind, errno, faults[0].field], ["uc_xsave_t", "EOVERFLOW", "ucx_len"]);
 * ```
 */
export function explain(input: Uint8Array | string, options: ExplainOptions = {}): Explanation {
  const words = options.words &&
    oneOf("order of words", options.words, ["little", "bytes"] as const);
  const { bytes, how } = bytesIn(
    typeof input === "string" ? new TextEncoder().encode(input) : input,
    { ...options, words },
  );
  return explainBytes(bytes, options, how);
}

export interface RegisterDifference {
  readonly register: string;
  readonly a: string;
  readonly b: string;
}

/** Vector registers are compared as far as both buffers hold them, whatever each calls them. */
export function compareRegisters(a: Explanation, b: Explanation): RegisterDifference[] {
  const byNumber = (name: string) => name.replace(/^[xyz]mm/, "");
  const others = new Map(
    Object.entries(b.registers).map(([name, value]) => [byNumber(name), { name, value }]),
  );
  // A uc_xsave_t lacks the low 128 bits.
  const lowDigits = [a, b].some(({ kind }) => kind === "uc_xsave_t")
    ? 2 * ILLUMOS.widthOf("xmm0")
    : 0;
  return Object.entries(a.registers).flatMap(([name, value]) => {
    const other = others.get(byNumber(name));
    if (!other) return [];
    const digits = Math.min(value.length, other.value.length);
    const [left, right] = [value.slice(-digits), other.value.slice(-digits)];
    const compared = /^[xyz]mm(\d|1[0-5])$/.test(name) ? digits - lowDigits : digits;
    if (left.slice(0, compared) === right.slice(0, compared)) return [];
    return [{ register: value.length === digits ? name : other.name, a: left, b: right }];
  });
}
