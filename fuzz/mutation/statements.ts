// Finds statements and declarations among the tokens of a function.
import { isName, type Token } from "../kernel/tokens.ts";
import type { Spot } from "./operators.ts";

// deno-fmt-ignore
const KEYWORDS = ["if", "else", "for", "while", "do", "switch", "case", "default", "struct", "const", "static"];

function startsStatement({ tokens, i }: Spot): boolean {
  const before = tokens[i - 1];
  const afterHead = before.text === ")" &&
    ["if", "for", "while"].includes(tokens[before.partner - 1]?.text);
  return tokens[i].inFunction && (afterHead || [";", "{", "}", ":", "else"].includes(before.text));
}

function declares({ tokens, i, text }: Spot): boolean {
  return !["return", "goto", "else", "case", "do"].includes(text) && isName(tokens[i]) &&
    (isName(tokens[i + 1]) || tokens[i + 1].text === "*");
}

/** The next semicolon, unless it is in the head of a `for`. */
function semicolonFrom(tokens: readonly Token[], i: number): number | undefined {
  for (let j = i; j < tokens.length; j = Math.max(j, tokens[j].partner) + 1) {
    if (tokens[j].text === ";") return tokens[j + 1]?.text === ")" ? undefined : j;
    if (")}".includes(tokens[j].text)) return undefined;
  }
}

/** The semicolon of the simple statement that starts at the spot, if one does. */
export function statementEnd(spot: Spot): number | undefined {
  const isSimple = !declares(spot) && !KEYWORDS.includes(spot.text) && /^[\w*(]/.test(spot.text);
  return isSimple && startsStatement(spot) ? semicolonFrom(spot.tokens, spot.i) : undefined;
}

/** The semicolon of the declaration of a local that starts at the spot, if one does. */
export function declarationEnd(spot: Spot): number | undefined {
  const isLocal = declares(spot) && !["static", "extern"].includes(spot.text);
  return isLocal && startsStatement(spot) ? semicolonFrom(spot.tokens, spot.i) : undefined;
}
