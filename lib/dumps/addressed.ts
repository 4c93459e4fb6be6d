// A dump with a column of addresses. That the column counts up shows where it is, how many bytes a
// row has, and so where the data ends and any text column begins.
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { errorAt, type Line, looksLikeData, rulerOffset, strayError } from "./lines.ts";
import * as numbers from "./numbers.ts";
import { isNumber, median, type Reading, type Token, withoutPrefix } from "./numbers.ts";

const MAX_COLUMN = 12;
const MAX_ROW_LENGTH = 4096;
const ADDRESS = /^(?:[\w.$`]*\+|[[(|])?(?:0x)?([\da-f]{1,16})h?(?:[\])]?[:|]|[\])])?$/i;

interface Row {
  readonly line: number;
  readonly address: string;
  readonly hasColon: boolean;
  /** All that follows the address. */
  readonly tokens: readonly string[];
  /** The number of a `*` line that stood before it. */
  readonly fold?: number;
}

/** How a row divides into groups. Their `width` is 0 unless all are hex digits padded to it. */
interface Shape {
  readonly stride: number;
  readonly count: number;
  readonly width: number;
  readonly hasText: boolean;
}

/** Takes off what tools put inside and around numbers: symbols, backticks, borders and brackets. */
function tokensOf(text: string): string[] {
  return text.slice(0, MAX_ROW_LENGTH).replace(/[│┊]/g, "|")
    .replace(/(?<=[\da-f])\s<\S[^>]{0,200}>:|(?<=0x\w{1,16})\s=/i, ":")
    .replace(/(?<=\b(?:0x)?[\da-f]{8})`(?=[\da-f]{8}\b)|(?<=\d) '.[^']{0,3}'?'(?=\s|$)/gi, "")
    .replace(/(?<=\s[\da-f]{2})[-|](?=[\da-f]{2}\s)/gi, " ").replace(
      /^\S*\w{3}:(?=[\da-f]{2,}\s)/i,
      "$& ",
    )
    .split(/\s+/).filter((token) => !/^[-:|]+$/.test(token));
}

function rowsIn(lines: readonly Line[], tokenised: readonly string[][], column: number): Row[] {
  const rows: Row[] = [];
  let fold: number | undefined;
  for (const [i, all] of tokenised.entries()) {
    const { number: line, text } = lines[i];
    const address = all[column]?.match(ADDRESS)?.[1];
    if (all.length <= column + 1 && /^\|?\*$/.test(all.at(-1) ?? "")) fold = line;
    if (!address || rulerOffset(text, rows.length === 0) !== undefined) continue;
    const tokens = all.slice(column + 1).map((one) => one.replace(/^\{?(-?\w+)[,}]?$/, "$1"));
    if (tokens.length === 0 ? rows.length === 0 : !tokens.slice(0, 2).some(isNumber)) continue;
    rows.push({ line, address, hasColon: /[:|]$/.test(all[column]), tokens, fold });
    fold = undefined;
  }
  if (fold && rows.length > 0) rows.push({ ...rows.at(-1)!, tokens: [], line: fold, fold });
  // A title may start with a number, but not with one that is written as the addresses are.
  const usual = rows[rows.length - 1 >> 1];
  return rows.filter(({ tokens, hasColon, address }) =>
    tokens.length === 0 ||
    hasColon === usual.hasColon && (isNumber(tokens[0]) || address.length > 3) &&
      (address.length >= usual.address.length || !/^0./.test(usual.address))
  );
}

function leading(tokens: readonly string[], holds: (token: string) => boolean): number {
  return [...tokens, ""].findIndex((token) => !holds(token));
}

function isGroup(token: string, width: number): boolean {
  return withoutPrefix(token).length === width && /^(0x)?[\da-f]+$/i.test(token);
}

/** The shape that most rows have. A buffer of one row has no `stride` to go by. */
function shapeOf(full: readonly Row[], stride?: number): Shape | undefined {
  const usual = (measure: (tokens: readonly string[]) => number) =>
    median(full.map(({ tokens }) => measure(tokens)));
  const width = usual((tokens) => withoutPrefix(tokens[0]).length);
  const groups = usual((tokens) => leading(tokens, (token) => isGroup(token, width)));
  stride ??= groups * width / 2;
  const isPadded = width % 2 === 0 && groups > 0 && groups === Math.floor(2 * stride / width) &&
    !full.some(({ tokens }) => /^(0x)?0$/.test(tokens[0]));
  const count = isPadded ? Math.ceil(2 * stride / width) : usual((all) => leading(all, isNumber));
  if (!isPadded && !numbers.WORD_SIZES.includes(stride / count)) return undefined;
  const hasText = usual(({ length }) => length) > count;
  return { stride, count, width: isPadded ? width : 0, hasText };
}

