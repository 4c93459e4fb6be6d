// Bytes as a programming language or a debugger writes them: a list in brackets, or a string.
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError } from "../base/text.ts";
import { type Line, looksLikeData, refuseStrayData } from "./lines.ts";
import { isNumber, numberReadings, type Reading, tooLong } from "./numbers.ts";

const ESCAPES: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 };
const STRING = /(["'])((?:\\.|(?!\1)[^\\\n])*)\1(?: <repeats (\d+) times>)?(\.\.\.)?/g;
const TYPE_SIZES: readonly [RegExp, number][] = [
  [/\b(?:u?int|[ui])64(?:_t)?\b/, 8],
  [/\b(?:u?int|[ui])32(?:_t)?\b/, 4],
  [/\b(?:u?int|[ui])16(?:_t)?\b/, 2],
  [/\b(?:(?:u?int|[ui])8(?:_t)?|u?char(?:_t)?|bytes?|bytearray|Uint8Array)\b/, 1],
];
const ELIDED = "Cut short: the program that printed it left some out, and wrote `...`";

function repeated<T>(items: readonly T[], times = "1"): T[] {
  if (items.length * Number(times) > MAX_BUFFER_BYTES) throw tooLong();
  return times === "1" ? [...items] : Array<readonly T[]>(Number(times)).fill(items).flat();
}

function unescaped(body: string): number[] {
  const utf8 = (text: string) => [...new TextEncoder().encode(text)];
  return [
    ...body.matchAll(
      /\\x([\da-fA-F]{2})|\\([0-7]{1,3})|\\u([\da-fA-F]{4})|\\U(000[\da-fA-F]{5})|\\(.)|([^\\]+)/gu,
    ),
  ]
    .flatMap(([, hex, octal, short, long, letter, plain]) => {
      if (hex || octal) return [hex ? parseInt(hex, 16) : parseInt(octal, 8) & 0xff];
      if (short || long) return utf8(String.fromCodePoint(parseInt(short ?? long, 16)));
      if (letter && /\w/.test(letter) && !ESCAPES[letter]) {
        throw new InputError(`\\${letter} is not an escape that is known`);
      }
      return ESCAPES[letter] ? [ESCAPES[letter]] : utf8(letter ?? plain);
    });
}

function withText(lines: readonly Line[], change: (text: string) => string): Line[] {
  return lines.map(({ number, text }) => ({ number, text: change(text) }));
}

/** Quoted pieces with escapes in them, one after another. */
export function readEscapedString(lines: readonly Line[]): Reading[] | undefined {
  const isEscaped = ({ text }: Line) => /["'].*\\(x00|0)/.test(text.slice(0, 4000));
  const [first, last] = [lines.findIndex(isEscaped), lines.findLastIndex(isEscaped)];
  if (first < 0 || lines.some(({ text }) => text.length > 5 * MAX_BUFFER_BYTES)) return undefined;
  // A piece on a line of its own may happen to have no zero in it.
  const isPiece = (line?: Line) => /^b?(["']).*\1[\s+\\,;)]*$/.test(line?.text ?? "");
  let [from, to] = [first, last + 1];
  while (from > 0 && /(["']).*\\.*\1[\s+\\]*$/.test(lines[from - 1].text)) from--;
  while (isPiece(lines[to])) to++;
  const text = lines.slice(from, to).map((line) => line.text).join("\n").replace(/\\\n\s*/g, "");
  const pieces = [...text.matchAll(STRING)];
  const start = pieces.findIndex(([, , body], i) =>
    body.includes("\\") || !/^\s*[:=]/.test(text.slice(pieces[i].index + pieces[i][0].length))
  );
  const bytes: number[][] = [];
  let length = 0;
  for (const [, , body, times, dots] of pieces.slice(start)) {
    if (dots) throw new InputError(ELIDED);
    bytes.push(repeated(unescaped(body), times));
    if ((length += bytes.at(-1)!.length) > MAX_BUFFER_BYTES) throw tooLong();
  }
  const between = text.replace(new RegExp(`b?${STRING.source}`, "g"), " ");
  if (/["']|\\[x\d]/.test(between)) throw new InputError("Cut short: a string is not closed");
  if (between.includes("...")) throw new InputError(ELIDED);
  refuseStrayData([
    ...lines.slice(0, from),
    { number: lines[from].number, text: between },
    ...lines.slice(to),
  ]);
  // gdb leaves out the last byte of an array if it is zero.
  if (/^\$\d+ = /.test(text) && length % 2) bytes.push([0]);
  return [{
    bytes: Span.over(Uint8Array.from(bytes.flat())),
    how: "a string with escapes",
    isUsual: true,
  }];
}

function itemsOf(body: string): string[] | undefined {
  const items = body.replace(/ <repeats (\d+) times>/g, "*$1").split(/[\s,]+/).filter(Boolean).map(
    (item) => {
      const [, number, times] = item.match(
        /^(.*?)(?:_?[ui](?:8|16|32|64)|u?l{0,2})(?:\*(\d+))?$/i,
      )!;
      return { number: number.replaceAll("_", ""), times };
    },
  );
  if (items.length === 0 || !items.every(({ number }) => isNumber(number))) return undefined;
  if (items.reduce((sum, { times = 1 }) => sum + Number(times), 0) > MAX_BUFFER_BYTES) {
    throw tooLong();
  }
  return items.flatMap(({ number, times }) => repeated([number], times));
}

/** Numbers between brackets, or rows of them in brackets of their own. */
export function readBracketedList(lines: readonly Line[]): Reading[] | undefined {
  const bare = withText(
    lines,
    (text) => text.replace(/\/\/.*|(?<=[,[{]\s*)#.*|\((?:byte|char|u?int\d+_t)\)/g, ""),
  );
  const text = bare.map((line) => line.text).join("\n").replace(/\/\*[^*]{0,400}\*\//g, " ");
  const lists = [
    ...text.matchAll(
      /[[{(<](?:Buffer )?([^[\]{}()<>]*(?:<repeats \d+ times>[^[\]{}()<>]*)*)[\]})>]/g,
    ),
  ]
    .map((match) => ({ match, items: itemsOf(match[1].replace(/\.\.\..*/s, "")) ?? [] }))
    .filter(({ items }) => items.length >= 2);
  if (lists.length === 0) return undefined;
  if (lists.some(({ match }) => match[1].includes("..."))) throw new InputError(ELIDED);
  const endOf = ({ match }: typeof lists[number]) => match.index + match[0].length;
  if (
    lists.some((list, i) =>
      i > 0 && /[^\s,[\]{}()]/.test(text.slice(endOf(lists[i - 1]), list.match.index))
    )
  ) {
    if (lists.length > 1 && lists.every(({ items }) => items.length < 8)) return undefined;
    throw new InputError(
      "It has several lists with other things between them. Give the bytes of one buffer as one list",
    );
  }
  const [before, after] = [text.slice(0, lists[0].match.index), text.slice(endOf(lists.at(-1)!))];
  if ([before, after].some((part) => part.split("\n").some(looksLikeData))) return undefined;
  const declaration = before.slice(before.lastIndexOf("\n", before.length - 3) + 1);
  const size = TYPE_SIZES.find(([type]) => type.test(declaration))?.[1];
  return numberReadings(lists.flatMap(({ items }) => items), size).map((reading) => ({
    ...reading,
    how: `a list of ${reading.how}`,
  }));
}
