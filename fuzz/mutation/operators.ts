// The faults that can be planted. Each operator is general: none knows anything of fpu.c.
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import type { Random } from "../generate/random.ts";
import { isName, split, type Token, tokenise } from "../kernel/tokens.ts";
import { CONTRACT_OPERATORS } from "./contract.ts";
import { statementEnd } from "./statements.ts";
import { SUBTLE_OPERATORS } from "./subtle.ts";

export interface Mutant {
  /** The function or variable that it changes. */
  readonly owner: string;
  readonly line: number;
  readonly operator: string;
  readonly before: string;
  readonly after: string;
  readonly start: number;
  readonly end: number;
}

/** Tokens `from` up to `to` become `text`, in which `$&` is what they were. */
export type Edit = readonly [from: number, to: number, text: string];

export interface Spot {
  readonly tokens: readonly Token[];
  readonly i: number;
  readonly text: string;
  /** The source of tokens `from` up to `to`. */
  quote(from: number, to: number): string;
  /** The most similar other name of the same sort in the file. */
  sibling(): string | undefined;
}

const replace = ({ i }: Spot, texts: readonly (string | undefined)[] = []): Edit[] =>
  texts.filter((text) => text !== undefined).map((text) => [i, i + 1, text]);
const lookup = (table: Record<string, string[]>) => (spot: Spot) =>
  Object.hasOwn(table, spot.text) ? replace(spot, table[spot.text]) : [];

const CONSTANT = /^_*[A-Z][A-Z\d]*_[A-Z\d_]+$/;
/** Which argument is the length. */
const COPIES = new Map([["bcopy", 2], ["bzero", 1], ["bcmp", 2], ["ddi_copyin", 2], [
  "copyfunc",
  2,
]]);

function followsValue({ tokens, i }: Spot): boolean {
  return /[\w)\]]$/.test(tokens[i - 1].text) && tokens[i - 1].text !== "return";
}

function isMember({ tokens, i }: Spot): boolean {
  return isName(tokens[i]) && [".", "->"].includes(tokens[i - 1].text);
}

function condition({ tokens, i, text }: Spot): [number, number] | undefined {
  return text === "if" ? [i + 2, tokens[i + 1].partner] : undefined;
}

/** The operands of `&&` and `||` in a condition or a returned value. */
function clauses(spot: Spot): [number, number][] {
  const { tokens, i, text } = spot;
  const range = text === "return" && tokens[i + 1].text === "("
    ? [i + 2, tokens[i + 1].partner]
    : condition(spot);
  const parts = range ? split(tokens, range[0], range[1], ["&&", "||"]) : [];
  return parts.length > 1 ? parts : [];
}

const OPERATORS: Record<string, (spot: Spot) => Edit[]> = {
  "comparison": lookup({
    "<": ["<="],
    "<=": ["<"],
    ">": [">="],
    ">=": [">"],
    "==": ["!="],
    "!=": ["=="],
  }),
  "bound by one": lookup({ "<": ["< -1 +"], "<=": ["<= 1 +"], ">": ["> 1 +"], ">=": [">= -1 +"] }),
  "logic": lookup({
    "&&": ["||"],
    "||": ["&&"],
    "true": ["false"],
    "false": ["true"],
    "~": [""],
    "!": [""],
  }),
  "arithmetic": (spot) =>
    followsValue(spot)
      ? lookup({
        "+": ["-"],
        "-": ["+"],
        "|": ["&"],
        "&": ["|"],
        "|=": ["="],
        "&=": ["|="],
        "+=": ["="],
        ">>": ["<<"],
      })(spot)
      : [],
  "constant": (spot) => {
    if (/^\d/.test(spot.text)) {
      return replace(spot, ["($& + 1)", Number(spot.text) > 0 ? "($& - 1)" : undefined]);
    }
    const isValue = CONSTANT.test(spot.text) && spot.tokens[spot.i + 1].text !== "(";
    return isValue ? replace(spot, [spot.sibling() ?? "($& + 1)"]) : [];
  },
  "errno": (spot) =>
    ERRNO_NUMBERS[spot.text] > 0
      ? replace(spot, [spot.text === "EINVAL" ? "EFAULT" : "EINVAL"])
      : [],
  "dropped statement": (spot) => {
    const end = statementEnd(spot);
    // A function that falls off its end has no behaviour to speak of.
    const isLastReturn = spot.text === "return" && end !== undefined &&
      !spot.tokens[end + 1].inFunction;
    return end === undefined || isLastReturn ? [] : [[spot.i, end, ""]];
  },
  "dropped condition": (spot) => {
    const range = condition(spot);
    const parts = clauses(spot).map(([from, to], n): Edit =>
      n === 0 ? [from, to + 1, ""] : [from - 1, to, ""]
    );
    return range ? [[...range, "1"], ...parts] : parts;
  },
  "narrowed integer": (spot) => {
    const { tokens, i, text } = spot;
    if (!tokens[i].inFunction) return [];
    if (/^(uint64_t|uintptr_t|size_t)$/.test(text)) return replace(spot, ["uint32_t"]);
    if (/^(uint32_t|uint_t)$/.test(text)) return replace(spot, ["uint16_t", "uint8_t"]);
    // A field where all its bits count: compared, though not as a pointer, or tested for strays.
    const [operator, operand] = [tokens[i + 1].text, tokens[i + 2]?.text];
    const compared = ["==", "!=", "<", ">"].includes(operator) && operand !== "NULL";
    if (!isMember(spot) || !(compared || operator === "&" && operand === "~")) return [];
    let from = i;
    while ([".", "->"].includes(tokens[from - 1].text) && isName(tokens[from - 2])) from -= 2;
    return ["uint32_t", "uint16_t"].map((type) => [from, i + 1, `(${type})$&`]);
  },
  "swapped field": (spot) => isMember(spot) ? replace(spot, [spot.sibling()]) : [],
  "copy length": ({ tokens, i, text }) => {
    if (!COPIES.has(text) || tokens[i + 1].text !== "(") return [];
    const length = split(tokens, i + 2, tokens[i + 1].partner, [","])[COPIES.get(text)!];
    return length ? [[...length, "($&) - 1"], [...length, "($&) + 1"]] : [];
  },
  ...SUBTLE_OPERATORS,
  ...CONTRACT_OPERATORS,
};

