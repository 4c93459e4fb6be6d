// What an fpu.c takes from the headers of the checkout that it lies in.
import { misspelt, plural } from "../../lib/base/text.ts";
import { digestOf } from "../host/files.ts";
import { type Build, BUILDS } from "./checks.ts";
import { OWN_CONSTANTS } from "./constants.ts";
import { namesIn, withoutComments } from "./declarations.ts";
import { Preprocessor } from "./preprocessor.ts";
import { Selection } from "./selection.ts";
import { type Structures, structuresOf } from "./structures.ts";

/** Plain JSON. */
export interface CheckoutHeaders {
  /** structures.h for fpu.c, in both builds. */
  readonly structures: string;
  /** structures.h for the shim, in each build for which the shim's own will not do. */
  readonly shimStructures: Readonly<Partial<Record<Build, string>>>;
  /** Of what was taken, whatever its comments and lines, and of all the headers that were read. */
  readonly digests: { readonly taken: string; readonly read: string };
  /** The headers that gave anything. */
  readonly files: readonly string[];
  /** How many macros, enumerators, types and functions they gave. */
  readonly count: number;
  /** The members that the shim lacks, as `fpu_ctx_t.fpu_count`. */
  readonly members: readonly string[];
  /** The constants that fpu.c uses and no header gave. */
  readonly ours: readonly string[];
  /** Why a name that fpu.c may need was not taken, as the rest of a sentence. */
  readonly reasons: Readonly<Record<string, string>>;
}

/** What a 64-bit x86 kernel is compiled with. One of the two builds has DEBUG too. */
export const PREDEFINED: readonly string[] = [
  "_KERNEL",
  "__amd64",
  "__x86",
  "_LP64",
  "_SYSCALL32",
];
/** What else the headers ask of the compiler, and what they would work out from that. */
const IMPLIED =
  "__STDC__ __STDC_VERSION__=201112 _STDC_C99 __GNUC__=10 __x86_64 __x86_64__ _SYSCALL32_IMPL _MACHDEP";
/** Those that fpu.c gets through fpu.c's own includes in a whole checkout. */
const ALSO_READ = ["errno", "auxv_386", "ucontext", "mcontext", "model", "klwp"]
  .map((name) => `#include <sys/${name}.h>\n`).join("");

/** The directives that do what the -D and -U among the flags do. */
function directivesOf(flags: readonly string[]): string {
  const macros = new Map<string, string>();
  for (const [i, flag] of flags.entries()) {
    const joined = /^-[DU]$/.test(flag) ? flag + flags[i + 1] : flag;
    const [, kind, name, value] = joined.match(/^-([DU])([^=]+)(?:=(.*))?/) ?? [];
    if (kind === "D") macros.set(name, value ?? "1");
    else macros.delete(name);
  }
  return Array.from(macros, ([name, value]) => `#define ${name} ${value}\n`).join("");
}

/** For the names that no header gave: a condition that left one out, or the name that was meant. */
function guesses(
  { reading: { theirs, skipped }, missing }: Selection,
  { members }: Structures,
): string[][] {
  const names = [...missing].filter((name) => /[_A-Z ]/.test(name) && !members.includes(name));
  const any = new RegExp(
    `\\b(?:${names.map((name) => name.replace(" ", "\\s+")).join("|") || "$^"})\\b`,
    "g",
  );
  const slips = names.flatMap((name) => {
    const known = /_t$|^[A-Z]/.test(name)
      ? theirs.keys()
      : /^(t|p|lwp|pcb)_/.test(name)
      ? members
      : [];
    const isNear = (one: string) =>
      one.startsWith(name.slice(0, 2)) && Math.abs(one.length - name.length) < 3;
    const meant = misspelt(name, [...known].filter(isNear));
    return meant ? [[name, `is not in the checkout's headers; did you mean ${meant}?`]] : [];
  });
  const hidden = skipped.flatMap(({ text, under }) =>
    (text.match(any) ?? []).map((name) => [
      name.replace(/\s+/, " "),
      `is left out by the ${under}. ` +
      (/\bDEBUG\b/.test(under)
        ? "fpu.c is built both with and without DEBUG"
        : "To define a name for it, add --cflags -DNAME"),
    ])
  );
  return [...slips, ...hidden];
}

/**
 * `sources` are fpu.c and the user's other files, in the order that the compiler reads them. `find`
 * gives the text of a header such as `sys/fp.h`, if the checkout has it.
 */
export function readHeaders(
  sources: readonly string[],
  flags: readonly string[],
  find: (name: string) => string | undefined,
): CheckoutHeaders {
  const [preprocessor, texts] = [new Preprocessor(find), sources.map(withoutComments)];
  const code = texts.join("\n").replace(/^[ \t]*#\s*include.*|\\\n/gm, "");
  const selections = BUILDS.map((build) => {
    const defined = [...PREDEFINED, ...IMPLIED.split(" "), ...build === "debug" ? ["DEBUG"] : []];
    const directives = directivesOf([...defined.map((name) => `-D${name}`), ...flags]);
    return new Selection(code, preprocessor.run([directives, ...texts, ALSO_READ]));
  });
  const builds = selections.map(structuresOf);
  const [release, debug] = builds.map(({ text }) => text);
  const taken = builds.flatMap(({ taken }) => taken);
  const names = new Set(taken.flatMap(({ names }) => names));
  const essence = builds.map(({ taken }) =>
    taken.map(({ text }) => text.replace(/^#line .*/gm, "").replace(/\s+/g, " ")).join("\n")
  );
  return {
    structures: release === debug ? release : `#ifdef DEBUG\n${debug}#else\n${release}#endif\n`,
    shimStructures: Object.fromEntries(
      BUILDS.flatMap((build, i) => builds[i].shimText ? [[build, builds[i].shimText]] : []),
    ),
    digests: { taken: digestOf(...essence), read: digestOf(...preprocessor.headers.values()) },
    files: [...new Set(taken.map(({ file }) => file))].sort(),
    count: names.size,
    members: [...new Set(builds.flatMap(({ added }) => added))],
    ours: [...new Set(namesIn(code))]
      .filter((name) => Object.hasOwn(OWN_CONSTANTS, name) && !names.has(name)).sort(),
    reasons: Object.fromEntries(
      selections.flatMap((one, i) => [...guesses(one, builds[i]), ...one.reasons]),
    ),
  };
}

export function describeHeaders({ files, count, members, ours }: CheckoutHeaders): string {
  if (files.length === 0) return "nothing read from the checkout, so every definition is ours";
  const read = `${plural(count, "name")} read from ${files.join(" ")}`;
  const added = members.length > 0 ? `; members added: ${members.join(" ")}` : "";
  const own = ours.length > 0 ? `${ours.join(" ")}, and ` : "";
  return `${read}${added}; still ours: ${own}the rest of the kernel`;
}
