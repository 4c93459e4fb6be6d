// The lines of a paste, and which of them are not data.
import { InputError, quote } from "../base/text.ts";

export interface Line {
  readonly number: number;
  /** Without its margin. */
  readonly text: string;
  /** In characters, as it was pasted. */
  readonly width: number;
}

const MAX_LINES = 1 << 20;
/** Quote marks, a log's level, syslog's heading, and a timestamp in brackets. */
const MARGIN =
  /^(?:\s*(?:>|<\d>|\w{3} [ \d]\d [\d:]{8} \S{1,64} \S{1,64}:(?= |$)|\[\s*[\w :-]{0,30}\d[.:]\d[\w .:+-]{0,30}\](?:\[\s*[TC]\d+\])?)){1,8}/i;
/** Several numbers in a row, a run of hex, escapes or base64, or a short row of a dump. */
const DATA = [
  /(?:(?:^|[\s,:{[(|-]+)(?:0x)?[\da-f]{1,2}\b){5}|(?:(?:^|[\s,:{[(|]+)(?:0x)?[\da-f]{4,32}\b){4}/i,
  /[\da-f]{40}|(?:\\x[\da-f]{2}){3}|AAAAAAAA/i,
  /^(?:0x)?[\da-f`]{2,17}:?(?:\s+(?:0x)?[\da-f`]{2,32},?)+(?:\s{2}.*)?$/i,
];

export function errorAt(line: number, cause: string): InputError {
  return new InputError(`line ${line}: ${cause}`);
}

export function linesOf(text: string): Line[] {
  // Mail may make every space a no-break one, and a comment has a mark on every line.
  const spaced = text.includes(" ") ? text : text.replaceAll("\xa0", " ");
  const all = (/^[^#\r\n]/m.test(text) ? spaced : spaced.replace(/^#/gm, "")).split(
    /\r\n?|\n/,
    MAX_LINES + 1,
  );
  if (all.length > MAX_LINES) throw new InputError(`More than the limit of ${MAX_LINES} lines`);
  return all.map((line, i) => {
    if (line.includes("\x1b")) throw errorAt(i + 1, "a colour code is cut, as by a line wrap");
    return { number: i + 1, text: line.trim().replace(MARGIN, "").trim(), width: line.length };
  }).filter(({ text }) => text !== "" && !/^(```|~~~)\w*$|^[┌└+][-─┬┴+]+[┐┘+]$/.test(text));
}

/** If the line numbers the columns, how many come before the one that mdb marks as the start. */
export function rulerOffset(text: string, isAboveData = false): number | undefined {
  if (text.length > 400 || /^(\w+:|[|│]?(0x)?[\da-f]{4,}\b)|,/i.test(text)) return undefined;
  const labels = text.replace("\\/", " \\/ ").replace(/\b([\da-f]) ?- ?(?=[\da-f]\b)/i, "$1 ")
    .split(/\s+/).filter((token) => /^(\\\/|0?[\da-f]|1[\da-f])$/i.test(token));
  // With two digits to a label, it could as well be a row of data.
  const mayBeWide = isAboveData && /^(?![\da-f]{3,}\b)\D*00?\b/i.test(text);
  if (labels.length < 8 || !mayBeWide && labels.some((one) => /\w\w/.test(one))) return undefined;
  const values = labels.map((label) => parseInt(label, 16));
  const counts = values.every((value, i) =>
    i === 0 || Number.isNaN(value + values[i - 1]) || (value - values[i - 1] & 15) === 1
  );
  return counts ? Math.max(labels.indexOf("\\/"), 0) : undefined;
}

/** A prompt or a title does not, and a line that does must never be passed over. */
export function looksLikeData(text: string): boolean {
  return DATA.some((data) => data.test(text.slice(0, 1000))) && rulerOffset(text) === undefined;
}

export function strayError({ number, text }: Line): InputError {
  const cause = "does not fit the rest of the dump; is it mistyped, or split by a line wrap?";
  return errorAt(number, `${quote(text)} looks like data, but ${cause}`);
}
