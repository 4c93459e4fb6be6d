// Which of a checkout's declarations are taken. Only what is needed is, since the real headers would
// bring the whole kernel with them.
import everydayH from "./shim/everyday.h" with { type: "text" };
import illumosH from "./shim/illumos.h" with { type: "text" };
import structuresH from "./shim/structures.h" with { type: "text" };
import { DEFINE_IT } from "./advice.ts";
import { OWN_CONSTANTS, SHARED_CONSTANTS } from "./constants.ts";
import {
  type Declaration,
  declarationsIn,
  identifiersIn,
  membersOf,
  namesIn,
  withoutComments,
} from "./declarations.ts";
import type { Reading } from "./preprocessor.ts";

/** Structures by the names that C code knows them by, such as `pcb_t` and `struct xsave_state`. */
export type Records = ReadonlyMap<string, Declaration>;

interface ShimHeaders {
  /** The names that keep the shim's meaning. */
  readonly names: ReadonlySet<string>;
  /** What structures.h has. */
  readonly records: Records;
  readonly typedefs: readonly Declaration[];
}

/** The shim numbers these in its own way, so a checkout's value would mean something else. */
const RESERVED = /^(CE|X86FSET|KSTAT|MUTEX|RW)_/;

let parsed: ShimHeaders | undefined;

function parseShim(): ShimHeaders {
  const code = withoutComments(illumosH + everydayH);
  const typedefs = new Map(
    Array.from(code.matchAll(/^typedef (struct \w+) (\w+)/gm), ([, tag, name]) => [tag, name]),
  );
  const all = declarationsIn(withoutComments(structuresH).replaceAll("\\\n", "\n"), "");
  const records = all.filter(({ kind }) => kind === "record");
  // Some members, such as p_lock, are macros in illumos.
  const members = structuresH.match(/\b(?:t|p|lwp|pcb)_\w+/g)!;
  const names = [
    ...namesIn(code),
    ...records.flatMap(({ names }) => names),
    ...members,
    "short",
    "signed",
  ];
  return {
    // The macros that mark a pcb may change along with it.
    names: new Set(names.filter((name) => !name.startsWith("PCB_"))),
    records: new Map(records.map((one) => [typedefs.get(one.names[0]) ?? one.names[0], one])),
    typedefs: all.filter(({ kind }) => kind === "typedef"),
  };
}

export class Selection {
  readonly shim: ShimHeaders = parsed ??= parseShim();
  /** fpu.c and the macros and functions that it takes, and every name in them. */
  readonly code: string;
  readonly names: Set<string>;
  /** The names that were wanted and not found. */
  readonly missing: Set<string> = new Set();
  /** Why a name that the headers have was not taken, as the rest of a sentence. */
  readonly reasons: Map<string, string> = new Map();
  readonly #roots: readonly string[];

