// Builds an fpu.c, unmodified, into a shared library with the shim.
import { basename, dirname, join, resolve } from "node:path";
import {
  allFinished,
  cached,
  compile,
  CompileError,
  compilerVersion,
  writeFiles,
} from "../host/compiler.ts";
import { digestOf, readFile } from "../host/files.ts";
import { explained } from "./advice.ts";
import { markAssembly } from "./assembly.ts";
import { type Build, BUILDS, type Check, CHECKS, FEWEST_CHECKS, flagsOf } from "./checks.ts";
import type { CodeMap } from "./code_map.ts";
import { PREDEFINED } from "./headers.ts";
import { SHIM_FILES, subjectFiles } from "./shim_files.ts";
import type { KernelSource } from "./source.ts";

const COMMON_FLAGS = [
  "-std=gnu11",
  "-fPIC",
  "-fvisibility=hidden",
  "-fno-common",
  "-fno-stack-protector",
];
const KERNEL_FLAGS = [...COMMON_FLAGS, "-nostdinc", "-fno-strict-aliasing", "-fsigned-char"];
export const SHIM_FLAGS: readonly string[] = [...KERNEL_FLAGS, "-fwrapv", "-O2"];
/** Raise this when the same inputs come to give another library, so that no cache holds an old one. */
const FORM_OF_BUILD = "3";

/** For a source whose files are in `folder`. The user's flags see the user's working directory. */
export function subjectFlags(source: KernelSource, folder: string, build: Build): string[] {
  const createsCache =
    /^\s*(?:(?:static\s+)?void\s+)?fpu_save_cache_init\s*\([^;]*?\)\s*\{/m.test(source.text) ||
    /\bvoid\s+fpu_save_cache_init\s*\(\w*\)\s*\{/.test(source.text);
  return [
    ...["-I", join(folder, "replaced"), "-include", join(folder, "illumos.h")],
    ...[...PREDEFINED, ...build === "debug" ? ["DEBUG"] : []].map((name) => `-D${name}=1`),
    ...createsCache ? ["-DHX_CREATES_ITS_CACHE"] : [],
    ...source.flags,
    ...[
      "-iquote",
      join(folder, "neighbours"),
      "-iquote",
      dirname(resolve(source.path)),
      "-idirafter",
      join(folder, "other"),
    ],
    ...[...KERNEL_FLAGS, "-fno-builtin", "-fno-delete-null-pointer-checks"],
    "-Werror=implicit-function-declaration",
    join(folder, "subject.c"),
  ];
}

/** The shim's object files. They are the same for every fpu.c whose headers add no member. */
async function buildShim(structures = SHIM_FILES["structures.h"]): Promise<string[]> {
  const files = { ...SHIM_FILES, "structures.h": structures };
  const inputs = [...Object.values(files), ...SHIM_FLAGS, await compilerVersion()];
  const built = await cached("shim", inputs, async (folder) => {
    const sources = join(folder, "sources");
    writeFiles(sources, files);
    const object = (
      name: string,
    ) => ["-c", join(sources, `${name}.c`), "-o", join(folder, `${name}.o`)];
    await allFinished([
      compile([...SHIM_FLAGS, ...object("whole")]),
      compile([...COMMON_FLAGS, "-O2", ...object("guard")]),
    ]);
    Deno.removeSync(sources, { recursive: true });
  });
  return [join(built, "whole.o"), join(built, "guard.o")];
}

/** With every check that the compiler has. They are tried singly only if they fail together. */
async function instrument(
  flags: readonly string[],
  build: Build,
  isChecked: boolean,
): Promise<{ text: string; lacking: string[] }> {
  const isClang = /clang/i.test(await compilerVersion());
  const wanted = isChecked
    ? CHECKS.filter((check) => (check.build ?? build) === build)
    : FEWEST_CHECKS;
  // Optimising would move and merge the very accesses that a switch can come between.
  const assemble = (checks: readonly Check[], input = flags) =>
    compile([
      ...input,
      "-O0",
      isClang ? "-gline-tables-only" : "-g1",
      ...flagsOf(checks, isClang),
      "-S",
      "-o",
      "-",
    ]);
  try {
    return { text: await assemble(wanted), lacking: [] };
  } catch (error) {
    if (!(error instanceof CompileError)) throw error;
    const works = await Promise.all(
      wanted.map((check) =>
        assemble([check], ["-x", "c", "/dev/null"]).then(() => true, () => false)
      ),
    );
    if (!works.includes(false)) throw error;
    const lacking = wanted.filter((_, i) => !works[i]).map(({ name }) => name);
    return { text: await assemble(wanted.filter((_, i) => works[i])), lacking };
  }
}

/** Names the user's own file, and says what to do about a name that the shim lacks. */
async function withAdvice<T>(source: KernelSource, folder: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof CompileError)) throw error;
    error.message = error.message.replace(
      /^(In file included)? +from .*(subject\.c|illumos\.h|<command-line>|<built-in>).*\n/gm,
      "",
    )
      .replaceAll(join(folder, "fpu.c"), () => source.label ?? source.path)
      .replaceAll(join(folder, "neighbours"), () => dirname(source.label ?? source.path));
    error.message = explained(error.message, source);
    throw error;
  }
}

