// A dump with a column of addresses. That the column counts up shows where it is, how many bytes a
// row has, and so where the data ends and any text column begins.
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { type Line, looksLikeData, refuseStrayData, rulerOffset } from "./lines.ts";
import {
  isNumber,
  numberReadings,
  paddedReadings,
  type Reading,
  reversedDigits,
  tooLong,
  withoutPrefix,
  type WordOrder,
} from "./numbers.ts";

const MAX_COLUMN = 12;
const MAX_ROW_LENGTH = 4096;
const ADDRESS = /^(?:[\w.$`]*\+|[[(|])?(?:0x)?([\da-f]{1,16})h?(?:[\])]?[:|]|[\])])?$/i;

interface Row {
  readonly line: number;
  readonly address: string;
  readonly hasColon: boolean;
  /** All that follows the address. */
  readonly tokens: readonly string[];
  /** A `*` line stood before it. */
  readonly afterFold: boolean;
}

/** Takes off what debuggers put inside and around numbers: symbols, backticks and a middle dash. */
function tokensOf(text: string): string[] {
  return text.slice(0, MAX_ROW_LENGTH).replace(/(?<=[\da-f]) <[^\s][^>]{0,200}>:/i, ":").replace(
    /(?<=\b(?:0x)?[\da-f]{8})`(?=[\da-f]{8}\b)/gi,
    "",
  )
    .replace(/(?<=\s[\da-f]{2}) ?[-|\u250a] ?(?=[\da-f]{2}\s)/i, " ").replace(
      /(?<=^\S*[\da-f]{3}:)(?=[\da-f]{2,} )/i,
      " ",
    ).split(/\s+/);
}

function rowsIn(lines: readonly Line[], tokenised: readonly string[][], column: number): Row[] {
  const rows: Row[] = [];
  let afterFold = false;
  for (const [i, all] of tokenised.entries()) {
    const [, digits] = all[column]?.match(ADDRESS) ?? [];
    const isSeparated = /^[:|]$/.test(all[column + 1] ?? "");
    const tokens = all.slice(column + (isSeparated ? 2 : 1)).map((token) =>
      token.replace(/(?<=^(0x)?[\da-f]+),$/i, "")
    );
    if (all.at(-1) === "*" && all.length <= column + 1) afterFold = true;
    else if (
      digits && (tokens.length === 0 ? rows.length > 0 : isNumber(tokens[0])) &&
      rulerOffset(lines[i].text, rows.length === 0) === undefined
    ) {
      rows.push({
        line: lines[i].number,
        address: digits,
        hasColon: isSeparated || /[:|]$/.test(all[column]),
        tokens,
        afterFold,
      });
      afterFold = false;
    }
  }
  if (afterFold && rows.length > 0) {
    rows.push({ ...rows.at(-1)!, address: "", tokens: [], afterFold });
  }
  return rows;
}

function addressesOf(rows: readonly Row[], radix: number): bigint[] | undefined {
  const [prefix, pattern] = radix === 16
    ? ["0x", /^/]
    : radix === 8
    ? ["0o", /^[0-7]+$/]
    : ["", /^\d+$/];
  const given = rows.filter(({ address }) => address !== "");
  return given.every(({ address }) => pattern.test(address))
    ? given.map(({ address }) => BigInt(prefix + address))
    : undefined;
}

/** Only letters and digits are shown alike by every tool. */
function isTextOf(groups: readonly string[], text: readonly string[], order: WordOrder): boolean {
  const digits = groups.map(withoutPrefix).map((group) =>
    order === "little" ? reversedDigits(group) : group
  ).join("");
  const plain = (characters: string) => characters.replace(/[^A-Za-z\d]/g, "");
  return plain(String.fromCharCode(...Span.fromHex(digits).bytes())) === plain(text.join(""));
}

/** How a row's tokens divide into groups. */
interface Shape {
  readonly stride: number;
  readonly count: number;
  /** Of a group, if all are hex digits padded to it; otherwise 0, and there is no text column. */
  readonly width: number;
  readonly hasText: boolean;
}

function isGroup(token: string, width: number): boolean {
  return withoutPrefix(token).length === width && /^(0x)?[\da-f]+$/i.test(token);
}

