// The lines of a paste, and which of them are not data.
import { InputError, quote } from "../base/text.ts";

export interface Line {
  readonly number: number;
  readonly text: string;
}

const MAX_LINES = 1 << 20;
/** Quote marks, a log's level, and a timestamp in brackets, whose padding varies. */
const MARGIN =
  /^(?:\s*(?:>(?=[\s>]|\w*[\da-f]{2}\W)|<\d>|\[\s*[\w :-]{0,30}\d[.:]\d[\w .:+-]{0,30}\](?:\[\s*[TC]\d+\])?)){1,8}/i;
const REGISTER_LINE =
  /^[%$]?(?:[xyz]mm\d+|st\(?\d\)?|k\d|mxcsr|xcr0|xstate_bv|f?[cst]w|fctrl|fstat)\b[\s=:]/i;

export function linesOf(text: string): Line[] {
  const all = text.replace(/[\u00a0\u2007\u202f]/g, " ").split(/\r\n?|\n/, MAX_LINES + 1);
  if (all.length > MAX_LINES) throw new InputError(`More than the limit of ${MAX_LINES} lines`);
  return all.map((line, i) => ({ number: i + 1, text: line.trim().replace(MARGIN, "").trim() }))
    .filter(({ text }) => text !== "" && !/^(```|~~~)\w*$/.test(text));
}

/** If the line numbers the columns, how many come before the one that mdb marks as the start. */
export function rulerOffset(text: string, isAboveData = false): number | undefined {
  if (text.length > 400) return undefined;
  const labels = text.replace("\\/", " \\/ ").replace(/\b([\da-f]) ?- ?(?=[\da-f]\b)/i, "$1 ")
    .split(/\s+/)
    .filter((token) => /^(\\\/|0?[\da-f]|1[\da-f])$/i.test(token));
  // With two digits to a label, it could as well be a row of data.
  if (
    labels.some((label) => /\w\w/.test(label)) &&
    !(isAboveData && /^(?![\da-f]{3,}\b)\D*00?\b/i.test(text))
  ) return undefined;
  const values = labels.map((label) => parseInt(label, 16));
  const counts = values.every((value, i) =>
    i === 0 || Number.isNaN(value + values[i - 1]) || (value - values[i - 1] & 15) === 1
  );
  return labels.length >= 8 && counts && !/^(\w+:|[\da-f]{4,}\s)/i.test(text)
    ? Math.max(labels.indexOf("\\/"), 0)
    : undefined;
}

/** A prompt or a title does not, and a line that does must never be passed over. */
export function looksLikeData(text: string): boolean {
  const start = text.slice(0, 1000);
  if (rulerOffset(text) !== undefined) return false;
  return /(?:(?:^|[\s,:{[(|-]+)(?:0x)?[\da-f]{1,2}\b){5}|(?:(?:^|[\s,:{[(|]+)(?:0x)?[\da-f]{4,32}\b){4}|[\da-f]{40}|(?:\\x[\da-f]{2}){3}|AAAAAAAA/i
    .test(start) ||
    /^(?:0x)?[\da-f`]{2,17}:?(?:\s+(?:0x)?[\da-f`]{2,32},?)+(?:\s{2}.*)?$/i.test(start);
}

export function refuseStrayData(lines: readonly Line[]): void {
  const stray = lines.find(({ text }) => looksLikeData(text));
  if (stray) {
    throw new InputError(
      `line ${stray.number}: ${
        quote(stray.text)
      } looks like data, but does not fit the rest of the dump`,
    );
  }
}

export function refuseRegisterListing(lines: readonly Line[]): void {
  if (lines.filter(({ text }) => REGISTER_LINE.test(text)).length >= 3) {
    throw new InputError(
      "It lists registers by name and holds no buffer. Dump the bytes instead, as mdb's ::dump or gdb's x does",
    );
  }
}