export const KINDS: readonly string[] = Object.keys(OPERATORS);

/** Of the names with the same first word, the one that shares the longest start with `name`. */
function siblingOf(name: string, names: readonly string[]): string | undefined {
  const shared = (other: string) => [...name].findIndex((char, i) => char !== other[i]) >>> 0;
  const stem = name.match(/^_*[^_]+_/)?.[0];
  return stem && names.filter((other) => other !== name && other.startsWith(stem))
    .sort((a, b) => Math.min(shared(b), name.length) - Math.min(shared(a), name.length))[0];
}

/** Every mutant, in the order of the source. Some will not compile, and some change no code. */
export function mutantsOf(source: string): Mutant[] {
  const tokens = tokenise(source);
  const names = [
    ...new Set(tokens.filter((token) => token.owner && isName(token)).map(({ text }) => text)),
  ];
  const mutants = new Map<string, Mutant>();
  for (let i = 1; i < tokens.length - 1; i++) {
    const { text, owner } = tokens[i];
    // A release kernel leaves assertions out.
    if (/^(CT)?ASSERT/.test(text)) i = tokens[i + 1].partner;
    else if (owner !== undefined) {
      const quote = (from: number, to: number) =>
        source.slice(tokens[from].start, tokens[to - 1].end);
      const spot = { tokens, i, text, quote, sibling: () => siblingOf(text, names) };
      for (const [operator, edits] of Object.entries(OPERATORS)) {
        for (const [from, to, replacement] of edits(spot)) {
          const [{ start, line }, { end }] = [tokens[from], tokens[to - 1]];
          const before = source.slice(start, end);
          const after = replacement.replace("$&", () => before);
          mutants.set(`${start} ${end} ${after}`, {
            owner,
            line,
            operator,
            before,
            after,
            start,
            end,
          });
        }
      }
    }
  }
  return [...mutants.values()];
}

export function applyMutant(
  source: string,
  { start, end, after }: Pick<Mutant, "start" | "end" | "after">,
): string {
  return source.slice(0, start) + after + source.slice(end);
}

/** Shuffled, and then one from each function in turn, so that any count is spread over them all. */
export function spread(mutants: readonly Mutant[], random: Random): Mutant[] {
  const taken = new Map<string, number>();
  const turnOf = ({ owner }: Mutant) => taken.set(owner, (taken.get(owner) ?? 0) + 1).get(owner)!;
  return mutants.map((mutant) => ({ mutant, order: random.bits() }))
    .sort((a, b) => a.order - b.order)
    .map(({ mutant }) => ({ mutant, turn: turnOf(mutant) }))
    .sort((a, b) => a.turn - b.turn).map(({ mutant }) => mutant);
}
