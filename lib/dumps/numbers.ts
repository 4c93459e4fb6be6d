// From the numbers of a dump to bytes. Where the form leaves a choice, each reading is offered.
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError } from "../base/text.ts";

export interface Reading {
  readonly bytes: Span;
  /** For the report, such as `4-byte little-endian hex words`. */
  readonly how: string;
  /** Whether the digits of each group were turned round. Absent where that makes no difference. */
  readonly order?: WordOrder;
  /** The form makes it the one to take if the content tells nothing. */
  readonly isUsual?: boolean;
}

/** `little` takes each group of digits as a number, and `bytes` as bytes in the order written. */
export type WordOrder = "little" | "bytes";

const WORD_SIZES = [1, 2, 4, 8, 16];
/** The digits that od gives an octal number of each size. */
const OCTAL_SIZES = new Map([[3, 1], [6, 2], [11, 4], [22, 8]]);
const RADIX_PREFIXES: Record<number, string> = { 8: "0o", 10: "", 16: "0x" };
const RADIX_NAMES: Record<number, string> = { 8: "octal", 10: "decimal", 16: "hex" };

export function tooLong(): InputError {
  return new InputError(`More than the limit of ${MAX_BUFFER_BYTES >> 20} MiB for one buffer`);
}

export function isNumber(token: string): boolean {
  return /^(?:(?:0x)?[\da-f]+|-\d+)$/i.test(token);
}

export function withoutPrefix(token: string): string {
  return token.replace(/^0x/i, "");
}

export function reversedDigits(group: string): string {
  return group.length === 2 ? group : group.match(/../g)!.reverse().join("");
}

function fromDigits(groups: readonly string[]): Span {
  const digits = groups.join("");
  if (digits.length > 2 * MAX_BUFFER_BYTES) throw tooLong();
  return Span.fromHex(digits);
}

/** Groups of hex digits that are padded to their width. `usual` is what the form suggests. */
export function paddedReadings(groups: readonly string[], usual?: WordOrder): Reading[] {
  const size = groups[0].length / 2;
  const asWritten = fromDigits(groups);
  if (size === 1 || !WORD_SIZES.includes(size) || groups.some((group) => group.length > 2 * size)) {
    return [{ bytes: asWritten, how: "hex bytes", isUsual: true }];
  }
  return [
    {
      bytes: asWritten,
      how: `hex bytes in groups of ${size}`,
      order: "bytes",
      isUsual: usual === "bytes",
    },
    {
      bytes: fromDigits(groups.map(reversedDigits)),
      how: `${size}-byte little-endian hex words`,
      order: "little",
      isUsual: usual === "little",
    },
  ];
}

function asWords(tokens: readonly string[], radix: number, size: number): Reading[] {
  if (tokens.length * size > MAX_BUFFER_BYTES) {
    if (size === 1) throw tooLong();
    return [];
  }
  const pattern = radix === 16
    ? /^(0x)?[\da-f]{1,32}$/i
    : radix === 8
    ? /^[0-7]{1,22}$/
    : /^(-?\d{1,39}|0x[\da-f]{1,32})$/i;
  const bytes = Span.alloc(tokens.length * size);
  for (const [i, token] of tokens.entries()) {
    if (!pattern.test(token)) return [];
    const value = BigInt(/^0x/i.test(token) ? token : RADIX_PREFIXES[radix] + token);
    if (value !== (value < 0n ? BigInt.asIntN : BigInt.asUintN)(8 * size, value)) return [];
    bytes.setBig({ name: "", offset: i * size, size }, value);
  }
  const name = RADIX_NAMES[radix];
  return [{
    bytes,
    how: size === 1 ? `${name} bytes` : `${size}-byte little-endian ${name} words`,
  }];
}

/** Numbers of any spelling. `size` is theirs, if the addresses or a declaration give it. */
export function numberReadings(tokens: readonly string[], size?: number): Reading[] {
  const isPrefixed = tokens.some((token) => /^0x/i.test(token));
  const digits = tokens.map(withoutPrefix);
  const width = digits[0].length;
  if (isPrefixed && tokens.some((token) => /^0\d/.test(token))) return [];
  const isEven = digits.every((group) => group.length === width);
  const isOctal = !isPrefixed && isEven && OCTAL_SIZES.has(width) &&
    digits.every((group) => /^[0-7]+$/.test(group));
  if (
    isOctal && (size ?? OCTAL_SIZES.get(width)) === OCTAL_SIZES.get(width) && (size || width === 3)
  ) {
    return [
      ...asWords(tokens, 8, OCTAL_SIZES.get(width)!),
      ...asWords(tokens, 10, OCTAL_SIZES.get(width)!),
    ];
  }
  const isPadded = width % 2 === 0 && (size === undefined || width === 2 * size) &&
    digits.every((group, i) =>
      group.length === width ||
      i === digits.length - 1 && group.length < width && group.length % 2 === 0
    );
  if (isPadded && !tokens.some((token) => token.startsWith("-"))) {
    const readings = paddedReadings(digits);
    // With 0x before it, a group is a number.
    return isPrefixed && tokens.length > 1 && readings.length > 1
      ? [{ ...readings[1], isUsual: true }]
      : readings;
  }
  // Among numbers that are not padded, one that is must be something else, such as an address.
  if (!isEven && tokens.some((token) => /^0\d/.test(token))) return [];
  // Beside numbers with 0x, one without is decimal.
  const radixes = isPrefixed ? [10] : [10, 16];
  const readings = radixes.flatMap((radix) =>
    (size ? [size] : WORD_SIZES.slice(0, 4)).flatMap((n) => asWords(tokens, radix, n))
  )
    .map((reading) =>
      isPrefixed ? { ...reading, how: reading.how.replace("decimal", "hex") } : reading
    );
  const isPlain = readings[0]?.bytes.length === tokens.length &&
    (isPrefixed || !readings.some(({ how }) => how === "hex bytes"));
  return readings.map((reading, i) => ({
    ...reading,
    isUsual: i === 0 && (isPlain || size !== undefined && readings.length === 1),
  }));
}
