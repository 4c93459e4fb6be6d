// The plain constants that an fpu.c takes from a checkout's headers. Types, macros with arguments
// and declarations stay the shim's, since the real ones would bring the whole kernel with them.
import { plural } from "../../lib/base/text.ts";
import { OWN_CONSTANTS, SHARED_CONSTANTS } from "./constants.ts";

export interface HeaderConstants {
  /** The text of each constant that fpu.c or the shim uses, and of those that they are made from. */
  readonly values: Readonly<Record<string, string>>;
  /** The headers that gave any. */
  readonly files: readonly string[];
  /** The constants that fpu.c uses and no header gave plainly. */
  readonly ours: readonly string[];
}

/** What a 64-bit x86 kernel is compiled with. One of the two builds has DEBUG too. */
export const PREDEFINED: readonly string[] = [
  "_KERNEL",
  "__amd64",
  "__x86",
  "_LP64",
  "_SYSCALL32",
];
/** The shim needs these to have its own values, whatever the headers say. */
const RESERVED =
  /^(CE_|X86FSET_|KSTAT_|MUTEX_|RW_|NULL$|true$|false$|B_(TRUE|FALSE)$|GLOBAL_ZONEID$|N(BBY|CPU|ANOSEC)$|(LOCK|DISP)_LEVEL$|PAGESIZE$|\w+_MAX$(?<=(INT|LONG|SIZE)\w*_MAX))/;
/** Those that fpu.c gets through fpu.c's own includes in a whole checkout. */
const ALSO_READ = ["errno", "auxv_386", "ucontext", "model"].map((name) => `sys/${name}.h`);
const CAST = /\(\s*(?:u?int\d+_t|u(?:int|long|short|char)_t|size_t|unsigned|long|int)\s*\)/g;
const NAME = /\b[A-Za-z_]\w*/g;

// deno-fmt-ignore
const OPERATORS: Record<string, [precedence: number, apply: (a: number, b: number) => number | boolean]> = {
  "||": [1, (a, b) => a || b], "&&": [2, (a, b) => a && b],
  "==": [3, (a, b) => a === b], "!=": [3, (a, b) => a !== b],
  "<": [4, (a, b) => a < b], ">": [4, (a, b) => a > b], "<=": [4, (a, b) => a <= b], ">=": [4, (a, b) => a >= b],
  "+": [5, (a, b) => a + b], "-": [5, (a, b) => a - b],
};

/** The condition of an #if. As in C, a name that is not a known number counts as 0. */
function isTrue(condition: string, macros: ReadonlyMap<string, { text: string }>): boolean {
  const tokens = condition.replace(
    /defined\s*(?:\(\s*(\w+)\s*\)|(\w+))/g,
    (_, a, b) => String(+macros.has(a ?? b)),
  )
    .match(/\w+|&&|\|\||[<>=!]=|\S/g) ?? [];
  const operand = (): number => {
    const token = tokens.shift() ?? "0";
    if (token === "!") return Number(!operand());
    if (token !== "(") return parseInt(macros.get(token)?.text.replace("(", "") ?? token) || 0;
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
    return value;
  };
  return expression(1) !== 0;
}

function withoutComments(text: string): string {
  return text.replace(/\\\r?\n/g, " ").replace(
    /\/\*[^]*?\*\/|\/\/.*|("(?:\\.|[^"\\\n])*")/g,
    (_, string) => string ?? " ",
  );
}

