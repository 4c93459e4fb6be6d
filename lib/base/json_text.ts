// Parsing JSON text within limits. A parsed `{}` takes forty times its three bytes, so the text is
// measured before any of it is parsed, and a long list is parsed an item at a time.
import { decodeText, InputError, messageOf, quote } from "./text.ts";

export const MAX_JSON_BYTES = 128 << 20;
const MAX_JSON_DEPTH = 32;
export const MAX_LIST_ITEMS = 100_000;
/** In one item of the long list, or in all the rest. */
const MAX_VALUES = 1_000_000;

/** Checks the limits, and returns where the top-level list under `key` opens, divides and closes. */
function measure(text: string, key?: string): number[] {
  const punctuation = /[[\]{}",]/g;
  const [commas, names, cuts]: [number[], string[], number[]] = [[], [], []];
  let [name, isInList, values, outside] = ["", false, 0, 0];
  while (punctuation.test(text)) {
    const at = punctuation.lastIndex - 1;
    const mark = text[at];
    if (mark === '"') {
      punctuation.lastIndex = endOfString(text, at);
      name = text.slice(at + 1, Math.min(punctuation.lastIndex - 1, at + 40));
      continue;
    }
    if (mark === "[" && commas.length === 1 && name === key && cuts.length === 0) {
      [isInList, outside] = [true, values];
    }
    if (mark === "[" || mark === "{") {
      names.push(name);
      if (commas.push(0) > MAX_JSON_DEPTH) {
        throw new InputError(`Nested more than ${MAX_JSON_DEPTH} levels deep`);
      }
    }
    if (isInList && commas.length === 2) {
      cuts.push(at);
      [isInList, values] = mark === "[" || mark === "," ? [true, 0] : [false, outside];
    }
    if (mark === "]" || mark === "}") {
      commas.pop();
      names.pop();
    } else if (mark === "," && ++commas[commas.length - 1] >= MAX_LIST_ITEMS) {
      throw new InputError(
        `${names.at(-1) || "A list"}: More than the limit of ${MAX_LIST_ITEMS} items`,
      );
    } else if (++values > MAX_VALUES) {
      throw new InputError(
        `line ${lineAt(text, at)}: More than the limit of ${MAX_VALUES} values in one item`,
      );
    }
  }
  return cuts;
}

function endOfString(text: string, opening: number): number {
  for (let at = opening; (at = text.indexOf('"', at + 1)) >= 0;) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return text.length;
}

function lineAt(text: string, index: number): number {
  let line = 1;
  for (let at = -1; (at = text.indexOf("\n", at + 1)) >= 0 && at < index;) line++;
  return line;
}

/** Blanks the fence around JSON that was pasted from Markdown, keeping its line numbers. */
function withoutFence(text: string): string {
  const [start, end] = [text.trimStart(), text.trimEnd()];
  return start.startsWith("```") && end.endsWith("```")
    ? end.slice(0, -3).replace(/```\w*/, "")
    : text;
}

/** What people write that JSON lacks. The runtime's own message gives no line for most of it. */
function commonSlip(text: string): string | undefined {
  const slips = /"|(\/[/*]|#)|(,\s*[\]}])|(0x[\da-f]+)|(NaN|Infinity|'|[\u201c\u201d])/gi;
  for (let match; (match = slips.exec(text));) {
    const [, comment, comma, number, other] = match;
    if (match[0] === '"') slips.lastIndex = endOfString(text, match.index);
    else {
      const slip = comment
        ? 'a comment; use a "comment" field'
        : comma
        ? "a comma with nothing after it"
        : number
        ? `${quote(number)} without its quotes`
        : quote(other);
      return `line ${lineAt(text, match.index)} has ${slip}`;
    }
  }
}

/** Each item of the top-level list under `long.key` is handed to `long.read`, and replaced by that. */
export function parseJson(
  input: string | Uint8Array,
  long?: { key: string; read(item: unknown, index: number): unknown; before(rest: unknown): void },
): unknown {
  if (input.length > MAX_JSON_BYTES) {
    throw new InputError(`Larger than the limit of ${MAX_JSON_BYTES >> 20} MiB`);
  }
  const decoded = typeof input === "string" ? input.replace(/^\ufeff/, "") : decodeText(input);
  if (decoded === undefined) {
    const lossy = new TextDecoder().decode(input as Uint8Array);
    throw new InputError(
      `line ${
        lineAt(lossy, lossy.indexOf("\ufffd"))
      } is not UTF-8 or UTF-16 text; save it as UTF-8`,
    );
  }
  const text = withoutFence(decoded);
  if (text.trim() === "") throw new InputError("Empty, where JSON was expected");
  const cuts = measure(text, long?.key);
  const parse = (piece: string): unknown => {
    try {
      return JSON.parse(piece);
    } catch (error) {
      const line = piece === text
        ? ""
        : `, in what starts on line ${lineAt(text, text.indexOf(piece.trimStart()))}`;
      throw new InputError(
        `Not valid JSON: ${commonSlip(text) ?? messageOf(error).replace(/\s+/g, " ") + line}`,
      );
    }
  };
  if (!long || cuts.length === 0) return parse(text);
  if (text[cuts.at(-1)!] !== "]") {
    throw new InputError(
      `Not valid JSON: ${
        commonSlip(text) ?? `the list of ${long.key} is not closed; is the file cut short?`
      }`,
    );
  }
  const rest = parse(text.slice(0, cuts[0] + 1) + text.slice(cuts.at(-1)!));
  long.before(rest);
  const isEmpty = cuts.length === 2 && text.slice(cuts[0] + 1, cuts[1]).trim() === "";
  const items = isEmpty
    ? []
    : cuts.slice(1).map((end, i) => long.read(parse(text.slice(cuts[i] + 1, end)), i));
  return { ...rest as object, [long.key]: items };
}
