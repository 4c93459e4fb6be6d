// Marks the calls and variables in the compiler's assembly, so that an address names a line or a
// variable of fpu.c with no debugging tool. It reads GCC's and Clang's syntax, for x86-64 and
// AArch64, ELF and Mach-O.
import type { Label } from "./code_map.ts";
import { VARIABLE_GAP } from "./shim_interface.ts";

const CALL_INSTRUCTION = /^\s+(?:callq?|blr?)\s+(\S+)/;
const SYMBOL = /^([A-Za-z_][\w.$]*):/;
const SECTION = /^\s+\.(?:section\s+(.*)|(text|data|bss)\b)/;
const DATA =
  /^\s*(?:$|[#;]|\/\/|\.(?:[248]?byte|value|short|[hx]?word|long|quad|zero|space|ascii|asciz|string|base64)\b)/;
const ZEROS = /^(\s+\.(?:l?comm\s+|zerofill\s+\w+,\w+,))([A-Za-z_][\w.$]*),\s*(\d+)(.*)/;
const SECTION_OR_ZEROS = new RegExp(`${SECTION.source}|${ZEROS.source}`);
const WRITABLE = /^\.?(?:data(?!\.rel\.ro)|bss)|^__DATA,__(?:data|bss|common)/;
/** The linker may fold what is in a mergeable section, gaps and all. */
const CONSTANT = /^(?:\.rodata(?!\.(?:str|cst))|\.data\.rel\.ro|__\w+,__const)/;
/** What the compiler and subject.c add to fpu.c's own functions and variables. */
const NOT_THE_USERS = /^(_?sub_[ID]_|_GLOBAL__|[at]san\.|hx_)/;

interface Variable {
  readonly name: string;
  readonly start: string;
  readonly end: string;
  readonly isWritable: boolean;
}

class Syntax {
  readonly #isMachO: boolean;
  readonly local: string;
  readonly global: string;

  constructor(assembly: string) {
    this.#isMachO = /^\s+\.section\s+__TEXT/m.test(assembly);
    [this.local, this.global] = this.#isMachO ? ["L", "_"] : [".L", ""];
  }

  /** The C name of a symbol, unless the symbol is the assembler's own. */
  nameOf(symbol: string | undefined): string | undefined {
    return symbol?.startsWith(this.global) ? symbol.slice(this.global.length) : undefined;
  }

  table(name: string, items: readonly (string | number)[]): string[] {
    const symbol = this.global + name;
    return [
      `\t.globl ${symbol}\n\t.${this.#isMachO ? "private_extern" : "hidden"} ${symbol}\n${symbol}:`,
      ...items.map((item) => `\t.quad ${item}`),
    ];
  }
}

/** Puts a label after each call. They are numbered from 1. */
function labelCalls(lines: readonly string[], syntax: Syntax, labels: Label[]): string[] {
  const files = new Map<string, string>();
  let [file, line, owner] = ["", 0, ""];
  let block: number[] = [];
  return lines.map((text) => {
    if (text.startsWith("\t.")) {
      const named = text.match(/^\t\.file\s+(\d+)\s+(?:"[^"]*"\s+)?"([^"]+)"/);
      if (named) files.set(named[1], named[2].slice(named[2].lastIndexOf("/") + 1));
      const place = text.match(/^\t\.loc\s+(\d+)\s+([1-9]\d*)/);
      if (place) {
        file = files.get(place[1]) ?? "";
        line = Number(place[2]);
      }
      return text;
    }
    const name = syntax.nameOf(text.match(SYMBOL)?.[1]);
    if (name) [owner, block] = [name, []];
    if (NOT_THE_USERS.test(owner)) return text;
    const callee = text.match(CALL_INSTRUCTION)?.[1];
    if (!callee) {
      if (file === "fpu.c" && !block.includes(line) && /^\s+[a-z]/.test(text)) block.push(line);
      return text;
    }
    const isBlock = callee.includes("cov_trace_pc");
    labels.push({ file, line, function: owner, ...isBlock && { lines: block = [] } });
    // The compiler's own copies, as of a structure, are checked like any other.
    const checked = text.replace(/\b(_?)(memcpy|memmove|memset)\b/, "$1__asan_$2");
    return `${checked}\n${syntax.local}hx_${labels.length}:`;
  });
}

/** Puts a gap after each variable. */
function spaceVariables(lines: readonly string[], syntax: Syntax, variables: Variable[]): string[] {
  let [section, isOpen] = ["text", false];
  const add = (symbol: string | undefined, end: string, isWritable: boolean): boolean => {
    const name = syntax.nameOf(symbol);
    if (!name || NOT_THE_USERS.test(name)) return false;
    // GCC calls a function's static `name.3`, and Clang `function.name`.
    variables.push({
      name: name.replace(/\.\d+$/, "").replace(/.*\./, ""),
      start: symbol!,
      end,
      isWritable,
    });
    return true;
  };
  return lines.map((text) => {
    if (section === "text" && !isOpen && !SECTION_OR_ZEROS.test(text)) return text;
    const gap = isOpen && !DATA.test(text)
      ? `${variables.at(-1)!.end}:\n\t.space ${VARIABLE_GAP}\n`
      : "";
    isOpen &&= !gap;
    const [, named, plain] = text.match(SECTION) ?? [];
    section = named ?? plain ?? section;
    const [, directive, zeroed, size, rest] = text.match(ZEROS) ?? [];
    if (zeroed && add(zeroed, `${zeroed}+${size}`, true)) {
      return `${gap}${directive}${zeroed},${Number(size) + VARIABLE_GAP}${rest}`;
    }
    if (section !== "text" && (WRITABLE.test(section) || CONSTANT.test(section))) {
      isOpen ||= add(
        text.match(SYMBOL)?.[1],
        `${syntax.local}hx_end_${variables.length}`,
        WRITABLE.test(section),
      );
    }
    return gap + text;
  });
}

/** The assembly with the tables that the shim reads, its labels, and its writable variables' names. */
export function markAssembly(
  text: string,
): { assembly: string; labels: Label[]; variables: string[] } {
  const syntax = new Syntax(text);
  const [labels, variables]: [Label[], Variable[]] = [[], []];
  const lines = labelCalls(
    spaceVariables([...text.split("\n"), "\t.data"], syntax, variables),
    syntax,
    labels,
  );
  const writable = variables.filter(({ isWritable }) => isWritable);
  const ordered = [...writable, ...variables.filter(({ isWritable }) => !isWritable)];
  const tables = [
    ...syntax.table("hx_label_count", [labels.length]),
    ...syntax.table("hx_labels", labels.map((_, i) => `${syntax.local}hx_${i + 1}`)),
    ...syntax.table("hx_variable_count", [variables.length]),
    ...syntax.table("hx_writable_count", [writable.length]),
    ...syntax.table("hx_variables", ordered.flatMap(({ start, end }) => [start, end])),
  ];
  const assembly = [...lines, "\t.p2align 3", ...tables, ""].join("\n");
  return { assembly, labels, variables: writable.map(({ name }) => name) };
}
