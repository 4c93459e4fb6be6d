// The user's C compiler, and a cache of what it built.
import { join, resolve } from "node:path";
import { InputError, messageOf } from "../../lib/base/text.ts";
import { attempt, digestOf, makeFolder, statOf } from "./files.ts";

/** The compiler ran and refused the source. */
export class CompileError extends InputError {}

const MANIFEST = "manifest";

/** `$CC` as words, or `cc`. */
function compilerCommand(): string[] {
  return (Deno.env.get("CC")?.trim() || "cc").split(/\s+/);
}

/** Runs the compiler where the user stands, and returns what it printed. */
export async function compile(
  args: readonly string[],
  [program, ...flags]: readonly string[] = compilerCommand(),
): Promise<string> {
  let output;
  try {
    output = await new Deno.Command(program, { args: [...flags, ...args] }).output();
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "not found" : messageOf(error);
    const hint = program === compilerCommand()[0] ? ". Install a C compiler, or set CC" : "";
    throw new InputError(`Cannot run ${program}: ${cause}${hint}`);
  }
  const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes).trimEnd();
  if (output.success) return text(output.stdout);
  const said = text(output.stderr).split("\n").slice(0, 60).join("\n");
  throw new CompileError(`${program} failed with status ${output.code}:\n${said}`);
}

let version: Promise<string> | undefined;

export function compilerVersion(): Promise<string> {
  return version ??= compile(["--version"]);
}

/** Like Promise.all, but leaves nothing running when it throws. */
export async function allFinished<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

function cacheRoot(): string {
  const chosen = Deno.env.get("FPU_ORACLE_CACHE");
  if (chosen) return resolve(chosen);
  const home = Deno.env.get("HOME");
  const caches = Deno.env.get("XDG_CACHE_HOME") || home && join(home, ".cache");
  if (caches) return resolve(caches, "fpu-oracle");
  throw new InputError("Cannot find a folder for compiled code: set HOME or FPU_ORACLE_CACHE");
}

export function writeFiles(folder: string, files: Record<string, string | Uint8Array>): void {
  for (const parent of new Set(Object.keys(files).map((name) => join(folder, name, "..")))) {
    makeFolder(parent);
  }
  for (const [name, data] of Object.entries(files)) {
    const path = join(folder, name);
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    attempt("write", path, () => Deno.writeFileSync(path, bytes));
  }
}

/** The size of each file under a folder. */
function sizesIn(folder: string): string {
  const sizes = [...Deno.readDirSync(folder)].filter(({ name }) => name !== MANIFEST)
    .map(({ name, isDirectory }) => {
      const path = join(folder, name);
      return `${name} ${isDirectory ? sizesIn(path) : Deno.statSync(path).size}`;
    });
  return `{ ${sizes.sort().join(" ")} }`;
}

/** False for a folder whose files have been cut short or deleted since it was made. */
function isWhole(folder: string): boolean {
  try {
    return Deno.readTextFileSync(join(folder, MANIFEST)) === sizesIn(folder);
  } catch {
    return false;
  }
}

/**
 * The cache's folder for these inputs and this compiler, filled by `build` if it is new. A folder
 * appears whole or not at all, so concurrent runs can share the cache.
 */
export async function cached(
  kind: string,
  inputs: (string | Uint8Array)[],
  build: (folder: string) => unknown,
): Promise<string> {
  const root = cacheRoot();
  const key = digestOf(...inputs, compilerCommand().join(" "), Deno.build.target);
  const folder = join(root, `${kind}-${key.slice(0, 24)}`);
  if (isWhole(folder)) return folder;
  makeFolder(root);
  const scratch = attempt("write in", root, () => Deno.makeTempDirSync({ dir: root }));
  try {
    await build(scratch);
    writeFiles(scratch, { [MANIFEST]: sizesIn(scratch) });
    try {
      if (statOf(folder) && !isWhole(folder)) Deno.removeSync(folder, { recursive: true });
      Deno.renameSync(scratch, folder);
    } catch (error) {
      if (!isWhole(folder)) throw error;
    }
  } finally {
    if (statOf(scratch)) Deno.removeSync(scratch, { recursive: true });
  }
  return folder;
}