async function link(
  into: string,
  flags: readonly string[],
  build: Build,
  isChecked: boolean,
  shim: Promise<string[]>,
): Promise<void> {
  const { text, lacking } = await instrument(flags, build, isChecked);
  const { assembly, ...marked } = markAssembly(text);
  writeFiles(into, {
    "fpu.s": assembly,
    "map.json": JSON.stringify({ build, ...marked, lacking } satisfies CodeMap),
  });
  const strict = Deno.build.os === "linux" ? ["-Wl,-z,defs"] : [];
  await compile([
    "-shared",
    "-pthread",
    ...strict,
    join(into, "fpu.s"),
    ...await shim,
    "-o",
    join(into, "fpu.so"),
  ]);
  Deno.removeSync(join(into, "fpu.s"));
}

/** Builds in `folder`, and leaves only the shim in the cache. Returns the libraries' paths. */
export async function buildKernelIn(
  folder: string,
  source: KernelSource,
  builds: readonly Build[] = BUILDS,
  isChecked = true,
): Promise<string[]> {
  writeFiles(folder, subjectFiles(source));
  const shims = new Map<string | undefined, Promise<string[]>>();
  const work = builds.map((build) => {
    const shim = shims.getOrInsertComputed(source.headers?.shimStructures[build], buildShim);
    return link(join(folder, build), subjectFlags(source, folder, build), build, isChecked, shim);
  });
  // A fault in a header stops both, and only fpu.c's error has the header's own lines.
  await withAdvice(source, folder, allFinished<unknown>([...work, ...shims.values()]));
  return builds.map((build) => join(folder, build, "fpu.so"));
}

/** The contents of the user's own files that the source takes in, by an #include or a flag. */
async function includedBy(source: KernelSource): Promise<Uint8Array[]> {
  const isSelfContained = source.flags.length === 0 &&
    !/^\s*#\s*include\s*[^<\s]/m.test(source.text);
  if (isSelfContained) return [];
  const files = subjectFiles(source);
  const folder = await cached(
    "source",
    Object.entries(files).flat(),
    (into) => writeFiles(into, files),
  );
  const texts = await withAdvice(
    source,
    folder,
    allFinished(BUILDS.map((build) => compile([...subjectFlags(source, folder, build), "-E"]))),
  );
  const paths = texts.flatMap((text) => [...text.matchAll(/^# \d+ "((?!<).*[^/])" 1\b/gm)])
    .map(([, path]) => path.replace(/\\(.)/g, "$1"));
  return [...new Set(paths)].filter((path) => !path.startsWith(folder)).map((path) =>
    readFile(path)
  );
}

/** It changes with the source, anything that it takes from a header, and any flag. */
export async function digestOfSource(source: KernelSource): Promise<string> {
  const taken = JSON.stringify([source.headers?.digests.taken, source.neighbours]);
  return digestOf(source.text, taken, ...source.flags, ...await includedBy(source));
}

/** The path of each build's library, from the cache if this has been built before. */
export async function buildKernel(source: KernelSource, digest: string): Promise<string[]> {
  const tools = [await compilerVersion(), JSON.stringify(CHECKS), FORM_OF_BUILD];
  const inputs = [
    digest,
    ...tools,
    ...Object.values(SHIM_FILES),
    ...Object.values(subjectFiles(source)),
  ];
  const folder = await cached("kernel", inputs, async (into) => {
    const sources = join(into, "sources");
    for (const path of await buildKernelIn(sources, source)) {
      Deno.renameSync(dirname(path), join(into, basename(dirname(path))));
    }
    Deno.removeSync(sources, { recursive: true });
  });
  return BUILDS.map((build) => join(folder, build, "fpu.so"));
}
