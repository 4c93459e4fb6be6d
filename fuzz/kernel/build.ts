// Builds an fpu.c, unmodified, into a shared library with the shim.
import { join } from "node:path";
import { InputError } from "../../lib/base/text.ts";
import { allFinished, cached, compile, CompileError, writeFiles } from "../host/compiler.ts";
import { readFile, statOf } from "../host/files.ts";
import consoleC from "./shim/console.c" with { type: "text" };
import cpuC from "./shim/cpu.c" with { type: "text" };
import ctxopC from "./shim/ctxop.c" with { type: "text" };
import entryC from "./shim/entry.c" with { type: "text" };
import guardC from "./shim/guard.c" with { type: "text" };
import harnessH from "./shim/harness.h" with { type: "text" };
import illumosH from "./shim/illumos.h" with { type: "text" };
import markerC from "./shim/marker.c" with { type: "text" };
import memoryC from "./shim/memory.c" with { type: "text" };
import { generatedHeader } from "./shim_interface.ts";

const MAX_SOURCE_BYTES = 16 << 20;
const PLACES_IN_A_CHECKOUT = ["usr/src/uts/intel/os", "uts/intel/os", "intel/os", "."];

const HEADERS = { "illumos.h": illumosH, "harness.h": harnessH, "generated.h": generatedHeader() };
const PARTS = {
  "console.c": consoleC,
  "cpu.c": cpuC,
  "ctxop.c": ctxopC,
  "memory.c": memoryC,
  "entry.c": entryC,
};
/** glue.c joins the parts, since starting the compiler costs more than compiling one. */
export const SHIM_FILES: Record<string, string> = {
  ...HEADERS,
  ...PARTS,
  "glue.c": Object.keys(PARTS).map((name) => `#include "${name}"\n`).join(""),
  "guard.c": guardC,
  "marker.c": markerC,
};

const COMMON_FLAGS = ["-std=gnu11", "-O1", "-fPIC", "-fvisibility=hidden", "-fno-common"];
const KERNEL_FLAGS = ["-nostdinc", "-fno-builtin", "-fno-strict-aliasing", "-fwrapv"];
export const GLUE_FLAGS: string[] = [...COMMON_FLAGS, ...KERNEL_FLAGS];
export const SUBJECT_FLAGS: string[] = [
  ...GLUE_FLAGS,
  ...["-Istubs", "-include", "illumos.h", "-DHX_SUBJECT", "-D_KERNEL"],
  ...["-fstack-protector-strong", "-fno-delete-null-pointer-checks"],
  "-Werror=implicit-function-declaration",
];
/** These show an uninitialised variable or an index out of bounds. Older compilers go without. */
const CHECK_FLAGS = [
  "-ftrivial-auto-var-init=pattern",
  "-fno-toplevel-reorder",
  "-fsanitize=bounds,object-size",
  "-fsanitize-undefined-trap-on-error",
];

export interface KernelSource {
  readonly path: string;
  /** Bytes, so that the file is compiled as it is whatever its encoding. */
  readonly bytes: Uint8Array;
}

/** Takes an fpu.c or a gate checkout. */
export function readKernel(given: string): KernelSource {
  let path: string | undefined = given;
  if (statOf(given)?.isDirectory) {
    path = PLACES_IN_A_CHECKOUT.map((place) => join(given, place, "fpu.c")).find(statOf);
    if (!path) throw new InputError(`${given} has no ${PLACES_IN_A_CHECKOUT[0]}/fpu.c`);
  }
  const bytes = readFile(path, MAX_SOURCE_BYTES);
  const text = new TextDecoder().decode(bytes);
  if (!text.includes("fpu_signal_copyin")) {
    throw new InputError(
      `${path} has no fpu_signal_copyin: it is not illumos's fpu.c, or it predates the 2023 ` +
        "rework of XSAVE state",
    );
  }
  return { path, bytes };
}

/** The source, and an empty file for each header that it includes. */
export function subjectFiles({ bytes }: KernelSource): Record<string, string | Uint8Array> {
  const includes = new TextDecoder().decode(bytes)
    .matchAll(/^\s*#\s*include\s*<((?:[\w-]+\/)*[\w-]+\.h)>/gm);
  const stubs = [...includes].map(([, name]) => [`stubs/${name}`, ""]);
  return { ...HEADERS, ...Object.fromEntries(stubs), "fpu.c": bytes };
}

export function markerFlags(end: "begin" | "end"): string[] {
  return [...COMMON_FLAGS, `-DHX_DATA_MARK=hx_data_${end}`, `-DHX_BSS_MARK=hx_bss_${end}`];
}

function buildGlue(flags: readonly string[]): Promise<string> {
  return cached("glue", [...Object.values(SHIM_FILES), ...GLUE_FLAGS, ...flags], (folder) => {
    writeFiles(folder, SHIM_FILES);
    return allFinished([
      compile(folder, [...GLUE_FLAGS, ...flags, "-c", "glue.c"]),
      compile(folder, [...COMMON_FLAGS, "-c", "guard.c"]),
      compile(folder, [...markerFlags("begin"), "-c", "marker.c", "-o", "begin.o"]),
      compile(folder, [...markerFlags("end"), "-c", "marker.c", "-o", "end.o"]),
    ]);
  });
}

async function compileSubject(folder: string, path: string, extra: string[]): Promise<void> {
  const args = [...SUBJECT_FLAGS, ...extra, "-c", "fpu.c"];
  try {
    await compile(folder, [...CHECK_FLAGS, ...args]).catch((error) => {
      if (!/-f(trivial|sanitize|no-toplevel)/.test(error.message)) throw error;
      return compile(folder, args);
    });
  } catch (error) {
    if (error instanceof CompileError) {
      error.message = error.message.replace(/^fpu\.c(?=:)/gm, () => path);
    }
    throw error;
  }
}

/** Builds in `folder`, where fpu.o stays, and returns the library's path. */
export async function buildKernelIn(
  folder: string,
  source: KernelSource,
  { coverage = false } = {},
): Promise<string> {
  const extra = coverage ? ["--coverage", "-O0"] : [];
  writeFiles(folder, subjectFiles(source));
  const [glue] = await allFinished<string | void>([
    buildGlue(coverage ? ["-DHX_KEEP_VARIABLES"] : []),
    compileSubject(folder, source.path, extra),
  ]);
  const [own, guard, begin, end] = ["glue.o", "guard.o", "begin.o", "end.o"]
    .map((name) => join(glue!, name));
  const strict = Deno.build.os === "darwin" ? [] : ["-Wl,-z,defs"];
  const objects = [own, guard, begin, "fpu.o", end];
  await compile(folder, ["-shared", "-pthread", ...strict, ...extra, ...objects, "-o", "fpu.so"]);
  return join(folder, "fpu.so");
}

/** The library's path, from the cache if this source has been built before. */
export async function buildKernel(source: KernelSource): Promise<string> {
  const inputs = [source.bytes, ...Object.values(SHIM_FILES), ...SUBJECT_FLAGS, ...CHECK_FLAGS];
  return join(await cached("kernel", inputs, (folder) => buildKernelIn(folder, source)), "fpu.so");
}
