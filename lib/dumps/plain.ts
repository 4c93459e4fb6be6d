// A dump with no addresses or brackets: hex, decimal or base64, perhaps after a label on each line.
import { Buffer } from "node:buffer";
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError, quote } from "../base/text.ts";
import { errorAt, type Line, looksLikeData, rulerOffset, strayError } from "./lines.ts";
import { isNumber, numberReadings, paddedReadings, tooLong, withoutPrefix } from "./numbers.ts";
import type { Reading } from "./numbers.ts";

const SEPARATORS = /[\s,;:"'`[\]{}()┊]+|(?<=[\da-f])-/i;
const LABEL = /^.*(?:[:=]\s|=|\w\(["']|(?<![\w"'])b(?=["']))|^\S{1,99}:$/;

interface Parsed extends Line {
  /** What stands before the numbers that end the line. */
  readonly label: string;
  /** The same, whatever its digits. */
  readonly kind: string;
  readonly tokens: readonly string[];
}

function parse(line: Line): Parsed {
  const text = line.text.replace(/^│([^│]*)│.*/, "$1").replace(/[\\+]$/, "")
    .replace(/:?\\x|(?<=[\da-f])0x(?=[\da-f])/gi, " 0x").replace(/(?<=\w{8})`(?=\w{8})/g, "");
  const labelled = text.slice(0, 300).match(LABEL)?.[0];
  const all = text.slice(labelled?.length).split(SEPARATORS).filter(Boolean);
  const start = all.findLastIndex((token) => !isNumber(token)) + 1;
  const label = [labelled, ...all.slice(0, start)].join(" ").trim();
  const kind = label.replace(/\d+/g, "0").replace(/\s+/g, " ");
  return { ...line, label, kind, tokens: all.slice(start) };
}

function mistyped({ number, text, label }: Parsed): InputError {
  const bad = label.split(SEPARATORS).findLast((token) => token !== "" && !isNumber(token)) ?? text;
  if (bad === "*") return errorAt(number, "a folded `*` line cannot be filled in without offsets");
  const at = Math.max(withoutPrefix(bad).search(/[^\da-f]/i) - 8, 0);
  return errorAt(number, `${quote(bad.slice(at, at + 17))} is not hex`);
}

export function readPlain(lines: readonly Line[]): Reading[] {
  const top = lines.findIndex(({ text }) => looksLikeData(text));
  const isRuler = ({ text }: Line, i: number) => i < top && rulerOffset(text) !== undefined;
  const parsed = lines.filter((line, i) => !isRuler(line, i)).map(parse);
  const seen = new Map<string, number>();
  for (const { kind, tokens } of parsed) if (tokens[0]) seen.set(kind, (seen.get(kind) ?? 0) + 1);
  const isData = ({ kind, tokens }: Parsed) =>
    tokens.length > 0 &&
    (kind === "" || seen.get(kind)! >= 4 || looksLikeData(tokens.slice(0, 20).join(" ")));
  const data = parsed.filter(isData);
  const belongs = ({ kind, tokens }: Parsed) => tokens[0] && kind === data[data.length >> 1]?.kind;
  // The first line may have a name or an address before its numbers.
  const opens = (line: Parsed) =>
    belongs(line) || isData(line) && /[:=("'b]$/.test(line.label) && !looksLikeData(line.label);
  const [first, last] = [parsed.findIndex(opens), parsed.findLastIndex(belongs)];
  const body = first < 0 ? [] : parsed.slice(first, last + 1);
  const isRepeated = ({ kind }: Parsed) => kind === "" || seen.get(kind)! > 1;
  const slip = parsed.find((line, i) =>
    i >= first && i <= last
      ? looksLikeData(line.label) || i > first && !(belongs(line) && isRepeated(line))
      : looksLikeData(line.text) || line.label === "*"
  );
  if (slip) throw mistyped(slip);
  if (lines.length === 0) throw new InputError("It is empty");
  if (!body[0]) throw new InputError("It is text, but holds no hex bytes, numbers or base64");

  const isUnopened = /\]\)?$/.test(body.at(-1)!.text) || /^\]/.test(parsed[last + 1]?.text ?? "");
  if (isUnopened && !lines.some(({ text }) => /\[\s*(?:$|["'\d-]|[\da-f]{2}\b)/i.test(text))) {
    throw errorAt(body[0].number, "Cut short: the start of its list is missing");
  }
  const tokens = body.flatMap((one) => one.tokens.map((text) => ({ text, line: one.number })));
  if (tokens.some(({ text }) => withoutPrefix(text).length > 32)) {
    const ragged = body.find(({ tokens }) =>
      tokens.slice(0, -1).some(({ length }) => length !== tokens[0].length)
    );
    const digits = tokens.map(({ text }) => withoutPrefix(text)).join("");
    if (ragged || digits.includes("-")) throw strayError(ragged ?? body[0]);
    if (digits.length % 2 === 0) return paddedReadings([digits]);
    throw errorAt(body.at(-1)!.number, "Cut short: it ends on an odd number of hex digits");
  }
  // Lines of one width, with more numbers on some than on others, were wrapped at that width.
  const full = body.slice(0, -1);
  const isWrapped = full.length > 2 && full.every(({ width }) => width === full[0].width) &&
    full.some(({ tokens }) => tokens.length !== full[0].tokens.length);
  const widest = full.reduce((most, { text }) => Math.max(most, text.length), 0);
  const split = full.find(({ text }, i) =>
    isWrapped && Math.min(text.length, body[i + 1].text.length) === widest && /\w$/.test(text) &&
    /^\w/.test(body[i + 1].text)
  );
  if (split) throw errorAt(split.number, "a number is split by a line wrap");
  return numberReadings(tokens);
}

/** Lines that each end in a run of base64, of which all but the last are of one length. */
export function readBase64(lines: readonly Line[]): Reading[] | undefined {
  const runs = lines.map(({ text }) =>
    text.replace(/\\n/g, "").replace(/[ "',;)}\]\\$]{1,8}$/, "").split(/[\s"':]/).at(-1)!
  );
  const isRun = (i: number) => /^(?!----)[\w+/-]+={0,2}$/.test(runs[i] ?? "");
  let from = runs.findIndex((run, i) => run.length >= 20 && /AAA[A=]/.test(run) && isRun(i));
  if (from < 0) return undefined;
  let to = from + 1;
  const { length } = runs[from];
  const margin = (i: number) => lines[i].text.indexOf(runs[i]);
  while (isRun(from - 1) && runs[from - 1].length === length) from--;
  while (
    runs[to - 1].length === length && !runs[to - 1].endsWith("=") && isRun(to) &&
    runs[to].length <= length && margin(to) <= margin(to - 1) + 1 &&
    (lines[to].number === lines[to - 1].number + 1 || runs[to].length > 20)
  ) to++;
  const text = runs.slice(from, to).join("");
  if (/^(0x)?[\da-f]+$/i.test(text)) return undefined;
  const stray = lines.find((line, i) => (i < from || i >= to) && looksLikeData(line.text));
  if (stray) throw strayError(stray);
  if (text.replace(/=?=$/, "").length % 4 === 1 || text.endsWith("=") && text.length % 4) {
    throw errorAt(lines[to - 1].number, "Cut short: the base64 does not end on a whole byte");
  }
  if (text.length > 4 / 3 * MAX_BUFFER_BYTES + 4) throw tooLong();
  return [{ bytes: Span.over(Buffer.from(text, "base64")), how: "base64", isUsual: true }];
}
