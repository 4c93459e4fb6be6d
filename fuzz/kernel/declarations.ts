// Splits C into its declarations and finds their names. It knows no types, and checks nothing.

export interface Declaration {
  /** A record is a struct, union or enum with its body. A definition is of a function or variable. */
  readonly kind: "macro" | "enumerator" | "typedef" | "record" | "extern" | "definition";
  /** A record's includes its keyword, as in `struct pcb`. */
  readonly names: readonly string[];
  /** A macro's is what follows #define. */
  readonly text: string;
  /** The header, or nothing if it is not the checkout's. */
  readonly file: string;
  readonly line: number;
  /** The last line of its statement, plus a fraction that orders the declarations of one line. */
  readonly end: number;
}

export interface Member {
  /** Those of an anonymous struct or union count. */
  readonly names: readonly string[];
  readonly text: string;
  /** From the record's first line. */
  readonly line: number;
  /** With no attributes, and nothing within brackets. */
  readonly outline: string;
}

const LITERAL = String.raw`"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])+'`;
const COMMENT_OR_LITERAL = new RegExp(String.raw`/\*[^]*?\*/|//.*|(${LITERAL})`, "g");
const PUNCTUATION = new RegExp(`[{};]|${LITERAL}`, "g");
const WORD = new RegExp(String.raw`${LITERAL}|\b((?:(?:struct|union|enum)\s+)?[A-Za-z_]\w*)`, "g");
/** Macros are not expanded, so those that stand for an attribute are known by their names. */
const ATTRIBUTE = new RegExp(
  String.raw`\b(?:__(?:attribute__|sun_attr__|\w*aligned|packed|\w*unused|nonstring|[A-Z_]+)|` +
    String.raw`_Alignas|alignas|_NOTE|[A-Z_]*(?:PACKED|ALIGN)[A-Z_]*)\b(?:\s*\(\s*\))?`,
  "g",
);
const RECORD = /\b(struct|union|enum)\s*(\w*)\s*\{[^}]*\}\s*/;

export function linesIn(text: string): number {
  let count = 0;
  for (let at = -1; (at = text.indexOf("\n", at + 1)) >= 0;) count++;
  return count;
}

/** The lines of a comment become continuation lines, so that each line keeps its number. */
export function withoutComments(text: string): string {
  return text.replaceAll("\r\n", "\n")
    .replace(COMMENT_OR_LITERAL, (all, literal) => literal ?? ` ${"\\\n".repeat(linesIn(all))}`);
}

/** The identifiers, each tag with its keyword, and the offset of each one's end. */
export function* identifiersIn(text: string): Generator<[name: string, end: number]> {
  for (const { 1: word, index } of text.matchAll(WORD)) {
    if (word) yield [word.replace(/\s+/, " "), index + word.length];
  }
}

export function namesIn(text: string): string[] {
  return Array.from(identifiersIn(text), ([name]) => name);
}

/** As long as the text, with blanks for attributes and for what brackets hold. */
function outlineOf(text: string): string {
  let [outline, depth] = ["", 0];
  for (const { 0: bracket, index } of text.matchAll(/[[\]{}()]/g)) {
    if ("[{(".includes(bracket)) {
      if (depth++ === 0) outline += text.slice(outline.length, index + 1);
    } else if (--depth === 0) outline = outline.padEnd(index);
  }
  return (outline + text.slice(outline.length)).replace(ATTRIBUTE, (all) => " ".repeat(all.length));
}

/** Each part between the outermost commas, as its text and its outline. */
function partsOf(text: string, outline = outlineOf(text)): [string, string][] {
  return Array.from(
    outline.matchAll(/[^,]+/g),
    ({ 0: part, index }) => [text.slice(index, index + part.length), part],
  );
}

