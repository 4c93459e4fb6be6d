// Bytes as people have them: raw, or pasted from whatever printed them. The structure of a paste is
// worked out from the paste itself, and the content chooses among the readings that this leaves.
import { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { decodeText, InputError } from "../base/text.ts";
import { evidenceFor } from "../buffers/recognise.ts";
import { readAddressed } from "./addressed.ts";
import { linesOf, refuseRegisterListing } from "./lines.ts";
import { readBracketedList, readEscapedString } from "./literals.ts";
import { type Reading, tooLong, type WordOrder } from "./numbers.ts";
import { readBase64, readPlain } from "./plain.ts";

export const MAX_DUMP_BYTES = 16 << 20;

/** The text in the input, or undefined if it is raw. No buffer of FPU state is free of zeros. */
function textIn(input: Uint8Array): string | undefined {
  // A prompt may be in a legacy code page. The digits are the same in all of them.
  const text = (decodeText(input) ?? new TextDecoder("latin1").decode(input))
    // deno-lint-ignore no-control-regex
    .replace(/\x1b\[[\d;?]{0,32}[a-zA-Z]|\x1a$/g, "");
  // deno-lint-ignore no-control-regex
  return /[\x00-\x08\x0e-\x1f]/.test(text) ? undefined : text;
}

function choose(all: readonly Reading[], words: WordOrder | undefined): Reading {
  if (all.length === 0) {
    throw new InputError(
      "Its numbers do not fit the size that its addresses or its type give them",
    );
  }
  const asked = all.filter(({ order }) => !words || !order || order === words);
  const readings = (asked.length > 0 ? asked : all).filter(({ bytes }, i, list) =>
    list.findIndex((other) => other.bytes.equals(bytes)) === i
  );
  if (readings.length === 1 && all.some(({ order, isUsual }) => order || isUsual)) {
    return readings[0];
  }
  const weights = readings.map(({ bytes }) => evidenceFor(bytes)[0]?.weight ?? 0);
  const best = readings.filter((_, i) => weights[i] === Math.max(...weights));
  const chosen = best.length === 1 && Math.max(...weights) > 0
    ? best[0]
    : best.find(({ isUsual }) => isUsual);
  if (chosen) return chosen;
  const remedy = best.every(({ order }) => order)
    ? "Say which with --words little or --words bytes"
    : "Dump single bytes in hex instead";
  throw new InputError(
    `It could be ${
      best.map(({ how }) => how.split(",")[0]).join(" or ")
    }, and its content does not tell. ${remedy}`,
  );
}

/** The bytes that the input holds or spells out, and how they were found. */
export function readDump(input: Uint8Array, words?: WordOrder): Reading {
  if (input.length > MAX_DUMP_BYTES) {
    throw new InputError(`Larger than the limit of ${MAX_DUMP_BYTES >> 20} MiB`);
  }
  const text = textIn(input);
  if (text === undefined) {
    if (input.length > MAX_BUFFER_BYTES) throw tooLong();
    return { bytes: Span.over(input), how: "raw bytes" };
  }
  const lines = linesOf(text);
  refuseRegisterListing(lines);
  return choose(
    readAddressed(lines) ?? readEscapedString(lines) ?? readBracketedList(lines) ??
      readBase64(lines) ?? readPlain(lines),
    words,
  );
}
