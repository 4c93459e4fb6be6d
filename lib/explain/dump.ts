// Bytes as people have them: raw, plain hex, or the output of xxd, hexdump, od or mdb's ::dump.
import { PR_TYPE_XSAVE, UC_XSAVE_VERS } from "../abi/constants.ts";
import { FPREGS, FPREGS32, FXSAVE, PRX, UCONTEXT, UCX } from "../abi/structs.ts";
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { decodeText, InputError, quote, within } from "../base/text.ts";
import { recognise } from "../buffers/map.ts";
import {
  isChatter,
  isOffsetRow,
  type Line,
  parseOffsetRow,
  plainGroups,
  type Row,
} from "./dump_lines.ts";

export const MAX_DUMP_BYTES = 16 << 20;
const MAX_LINES = 1 << 20;
const MDB_ROW = 16;

function tooLong(): InputError {
  return new InputError(`More than the limit of ${MAX_BUFFER_BYTES >> 20} MiB for one buffer`);
}

function swapped(size: number, evidence: string): InputError {
  return new InputError(
    `The dump shows ${size}-byte words, whose bytes are swapped or may be (${evidence}). ` +
      "Dump single bytes instead: xxd, hexdump -C or od -t x1",
  );
}

/** The text in the input, or undefined if it is raw. No buffer of FPU state is free of zeros. */
function textIn(input: Uint8Array): string | undefined {
  // A prompt may be in a legacy code page. The digits are the same in all of them.
  const text = (decodeText(input) ?? new TextDecoder("latin1").decode(input))
    // deno-lint-ignore no-control-regex
    .replace(/\x1b\[[\d;?]{0,32}[a-zA-Z]|\x1a$/g, "");
  // deno-lint-ignore no-control-regex
  return /[\x00-\x08\x0e-\x1f]/.test(text) ? undefined : text;
}

function swap(bytes: Span, size: number): Span {
  const copy = bytes.clone();
  for (let at = 0; at + size <= copy.length; at += size) copy.slice(at, size).bytes().reverse();
  return copy;
}

/** Whether the bytes start as one of the formats does, in a way that swapping would spoil. */
function looksInOrder(bytes: Span): boolean {
  if (bytes.length < PRX.sizeof) return bytes.length >= 4 && bytes.u32(0) === UC_XSAVE_VERS;
  const first = bytes.u32(0);
  if (first === UC_XSAVE_VERS || first === PR_TYPE_XSAVE && bytes.get(PRX.pr_size) >>> 20 === 0) {
    return true;
  }
  const kind = recognise(bytes)?.kind;
  if (kind === "ucontext") return first > 0 && first < 0x20;
  const mxcsr = bytes.get(bytes.length === FPREGS32.sizeof ? FPREGS32.mxcsr : FXSAVE.mxcsr);
  const fcw = bytes.get(FXSAVE.fcw);
  return (kind === "fpregset" || kind === "xsave") && mxcsr !== 0 && mxcsr >>> 18 === 0 &&
    (fcw & 0xe0c0) === 0x40;
}

function refuseIfSwapped(bytes: Span, groupSize: number): void {
  if (groupSize < 2 || groupSize > 8 || looksInOrder(bytes)) return;
  if (looksInOrder(swap(bytes, groupSize))) {
    throw swapped(groupSize, "it only makes sense the other way round");
  }
}

function fromPlainHex(lines: readonly Line[]): Span {
  const groups = lines.flatMap((line) =>
    within(`line ${line.number}`, () => plainGroups(line.text))
  );
  const digits = groups.join("");
  if (digits.length > 2 * MAX_BUFFER_BYTES) throw tooLong();
  if (digits.length % 2) {
    throw new InputError(`Cut short: it has an odd number of hex digits, ${digits.length}`);
  }
  const bytes = Span.fromHex(digits);
  if (groups.length > 1) refuseIfSwapped(bytes, groups[0].length / 2);
  return bytes;
}

/** Lays rows out by their offsets, filling in folded lines. Throws if they do not join up. */
function assemble(rows: readonly Row[], radix: number): Span {
  const offsetOf = ({ offset, line }: Row): bigint => {
    if (radix !== 16 && !(radix === 8 ? /^[0-7]+$/ : /^\d+$/).test(offset)) {
      throw new InputError(`line ${line}: ${quote(offset)} is not an offset`);
    }
    return BigInt((radix === 16 ? "0x" : radix === 8 ? "0o" : "") + offset);
  };
  const pieces: string[] = [];
  let length = 0;
  rows.forEach((row, i) => {
    const gap = Number(offsetOf(row) - offsetOf(rows[0])) - length;
    const previous = rows[i - 1]?.digits ?? "";
    if (row.afterFold && gap > 0 && 2 * gap % previous.length === 0) {
      if (length + gap > MAX_BUFFER_BYTES) throw tooLong();
      pieces.push(previous.repeat(2 * gap / previous.length));
      length += gap;
    } else if (gap !== 0) {
      const cause = gap > 0
        ? "a line is missing or cut short"
        : "a line is repeated or out of order";
      throw new InputError(
        `line ${row.line}: offset ${row.offset} does not follow the ${length} bytes before it; ${cause}`,
      );
    }
    pieces.push(row.digits);
    length += row.digits.length / 2;
    if (length > MAX_BUFFER_BYTES) throw tooLong();
  });
  return Span.fromHex(pieces.join(""));
}

/** od writes seven octal digits unless told otherwise. The rows themselves rule out the rest. */
function assembleInAnyRadix(rows: readonly Row[]): Span {
  const [likeliest, ...others] = rows[0].hasColon
    ? [16, 10]
    : rows[0].offset.length === 7
    ? [8, 16, 10]
    : [16, 8, 10];
  try {
    return assemble(rows, likeliest);
  } catch (error) {
    for (const radix of others) {
      try {
        return assemble(rows, radix);
      } catch { /* The first error is the one to show. */ }
    }
    throw error;
  }
}

/** What the text column says of the order of each group's bytes, where it says anything. */
function orderByText(rows: readonly Row[], size: number): "in order" | "swapped" | undefined {
  const shown = (bytes: Span) =>
    String.fromCharCode(...bytes.bytes().map((b) => b > 0x20 && b < 0x7f ? b : 0x2e));
  for (const { digits, text } of rows) {
    const bytes = Span.fromHex(digits);
    const [column, straight, reversed] = [
      text.replaceAll(" ", "."),
      shown(bytes),
      shown(swap(bytes, size)),
    ];
    if (straight !== reversed && (column === straight || column === reversed)) {
      return column === straight ? "in order" : "swapped";
    }
  }
}

function isComplete(bytes: Span): boolean {
  const kind = recognise(bytes)?.kind;
  if (kind === "prxregset") return bytes.has(PRX.pr_size) && bytes.get(PRX.pr_size) <= bytes.length;
  if (kind === "uc_xsave_t") {
    return bytes.has(UCX.ucx_len) && bytes.get(UCX.ucx_len) <= bytes.length;
  }
  return kind === "fpregset" || kind === "ucontext";
}

/** ::dump prints whole rows, and marks the column where the address asked for lies. */
function trimMdbRows(bytes: Span, header: string, firstRow: Row): Span {
  const column = header.trim().replace("\\/", " \\/ ").trim().split(/\s+/).indexOf("\\/");
  const trimmed = bytes.clip(firstRow.digits.length === 2 * MDB_ROW ? Math.max(column, 0) : 0);
  const size = [FPREGS32, FPREGS, UCONTEXT.ilp32, UCONTEXT.lp64].map(({ sizeof }) => sizeof)
    .find((size) => size < trimmed.length && trimmed.length < size + MDB_ROW);
  return size && !isComplete(trimmed) ? trimmed.slice(0, size) : trimmed;
}

function fromOffsetRows(lines: readonly Line[], mdbHeader: string | undefined): Span {
  const rows: Row[] = [];
  let folded = false;
  for (const line of lines) {
    if (line.text === "*") folded = true;
    else {
      rows.push({
        ...within(`line ${line.number}`, () => parseOffsetRow(line.text)),
        line: line.number,
        afterFold: folded,
      });
      folded = false;
    }
  }
  if (folded) {
    throw new InputError("Cut short: it ends with a folded `*` line, so its length is unknown");
  }
  const [first] = rows;
  const { groupSize, hasColon } = first;
  if (!hasColon && groupSize > 1) throw swapped(groupSize, "as od and plain hexdump print them");
  // ::dump leaves the start of its first row blank when told to trim.
  if (mdbHeader !== undefined && rows.length > 1 && first.digits.length < 2 * MDB_ROW) {
    rows[0] = {
      ...first,
      offset: (BigInt(`0x${rows[1].offset}`) - BigInt(first.digits.length / 2)).toString(16),
    };
  }
  const bytes = assembleInAnyRadix(rows);

  const order = groupSize > 1 ? orderByText(rows, groupSize) : "in order";
  if (order === "swapped") throw swapped(groupSize, "its text column shows it");
  refuseIfSwapped(bytes, groupSize);
  if (mdbHeader !== undefined) return trimMdbRows(bytes, mdbHeader, first);
  if (!order && groupSize > 2 && !looksInOrder(bytes)) {
    throw swapped(groupSize, "nothing in it shows their order");
  }
  if (!hasColon && rows.at(-1)!.digits !== "" && !isComplete(bytes)) {
    throw new InputError(`Cut short: the closing offset is missing after ${bytes.length} bytes`);
  }
  return bytes;
}

function fromText(text: string): Span {
  const all = text.split(/\r\n?|\n/, MAX_LINES + 1);
  if (all.length > MAX_LINES) throw new InputError(`More than the limit of ${MAX_LINES} lines`);
  const lines = all.map((line, i): Line => ({ number: i + 1, text: line.trim() })).filter((
    { text },
  ) => text !== "");
  const first = lines.findIndex(({ text }) => !isChatter(text));
  if (first < 0) {
    throw new InputError(lines.length > 0 ? "It is text, but holds no hex bytes" : "It is empty");
  }
  const body = lines.slice(first, lines.findLastIndex(({ text }) => !isChatter(text)) + 1);
  if (!isOffsetRow(body[0].text)) return fromPlainHex(body);
  const header = lines[first - 1]?.text;
  return fromOffsetRows(
    body,
    header && /[0v][1v][2v][3v][4v][5v][6v][7v]/.test(header) ? header : undefined,
  );
}

/** The bytes that the input holds or spells out. */
export function readDump(input: Uint8Array): Span {
  if (input.length > MAX_DUMP_BYTES) {
    throw new InputError(`Larger than the limit of ${MAX_DUMP_BYTES >> 20} MiB`);
  }
  const text = textIn(input);
  if (text !== undefined) return fromText(text);
  if (input.length > MAX_BUFFER_BYTES) throw tooLong();
  return Span.over(input);
}
