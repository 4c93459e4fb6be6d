// Whether a buffer is as long as its format says, and what to do if it is not.
import {
  FPREGS,
  FPREGS_SIZE,
  FXSAVE,
  infoOffset,
  PRX,
  PRX_INFO,
  UCONTEXT,
  UCX,
  XSAVE,
} from "../abi/structs.ts";
import { infoAt, infoCount } from "../abi/xregs.ts";
import { compactedSize, isCompacted } from "../abi/xsave.ts";
import type { Span } from "../base/bytes.ts";
import { InputError, plural } from "../base/text.ts";
import { stateBits } from "../buffers/decode.ts";
import { blocksOf, type Shape } from "../buffers/map.ts";
import { evidenceFor, XSAVE_SIZES } from "../buffers/recognise.ts";
import type { Reading } from "../dumps/numbers.ts";

/** A row of a dump has no more than this, so a round length further off was chosen on purpose. */
const FEW = 64;
const XSAVE_ALIGN = 64;
/** Areas that no profile has: one that ends with MPX's bounds, and one that ends before AMX. */
const OTHER_XSAVE_SIZES = [960, 2752];

/** How long a buffer of a fixed size is. */
export function fixedSize({ kind, model, cpu }: Shape, bytes: Span): number | undefined {
  if (kind === "xsave") {
    return !cpu.hasXsave || bytes.length < FPREGS.sizeof ? FXSAVE.sizeof : undefined;
  }
  if (kind === "fpregset") return FPREGS_SIZE[model];
  return kind === "ucontext" ? UCONTEXT[model].sizeof : undefined;
}

/** The blocks of a raw image whose state bits are set. */
function blocksInUse(shape: Shape, bytes: Span): { name: string; end: number }[] {
  return blocksOf(shape, bytes).filter(({ entry }) => stateBits(shape, bytes) & entry.bits)
    .map(({ entry, offset }) => ({ name: entry.name, end: offset + entry.size }));
}

function xsaveLengths(shape: Shape, bytes: Span): number[] {
  const { cpu } = shape;
  const least = Math.max(XSAVE.sizeof, ...blocksInUse(shape, bytes).map(({ end }) => end));
  const sizes = [
    ...isCompacted(bytes) ? [compactedSize(cpu.table, bytes.get(XSAVE.xcomp_bv))] : [],
    least,
    cpu.xsaveSize,
    ...XSAVE_SIZES,
    ...OTHER_XSAVE_SIZES.includes(bytes.length) || bytes.length % FXSAVE.sizeof === 0
      ? [bytes.length]
      : [],
  ];
  return sizes.filter((size) => size >= least);
}

/** Where a prxregset ends by its table, unless the table is itself cut off. */
function tableEnd(bytes: Span): number[] {
  const count = infoCount(bytes);
  if (count < bytes.get(PRX.pr_ninfo)) return [];
  let end = infoOffset(count);
  for (let i = 0; i < count; i++) {
    const info = infoAt(bytes, i);
    end = Math.max(end, info.get(PRX_INFO.pri_offset) + info.get(PRX_INFO.pri_size));
  }
  return [end];
}

/** The lengths that the buffer could have. Its size field may be the very fault, so it is one of two. */
function lengthsOf(shape: Shape, bytes: Span): number[] {
  const size = fixedSize(shape, bytes);
  if (size) return [size];
  if (shape.kind === "xsave") return xsaveLengths(shape, bytes);
  const header = (shape.kind === "prxregset" ? PRX : UCX).sizeof;
  if (bytes.length < header) return [header];
  return shape.kind === "prxregset"
    ? [bytes.get(PRX.pr_size), ...tableEnd(bytes)]
    : [bytes.get(UCX.ucx_len), shape.cpu.table.ucxLength(bytes.get(UCX.ucx_bv))];
}

/** Whether the bytes past `size` were dumped on purpose, so that the buffer before them is whole. */
function hasSpareBytes(kind: Shape["kind"], reading: Reading, size: number): boolean {
  const { bytes, proves, isUsual } = reading;
  // Had it lost its first row, it would have no marks where they belong.
  if (evidenceFor(bytes).length === 0) return false;
  if (proves) return true;
  // Words that are taken for twice their size double the length.
  const isSizeSure = isUsual || bytes.length < 2 * size;
  return kind !== "xsave" && bytes.length - size > FEW && bytes.length % FEW === 0 && isSizeSure;
}

/** A text that has lost or gained bytes shows it only by its length, unless it has offsets. */
export function refuseDamagedLength(shape: Shape, reading: Reading): void {
  const { length } = reading.bytes;
  const lengths = lengthsOf(shape, reading.bytes);
  if (reading.proves === "length" || lengths.includes(length)) return;
  const distance = (size: number) => Math.abs(size - length);
  const [nearest] = [...lengths].sort((a, b) => distance(a) - distance(b) || b - a);
  const size = shape.kind === "xsave" ? nearest : Math.max(...lengths);
  const isLonger = shape.kind === "xsave"
    ? length > Math.min(...lengths) && (size < length || distance(size) >= FEW)
    : length > size && size === lengths[0] && size > 0;
  if (isLonger && hasSpareBytes(shape.kind, reading, size)) return;
  const has = `${plural(length, "byte")}, where this ${shape.kind} should have ${size}`;
  throw new InputError(
    size > length
      ? `Cut short: the text has ${has}; a line is missing or cut`
      : `Too long: the text has ${has}; a line is repeated, or a number is split by a line wrap`,
  );
}

export function lengthWarnings(shape: Shape, bytes: Span): string[] {
  const { kind, cpu } = shape;
  const { length } = bytes;
  const size = fixedSize(shape, bytes);
  if (size && length < size) return [`The input is cut short: it has ${length} of ${size} bytes`];
  const spare = length - (size ?? (kind === "xsave" ? cpu.xsaveSize : Infinity));
  if (spare > 0) return [`The ${spare} spare bytes after the buffer are ignored`];
  if (size) return [];
  if (kind === "xsave") {
    const missing = blocksInUse(shape, bytes).filter(({ end }) => end > length).map(({ name }) =>
      `The ${name} block is missing or incomplete, and its registers are left out: the input is cut short`
    );
    const isLikely = length % XSAVE_ALIGN === 0 || xsaveLengths(shape, bytes).includes(length);
    return missing.length > 0 || isLikely ? missing : [
      `No known XSAVE area has ${length} bytes: the input is cut short, or has spare bytes`,
    ];
  }
  const field = kind === "prxregset" ? PRX.pr_size : UCX.ucx_len;
  if (!bytes.has(field) || bytes.get(field) === length) return [];
  const stated = bytes.get(field);
  return length > stated
    ? [`The ${length - stated} bytes past ${field.name} are ignored`]
    : [`${field.name} is ${stated} but there are only ${length} bytes: the input may be cut short`];
}
