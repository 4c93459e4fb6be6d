// Bytes as people have them: raw, or pasted from whatever printed them. A reading stands only if it
// accounts for all the data, agrees with what the text says of itself, and is the only one that does.
// deno-lint-ignore-file no-control-regex
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { decodeText, InputError } from "../base/text.ts";
import { evidenceFor } from "../buffers/recognise.ts";
import { readAddressed } from "./addressed.ts";
import { errorAt, linesOf } from "./lines.ts";
import { readLiteral } from "./literals.ts";
import { type Reading, tooLong, type WordOrder } from "./numbers.ts";
import { readBase64, readPlain } from "./plain.ts";

export const MAX_DUMP_BYTES = 16 << 20;

const COLOUR = /\x1b\[[\d;:?]{0,32}[a-zA-Z]|\x1b\(B|\x1a$/g;
const CONTROL = /[\0-\x08\x0e-\x1a\x1c-\x1f]/;
/** What looks like a dump but has lost the bytes, and how many such lines it takes to tell. */
// deno-fmt-ignore
const NOT_BYTES: readonly [RegExp, number, string][] = [
  [/^[%$]?(?:[xyz]mm\d+|st\(?\d\)?|k\d|mxcsr|xcr0|xstate_bv|f?[cst]w|fctrl|fstat)\b[\s=:]/i, 3,
    "it lists registers by name. Dump the bytes, as mdb's ::dump or gdb's x does"],
  [/^(?:0x)?[\da-f]{4,16}:?\s+(?:(?:\\0\s*){4}|(?:nul\s){4}|\.{8})/, 3,
    "it shows characters, not numbers"],
  [/(?:^|\s)-?\d\.\d{4,}e[-+]\d/, 3, "it shows floating-point numbers, not bytes"],
  [/\.\.\. \d+ more (?:item|byte)/, 1, "Cut short: what printed it left some out"],
];
/** How each tool is known, and the command that gets raw bytes from it. */
const RAW_COMMANDS: readonly [RegExp, string][] = [
  [/\(lldb\)|^\(.{1,40}\]\) |^0x0\w+: /m, "lldb: memory read --force -b -o FILE -c SIZE ADDRESS"],
  [/\(gdb\)|\$\d+ = |<repeats|^0x\w+( <.{1,99}>)?:\t/m, "gdb: dump binary memory FILE START END"],
  [/<Buffer|Array(\(\d|Buffer)|more item|^\[\n.*, /m, 'Node: fs.writeFileSync("FILE", data)'],
  [/^>>> |\bb['"]|array\(|^\[\d+, /m, 'Python: open("FILE", "wb").write(bytes(data))'],
];

function choose(all: readonly Reading[], words: WordOrder | undefined): Reading {
  const asked = all.filter(({ order }) => !words || order === words);
  const readings = (asked.length > 0 ? asked : all).filter(({ bytes }, i, list) =>
    list.findIndex((other) => other.bytes.equals(bytes)) === i
  );
  if (readings.length === 1 && all.some((one) => one.order || one.isUsual)) return readings[0];
  const weights = readings.map(({ bytes }) => evidenceFor(bytes)[0]?.weight ?? 0);
  const most = Math.max(...weights);
  const best = readings.filter((_, i) => weights[i] === most);
  const chosen = best.length === 1 && most > 0 ? best[0] : best.find(({ isUsual }) => isUsual);
  if (chosen) return chosen;
  const names = best.map(({ how }) => how.split(",")[0]).join(" or ");
  const hint = best[0].order ? ". Say which with --words little or --words bytes" : "";
  throw new InputError(`It could be ${names}, and its content does not tell${hint}`);
}

/** The bytes that the input holds or spells out. `check` may refuse what was read from a text. */
export function readDump(
  input: Uint8Array,
  words?: WordOrder,
  check?: (reading: Reading) => void,
): Reading {
  if (input.length > MAX_DUMP_BYTES) {
    throw new InputError(`Larger than the limit of ${MAX_DUMP_BYTES >> 20} MiB`);
  }
  // A prompt may be in a legacy code page. The digits are the same in all of them.
  const text = (decodeText(input) ?? new TextDecoder("latin1").decode(input)).replace(COLOUR, "");
  // No buffer of FPU state is free of zeros.
  if (CONTROL.test(text)) {
    if (input.length > MAX_BUFFER_BYTES) throw tooLong();
    return { bytes: Span.over(input), how: "raw bytes" };
  }
  try {
    const lines = linesOf(text);
    for (const [pattern, least, cause] of NOT_BYTES) {
      const found = lines.filter(({ text }) => pattern.test(text));
      if (found.length >= least) throw errorAt(found[0].number, cause);
    }
    const all = readAddressed(lines) ?? readLiteral(lines) ?? readBase64(lines) ?? readPlain(lines);
    const reading = choose(all, words);
    check?.(reading);
    return reading;
  } catch (error) {
    if (!(error instanceof InputError) || text.trim() === "") throw error;
    const command = RAW_COMMANDS.find(([tool]) => tool.test(text.slice(0, 1 << 16)))?.[1];
    const remedy = command ? `the raw bytes, from ${command}` : "the file that was dumped";
    throw new InputError(`${error.message}\nInstead, give ${remedy}`);
  }
}