function shapeFor(full: readonly Row[], stride: number): Shape | undefined {
  const most = (holds: (row: Row) => boolean) => 2 * full.filter(holds).length > full.length;
  const [{ tokens: sample }] = full.slice(full.length >> 1);
  const width = withoutPrefix(sample[0] ?? "").length;
  const count = Math.ceil(2 * stride / width);
  const isWhole = ({ tokens }: Row) =>
    tokens.length >= count &&
    tokens.slice(0, count).map(withoutPrefix).join("").length === 2 * stride &&
    tokens.slice(0, count - 1).every((token) => isGroup(token, width));
  const hasMoreGroups = ({ tokens }: Row) =>
    tokens.length > count && isGroup(tokens[count], width) && /^(0x)?0+$/.test(tokens[count]);
  if (
    width % 2 === 0 && most(isWhole) &&
    !full.some((row) =>
      hasMoreGroups(row) && !isTextOf(row.tokens.slice(0, count), row.tokens.slice(count), "bytes")
    )
  ) {
    return { stride, count, width, hasText: most(({ tokens }) => tokens.length > count) };
  }
  const fits = [1, 2, 4, 8].includes(stride / sample.length) &&
    most(({ tokens }) => tokens.length === sample.length && tokens.every(isNumber));
  return fits ? { stride, count: sample.length, width: 0, hasText: false } : undefined;
}

/** In a short row, the text column can look like more groups, so it has to match those before it. */
function groupsOf(
  { tokens, line }: Row,
  { count, width, hasText }: Shape,
  isFull: boolean,
): readonly string[] {
  const isData = (token: string, i: number, all: readonly string[]) =>
    width === 0 ? isNumber(token) : isGroup(token, width) ||
      i === all.length - 1 && /^(0x)?([\da-f]{2})+$/i.test(token) &&
        withoutPrefix(token).length < width;
  for (let n = Math.min(count, tokens.length); n > 0; n--) {
    const [groups, rest] = [tokens.slice(0, n), tokens.slice(n)];
    const isEnded = isFull && n === count
      ? hasText || rest.length === 0 || !isNumber(rest[0])
      : rest.length === 0 && !hasText;
    if (
      groups.every(isData) &&
      (isEnded || hasText && (isTextOf(groups, rest, "bytes") || isTextOf(groups, rest, "little")))
    ) return groups;
  }
  if (tokens.length === 0) return [];
  const bad = tokens.slice(0, count).find((token, i, all) => !isData(token, i, all));
  throw new InputError(
    `line ${line}: ${
      bad
        ? `${quote(bad)} is not a whole group of hex digits`
        : "its text column does not match its bytes"
    }; is it cut short or mistyped?`,
  );
}

/** What the text column says of the order within a group, where it says anything. */
function orderByText(
  rows: readonly Row[],
  groups: readonly (readonly string[])[],
): WordOrder | undefined {
  for (const [i, { tokens }] of rows.entries()) {
    const fitting = (["bytes", "little"] as const).filter((order) =>
      isTextOf(groups[i], tokens.slice(groups[i].length), order)
    );
    if (fitting.length === 1) return fitting[0];
  }
}

