// Builds an fpu.c, unmodified, into a shared library with the shim.
import { dirname, join, resolve } from "node:path";
import {
  allFinished,
  cached,
  compile,
  CompileError,
  compilerVersion,
  writeFiles,
} from "../host/compiler.ts";
import { digestOf } from "../host/files.ts";
import { labelCalls } from "./assembly.ts";
import { type Check, CHECKS, flagsOf } from "./checks.ts";
import type { CodeMap } from "./code_map.ts";
import { PREDEFINED } from "./headers.ts";
import { GLUE_FILES, subjectFiles } from "./shim_files.ts";
import type { KernelSource } from "./source.ts";

const COMMON_FLAGS = [
  "-std=gnu11",
  "-fPIC",
  "-fvisibility=hidden",
  "-fno-common",
  "-fno-stack-protector",
];
const KERNEL_FLAGS = [...COMMON_FLAGS, "-nostdinc", "-fno-strict-aliasing", "-fsigned-char"];
export const GLUE_FLAGS: readonly string[] = [...KERNEL_FLAGS, "-fwrapv", "-O2"];
const UNKNOWN_NAME =
  /(?:implicit declaration of (?:library )?function|undeclared (?:identifier|function)|unknown type name|no member named|undefined reference to|undefined symbol:) ['‘`]?(\w+)|['‘](\w+)['’] undeclared/;

/** For a source whose files are in `folder`. The user's flags see the user's working directory. */
export function subjectFlags(source: KernelSource, folder: string): string[] {
  const createsCache =
    /^\s*(?:(?:static\s+)?void\s+)?fpu_save_cache_init\s*\([^;]*?\)\s*\{/m.test(source.text) ||
    /\bvoid\s+fpu_save_cache_init\s*\(\w*\)\s*\{/.test(source.text);
  return [
    ...["-I", join(folder, "replaced"), "-include", join(folder, "illumos.h")],
    ...PREDEFINED.map((name) => `-D${name}=1`),
    ...createsCache ? ["-DHX_CREATES_ITS_CACHE"] : [],
    ...source.flags,
    ...["-iquote", dirname(resolve(source.path)), "-idirafter", join(folder, "other")],
    ...[...KERNEL_FLAGS, "-fno-builtin", "-fno-delete-null-pointer-checks"],
    "-Werror=implicit-function-declaration",
    join(folder, "subject.c"),
  ];
}

function buildGlue(version: string): Promise<string> {
  return cached("glue", [...Object.values(GLUE_FILES), ...GLUE_FLAGS, version], (folder) => {
    writeFiles(folder, GLUE_FILES);
    const object = (
      name: string,
    ) => ["-c", join(folder, `${name}.c`), "-o", join(folder, `${name}.o`)];
    return allFinished([
      compile([...GLUE_FLAGS, ...object("glue")]),
      compile([...COMMON_FLAGS, "-O2", ...object("guard")]),
    ]);
  });
}

/** With every check that the compiler has. They are tried singly only if they fail together. */
async function instrument(
  flags: readonly string[],
  version: string,
): Promise<{ text: string; lacking: string[] }> {
  const isClang = /clang/i.test(version);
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
    return { text: await assemble(CHECKS), lacking: [] };
  } catch (error) {
    if (!(error instanceof CompileError)) throw error;
    const works = await Promise.all(
      CHECKS.map((check) =>
        assemble([check], ["-x", "c", "/dev/null"]).then(() => true, () => false)
      ),
    );
    if (!works.includes(false)) throw error;
    const lacking = CHECKS.filter((_, i) => !works[i]).map(({ name }) => name);
    return { text: await assemble(CHECKS.filter((_, i) => works[i])), lacking };
  }
}

/** Names the user's own file, and says what to do about a name that the shim lacks. */
async function withAdvice<T>(source: KernelSource, folder: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof CompileError)) throw error;
    const [, name = "", other = ""] = error.message.match(UNKNOWN_NAME) ?? [];
    error.message = error.message.replace(
      /^(In file included)? +from .*(subject\.c|<command-line>|<built-in>).*\n/gm,
      "",
    )
      .replaceAll(join(folder, "fpu.c"), () => source.path);
    if (name || other) {
      error.message +=
        `\nfpu-oracle's stand-ins for the kernel's headers do not have ${
          name || other
        }. If it is not a typing slip, ` +
        "define it in a header of your own, and add --cflags '-include my.h'. A plain constant is also found in the headers of a checkout given to --kernel.";
    }
    throw error;
  }
}

async function buildIn(folder: string, flags: readonly string[], version: string): Promise<void> {
  const [glue, subject] = [
    buildGlue(version),
    (async () => {
      const { text, lacking } = await instrument(flags, version);
      const { assembly, sites } = labelCalls(text);
      writeFiles(folder, {
        "fpu.s": assembly,
        "map.json": JSON.stringify({ sites, lacking } satisfies CodeMap),
      });
      await compile(["-c", join(folder, "fpu.s"), "-o", join(folder, "fpu.o")]);
    })(),
  ];
  await allFinished<unknown>([subject, glue]);
  const objects = [join(await glue, "glue.o"), join(await glue, "guard.o"), join(folder, "fpu.o")];
  const strict = Deno.build.os === "linux" ? ["-Wl,-z,defs"] : [];
  await compile(["-shared", "-pthread", ...strict, ...objects, "-o", join(folder, "fpu.so")]);
  for (const name of ["fpu.s", "fpu.o"]) Deno.removeSync(join(folder, name));
}

/** Builds in `folder`, and leaves only the glue in the cache. Returns the library's path. */
export async function buildKernelIn(folder: string, source: KernelSource): Promise<string> {
  writeFiles(folder, subjectFiles(source));
  await withAdvice(
    source,
    folder,
    buildIn(folder, subjectFlags(source, folder), await compilerVersion()),
  );
  return join(folder, "fpu.so");
}

export interface Preprocessed {
  /** It changes with the source, any header that it includes, and any flag. */
  readonly digest: string;
  /** The library's path, from the cache if this has been built before. */
  build(): Promise<string>;
}

export async function preprocess(source: KernelSource): Promise<Preprocessed> {
  const files = subjectFiles(source);
  const inputs = await cached(
    "source",
    Object.entries(files).flat(),
    (folder) => writeFiles(folder, files),
  );
  const flags = subjectFlags(source, inputs);
  const [version, text] = await allFinished([
    compilerVersion(),
    withAdvice(source, inputs, compile([...flags, "-E"])),
  ]);
  const digest = digestOf(
    text.replaceAll(inputs, "").replace(/^# \d+ ".*\/\/"$/m, ""),
    ...source.flags,
  );
  const key = [
    digest,
    version,
    JSON.stringify(CHECKS),
    String(labelCalls),
    ...Object.values(GLUE_FILES),
  ];
  return {
    digest,
    build: async () =>
      join(
        await withAdvice(
          source,
          inputs,
          cached("kernel", key, (folder) => buildIn(folder, flags, version)),
        ),
        "fpu.so",
      ),
  };
}