/** The orders in which a text column shows the groups. Only letters and digits are shown alike. */
function ordersShown(groups: readonly string[], text: readonly string[], isWhole = true): string[] {
  const letters = (characters: string) => characters.replace(/[^A-Za-z\d]/g, "");
  const shown = letters(text.join(""));
  return (["bytes", "little"] as const).filter((order) => {
    const held = String.fromCharCode(...numbers.hexBytes(groups.map(withoutPrefix), order).bytes());
    // Older hexyl shows a zero byte as 0.
    return [held, held.replaceAll("\0", "0")].map(letters).some((one) =>
      isWhole ? shown === one : shown.startsWith(one) || one.startsWith(shown)
    );
  });
}

/** In a short row, the text column can look like more groups, so it has to match those before it. */
function groupsOf({ tokens, line }: Row, shape: Shape, isFull: boolean): readonly string[] {
  const { count, width, hasText } = shape;
  const whole = leading(tokens, (token) => width ? isGroup(token, width) : isNumber(token));
  const tail = withoutPrefix(tokens[whole] ?? "");
  const hasTail = tail.length < width && /^([\da-f]{2})+$/i.test(tail);
  const most = Math.min(count, whole + Number(hasTail));
  const [groups, rest] = [tokens.slice(0, most), tokens.slice(most)];
  const isRemark = most === count && !looksLikeData(rest.join(" "));
  if (hasText && width) {
    if (isFull && isRemark && ordersShown(groups, rest, false).length > 0) return groups;
    for (let n = most; n > 0; n--) {
      if (ordersShown(tokens.slice(0, n), tokens.slice(n)).length > 0) return tokens.slice(0, n);
    }
  } else if (hasText) {
    if (rest.join(" ").length <= shape.stride + 2 && (most === count || !isFull)) return groups;
  } else if (rest.length === 0 || isRemark && !isNumber(rest[0])) return groups;
  if (tokens.length === 0) return groups;
  const cause = most < count && rest.length > 0
    ? `${quote(rest[0])} is not a whole group of digits; is it mistyped, or split by a line wrap?`
    : "what follows its bytes is not their text; is it mistyped, or are two lines joined?";
  throw errorAt(line, cause);
}

function joined(rows: readonly Row[], at: readonly bigint[], shape: Shape, marked = 0): Reading[] {
  const { stride, count, width, hasText } = shape;
  const last = rows.findLastIndex(({ tokens }) => tokens.length > 0);
  const groups = rows.map((row, i) => groupsOf(row, shape, i < last && !(i === 0 && marked)));
  const sizes = groups.map((row) =>
    width ? row.map(withoutPrefix).join("").length / 2 : row.length * stride / count
  );
  // ::dump leaves the bytes before its mark blank when told to trim.
  const blank = sizes[0] === stride - marked && rows.length > 1 ? marked : 0;
  const all: Token[] = [];
  let [length, excess] = [blank, 0];
  for (const [i, { line, address, fold }] of rows.entries()) {
    if (fold === line) throw errorAt(line, "Cut short: it ends with a folded `*` line");
    const gap = Number(at[i] - at[0]) - length;
    if (fold && gap > 0 && gap % stride === 0 && sizes[i - 1] === stride) {
      if (length + gap > MAX_BUFFER_BYTES) throw numbers.tooLong();
      const before = all.slice(-count);
      for (let n = 0; n < gap; n += stride) all.push(...before);
    } else if (i > last && gap < 0 && -gap < stride / count) excess = -gap;
    else if (gap !== 0 || fold) {
      const cause = gap > 0 ? "missing, cut, wrapped or joined" : "repeated or out of order";
      const follows = `does not follow the ${length} bytes before it`;
      throw errorAt(line, `offset ${address} ${follows}; a line is ${cause}`);
    }
    all.push(...groups[i].map((text) => ({ text, line })));
    length += gap + sizes[i];
  }
  const padded = !width && all.find(({ text }) => /^0x0./i.test(text));
  if (padded) throw errorAt(padded.line, "its numbers do not fill the row; are the lines cut?");
  const texts = rows.map(({ tokens }, i) => tokens.slice(groups[i].length));
  const [shown] = (hasText && width > 2 ? groups : []).map((row, i) => ordersShown(row, texts[i]))
    .filter((orders) => orders.length === 1).flat() as numbers.WordOrder[];
  // od and hexdump close with an address, and their groups are numbers. xxd's pairs are bytes.
  const isClosed = last < rows.length - 1;
  const usual = rows[0].hasColon ? width === 4 && hasText && "bytes" : isClosed && "little";
  const readings = width > 0 && !/^0x/i.test(all[0].text)
    ? numbers.paddedReadings(all.map(({ text }) => text), shown ?? (usual || undefined))
    : numbers.numberReadings(all, stride / count);
  const how = [
    `${stride} bytes to a row after an address`,
    hasText && "beside a text column",
    rows.some(({ fold }) => fold) && "with folded rows filled in",
    marked && "from the marked column",
  ].filter(Boolean);
  // A row that is cut after its address looks like a closing one, unless the row before is short.
  const isWhole = at[0] === 0n && isClosed && sizes[last] < stride;
  // Some tools show the text in the order of the digits, so only the other order is proof.
  return readings.filter(({ order }) => shown !== "little" || order !== "bytes").map((one) => ({
    ...one,
    bytes: one.bytes.slice(0, one.bytes.length - excess).clip(marked - blank),
    how: [one.how, ...how].join(", "),
    proves: isWhole ? "length" : at[0] === BigInt(stride) ? undefined : "offsets",
  }));
}