  constructor(code: string, readonly reading: Reading) {
    this.names = new Set([...namesIn(code), ...SHARED_CONSTANTS]);
    this.#roots = [...this.names].filter((name) =>
      !reading.own.has(name) || reading.theirs.get(name)?.kind === "extern"
    );
    for (const name of this.names) {
      const one = this.#find(name);
      if (one?.kind !== "macro" && one?.kind !== "definition") continue;
      code += `\n${one.text}`;
      for (const other of [...namesIn(one.text), ...this.#pastedIn(one)]) this.names.add(other);
    }
    this.code = code;
  }

  /** A name that is pasted together could be any that starts the same way. */
  #pastedIn({ text }: Declaration): string[] {
    return [...text.matchAll(/\b(\w+_)\s*##/g)].flatMap(([, stem]) =>
      [...this.reading.theirs.keys()].filter((name) => name.startsWith(stem))
    );
  }

  #isResolved(name: string, within: readonly string[] = []): boolean {
    if (this.shim.names.has(name) || within.includes(name)) return true;
    const one = this.reading.own.get(name) ?? this.reading.theirs.get(name);
    if (!one) return Object.hasOwn(OWN_CONSTANTS, name);
    if (one.kind !== "macro") return one.kind !== "extern";
    const local = [...within, ...namesIn(one.text.match(/^\w+(\(.*?\))?/)![0])];
    return namesIn(one.text).every((other) => this.#isResolved(other, local));
  }

  /** The declaration to take for a name, if any. */
  #find(name: string): Declaration | undefined {
    if (this.shim.names.has(name)) return undefined;
    const [one, own] = [this.reading.theirs.get(name), this.reading.own.get(name)];
    const isOurConstant = Object.hasOwn(OWN_CONSTANTS, name);
    if (!one) {
      if (!own && !isOurConstant) this.missing.add(name);
      return this.shim.typedefs.find(({ names }) => names[0] === name);
    }
    // A prototype is of use only if fpu.c defines it, and would be in the way of a user's stand-in.
    if (
      one.kind === "extern" && (!own || own.kind === "macro" || /^(static|extern)\b/.test(own.text))
    ) {
      const reason = `is declared in ${one.file}, but neither fpu.c nor the shim defines it`;
      this.reasons.set(name, `${reason}. To stand in for it, ${DEFINE_IT}`);
    } else if (RESERVED.test(name)) {
      this.reasons.set(
        name,
        `is in ${one.file}, but only the shim's own such names have a meaning here`,
      );
    } else if (own?.kind !== "macro" && (!isOurConstant || this.#isResolved(name))) return one;
  }

  /** Whether a name is a macro that comes too late to mean anything in a declaration. */
  #isDefinedAfter(name: string, one: Declaration): boolean {
    const { theirs, orderOf } = this.reading;
    const macro = theirs.get(name);
    return macro?.kind === "macro" && one.kind !== "macro" && orderOf(macro) > orderOf(one);
  }

  /** A value that fpu.c has from a flag or from constants.h, and that the shim would not have. */
  #constant(name: string): Declaration | undefined {
    const own = this.reading.own.get(name);
    if (own?.kind === "macro" && !this.shim.names.has(name)) return own;
    if (!Object.hasOwn(OWN_CONSTANTS, name)) return undefined;
    const text = `${name} ${OWN_CONSTANTS[name]}`;
    return { kind: "macro", names: [name], text, file: "", line: 1, end: 1 };
  }

  /** The record that a type's name stands for in the checkout. */
  recordOf(name: string, depth = 0): Declaration | undefined {
    const one = this.reading.theirs.get(name);
    if (one?.kind !== "typedef" || depth > 8) return one?.kind === "record" ? one : undefined;
    return this.recordOf(namesIn(one.text).at(-2)!, depth + 1);
  }

  /**
   * The records and all that they need, in an order that compiles. For fpu.c, also all that it names.
   * What is only pointed to stays opaque, unless fpu.c names one of its members.
   */
  closure(records: Records, forWhom: "fpu.c" | "shim"): Declaration[] {
    const [orders, seen] = [new Map<Declaration, number>(), new Set<string>()];
    const isUsed = ({ text }: Declaration) =>
      forWhom === "fpu.c" &&
      membersOf(text).some(({ names }) => names.some((name) => this.names.has(name)));
    const take = (name: string, isPointedTo = false) => {
      if (seen.has(name + (isPointedTo ? "*" : ""))) return;
      seen.add(name + (isPointedTo ? "*" : ""));
      const one = this.#find(name) ?? (forWhom === "shim" ? this.#constant(name) : undefined);
      if (!one || isPointedTo && /^(struct|union) /.test(name) && !isUsed(one)) return;
      orders.set(one, this.reading.orderOf(one));
      takeFrom(one, isPointedTo && one.kind === "typedef");
    };
    const takeFrom = (one: Declaration, isPointedTo = false) => {
      for (const [name, end] of identifiersIn(one.text)) {
        if (one.names.includes(name) || this.#isDefinedAfter(name, one)) continue;
        take(name, isPointedTo || /^\s*\*/.test(one.text.slice(end, end + 40)));
      }
      for (const name of this.#pastedIn(one)) take(name);
    };
    if (forWhom === "fpu.c") { for (const name of this.#roots) take(name); }
    for (const one of records.values()) {
      takeFrom(one);
      // One that the checkout lacks must still follow those that it holds.
      const held = namesIn(one.text).map((name) => orders.get(records.get(name)!) ?? -1);
      orders.set(one, Math.max(this.reading.orderOf(one), ...held));
    }
    return [...orders].sort(([, a], [, b]) => a - b).map(([one]) => one);
  }
}
