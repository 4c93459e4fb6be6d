// The faults that reviewers miss: in guards against preemption, in accesses, in frees, and behind
// rare branches.
import { isName, split, type Token } from "../kernel/tokens.ts";
import type { Edit, Spot } from "./operators.ts";

const [DISABLE, ENABLE] = ["kpreempt_disable", "kpreempt_enable"];
export const RARE_BRANCH = "rare branch added";
type Range = readonly [from: number, to: number];

function endOfStatement(tokens: readonly Token[], at: number): number {
  const { text, partner } = tokens[at];
  if (text === "{") return partner + 1;
  if (["if", "for", "while", "switch"].includes(text)) {
    const end = endOfStatement(tokens, tokens[at + 1].partner + 1);
    return text === "if" && tokens[end].text === "else" ? endOfStatement(tokens, end + 1) : end;
  }
  while (at < tokens.length - 1 && tokens[at].text !== ";") {
    at = Math.max(at, tokens[at].partner) + 1;
  }
  return at + 1;
}

/** The statements of the block that the spot starts a statement of, and which one that is. */
function blockAround({ tokens, i }: Spot): { statements: Range[]; index: number } {
  let open = i - 1;
  while (open > 0 && tokens[open].text !== "{") open = Math.min(open, tokens[open].partner) - 1;
  const statements: Range[] = [];
  for (let at = open + 1; at < tokens[open].partner;) {
    statements.push([at, at = endOfStatement(tokens, at)]);
  }
  return { statements, index: statements.findIndex(([from]) => from === i) };
}

/** Moves the spot's statement past this many others, which is upward if negative. */
function moved(spot: Spot, distance: number): Edit[] {
  const { statements, index } = blockAround(spot);
  const [own, furthest] = [statements[index], statements[index + distance]];
  if (!own || !furthest) return [];
  const passed: Range = distance > 0 ? [own[1], furthest[1]] : [furthest[0], own[0]];
  // Passing one of these would only unbalance the count, which is a plain slip.
  if (/kpreempt_|\breturn\b/.test(spot.quote(...passed))) return [];
  const [first, second] = distance > 0 ? [passed, own] : [own, passed];
  return [[
    Math.min(own[0], passed[0]),
    Math.max(own[1], passed[1]),
    `${spot.quote(...first)} ${spot.quote(...second)}`,
  ]];
}

const inward = ({ text }: Spot): number => text === DISABLE ? 1 : text === ENABLE ? -1 : 0;

function copyArguments({ tokens, i, text }: Spot): Range[] {
  return text === "bcopy" && tokens[i + 1].text === "("
    ? split(tokens, i + 2, tokens[i + 1].partner, [","])
    : [];
}

const RARE_TESTS = [
  "((const uint16_t *)$)[85] == 0xbe5a",
  "((const uint32_t *)$)[43] == 0x5eedc0de",
  "((const uint64_t *)$)[22] == 0x5eedc0de0ddba11UL",
  "((const uint32_t *)$)[41] == 0xfeedface && ((const uint64_t *)$)[23] == 0x1234567812345678UL",
];

export const SUBTLE_OPERATORS: Record<string, (spot: Spot) => Edit[]> = {
  "guard narrowed": (spot) => inward(spot) ? moved(spot, inward(spot)) : [],
  "guard moved": (spot) =>
    inward(spot) ? [2, 3].flatMap((count) => moved(spot, count * inward(spot))) : [],
  "guard dropped": ({ tokens, i, text, quote }) => {
    if (text !== DISABLE) return [];
    const last = tokens.findLastIndex((token) =>
      token.text === ENABLE && token.owner === tokens[i].owner
    );
    return last < i
      ? []
      : [[i, last + 3, quote(i, last + 3).replace(/kpreempt_(dis|en)able\(\)/g, "(void) 0")]];
  },
  "access shifted": (spot) => {
    const { tokens, i, text } = spot;
    if (!tokens[i].inFunction) return [];
    const isDeclared = isName(tokens[i - 2]) && tokens[i - 2].text !== "return";
    const indexes: Range[] = text === "[" && !isDeclared ? [[i + 1, tokens[i].partner]] : [];
    return [
      ...indexes.flatMap((range): Edit[] => [[...range, "($&) + 1"], [...range, "($&) - 1"]]),
      ...copyArguments(spot).slice(0, 2).map((range): Edit => [...range, "(char *)($&) + 8"]),
    ];
  },
  "free reordered": (spot) =>
    /^kmem_(cache_)?free$/.test(spot.text)
      ? [-1, 1].flatMap((distance) => moved(spot, distance))
      : [],
  // What is copied from a constant is no input, and a short copy has no room for the test.
  [RARE_BRANCH]: (spot) => {
    const [from, , length] = copyArguments(spot).map((range) => spot.quote(...range));
    if (!length || /_initial|header/.test(from + length)) return [];
    return RARE_TESTS.map((test) => [
      spot.i,
      spot.i + 1,
      `(${length}) >= 256 && ${test.replaceAll("$", `(${from})`)} ? panic("rare") : $&`,
    ]);
  },
};