function declaredBy(text: string, outline: string): string[] {
  return partsOf(text, outline).flatMap(([part, outlined], i) => {
    const isUnnamedBitField = i === 0 &&
      /^\s*(\w+|unsigned\s+(int|char|short|long))\s*:/.test(outlined);
    const declarator = outlined.replace(/[=:][^]*/, "");
    const bracket = declarator.indexOf("(");
    const pointer = bracket >= 0 && part.slice(bracket).match(/^\(\s*\*[\s*]*(?:const\b\s*)?(\w+)/);
    const name = pointer || declarator.match(/(\w+)\s*(?:[[(;]|$)/);
    return name && !isUnnamedBitField ? [name[1]] : [];
  });
}

/** Up to each semicolon outside braces, and to the end of each function. */
function* statementsOf(code: string): Generator<{ text: string; line: number }> {
  let [start, depth, line, isFunction] = [0, 0, 0, false];
  for (const { 0: mark, index } of code.matchAll(PUNCTUATION)) {
    if (mark === "{" && depth++ === 0) {
      isFunction = /\)\s*$/.test(outlineOf(code.slice(start, index)));
    }
    if (mark === "}") depth = Math.max(depth - 1, 0);
    if (depth > 0 || !(mark === ";" || mark === "}" && isFunction)) continue;
    const whole = code.slice(start, start = index + 1);
    const text = whole.trimStart();
    line += linesIn(whole);
    isFunction = false;
    yield { text, line: line - linesIn(text) };
  }
}

/**
 * Moves each enumerator to a declaration of its own, so that one can be taken without the others.
 * The enum keeps its values, and so its size, under other names.
 */
function withoutEnumerators(text: string, add: (name: string, text: string) => void): string {
  return text.replace(/(\benum\b[^{};]*\{)([^{}]*)\}/g, (_, head, body) => {
    let next: string | undefined = "0";
    const items = partsOf(body).map(([item]) => {
      const [, name, value = next] = item.match(/^\s*(\w+)\s*(?:=([^]*))?$/) ?? [];
      next = name && value && `${name} + 1`;
      if (!next) return item;
      add(name, `enum { ${name} = ${value} };`);
      return `hx_${name} = ${name}${"\n".repeat(linesIn(item))}`;
    });
    return `${head}${items.join(",")}}`;
  });
}

/** `code` has no comments or directives. A record is parted from a typedef that it stands in. */
export function declarationsIn(code: string, file: string): Declaration[] {
  const all: Declaration[] = [];
  for (let { text, line } of statementsOf(code)) {
    const end = line + 1 + linesIn(text);
    const add = (kind: Declaration["kind"], names: string[], text: string) =>
      all.push({ kind, names, text, file, line: line + 1, end: end + all.length / 1e6 });
    if (text.endsWith(";") && text.includes("enum")) {
      text = withoutEnumerators(text, (name, text) => add("enumerator", [name], text));
    }
    const outline = outlineOf(text);
    if (/^\s*(struct|union|enum)\s+\w+\s*;/.test(outline)) continue;
    const [names, record] = [declaredBy(text, outline), RECORD.exec(outline)];
    if (record) {
      const { 0: { length }, 1: keyword, 2: tag, index } = record;
      const [own, made] = [text.slice(index, index + length), tag ? "" : ` hx_${names[0]} `];
      const name = `${keyword} ${tag || made.trim()}`;
      add("record", [name], `${own.replace("{", `${made}{`)};`);
      text = `${text.slice(0, index)}${name} ${text.slice(index + length)}`;
    }
    const isDefined = /\bstatic\b|=|\}$/.test(outline);
    add(/\btypedef\b/.test(outline) ? "typedef" : isDefined ? "definition" : "extern", names, text);
  }
  return all;
}

/** The members of the first struct or union whose body is in `text`. */
export function membersOf(text: string): Member[] {
  const start = text.indexOf("{") + 1;
  const before = linesIn(text.slice(0, start));
  // Compilers let the last semicolon be left out.
  const body = text.slice(start, text.lastIndexOf("}")).trimEnd().replace(/[^;]$/, "$&;");
  return Array.from(statementsOf(body), ({ text, line }) => {
    const outline = outlineOf(text);
    const isAnonymous = /^\s*(struct|union)\s*\{\s*\}\s*;/.test(outline);
    const inner = isAnonymous ? membersOf(text) : [];
    return {
      names: isAnonymous ? inner.flatMap(({ names }) => names) : declaredBy(text, outline),
      text,
      line: before + line,
      outline,
    };
  });
}
