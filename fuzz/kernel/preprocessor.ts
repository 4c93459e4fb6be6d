// Follows #include and #if through a checkout, and lists what is declared. Macros are not expanded.
import { type Declaration, declarationsIn, linesIn, withoutComments } from "./declarations.ts";

/** A directive, or the code between two. */
interface Piece {
  readonly directive?: string;
  readonly text: string;
  readonly line: number;
  /** For a #define. */
  readonly macro?: Declaration;
}

export interface Reading {
  /** What the headers declare, by name. */
  readonly theirs: ReadonlyMap<string, Declaration>;
  /** What is declared by the files that the compiler will see for itself. */
  readonly own: ReadonlyMap<string, Declaration>;
  /** What a false condition left out, and where that condition is. */
  readonly skipped: readonly { readonly text: string; readonly under: string }[];
  /** Whatever is taken compiles in this order, since the whole does. What no header gave is first. */
  orderOf(declaration: Declaration): number;
  /** The `#pragma pack` lines that come before it in its header. */
  packingOf(declaration: Declaration): string;
}

// deno-fmt-ignore
const OPERATORS: Record<string, [precedence: number, apply: (a: number, b: number) => number | boolean]> = {
  "||": [1, (a, b) => a || b], "&&": [2, (a, b) => a && b],
  "|": [3, (a, b) => a | b], "^": [4, (a, b) => a ^ b], "&": [5, (a, b) => a & b],
  "==": [6, (a, b) => a === b], "!=": [6, (a, b) => a !== b],
  "<": [7, (a, b) => a < b], ">": [7, (a, b) => a > b], "<=": [7, (a, b) => a <= b], ">=": [7, (a, b) => a >= b],
  "<<": [8, (a, b) => a * 2 ** b], ">>": [8, (a, b) => Math.floor(a / 2 ** b)],
  "+": [9, (a, b) => a + b], "-": [9, (a, b) => a - b],
  "*": [10, (a, b) => a * b], "/": [10, (a, b) => Math.trunc(a / b)], "%": [10, (a, b) => a % b],
};
const UNARY: Record<string, (a: number) => number> = {
  "!": (a) => Number(!a),
  "-": (a) => -a,
  "~": (a) => ~a,
};

/** The condition of an #if. As in C, a name that is not a macro counts as 0. */
function isTrue(condition: string, bodyOf: (name: string) => string | undefined): boolean {
  const expand = (text: string, within: readonly string[]): string[] =>
    (text.replace(
      /\bdefined\s*(?:\(\s*(\w+)\s*\)|(\w+))/g,
      (_, a, b) => bodyOf(a ?? b) === undefined ? " 0 " : " 1 ",
    ).match(/\w+|&&|\|\||<<|>>|[<>=!]=|\S/g) ?? []).flatMap((token) => {
      const body = within.includes(token) ? undefined : bodyOf(token);
      return body === undefined ? [token] : expand(body, [...within, token]);
    });
  const tokens = expand(condition, []);
  const operand = (): number => {
    const token = tokens.shift() ?? "0";
    if (Object.hasOwn(UNARY, token)) return UNARY[token](operand());
    if (token !== "(") return parseInt(token, /^0\d/.test(token) ? 8 : undefined) || 0;
    const value = expression(1);
    tokens.shift();
    return value;
  };
  const expression = (least: number): number => {
    let value = operand();
    while (Object.hasOwn(OPERATORS, tokens[0] ?? "") && OPERATORS[tokens[0]!][0] >= least) {
      const [precedence, apply] = OPERATORS[tokens.shift()!];
      value = Number(apply(value, expression(precedence + 1)));
    }
    if (least > 1 || tokens[0] !== "?") return value;
    const [ifTrue, ifFalse] = [0, 1].map(() => (tokens.shift(), expression(1)));
    return value ? ifTrue : ifFalse;
  };
  return expression(1) !== 0;
}

