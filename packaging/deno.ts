// What `Deno` means in dist/: Deno itself, or on Node as much of it as files and a terminal need.
// It is imported, and no global is set, so other code still sees which runtime this is.
import "./polyfills.ts";
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { isatty } from "node:tty";

class NotFound extends Error {}
class BrokenPipe extends Error {}
class NotCapable extends Error {}
const ERRORS: Record<string, new (message: string) => Error> = {
  ENOENT: NotFound,
  EPIPE: BrokenPipe,
};

/** Makes a system call as Deno does: it waits for a stream that is not ready, and names the cause. */
function call<T>(run: () => T): T {
  for (;;) {
    try {
      return run();
    } catch (error) {
      const [, code, text] = String(error).match(/^Error: (E[A-Z]+): ([^,]+),/) ?? [];
      if (!code) throw error;
      const cause = code === "EISDIR" ? "Is a directory" : text[0].toUpperCase() + text.slice(1);
      if (code !== "EAGAIN") throw new (ERRORS[code] ?? Error)(cause);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}

function kindOf(entry: fs.Stats | fs.Dirent) {
  return { isFile: entry.isFile(), isDirectory: entry.isDirectory() };
}

function infoOf(stats: fs.Stats) {
  return { ...kindOf(stats), size: stats.size };
}

class FsFile {
  /** Node cannot seek, so from the first seek on each read says where it starts. */
  #position: number | null = null;

  constructor(private readonly fd: number) {}

  readSync(into: Uint8Array): number | null {
    const count = call(() => fs.readSync(this.fd, into, 0, into.length, this.#position));
    if (this.#position !== null) this.#position += count;
    return count === 0 && into.length > 0 ? null : count;
  }

  writeSync(bytes: Uint8Array): number {
    return call(() => fs.writeSync(this.fd, bytes));
  }

  seekSync(fromStart: number): number {
    return this.#position = fromStart;
  }

  statSync() {
    return infoOf(call(() => fs.fstatSync(this.fd)));
  }

  syncSync(): void {
    call(() => fs.fsyncSync(this.fd));
  }

  isTerminal(): boolean {
    return isatty(this.fd);
  }

  [Symbol.dispose](): void {
    fs.closeSync(this.fd);
  }
}

function onNode() {
  return {
    args: process.argv.slice(2),
    pid: process.pid,
    noColor: Boolean(process.env.NO_COLOR),
    stdin: new FsFile(0),
    stdout: new FsFile(1),
    stderr: new FsFile(2),
    errors: { NotFound, BrokenPipe, NotCapable },
    SeekMode: { Start: 0 },
    env: { get: (name: string) => process.env[name] },
    permissions: { querySync: () => ({ state: "granted" }) },
    cwd: () => process.cwd(),
    exit: (status: number) => process.exit(status),
    addSignalListener: (signal: "SIGINT", listener: () => void) => process.on(signal, listener),
    openSync: (path: string, { write = false } = {}) =>
      new FsFile(call(() => fs.openSync(path, write ? "w" : "r"))),
    statSync: (path: string) => infoOf(call(() => fs.statSync(path))),
    readDirSync: (path: string) =>
      call(() => fs.readdirSync(path, { withFileTypes: true }))
        .map((entry) => ({ ...kindOf(entry), name: entry.name })),
    mkdirSync: (path: string, options: object) => call(() => fs.mkdirSync(path, options)),
    renameSync: (from: string, to: string) => call(() => fs.renameSync(from, to)),
    removeSync: (path: string, options?: object) => call(() => fs.rmSync(path, options)),
    makeTempFileSync({ dir, prefix }: { dir: string; prefix: string }) {
      const path = join(dir, prefix + randomUUID());
      call(() => fs.writeFileSync(path, "", { flag: "wx" }));
      return path;
    },
  };
}

export const Deno: unknown = globalThis.Deno ?? onNode();
