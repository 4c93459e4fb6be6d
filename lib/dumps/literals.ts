// Bytes as a programming language or a debugger writes a value: strings, and lists in brackets.
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { errorAt, type Line, looksLikeData } from "./lines.ts";
import { numberReadings, type Reading, type Token, tooLong } from "./numbers.ts";

function anyOf(flags: string, ...patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join("|"), flags);
}

/** A value starts with brackets before a number, or with a string that has an escape. */
const START = anyOf(
  "g",
  /(?:<Buffer\s|\((?!\s*[[{])|[[{<])(?=[\s[{(]{0,40}(?:\/[/*]|#\s|"0":|-?\d|[\da-f]{2}\b))/,
  /[[{](?=\s{0,99}\([a-z][\w ]{2,20}\))/,
  /(?<!\w)b?["'](?=(?:[^"'\n\\]|\\[^x0-7U\n]){0,400}\\[x0-7U])/,
);
const TOKEN = anyOf(
  "iy",
  /(?<gap>[ \t\xa0+,\n]|\\\n|\/\/.*|#.*|\/\*[^]{0,400}?\*\/|\([a-z][\w ]{2,20}(?:\[\d+\])*\)|0x\w+:|\w{1,40} \+=)/,
  /(?:\[|"(?=\d+":))(?<index>\d+|0x[\da-f]+)(?:\]\s*=|":)|<repeats\s+(?<times>[2-9]|[1-9]\d+)\s+times>/,
  /(?:'(?=(?:\\x..|\\[0-7]{3}|\\?.)'(?:[\s,)}]|$))|<incomplete\s+sequence\s+)(?<chars>(?:\\[0-7]{3})+(?=>)|\\x..|\\[0-7]{3}|\\?.)['>]/,
  /(?<string>b?["'])|(?<dots>\.\.\.|…)|(?<open><Buffer\s|[[{(<])|(?<close>[\]})>])/,
  /(?<number>-?(?:0x)?[\da-f][\da-f_]{0,130}?)(?:_?[ui](?:8|16|32|64)|u?l{0,2}|n)(?!\.?\w)(?: '.[^']{0,3}'?')?/,
);
const ESCAPE =
  /\\(?:x([\da-fA-F]{2})|([0-7]{1,3})|(u[\da-fA-F]{4}|U00(?:0|1(?=0))[\da-fA-F]{5})|([^]))|[^\\]+|\\/g;
const LETTERS: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 };
const TYPE =
  /\b(?:(?:big)?(?:u?int|[ui])(8|16|32|64)(?:_t|\w*Array)?|(?:u_?)?(?:char|byte)(?:_t)?)\b/i;
const PYTHON_SIZES: Record<string, number> = { b: 1, h: 2, i: 4, q: 8 };
const [MAX_DEPTH, MAX_VALUES] = [16, 1000];
/** A list of fewer numbers than this may be part of a prompt or a remark. */
const FEW = 8;

interface Value {
  readonly items: Token[];
  readonly start: number;
  end: number;
  /** Why it ends early. */
  error?: InputError;
}

/** lldb writes NUL as `\0` even before a digit, where C would read the two as octal. */
function unescaped(body: string, line: number, isLldb: boolean): Token[] {
  const utf8 = (text: string) => [...new TextEncoder().encode(text)];
  return [...body.matchAll(ESCAPE)].flatMap(([all, hex, octal, point, letter = ""]) => {
    if (isLldb && octal?.[0] === "0") return [0, ...utf8(octal.slice(1))];
    if (hex || octal) return [hex ? parseInt(hex, 16) : parseInt(octal, 8)];
    if (point) return utf8(String.fromCodePoint(parseInt(point.slice(1), 16)));
    if (!/\w/.test(letter)) return letter === "\n" ? [] : utf8(letter || all);
    if (!LETTERS[letter]) throw errorAt(line, `${all} is not an escape that is known`);
    return [LETTERS[letter]];
  }).map((byte) => ({ text: `0x${byte.toString(16).padStart(2, "0")}`, line }));
}

/** The value at `start`: one list or string, or several of a kind with nothing else between. */
function parse(text: string, start: number, line: number, declaration: string): Value {
  const value: Value = { items: [], start, end: start };
  const { items } = value;
  const lldbLength = Number(declaration.match(/^\(.*\[(\d+)\]\)/)?.[1]);
  const isList = /[[{(<]/.test(text[start]);
  const lists: { from: number; count: number; commas: string; bare: number[] }[] = [];
  // `from` is where the last element starts among the items, and `since` what has followed it.
  let [at, from, since, passesZeros] = [start, 0, "", false];
  const add = (tokens: readonly Token[], times = 1) => {
    if (items.length + tokens.length * times > MAX_BUFFER_BYTES) throw tooLong();
    for (let n = 0; n < tokens.length * times; n++) items.push(tokens[n % tokens.length]);
  };
  const addString = (mark: string) => {
    const first = at;
    for (; text[at] !== mark; at += text[at] === "\\" ? 2 : 1) {
      if (at - first > 10 * MAX_BUFFER_BYTES) throw tooLong();
      if (text[at] === "\xa0") throw errorAt(line, "a no-break space may be one byte or two");
      // A line that ends in a backslash goes on, unless a wrap has split an escape there.
      if (!/^(?:$|\n|\\\n[^\\])/.test(text.slice(at, at + 3))) continue;
      throw errorAt(line, "a string is not closed: it is cut short, or split by a line wrap");
    }
    const body = text.slice(first, at++);
    add(unescaped(body, line, lldbLength > 0 || body.includes("\\U000000")));
    // lldb leaves out the last zero of an array, or all that end it. Old ones stop at the first.
    const missing = lldbLength - (items.length - from);
    passesZeros ||= body.includes("\\0");
    if (missing === 1 || missing > 1 && passesZeros && !body.endsWith("\\0")) {
      add([{ text: "0x00", line }], missing);
    }
  };
  try {
    for (;; line += text.slice(TOKEN.lastIndex, at).split("\n").length - 1) {
      TOKEN.lastIndex = at;
      const match = TOKEN.exec(text);
      const { gap, index, times, chars, string, dots, open, close, number } = match?.groups ?? {};
      const list = lists.at(-1);
      const goesOn = isList ? open?.[0] === text[start] : string || chars;
      if (!list && !(goesOn || gap || times || dots)) return value;
      if (at === text.length) throw errorAt(line, "Cut short: a list is not closed");
      if (!match) {
        // Each line may have a label, which the reader of plain numbers takes off.
        const rest = text.slice(at, at + 200).split("\n")[0];
        if (/[:\]] /.test(rest) || since === ",\n" && looksLikeData(rest)) break;
        const word = quote(rest.split(/[\s,]/)[0]);
        throw errorAt(line, `${word} is not a whole number; is it mistyped, or split by a wrap?`);
      }
      [at, TOKEN.lastIndex] = [TOKEN.lastIndex, at];
      if (dots) throw errorAt(line, "Cut short: what printed it left some out, and wrote `...`");
      if (index && Number(index) !== list!.count) {
        throw errorAt(line, `index ${index} should be ${list!.count}; a line is missing or moved`);
      }
      if (number && list!.count > 0) {
        if (since === "\n") list!.bare.push(line - 1);
        else if (since.length > list!.commas.length) list!.commas = since;
      }
      if (number || string || chars || open) from = items.length;
      if (list && (number || string || chars || open)) list.count++;
      if (open && lists.push({ from, count: 0, commas: "", bare: [] }) > MAX_DEPTH) break;
      if (close) from = lists.pop()!.from;
      // Either every line break has a comma, or it has many rows and none does.
      if (close && list!.bare[0] && list!.commas.length > Number(list!.bare.length >= FEW / 2)) {
        throw errorAt(list!.bare[0], "a number is split by a line wrap, for no comma follows it");
      }
      if (times) add(items.slice(from), Number(times) - 1);
      if (times && list) list.count += Number(times) - 1;
      if (number) add([{ text: number.replaceAll("_", ""), line }]);
      if (chars) add(unescaped(chars, line, false));
      if (string) addString(string.at(-1)!);
      if (!gap) [since, value.end] = ["", at];
      else if (gap === "," || gap === "\n") since = since.replace(gap, "") + gap;
    }
    return { items: [], start, end: at };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { ...value, end: at, error };
  }
}

/** How many elements the text around a value says that it has. */
function declaredCount(declaration: string, after: string): number | undefined {
  const [, stated] = declaration.match(/(?:Array\(|\d; )(\d+)[)\]]/) ??
    after.match(/(?:_len =|byteLength\]?:) (\d+)/) ?? [];
  const isTyped = TYPE.test(declaration) || /\b(?:unsigned|int|long|short)\b/.test(declaration);
  const bounds = declaration.match(isTyped ? /(?:\[\d+\])+(?!:)/ : /(?:\[\d+\])+\)/)?.[0];
  return (stated ?? bounds)?.match(/\d+/g)?.reduce((all, one) => all * Number(one), 1);
}

/** Nothing if there is no such value, or there is data outside it. */
export function readLiteral(lines: readonly Line[]): Reading[] | undefined {
  const numbered: string[] = [];
  for (const { number, text } of lines) numbered[number - 1] = text;
  const text = numbered.join("\n");
  const declarationAt = (at: number) =>
    text.slice(Math.max(at - 200, 0), at).match(/.*(=\n)?$/)![0];
  const values: Value[] = [];
  let [line, counted, held] = [1, 0, 0];
  START.lastIndex = 0;
  for (
    let match;
    values.length < MAX_VALUES && held < MAX_BUFFER_BYTES && (match = START.exec(text));
  ) {
    for (; counted < match.index; counted++) if (text[counted] === "\n") line++;
    values.push(parse(text, match.index, line, declarationAt(match.index)));
    held += values.at(-1)!.items.length;
    START.lastIndex = Math.max(values.at(-1)!.end, match.index + 1);
  }
  const [value, next] = values.sort((a, b) => b.end - b.start - (a.end - a.start));
  if (!value || value.items.length < 2 && value.end - value.start < FEW) return undefined;
  const { items, start, end, error } = value;
  const [before, printed, after] = [text.slice(0, start), text.slice(start, end), text.slice(end)];
  const refusal = (cause: string) => errorAt(before.split("\n").length, cause);
  const declaration = declarationAt(start);
  const isString = /^b?["']/.test(printed);
  const isGdb = /^\$\d+ = |<repeats|<incomplete/.test(declaration + printed);
  if (
    isGdb && /\{\s*(\[0\] = )?["']/.test(before.slice(-40) + printed.slice(0, isString ? 1 : 40))
  ) {
    throw refusal("its rows are strings, and gdb leaves out a zero that ends one; use p/x");
  }
  const isAlone = !`${before}\n${after}`.split("\n").some(looksLikeData);
  if (error && (isAlone || items.length >= FEW)) throw error;
  const isField = /[{(]\s*\w+ = [-\d"'{]/.test(before.slice(-2000)) ||
    /^,?\s*\w+ = [^;]{0,200}[})]/.test(after);
  if (items.length >= FEW && (isField || next?.items.length >= FEW && !next.error)) {
    throw refusal("it is one of several lists or fields, and not a whole buffer");
  }
  if (!isAlone || items.length < 2) return undefined;

  // gdb leaves out a last byte that is zero, and can lose one before an incomplete sequence.
  if (isString && isGdb && items.length % 4 && /\d>$/.test(printed)) {
    throw refusal("gdb has lost a byte beside the <incomplete sequence> at its end; use p/x");
  }
  if (isString && isGdb && items.length % 2) items.push({ text: "0x00", line });
  const declared = declaredCount(declaration, after.slice(0, 200));
  // A string of C has room for its terminator.
  if (declared && items.length !== declared && !(isString && items.length === declared - 1)) {
    const cause = "a line is missing or cut, or a number is split by a line wrap";
    throw refusal(`it declares ${declared} elements and has ${items.length}; ${cause}`);
  }
  const [type, bits = 8] = declaration.match(TYPE) ?? [];
  const code = declaration.match(/array\('(\w)'/)?.[1].toLowerCase() ?? "";
  const size = isString ? 1 : type ? Number(bits) / 8 : PYTHON_SIZES[code];
  return numberReadings(items, size).map((reading) => ({
    ...reading,
    how: isString ? "a string with escapes" : `a list of ${reading.how}`,
    proves: items.length === declared ? "length" : undefined,
  }));
}