function piecesOf(code: string, file: string): Piece[] {
  const parts = code.split(/^[ \t]*#[ \t]*(\w*)[ \t]*((?:.*\\\n)*.*)/m);
  const pieces: Piece[] = [];
  for (let [i, line] = [0, 1]; i < parts.length; i += 3) {
    if (/[^\s\\]/.test(parts[i])) pieces.push({ text: parts[i].replaceAll("\\\n", "\n"), line });
    line += linesIn(parts[i]);
    const directive = parts[i + 1];
    if (!directive) continue;
    const text = parts[i + 2].replaceAll("\\\n", " ").trim();
    const macro: Declaration | undefined = directive === "define"
      ? { kind: "macro", names: [text.match(/^\w*/)![0]], text, file, line, end: line }
      : undefined;
    pieces.push({ directive, text, line, macro });
    line += linesIn(parts[i + 2]);
  }
  return pieces;
}

export function includesOf(text: string): string[] {
  return [...text.matchAll(/^[ \t]*#\s*include\s*<((?:[\w-]+\/)*[\w-]+\.h)>/gm)].map(([, name]) =>
    name
  );
}

/** Reads each header once, however many times it is run. */
export class Preprocessor {
  /** The headers that were found, without their comments. */
  readonly headers: Map<string, string> = new Map();
  readonly #pieces = new Map<string, Piece[]>();
  readonly #parsed = new Map<string, Declaration[]>();

  /** `find` gives the text of a header such as `sys/fp.h`, if the checkout has it. */
  constructor(private readonly find: (name: string) => string | undefined) {}

  #header(name: string): Piece[] {
    if (!this.#pieces.has(name)) {
      const text = this.find(name);
      if (text !== undefined) this.headers.set(name, withoutComments(text));
      this.#pieces.set(name, piecesOf(this.headers.get(name) ?? "", name));
    }
    return this.#pieces.get(name)!;
  }

  /** `sources` have no comments. What they declare hides a header's declaration of the same name. */
  run(sources: readonly string[]): Reading {
    const [theirs, own] = [new Map<string, Declaration>(), new Map<string, Declaration>()];
    const [skipped, included] = [[] as Reading["skipped"][number][], new Set<string>()];
    /** The parts of each file between its #include lines, and its pragmas, as they were read. */
    const [stretches, packs]: { file: string; line: number; text?: string }[][] = [[], []];
    const bodyOf = (name: string) => {
      const one = own.get(name) ?? theirs.get(name);
      return one?.kind === "macro" ? one.text.slice(name.length) : undefined;
    };

    const read = (pieces: readonly Piece[], file: string, into: Map<string, Declaration>) => {
      const branches: { isActive: boolean; wasTaken: boolean; under: string }[] = [];
      let [code, lines, inactive] = ["", 1, undefined as typeof branches[number] | undefined];
      const declare = (line: number) => {
        stretches.push({ file, line });
        for (
          const one of this.#parsed.getOrInsertComputed(
            file + code,
            () => declarationsIn(code, file),
          )
        ) {
          for (const name of one.names) {
            if (one.kind !== "extern" || !into.has(name)) into.set(name, one);
          }
        }
        [code, lines] = ["", 1];
      };
      for (const { directive = "", text, line, macro } of pieces) {
        if (/^(if|el|endif)/.test(directive)) {
          const branch = directive[0] === "i"
            ? {
              isActive: false,
              wasTaken: !!inactive,
              under: `#${directive} ${text} at ${file}:${line}`,
            }
            : branches.pop();
          if (branch && directive !== "endif") {
            const condition =
              { ifdef: `defined ${text}`, ifndef: `!defined ${text}`, else: "1" }[directive] ??
                text;
            branch.isActive = !branch.wasTaken && isTrue(condition, bodyOf);
            branch.wasTaken ||= branch.isActive;
            branches.push(branch);
          }
          inactive = branches.find(({ isActive }) => !isActive);
        } else if (inactive) {
          if (file) skipped.push({ text, under: inactive.under });
        } else if (macro) into.set(macro.names[0], macro);
        else if (!directive) {
          code += "\n".repeat(line - lines) + text;
          lines = line + linesIn(text);
        } else if (directive === "undef") {
          if (into.get(text)?.kind === "macro") into.delete(text);
        } else if (directive === "pragma" && text.startsWith("pack")) {
          packs.push({ file, line, text });
        } else if (directive === "include") {
          const [name] = includesOf(`#include ${text}`);
          if (!name || included.has(name)) continue;
          included.add(name);
          declare(line);
          read(this.#header(name), name, theirs);
        }
      }
      declare(Infinity);
    };
    for (const source of sources) read(piecesOf(source, ""), "", own);
    return {
      theirs,
      own,
      skipped,
      orderOf: ({ file, end }) =>
        file ? stretches.findIndex((one) => one.file === file && one.line > end) * 1e6 + end : -1,
      packingOf: ({ file, line }) =>
        packs.filter((one) => file && one.file === file && one.line < line)
          .map(({ text }) => `#pragma ${text}\n`).join(""),
    };
  }
}
