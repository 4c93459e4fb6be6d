// The file system, with errors that name the file and the cause.
import { createHash } from "node:crypto";
import { dirname, join, resolve } from "node:path";
import { MAX_JSON_BYTES } from "../../lib/base/json_text.ts";
import { InputError, messageOf } from "../../lib/base/text.ts";

function fileError(action: string, path: string, error: unknown): InputError {
  if (error instanceof InputError) return error;
  if (error instanceof Deno.errors.NotCapable && /^\/(dev|proc)\//.test(path)) {
    return new InputError(
      `Cannot ${action} ${path}: Deno opens it only with --allow-all. Name the file itself, or use a pipe`,
    );
  }
  return new InputError(`Cannot ${action} ${path}: ${messageOf(error).split(" (os error")[0]}`);
}

export function attempt<T>(action: string, path: string, run: () => T): T {
  try {
    return run();
  } catch (error) {
    throw fileError(action, path, error);
  }
}

/** Deno opens these paths only for a program that has every permission, but lends any the streams. */
function standardStream(path: string): number | undefined {
  const [, name] = path.match(/^\/(?:dev\/std(?=[a-z])|dev\/fd\/|proc\/self\/fd\/)(\w+)$/) ?? [];
  const number = ["in", "out", "err", "0", "1", "2"].indexOf(name);
  return number < 0 ? undefined : number % 3;
}

export function isStandardInput(path: string): boolean {
  return standardStream(path) === 0;
}

/** Standard output or error, if the path names one. */
export function standardOutputAt(path: string): typeof Deno.stdout | undefined {
  return [undefined, Deno.stdout, Deno.stderr][standardStream(path) ?? 0];
}

/** Undefined if nothing is there. */
export function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw fileError("read", path, error);
  }
}

/** Reads to the end, and refuses as soon as there is more than `limit`. Works on pipes too. */
export function readToEnd(
  file: { readSync(into: Uint8Array): number | null },
  name: string,
  limit: number,
  expected = 0,
): Uint8Array {
  let bytes = new Uint8Array(Math.max(expected + 1, 1 << 16));
  let length = 0;
  for (let count; (count = file.readSync(bytes.subarray(length))) !== null;) {
    length += count;
    if (length > limit) throw tooLarge(name, limit);
    if (length < bytes.length) continue;
    const grown = new Uint8Array(Math.min(4 * length, limit + 1));
    grown.set(bytes);
    bytes = grown;
  }
  return bytes.subarray(0, length);
}

function tooLarge(name: string, limit: number): InputError {
  return new InputError(`${name}: Larger than the limit of ${limit >> 20} MiB`);
}

export function readFile(path: string, limit: number = MAX_JSON_BYTES): Uint8Array {
  return attempt("read", path, () => {
    if (isStandardInput(path)) return readToEnd(Deno.stdin, path, limit);
    using file = Deno.openSync(path);
    const { size } = file.statSync();
    if (size > limit) throw tooLarge(path, limit);
    return readToEnd(file, path, limit, size);
  });
}

export function makeFolder(path: string): void {
  attempt("create", path, () => Deno.mkdirSync(path, { recursive: true }));
}

/** Runs `use` with a folder that is removed afterwards. */
export async function inScratch<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = Deno.makeTempDirSync({ prefix: "fpu-oracle-" });
  try {
    return await use(folder);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

export function writeAll(
  file: { writeSync(bytes: Uint8Array): number },
  data: string | Uint8Array,
): void {
  const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}

/** A device or a pipe, which must be written to and never replaced. */
function isSpecial(path: string): boolean {
  const info = statOf(path);
  return info !== undefined && !info.isFile && !info.isDirectory;
}

/** Replaces a file whole or not at all, even if the disk fills or the process is killed. */
export function writeAtomically(
  path: string,
  data: string | Uint8Array,
  temporary = `${path}.${Deno.pid}.tmp`,
): void {
  const stream = standardOutputAt(path);
  if (stream || isSpecial(path)) {
    return attempt("write", path, () => {
      using file = stream ? undefined : Deno.openSync(path, { write: true });
      writeAll(stream ?? file!, data);
    });
  }
  makeFolder(dirname(path));
  try {
    {
      using file = Deno.openSync(temporary, { write: true, create: true, truncate: true });
      writeAll(file, data);
      file.syncSync();
    }
    Deno.renameSync(temporary, path);
  } catch (error) {
    try {
      Deno.removeSync(temporary);
    } catch { /* It was never created. */ }
    throw fileError("write", path, error);
  }
}

/** Fails now if a report could not be written there later. */
export function checkOutput(path: string): void {
  if (standardOutputAt(path) || isSpecial(path)) return;
  if (statOf(path)?.isDirectory) throw new InputError(`Cannot write ${path}: it is a folder`);
  checkWritable(dirname(path));
}

/** The JSON files of a folder in name order; none if it does not exist. `leftOut` gets all else. */
export function jsonFilesIn(folder: string, recursive = false, leftOut: string[] = []): string[] {
  if (!statOf(folder)) return [];
  return attempt("read", folder, () => [...Deno.readDirSync(folder)])
    .sort((a, b) => a.name < b.name ? -1 : 1)
    .flatMap(({ name, isDirectory }) => {
      const [path, isShown] = [join(folder, name), !name.startsWith(".")];
      if (isShown && isDirectory && recursive) return jsonFilesIn(path, true, leftOut);
      if (isShown && !isDirectory && /\.json$/i.test(name)) return [path];
      leftOut.push(path);
      return [];
    });
}

export function digestOf(...parts: (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(part).update("\0");
  return hash.digest("hex");
}

/** Fails now if files could not be written in the folder later. It leaves nothing behind. */
export function checkWritable(folder: string): void {
  attempt("write in", folder, () => {
    let existing = resolve(folder);
    while (!statOf(existing)) existing = dirname(existing);
    if (!statOf(existing)!.isDirectory) throw new InputError(`${folder} is not a folder`);
    Deno.removeSync(Deno.makeTempFileSync({ dir: existing, prefix: ".fpu-oracle-" }));
  });
}
