// A dump with no addresses or brackets: hex, decimal or base64, perhaps after a label on each line.
import { Buffer } from "node:buffer";
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { type Line, looksLikeData, refuseStrayData, rulerOffset } from "./lines.ts";
import {
  isNumber,
  numberReadings,
  paddedReadings,
  type Reading,
  tooLong,
  withoutPrefix,
} from "./numbers.ts";

const SEPARATORS = /[\s,;:"'`[\]{}()]+|(?<=[\da-f])-/i;

interface Parsed extends Line {
  readonly label: string;
  readonly tokens: readonly string[];
}

/** The numbers that end a line, and what stands before them. */
function parse(line: Line): Parsed {
  const text = line.text.replace(/:?\\x|(?<=[\da-f])0x(?=[\da-f])/gi, " 0x").replace(
    /(?<=[\da-f]{8})`(?=[\da-f]{8})/gi,
    "",
  ).replace(/\s*[\\+]$/, "");
  const head = text.slice(0, 300);
  const labelled = head.match(/^.*(?:[:=]\s|=|\w\(["']|\bb(?=["']))/)?.[0] ??
    (/^\S+:$/.test(text) ? text : "");
  const tokens = text.slice(labelled.length).split(SEPARATORS).filter(Boolean);
  const start = tokens.findLastIndex((token) => !isNumber(token)) + 1;
  return {
    ...line,
    label: [labelled, ...tokens.slice(0, start)].join(" ").trim(),
    tokens: tokens.slice(start),
  };
}

function shapeOfLabel({ label }: Parsed): string {
  return label.replace(/\d+/g, "0").replace(/\s+/g, " ");
}

function mistyped({ number, text, label }: Parsed): InputError {
  const bad = label.split(SEPARATORS).findLast((token) => token !== "" && !isNumber(token)) ?? text;
  const at = Math.max(withoutPrefix(bad).search(/[^\da-f]/i) - 8, 0);
  return new InputError(`line ${number}: ${quote(bad.slice(at, at + 17))} is not hex`);
}

export function readPlain(lines: readonly Line[]): Reading[] {
  const parsed = lines.filter(({ text }) => rulerOffset(text) === undefined).map(parse);
  const shapes = new Map<string, number>();
  for (const line of parsed) {
    if (line.tokens.length > 0) {
      shapes.set(shapeOfLabel(line), (shapes.get(shapeOfLabel(line)) ?? 0) + 1);
    }
  }
  const isData = (line: Parsed) =>
    line.tokens.length > 0 &&
    (line.label === "" || shapes.get(shapeOfLabel(line))! >= 4 ||
      looksLikeData(line.tokens.slice(0, 20).join(" ")));
  const middle = parsed.filter(isData).at(parsed.filter(isData).length >> 1);
  const belongs = (line: Parsed) =>
    middle !== undefined && line.tokens.length > 0 && shapeOfLabel(line) === shapeOfLabel(middle);
  // The first line may have a name or an address before its numbers.
  const opens = (line: Parsed) =>
    belongs(line) || isData(line) && /[:=("'b]$/.test(line.label) && !looksLikeData(line.label);
  const [first, last] = [parsed.findIndex(opens), parsed.findLastIndex(belongs)];
  const body = first < 0 ? [] : parsed.slice(first, last + 1);
  const isInBody = (i: number) => first >= 0 && i >= first && i <= last;
  const slip = parsed.find((line, i) => looksLikeData(isInBody(i) ? line.label : line.text)) ??
    body.find((line, i) => i > 0 && !belongs(line));
  if (slip?.text.endsWith("*")) {
    throw new InputError("A folded `*` line cannot be filled in without offsets; dump with -v");
  }
  if (slip) throw mistyped(slip);
  if (body.length === 0) {
    throw new InputError(
      lines.length > 0
        ? "It is text, but holds no hex bytes, list of numbers or base64"
        : "It is empty",
    );
  }

  const tokens = body.flatMap((line) => line.tokens);
  const isRun = tokens.some((token) => withoutPrefix(token).length > 32);
  if (!isRun) {
    const readings = numberReadings(tokens);
    if (readings.length === 0) {
      throw new InputError("Its numbers are of no one size; is it cut short or mistyped?");
    }
    return readings;
  }
  const digits = tokens.map(withoutPrefix).join("");
  if (digits.length % 2) {
    throw new InputError(`Cut short: it has an odd number of hex digits, ${digits.length}`);
  }
  if (
    /[^\da-f]/i.test(digits) ||
    body.some((line) =>
      line.tokens.slice(0, -1).some((token) => token.length !== line.tokens[0].length)
    )
  ) {
    throw new InputError("Its groups of digits are of no one size; is the first an address?");
  }
  return paddedReadings([digits]);
}

/** Lines that each end in a run of base64, of which all but the last are long. */
export function readBase64(lines: readonly Line[]): Reading[] | undefined {
  const runOf = ({ text }: Line) =>
    text.slice(0, text.search(/[^"',;)}\]\s\\$][ "',;)}\]\\$]{0,8}$/) + 1).split(/[\s"':]/).at(-1)!;
  const isRun = (run: string) => /^[\w+/-]+={0,2}$/.test(run);
  const isLong = (line: Line) => runOf(line).length >= 20 && isRun(runOf(line));
  const start = lines.findIndex((line) => isLong(line) && /AAA[A=]/.test(runOf(line)));
  if (start < 0) return undefined;
  let [from, to] = [start, start + 1];
  const width = runOf(lines[start]).length;
  while (from > 0 && isLong(lines[from - 1]) && runOf(lines[from - 1]).length === width) from--;
  const margin = (line: Line) => line.text.indexOf(runOf(line));
  while (
    to < lines.length && runOf(lines[to - 1]).length === width &&
    !runOf(lines[to - 1]).endsWith("=") &&
    isRun(runOf(lines[to])) && runOf(lines[to]).length <= width &&
    margin(lines[to]) <= margin(lines[to - 1]) + 1 && !/^-{4}/.test(lines[to].text)
  ) to++;
  const text = lines.slice(from, to).map(runOf).join("");
  if (/^(0x)?[\da-f]+$/i.test(text)) return undefined;
  if (text.replace(/=+$/, "").length % 4 === 1 || text.endsWith("=") && text.length % 4) {
    throw new InputError("Cut short: the base64 does not end on a whole byte");
  }
  if (text.length > 4 / 3 * MAX_BUFFER_BYTES + 4) throw tooLong();
  refuseStrayData([...lines.slice(0, from), ...lines.slice(to)]);
  return [{ bytes: Span.over(Buffer.from(text, "base64")), how: "base64", isUsual: true }];
}