/** Nothing if no column counts up. Throws if one does, but the rows do not join. */
export function readAddressed(lines: readonly Line[]): Reading[] | undefined {
  const tokenised = lines.map(({ text }) => tokensOf(text));
  let failure: InputError | undefined;
  for (let column = 0; column < MAX_COLUMN && !failure; column++) {
    const rows = rowsIn(lines, tokenised, column);
    const data = rows.filter(({ tokens }) => tokens.length > 0);
    if (data.length === 0) continue;
    const [{ line: start, address, hasColon, tokens: [group] }] = data;
    const used = new Set(rows.flatMap(({ line, fold }) => [line, fold]));
    const marked = rulerOffset(lines.findLast(({ number }) => number < start)?.text ?? "");
    // What a wrap takes off the end of a row may be a single digit.
    const stray = lines.find(({ number, text }, i) => {
      if (used.has(number) || number < start && rulerOffset(text, true) !== undefined) return false;
      const tokens = tokenised[i].slice(Math.min(column, tokenised[i].length - 1));
      const isBeside = used.has(number - 1) || used.has(number + 1) && tokens.length > 2;
      const count = tokens.filter((token) => isNumber(token.replace(/^x|[,}]$/, ""))).length;
      return looksLikeData(text) || isBeside && 2 * count > tokens.length;
    });
    // With one row, only its look tells an address from the first of its numbers.
    const isAddress = address.length >= 4 && address.length !== group.length &&
        (group.length === 2 || /^0+$/.test(address)) || hasColon && /^0$|..../.test(address);
    const isOd = rows.at(-1)!.address.length === 7 && !hasColon;
    for (const prefix of isOd ? ["0o", "0x", ""] : ["0x", "", "0o"]) {
      const pattern = prefix === "0x" ? /^/ : prefix ? /^[0-7]+$/ : /^\d+$/;
      if (!rows.every(({ address }) => pattern.test(address))) continue;
      const at = rows.map(({ address }) => BigInt(prefix + address));
      const steps = at.slice(1, data.length).map((next, i) => Number(next - at[i]))
        .filter((_, i) => !rows[i + 1].fold);
      const stride = median(steps);
      const counts = stride > 0 && stride <= MAX_ROW_LENGTH / 2 &&
        2 * steps.filter((step) => step === stride).length > steps.length;
      if (counts && (data.length - 1) * stride > MAX_BUFFER_BYTES) throw numbers.tooLong();
      const shape = counts
        ? shapeOf(data.slice(0, -1), stride)
        : steps.length === 0 && !stray && isAddress && shapeOf(data.slice(0, 1));
      if (!shape) continue;
      try {
        if (stray && stray.number < data.at(-1)!.line) throw strayError(stray);
        const readings = joined(rows, at, shape, marked);
        if (stray) throw strayError(stray);
        return readings;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        if (counts || rows.some(({ fold }) => fold)) failure ??= error;
      }
    }
  }
  if (failure) throw failure;
}
