// What `--base` names: a file, a checkout, or a git revision. Git is only ever asked to read objects.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { basename, dirname, posix } from "node:path";
import { InputError, messageOf, quote } from "../../lib/base/text.ts";
import { statOf } from "../host/files.ts";
import {
  fpuFileIn,
  HEADER_FOLDERS,
  type KernelSource,
  readKernel,
  readLatin1,
  sourceFrom,
} from "./source.ts";

export interface Base {
  readonly source: KernelSource;
  /** What to give `--base` to get this same base again, even once a branch has moved. */
  readonly name: string;
}

/** What git printed, or undefined if it failed. */
function git(folder: string, ...args: string[]): string | undefined {
  try {
    const { success, stdout } = new Deno.Command("git", { args: ["-C", folder, ...args] })
      .outputSync();
    return success ? Buffer.from(stdout).toString("latin1") : undefined;
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "not found" : messageOf(error);
    throw new InputError(
      `--base names no file, and git cannot be run to look for a revision: ${cause}`,
    );
  }
}

function readRevision(given: string, kernel: KernelSource): Base {
  const path = Deno.realPathSync(kernel.path);
  const folder = dirname(path);
  if (git(folder, "rev-parse", "--git-dir") === undefined) {
    throw new InputError(
      `--base ${
        quote(given)
      } is not an fpu.c or a checkout, and cannot be a revision, as ${kernel.path} is not in a git repository`,
    );
  }
  const commit = given.startsWith("-")
    ? undefined
    : git(folder, "rev-parse", "--verify", "--quiet", `${given}^{commit}`)?.trim();
  if (!commit || !/^[\da-f]+$/.test(commit)) {
    throw new InputError(
      `--base ${
        quote(given)
      } is not an fpu.c, a checkout, or a revision of the repository that holds ${kernel.path}. ` +
        "A shallow clone may need to fetch it",
    );
  }
  const stored = (name: string) => git(folder, "cat-file", "blob", `${commit}:./${name}`);
  const text = stored(basename(path));
  if (text === undefined) {
    throw new InputError(`--base ${quote(given)}: that revision has no ${kernel.path}`);
  }

  // A gate has hundreds of headers to read, and nearly all are as in the work tree.
  const listing = kernel.headers &&
    git(folder, "ls-tree", "-r", "-z", commit, "--", ...HEADER_FOLDERS);
  const prefix = `/${git(folder, "rev-parse", "--show-prefix")!.trim()}`;
  const ids = new Map(
    [...(listing ?? "").matchAll(/ blob (\w+)\t([^\0]*\.h)\0/g)].map((
      [, id, name],
    ) => [posix.join(prefix, name), id]),
  );
  const read = (name: string): string | undefined => {
    const [id, local] = [ids.get(posix.join(prefix, name)), `${folder}/${name}`];
    if (!id) return listing && name.endsWith(".h") ? undefined : stored(name);
    const now = statOf(local) && readLatin1(local);
    const hash = createHash(id.length === 40 ? "sha1" : "sha256").update(`blob ${now?.length}\0`)
      .update(now ?? "", "latin1");
    return hash.digest("hex") === id ? now : stored(name);
  };
  const source = sourceFrom(kernel.path, text, kernel.flags, read);
  return { source: { ...source, label: `${given}:${kernel.path}` }, name: commit };
}

/** It is compiled with the same flags as `kernel`. */
export function readBase(given: string, kernel: KernelSource): Base {
  const stat = statOf(given);
  const isPath = stat && (!stat.isDirectory || fpuFileIn(given) !== undefined);
  return isPath
    ? { source: readKernel(given, kernel.flags), name: given }
    : readRevision(given, kernel);
}
