// The folder of `--state`: one checkpoint, held by one campaign at a time.
import { join } from "node:path";
import { InputError, quote, within } from "../../lib/base/text.ts";
import { MAX_FCF_BYTES } from "../../lib/facilities/fcf/format.ts";
import { attempt, makeFolder, readFile, statOf, writeAtomically } from "../host/files.ts";
import { WITH_HEADERS } from "../targets/open.ts";
import { decodeCheckpoint, encodeCheckpoint, type Identity, type Saved } from "./checkpoint.ts";
import type { Progress } from "./progress.ts";
import type { CrashLimit } from "./serd.ts";

export class StateFolder implements Disposable {
  readonly file: string;
  /** What the folder held when it was opened. */
  readonly saved: Saved | undefined;
  readonly #lock: Deno.FsFile;
  #generation: bigint;

  /** The lock is the system's own, on the folder, so it goes with the process however that ends. */
  constructor(folder: string) {
    this.file = join(folder, "campaign.fcf");
    makeFolder(folder);
    this.#lock = attempt("open", folder, () => Deno.openSync(folder));
    try {
      if (!attempt("lock", folder, () => this.#lock.tryLockSync(true))) {
        throw new InputError(`${folder} is held by a campaign that is still running`);
      }
      const bytes = statOf(this.file) && readFile(this.file, MAX_FCF_BYTES);
      this.saved = bytes &&
        within(`Cannot resume from ${this.file}`, () => decodeCheckpoint(bytes));
    } catch (error) {
      this.#lock.close();
      throw error;
    }
    this.#generation = this.saved?.generation ?? 0n;
  }

  checkIdentity(identity: Identity): void {
    if (!this.saved) return;
    const { isExact, target } = this.saved.identity;
    const mayBeSame = !isExact && target.startsWith("fpu.c") &&
      identity.target.startsWith(WITH_HEADERS);
    for (const [key, value] of Object.entries({ judging: undefined, ...this.saved.identity })) {
      if (key === "target" && mayBeSame) continue;
      const wanted = identity[key as keyof Identity];
      if (value === wanted) continue;
      throw new InputError(
        `Cannot resume from ${this.file}: it is for another ${
          key === "strict" ? "setting of strict" : key === "judging" ? "way of judging" : key
        }, ` +
          `${quote(value)} and not ${quote(wanted)}. Use another folder to start afresh`,
      );
    }
  }

  save(identity: Identity, progress: Progress, limit: CrashLimit): void {
    const bytes = encodeCheckpoint({ generation: ++this.#generation, identity, progress }, limit);
    writeAtomically(this.file, bytes, `${this.file}+`);
    attempt("write", this.file, () => this.#lock.syncSync());
  }

  [Symbol.dispose](): void {
    this.#lock.close();
  }
}