function joined(
  rows: readonly Row[],
  addresses: readonly bigint[],
  shape: Shape,
  marked: number | undefined,
): Reading[] {
  if (rows.at(-1)!.address === "") {
    throw new InputError("Cut short: it ends with a folded `*` line, so its length is unknown");
  }
  const lastData = rows.findLastIndex(({ tokens }) => tokens.length > 0);
  const groups = rows.map((row, i) => groupsOf(row, shape, i < lastData && !(i === 0 && marked)));
  const sizeOf = (row: readonly string[]) =>
    shape.width
      ? row.map(withoutPrefix).join("").length / 2
      : row.length * shape.stride / shape.count;
  // ::dump leaves the bytes before its mark blank when told to trim.
  const blank = marked && sizeOf(groups[0]) === shape.stride - marked && rows.length > 1
    ? marked
    : 0;
  const all: string[] = [];
  let [length, excess] = [blank, 0];
  rows.forEach((row, i) => {
    const gap = Number(addresses[i] - addresses[0]) - length;
    if (length + gap > MAX_BUFFER_BYTES) throw tooLong();
    if (
      row.afterFold && i > 0 && gap > 0 && gap % shape.stride === 0 &&
      sizeOf(groups[i - 1]) === shape.stride
    ) {
      for (let n = 0; n < gap; n += shape.stride) all.push(...groups[i - 1]);
    } else if (i > lastData && gap < 0 && -gap < shape.stride / shape.count) excess = -gap;
    else if (gap !== 0) {
      const cause = gap > 0
        ? "a line is missing or cut short"
        : "a line is repeated or out of order";
      throw new InputError(
        `line ${row.line}: offset ${row.address} does not follow the ${length} bytes before it; ${cause}`,
      );
    }
    all.push(...groups[i]);
    length += gap + sizeOf(groups[i]);
  });
  // Only od and hexdump close with an address, and their groups are numbers. xxd's pairs are bytes.
  const usual = lastData < rows.length - 1
    ? "little"
    : shape.width === 4 && shape.hasText && rows[0].hasColon
    ? "bytes"
    : undefined;
  const isPadded = shape.width > 0 && !/^0x/i.test(all[0]);
  const byText = shape.hasText && shape.width > 2 ? orderByText(rows, groups) : undefined;
  const readings = isPadded
    ? paddedReadings(all, usual)
    : numberReadings(all, shape.stride / shape.count);
  const start = (marked ?? 0) - blank;
  const how = [
    `${shape.stride} to a row after an address`,
    shape.hasText && "beside a text column",
    rows.some((row) => row.afterFold) && "with folded rows filled in",
    marked && "from the marked column",
  ];
  // Some tools show the text in the order of the digits, so only the other order is proof.
  return readings.filter(({ order }) => byText !== "little" || order !== "bytes").map((
    reading,
  ) => ({
    ...reading,
    bytes: reading.bytes.slice(0, reading.bytes.length - excess).clip(start),
    how: [reading.how, ...how.filter(Boolean)].join(", "),
    isUsual: byText && reading.order ? reading.order === byText : reading.isUsual,
  }));
}

/** A buffer of one row has no second address to go by. */
function loneRow({ tokens, address, hasColon }: Row): Shape | undefined {
  const width = withoutPrefix(tokens[0]).length;
  const count = tokens.findIndex((token) => !isGroup(token, width));
  const isAddress = address.length >= 4 &&
      (hasColon || (width === 2 || /^0+$/.test(address)) && address.length !== width) ||
    hasColon && address === "0";
  const groups = count < 0 ? tokens.length : count;
  return isAddress && width % 2 === 0
    ? { stride: groups * width / 2, count: groups, width, hasText: count >= 0 }
    : undefined;
}

/** Nothing if no column counts up. Throws if one does, but the rows do not join. */
export function readAddressed(lines: readonly Line[]): Reading[] | undefined {
  const tokenised = lines.map(({ text }) => tokensOf(text));
  let failure: InputError | undefined;
  for (let column = 0; column < MAX_COLUMN; column++) {
    const found = rowsIn(lines, tokenised, column);
    // A title may start with a number, but not with one that is written as the addresses are.
    const { hasColon } = found[found.length - 1 >> 1] ?? {};
    const rows = found.filter((row) => row.tokens.length === 0 || row.hasColon === hasColon);
    const data = rows.filter(({ tokens }) => tokens.length > 0);
    if (data.length === 0) continue;
    const used = new Set(rows.map(({ line }) => line));
    const others = lines.filter(({ number }) => !used.has(number));
    const marked = rulerOffset(others.findLast(({ number }) => number < rows[0].line)?.text ?? "");
    for (const radix of rows[0].address.length === 7 && !hasColon ? [8, 16, 10] : [16, 10, 8]) {
      const addresses = addressesOf(rows, radix);
      if (!addresses) continue;
      const steps = addresses.slice(1, data.length).map((at, i) => Number(at - addresses[i]))
        .filter((_, i) => !rows[i + 1].afterFold);
      const stride = steps.toSorted((a, b) => a - b)[steps.length - 1 >> 1];
      const counts = stride > 0 && stride <= MAX_ROW_LENGTH / 2 &&
        2 * steps.filter((step) => step === stride).length > steps.length;
      const isAlone = steps.length === 0 &&
        others.every(({ text }) => text.endsWith("*") || !looksLikeData(text));
      const shape = counts
        ? shapeFor(data.slice(0, -1), stride)
        : isAlone
        ? loneRow(data[0])
        : undefined;
      if (!shape) continue;
      try {
        const readings = joined(rows, addresses, shape, marked);
        refuseStrayData(
          others.filter(({ number, text }) =>
            number > rows[0].line || rulerOffset(text, true) === undefined
          ),
        );
        return readings;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        if (counts || rows.some((row) => row.afterFold)) failure ??= error;
      }
    }
    if (failure) throw failure;
  }
}