export function includesOf(text: string): string[] {
  return [...text.matchAll(/^\s*#\s*include\s*<((?:[\w-]+\/)*[\w-]+\.h)>/gm)].map(([, name]) =>
    name
  );
}

class Definitions {
  readonly macros = new Map(PREDEFINED.map((name) => [name, { text: "1", file: "" }]));
  readonly #visited = new Set<string>();

  constructor(private readonly find: (name: string) => string | undefined) {}

  include(file: string): void {
    if (this.#visited.has(file)) return;
    this.#visited.add(file);
    const branches: { isActive: boolean; wasTaken: boolean }[] = [];
    let code = "";
    for (const line of withoutComments(this.find(file) ?? "").split("\n")) {
      const [, directive, rest] = line.trim().match(/^#\s*(\w+)\s*(.*)/) ?? [];
      if (directive?.startsWith("if")) branches.push({ isActive: false, wasTaken: false });
      const branch = branches.at(-1);
      if (directive === "endif") branches.pop();
      else if (branch && /^(if|el)/.test(directive)) {
        const condition =
          { ifdef: `defined ${rest}`, ifndef: `!defined ${rest}`, else: "1" }[directive] ?? rest;
        branch.isActive = !branch.wasTaken && isTrue(condition, this.macros);
        branch.wasTaken ||= branch.isActive;
      } else if (!branches.every(({ isActive }) => isActive)) continue;
      else if (directive === "include") includesOf(line).forEach((name) => this.include(name));
      else if (directive === "undef") this.macros.delete(rest);
      else if (directive === "define") {
        const [, name, text] = rest.match(/^(\w+)(?:\s+(.*))?$/) ?? [];
        if (name) this.macros.set(name, { text: text ?? "", file });
      } else if (!directive) code += `${line}\n`;
    }
    for (const [, body] of code.matchAll(/\benum\b[\w\s]*\{([^{}]*)\}/g)) {
      this.#enumerate(body, file);
    }
  }

  #enumerate(body: string, file: string): void {
    let next = "0";
    for (const member of body.split(",").filter((text) => text.trim())) {
      const [name, value = next] = member.split(/=(.*)/s).map((text) =>
        text.trim().replace(/\s+/g, " ")
      );
      this.macros.set(name, { text: `(${value})`, file });
      next = `${name} + 1`;
    }
  }

  /** The name and all that it is made from, or nothing if any is more than integers and operators. */
  plainClosure(name: string, path: readonly string[] = []): string[] | undefined {
    const text = this.macros.get(name)?.text.replace(CAST, "");
    if (text === undefined) return name in OWN_CONSTANTS && path.length > 0 ? [] : undefined;
    if (!/^[\w\s()|&^~<>+*/%'-]+$/.test(text) || path.includes(name) || RESERVED.test(name)) {
      return undefined;
    }
    const parts = (text.replace(/'.'/g, "0").match(NAME) ?? []).map((part) =>
      this.plainClosure(part, [...path, name])
    );
    return parts.includes(undefined) ? undefined : [name, ...parts.flatMap((part) => part!)];
  }
}

/** `find` gives the text of a header such as `sys/fp.h`, if the checkout has it. */
export function readHeaders(
  source: string,
  find: (name: string) => string | undefined,
): HeaderConstants {
  const code = withoutComments(source);
  const definitions = new Definitions(find);
  for (const name of [...includesOf(code), ...ALSO_READ]) definitions.include(name);
  const used = new Set(code.match(/\b_*[A-Z]\w*/g));
  const names = [...used, ...SHARED_CONSTANTS].filter((name) => !PREDEFINED.includes(name))
    .flatMap((name) => definitions.plainClosure(name) ?? []);
  const values = Object.fromEntries(
    names.map((name) => [name, definitions.macros.get(name)!.text]),
  );
  return {
    values,
    files: [...new Set(names.map((name) => definitions.macros.get(name)!.file))].sort(),
    ours: [...used].filter((name) =>
      Object.hasOwn(OWN_CONSTANTS, name) && !Object.hasOwn(values, name)
    )
      .sort(),
  };
}

export function describeHeaders({ values, files, ours }: HeaderConstants): string {
  const count = Object.keys(values).length;
  const read = count > 0
    ? `${plural(count, "constant")} read from ${files.join(" ")}`
    : "no constant read from the checkout";
  const constants = ours.length > 0 ? `${ours.join(" ")}, and ` : "";
  return `${read}; still ours: ${constants}every type, function and macro with arguments`;
}
