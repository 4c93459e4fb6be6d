// From the numbers of a dump to bytes. Where the form leaves a choice, each reading is offered.
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { errorAt } from "./lines.ts";

export interface Reading {
  readonly bytes: Span;
  /** For the report, such as `4-byte little-endian hex words`. */
  readonly how: string;
  /** Whether the digits of each group were turned round. Absent where that makes no difference. */
  readonly order?: WordOrder;
  /** The form makes it the one to take if the content tells nothing. */
  readonly isUsual?: boolean;
  /** What the text itself proves: that each byte is at its offset, or also that none is missing. */
  readonly proves?: "offsets" | "length";
}

/** `little` takes each group of digits as a number, and `bytes` as bytes in the order written. */
export type WordOrder = "little" | "bytes";

export interface Token {
  readonly text: string;
  readonly line: number;
}

export const WORD_SIZES: readonly number[] = [1, 2, 4, 8, 16];
const RADIXES = [
  { radix: 10, prefix: "", name: "decimal", digits: /^-?\d{1,39}$/ },
  { radix: 16, prefix: "0x", name: "hex", digits: /^[\da-f]{1,32}$/i },
  { radix: 8, prefix: "0o", name: "octal", digits: /^[0-7]{1,43}$/ },
  { radix: 2, prefix: "0b", name: "binary", digits: /^[01]{1,128}$/ },
];
type Radix = typeof RADIXES[number];
const [DECIMAL, HEX, OCTAL, BINARY] = RADIXES;

export function tooLong(): InputError {
  return new InputError(`More than the limit of ${MAX_BUFFER_BYTES >> 20} MiB for one buffer`);
}

export function isNumber(token: string): boolean {
  return /^(?:(?:0x)?[\da-f]+|-\d+)$/i.test(token);
}

export function withoutPrefix(token: string): string {
  return token.replace(/^0x/i, "");
}

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length - 1 >> 1];
}

export function hexBytes(groups: readonly string[], order: WordOrder): Span {
  const turned = (group: string) => group.match(/../g)?.reverse().join("");
  const digits = (order === "little" ? groups.map(turned) : groups).join("");
  if (digits.length > 2 * MAX_BUFFER_BYTES) throw tooLong();
  return Span.fromHex(digits);
}

/** Groups of hex digits that are padded to their width. `usual` is what the form suggests. */
export function paddedReadings(groups: readonly string[], usual?: WordOrder): Reading[] {
  const size = groups[0].length / 2;
  if (size === 1 || !WORD_SIZES.includes(size)) {
    return [{ bytes: hexBytes(groups, "bytes"), how: "hex bytes", isUsual: true }];
  }
  return (["bytes", "little"] as const).map((order) => ({
    bytes: hexBytes(groups, order),
    how: order === "bytes" ? `hex bytes in groups of ${size}` : nameOf(HEX, size),
    order,
    isUsual: order === usual,
  }));
}

function nameOf({ name }: Radix, size: number): string {
  return size === 1 ? `${name} bytes` : `${size}-byte little-endian ${name} words`;
}

/** The bytes, or the first token that is no such number. */
function asWords(tokens: readonly Token[], radix: Radix, size: number): Span | Token {
  const bytes = Span.alloc(tokens.length * size);
  const isPrefixed = ({ text }: Token) => text.slice(0, 2).toLowerCase() === radix.prefix;
  // Beside numbers with 0x, one without is decimal.
  const bare = radix === HEX && tokens.some(isPrefixed) ? DECIMAL : radix;
  for (const [i, token] of tokens.entries()) {
    const [own, digits] = isPrefixed(token) ? [radix, token.text.slice(2)] : [bare, token.text];
    if (!own.digits.test(digits) || own !== radix && /^0\d/.test(digits)) return token;
    const value = BigInt(own.prefix + digits);
    if (value !== (value < 0n ? BigInt.asIntN : BigInt.asUintN)(8 * size, value)) return token;
    bytes.setBig({ name: "", offset: i * size, size }, value);
  }
  return bytes;
}

/** The tokens that are not as wide as most. Only the last group of a hex dump may be short. */
function oddOnes(tokens: readonly Token[], digits: readonly string[], width: number): Token[] {
  const last = tokens.at(-1)!;
  const isTail = last.text.length < width && /^([\da-f]{2})+$/i.test(last.text);
  return tokens.filter((token, i) =>
    token.text[0] === "-" || digits[i].length !== width && !(isTail && i === tokens.length - 1)
  );
}

/** Numbers of any spelling. `known` is their size, if the addresses or a declaration give it. */
export function numberReadings(tokens: readonly Token[], known?: number): Reading[] {
  if (tokens.length * (known ?? 1) > MAX_BUFFER_BYTES) throw tooLong();
  const isHex = tokens.some(({ text }) => /^0x/i.test(text));
  const isBinary = tokens.every(({ text }) => /^0b[01]{8,}$/.test(text));
  const digits = tokens.map(({ text }) => isBinary ? text.slice(2) : withoutPrefix(text));
  const width = median(digits.map(({ length }) => length));
  const odd = oddOnes(tokens, digits, width);
  const hasZeros = tokens.some(({ text }) => /^0[\da-f]/i.test(text));
  const all = (isHex ? [HEX] : isBinary ? [BINARY] : RADIXES).flatMap((radix) =>
    (known ? [known] : WORD_SIZES).map((size) => ({ radix, size }))
  );
  // Numbers of one width are padded to their size. Otherwise only C's octal starts with a zero.
  const padded = all.filter(({ radix, size }) =>
    odd.length === 0 && width === Math.ceil(8 * size / Math.log2(radix.radix))
  );
  const isOctal = !isHex && hasZeros && digits.every((group) => group[0] === "0");
  // Among padded numbers, a short one at the end of a line was cut, and a lone one mistyped.
  const isCut = ({ line }: Token, i: number) =>
    digits[i].length < width && tokens[i + 1]?.line !== line;
  const isSlip = isHex && width > 1 && digits.includes("0".repeat(width)) &&
    (odd.length === 1 && tokens.length > 16 || tokens.some(isCut));
  const free = all.filter(({ radix, size }) =>
    !isSlip && size <= (known ?? 8) &&
    (isOctal ? radix === OCTAL : radix.radix >= 10 && (isHex || !hasZeros))
  );
  const misfits: Token[] = [];
  const readings = (padded.length > 0 ? padded : free).flatMap(({ radix, size }): Reading[] => {
    if (padded.length > 0 && radix === HEX && !isHex) return paddedReadings(digits);
    if (tokens.length * size > MAX_BUFFER_BYTES) return [];
    const bytes = asWords(tokens, radix, size);
    if (bytes instanceof Span) return [{ bytes, how: nameOf(radix, size) }];
    misfits.push(bytes);
    return [];
  });
  const isRun = !known && hasZeros && odd.length === 0 && !WORD_SIZES.includes(width / 2);
  if (isRun && width % 2 === 0) readings.push(...paddedReadings(digits));
  if (readings.length === 0) {
    const { line, text } = misfits.sort((a, b) => b.line - a.line)[0] ?? odd[0] ?? tokens[0];

    throw errorAt(line, `${quote(text)} is not a number like the rest; is it cut, or mistyped?`);
  }
  // Words are taken on trust only if their size is given, and digits only if one radix fits.
  const [{ bytes, order }] = readings;
  const isSized = known || padded.length > 0 || bytes.length === tokens.length;
  const isAlone = readings.every((one) =>
    one.bytes.length !== bytes.length || one.bytes.equals(bytes)
  );
  return readings.map((one, i) => isSized && isAlone && !order ? { isUsual: !i, ...one } : one);
}
