// Just enough of C to find where a fault can be planted.

export interface Token {
  readonly text: string;
  readonly start: number;
  readonly end: number;
  readonly line: number;
  /** For a bracket, the index of its partner. */
  partner: number;
  /** The function or initialised variable that it is inside, if any. */
  owner: string | undefined;
  inFunction: boolean;
}

const TOKEN =
  /\/\*[^]*?\*\/|\/\/.*|^[ \t]*#(?:.*\\\r?\n)*.*|("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+|->|\+\+|--|<<=?|>>=?|&&|\|\||[-+*\/%&|^<>=!]=|\S)/gm;

export function isName(token: Token | undefined): boolean {
  return token !== undefined && /^[A-Za-z_]/.test(token.text);
}

/** The tokens outside comments and preprocessor lines. */
export function tokenise(source: string): Token[] {
  const tokens: Token[] = [];
  const open: number[] = [];
  let [line, counted] = [1, 0];
  for (const { 1: text, index: start } of source.matchAll(TOKEN)) {
    if (text === undefined) continue;
    for (; counted < start; counted++) if (source[counted] === "\n") line++;
    const index = tokens.length;
    tokens.push({
      text,
      start,
      end: start + text.length,
      line,
      partner: index,
      owner: undefined,
      inFunction: false,
    });
    if ("([{".includes(text)) open.push(index);
    else if (")]}".includes(text) && open.length > 0) {
      tokens[index].partner = open.pop()!;
      tokens[tokens[index].partner].partner = index;
    }
  }
  markOwners(tokens);
  return tokens;
}

function markOwners(tokens: Token[]): void {
  const nameBefore = (index: number): string => {
    const before = tokens[index - 1];
    if (before?.text === "]") return nameBefore(before.partner);
    // A pointer to a function has its name inside the first of two brackets.
    if (before?.text === ")") {
      return nameBefore(
        tokens[before.partner - 1]?.text === ")" ? before.partner - 1 : before.partner,
      );
    }
    return before?.text ?? "";
  };
  for (let i = 0; i < tokens.length; i = Math.max(i, tokens[i].partner) + 1) {
    const isBody = tokens[i].text === "{" && tokens[i - 1]?.text === ")";
    if (!isBody && tokens[i].text !== "=") continue;
    const end = isBody
      ? tokens[i].partner
      : tokens.findIndex((token, j) => j > i && token.text === ";");
    const owner = nameBefore(i);
    for (const token of tokens.slice(isBody ? i : i + 1, end)) {
      Object.assign(token, { owner, inFunction: isBody });
    }
  }
}

/** The ranges between the top-level `separators` of tokens `from` up to `to`. */
export function split(
  tokens: readonly Token[],
  from: number,
  to: number,
  separators: string[],
): [number, number][] {
  const ranges: [number, number][] = [];
  let start = from;
  for (let i = from; i < to; i = Math.max(i, tokens[i].partner) + 1) {
    if (!separators.includes(tokens[i].text)) continue;
    ranges.push([start, i]);
    start = i + 1;
  }
  return [...ranges, [start, to]];
}
