// Writes structures.h for a checkout: its formats, its members of the kernel's private structures,
// and whatever else fpu.c names that the shim lacks.
import { InputError } from "../../lib/base/text.ts";
import { type Declaration, type Member, membersOf } from "./declarations.ts";
import { compareFormats } from "./formats.ts";
import type { Selection } from "./selection.ts";

/** These are fpu.c's alone, so they are taken whole. The shim uses the members that are listed. */
const OWNED: Record<string, readonly string[]> = {
  kfpu_t: ["kfpu_u"],
  fpu_ctx_t: ["fpu_regs", "fpu_xsave_mask", "fpu_flags"],
};
/** Of these, the members that fpu.c names are added to the shim's. Any other structure is a format. */
const SHARED = ["pcb_t", "klwp_t", "kthread_t", "proc_t"];

export interface Structures {
  /** structures.h for fpu.c, and for the shim unless its own will do. */
  readonly text: string;
  readonly shimText: string | undefined;
  readonly taken: readonly Declaration[];
  /** The members that the shim lacks, as `fpu_ctx_t.fpu_count`. */
  readonly added: readonly string[];
  /** Every member that the checkout's private structures have. */
  readonly members: readonly string[];
}

const namesOf = (members: readonly Member[]) => members.flatMap(({ names }) => names);
const bodyOf = ({ text }: Declaration) => text.slice(text.indexOf("{"));

/** So that errors and findings name the user's own header. */
function located(text: string, file: string, line: number): string {
  return `#line ${line} "${file || "structures.h"}"\n${text}`;
}

function render(all: readonly Declaration[], { reading }: Selection): string {
  // A tag that is first seen among a function's parameters would be local to it.
  const tags = new Set(
    all.flatMap(({ text }) => text.match(/\b(struct|union) \w+(?=\s*\*)/g) ?? []),
  );
  const texts = all.map((one) => {
    const text = located(
      one.kind === "macro" ? `#define ${one.text}` : one.text,
      one.file,
      one.line,
    );
    if (one.kind === "macro" || one.kind === "enumerator") return `#undef ${one.names[0]}\n${text}`;
    const packing = reading.packingOf(one);
    return packing ? `${packing}${text}\n#pragma pack()` : text;
  });
  return [...[...tags].map((tag) => `${tag};`), ...texts, ""].join("\n");
}

/** Whether fpu.c has a use for a member of a structure that the rest of the kernel shares. */
function isUsed(name: string, { text }: Member, type: string, selection: Selection): boolean {
  if (!selection.names.has(name)) return false;
  const isOnlyFollowed = new RegExp(`\\*\\s*${name}\\b`).test(text) &&
    !new RegExp(`\\b${name}\\b(?!\\s*->)`).test(selection.code);
  if (isOnlyFollowed) {
    selection.reasons.set(
      name,
      `is a pointer in ${type} that fpu.c follows and never sets. The rest of the kernel is not ` +
        "here to set it, so it would be NULL",
    );
  }
  return !isOnlyFollowed;
}

/** The members to take of a private structure, and its body with them. None if the shim's will do. */
function merge(
  type: string,
  theirs: Declaration,
  ours: Declaration,
  selection: Selection,
): { body: string; added: string[] } | undefined {
  const [offered, shipped] = [membersOf(theirs.text), membersOf(ours.text)];
  const isNew = (name: string) => !namesOf(shipped).includes(name);
  const lost = OWNED[type]?.find((name) => !namesOf(offered).includes(name));
  if (lost) {
    throw new InputError(
      `${theirs.file}:${theirs.line}: ${type} has no member ${lost}. The shim, which stands in for ` +
        "the rest of the kernel, uses it, so it cannot be removed or renamed",
    );
  }
  const wanted = OWNED[type]
    ? offered
    : offered.filter((member) =>
      member.names.some((name) => isNew(name) && isUsed(name, member, type, selection))
    );
  const tokensOf = (one: Declaration) => bodyOf(one).match(/\w+|\S/g)!.join(" ");
  if (OWNED[type] ? tokensOf(theirs) === tokensOf(ours) : wanted.length === 0) return undefined;

  const left = new Set(OWNED[type] ? [] : shipped);
  const texts = offered.flatMap((member) => {
    const same = shipped.filter((one) => member.names.includes(one.names[0]) && left.delete(one));
    return wanted.includes(member)
      ? [located(member.text, theirs.file, theirs.line + member.line)]
      : same.map(({ text }) => text);
  });
  const tail = theirs.text.slice(theirs.text.lastIndexOf("}"));
  return {
    body: ["{", ...texts, ...[...left].map(({ text }) => text), tail].join("\n"),
    added: namesOf(wanted).filter(isNew),
  };
}

/** The shim has other meanings for some names, and its cache need not change with line numbers. */
function renderForShim(all: readonly Declaration[], selection: Selection): string {
  const names = new Set(all.flatMap(({ names }) => names));
  return render(all, selection).replace(/^#line .*\n/gm, "").replace(/\s*\n/g, "\n")
    .replace(/\w+/g, (word) => names.has(word) ? `hx_their_${word}` : word);
}

export function structuresOf(selection: Selection): Structures {
  const { records } = selection.shim;
  const [forFpu, forShim] = [new Map(records), new Map(records)];
  const [checks, extended, added, members]: string[][] = [[], [], [], []];
  for (const [type, ours] of records) {
    const theirs = selection.recordOf(type) ?? selection.recordOf(ours.names[0]);
    if (!theirs) continue;
    // It takes the shim's tag, and keeps any attribute that came before its own.
    const head = theirs.text.replace(/\w+\s*\{[^]*/, `${ours.names[0].split(" ")[1]} `);
    const withBody = (body: string) => ({ ...theirs, names: ours.names, text: head + body });
    if (type in OWNED || SHARED.includes(type)) {
      members.push(...namesOf(membersOf(theirs.text)));
      const merged = merge(type, theirs, ours, selection);
      if (!merged) continue;
      for (const map of [forFpu, forShim]) map.set(type, withBody(merged.body));
      extended.push(`#define HX_EXTENDS_${type}\n`);
      added.push(...merged.added.map((name) => `${type}.${name}`));
    } else {
      const format = compareFormats(type, theirs, ours, (name) => selection.recordOf(name));
      forFpu.set(type, withBody(bodyOf(theirs)));
      checks.push(format.checks);
      added.push(...format.added.map((name) => `${type}.${name}`));
    }
  }
  const all = selection.closure(forFpu, "fpu.c");
  return {
    text: render(all, selection) + checks.join(""),
    shimText: extended.length > 0
      ? "#define HX_EXTENDS\n" + extended.join("") +
        renderForShim(selection.closure(forShim, "shim"), selection)
      : undefined,
    taken: all.filter(({ file }) => file),
    added,
    members,
  };
}
