// One line of a hex dump.
import { InputError, quote } from "../base/text.ts";

export interface Line {
  readonly number: number;
  readonly text: string;
}

export interface Row {
  readonly line: number;
  readonly offset: string;
  /** xxd, mdb and gdb put a colon after the offset; od and hexdump do not. */
  readonly hasColon: boolean;
  readonly digits: string;
  /** How many bytes the first group has. */
  readonly groupSize: number;
  /** The column that shows the bytes as characters. */
  readonly text: string;
  /** A `*` line stood before it. */
  readonly afterFold: boolean;
}

const WITH_COLON = /^(?:0x)?([\da-f]{4,16})(?: <[^>]{1,200}>)?:(?:\s+|$)/i;
const WITHOUT_COLON = /^([\da-f]{6,16})(?:\s+|$)/i;
const MAX_ROW_LENGTH = 4096;

export function isOffsetRow(text: string): boolean {
  if (WITH_COLON.test(text)) return true;
  const [, offset, group] = text.match(/^([\da-f]{6,16})\s+([\da-f]+)\b/i) ?? [];
  return group !== undefined && group.length !== offset.length &&
    (group.length === 2 || /^0+$/.test(offset));
}

/** A prompt, a title, mdb's column header, or the frame of a C array. */
export function isChatter(text: string): boolean {
  if (text === "*" || isOffsetRow(text)) return false;
  const start = text.slice(0, MAX_ROW_LENGTH);
  if (
    /[$#%>❯=](\s|$)|^(#|\/\/|\/\*)|\\\/|0123456789abcdef$/.test(start) &&
    !/^[\da-f\s]{33,}$/i.test(start)
  ) return true;
  if (/^0\s+1\s+2\s+3\s/.test(start)) return true;
  // A line that is nearly all hex is data with a slip in it, and must not vanish unnoticed.
  const visible = start.replace(/0x|\\x|[\s,:]/gi, "");
  return visible.replace(/[^\da-f]/gi, "").length <= 0.7 * visible.length;
}

function digitsOf(group: string, alone: boolean): string {
  const digits = group.replace(/^0x/i, "");
  if (!/^[\da-f]+$/i.test(digits)) {
    const at = Math.max(digits.search(/[^\da-f]/i) - 8, 0);
    throw new InputError(`${quote(digits.slice(at, at + 17) || group)} is not hex`);
  }
  if (digits === group) return digits;
  if (digits.length > 2 && digits.length <= 16 && !alone) {
    throw new InputError(
      `${group} is a word, whose bytes are swapped or may be. Give single bytes instead`,
    );
  }
  return digits.padStart(2, "0");
}

/** The groups of digits in a line that has no offset. */
export function plainGroups(text: string): string[] {
  if (text === "*") {
    throw new InputError("A folded `*` line cannot be filled in without offsets; dump with -v");
  }
  const groups = text.replace(/\\x|(?<=[\da-f])0x(?=[\da-f])/gi, " 0x").split(/[\s,:;"'[\]{}-]+/)
    .filter(Boolean);
  const digits = groups.map((group) => digitsOf(group, groups.length === 1 && group.length > 18));
  const odd = digits.findIndex((group, i) => group.length % 2 && i < digits.length - 1);
  if (odd >= 0) throw new InputError(`${quote(groups[odd])} is not a whole number of bytes`);
  return digits;
}

export function parseOffsetRow(line: string): Omit<Row, "line" | "afterFold"> {
  const colon = line.match(WITH_COLON);
  const start = colon ?? line.match(WITHOUT_COLON);
  if (!start || line.length > MAX_ROW_LENGTH) {
    throw new InputError(`${quote(line)} is not a row of the dump; is it cut short?`);
  }
  const rest = line.slice(start[0].length);
  const end = rest.search(colon ? / {2}/ : /[|>]/);
  const groups = (end < 0 ? rest : rest.slice(0, end)).split(/\s+/).filter(Boolean)
    .map((group) => digitsOf(group, false));
  if (!colon && groups.length > 1 && [3, 6].includes(groups[0].length)) {
    throw new InputError("These are octal numbers, as plain od prints them. Use od -t x1");
  }
  const odd = groups.find((group) => group.length % 2);
  if (odd) {
    throw new InputError(`${quote(odd)} is not a whole number of bytes; the dump is cut short`);
  }
  return {
    offset: start[1],
    hasColon: colon !== null,
    digits: groups.join(""),
    groupSize: (groups[0]?.length ?? 2) / 2,
    text: end < 0 ? "" : rest.slice(end).trim(),
  };
}
