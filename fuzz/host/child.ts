// Child processes that speak in lines, and that leave nothing behind.
import { Buffer } from "node:buffer";
import { InputError, messageOf } from "../../lib/base/text.ts";

/** The other side died, hung or flooded. The message says which. */
export class ChildFailure extends Error {
  constructor(message: string, readonly hung = false) {
    super(message);
  }
}

export class LineReader {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  #rest: Uint8Array = new Uint8Array(0);

  constructor(stream: ReadableStream<Uint8Array>, private readonly limit = Infinity) {
    this.#reader = stream.getReader();
  }

  /** Undefined at the end of the stream. */
  async next(): Promise<string | undefined> {
    const pieces: Uint8Array[] = [];
    for (let length = 0;;) {
      const end = this.#rest.indexOf(10);
      pieces.push(end < 0 ? this.#rest : this.#rest.subarray(0, end));
      length += pieces.at(-1)!.length;
      if (length > this.limit) {
        throw new ChildFailure(`flooded its output: a line of more than ${this.limit >> 20} MiB`);
      }
      if (end >= 0) {
        this.#rest = this.#rest.subarray(end + 1);
        return Buffer.concat(pieces).toString();
      }
      const { value } = await this.#reader.read();
      if (!value) return undefined;
      this.#rest = value;
    }
  }

  /** Fills `into`, or returns undefined if the stream ends first. */
  async fill(into: Uint8Array): Promise<Uint8Array | undefined> {
    for (let length = 0;;) {
      const piece = this.#rest.subarray(0, into.length - length);
      into.set(piece, length);
      this.#rest = this.#rest.subarray(piece.length);
      if ((length += piece.length) === into.length) return into;
      const { value } = await this.#reader.read();
      if (!value) return undefined;
      this.#rest = value;
    }
  }

  cancel(): Promise<void> {
    return this.#reader.cancel().catch(() => {});
  }
}

/** `work`'s result, or undefined after `milliseconds`. */
export async function orTimeout<T>(work: Promise<T>, milliseconds: number): Promise<T | undefined> {
  // A timer cannot count this far.
  if (milliseconds >= 2 ** 31) return work;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), milliseconds);
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

const STDERR_KEPT = 1500;
/** Runs a command, and kills its group once this process is gone, which `kill -9` gives no warning of. */
const WATCHED =
  '(while kill -0 "$0"; do sleep 0.25; done; kill -9 0) </dev/null >/dev/null 2>&1 & exec "$@"';
const living = new Set<Child>();

/** For a process that exits without unwinding. */
function abandonChildren(): void {
  for (const child of living) child.abandon();
}

/** Runs in a process group of its own, which Ctrl-C does not reach and `kill` ends whole. */
export class Child {
  readonly #process: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: LineReader;
  readonly #errors: ReadableStreamDefaultReader<Uint8Array>;
  readonly #errorsEnded: Promise<void>;
  #stderr = "";

  /** A child that `cleansUp` has children of its own, and must be let end by itself. */
  constructor(
    command: readonly string[],
    private readonly options: { lineLimit?: number; cleansUp?: boolean } = {},
  ) {
    const [program, ...args] = ["/bin/sh", "-c", WATCHED, String(Deno.pid), ...command];
    try {
      const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
      const env = { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" };
      this.#process = new Deno.Command(program, { args, env, ...pipes, detached: true }).spawn();
    } catch (error) {
      throw new InputError(`Cannot start ${program}: ${messageOf(error)}`);
    }
    living.add(this);
    globalThis.addEventListener("unload", abandonChildren);
    this.#input = this.#process.stdin.getWriter();
    this.#output = new LineReader(this.#process.stdout, options.lineLimit);
    this.#errors = this.#process.stderr.getReader();
    this.#errorsEnded = this.#keepStderrTail();
  }

  async #keepStderrTail(): Promise<void> {
    for (let chunk; (chunk = (await this.#errors.read()).value);) {
      const tail = Buffer.from(chunk.subarray(-STDERR_KEPT)).toString();
      this.#stderr = (this.#stderr + tail).slice(-STDERR_KEPT);
    }
  }

  /** Does not wait. A child that has gone shows in `receive`. */
  send(line: string | Uint8Array): void {
    this.#input.write(typeof line === "string" ? Buffer.from(`${line}\n`) : line).catch(() => {});
  }

  receive(milliseconds: number): Promise<string> {
    return this.#expect(this.#output.next(), milliseconds);
  }

  receiveBytes(into: Uint8Array, milliseconds: number): Promise<Uint8Array> {
    return this.#expect(this.#output.fill(into), milliseconds);
  }

  async #expect<T>(output: Promise<T | undefined>, milliseconds: number): Promise<T> {
    const next = await orTimeout(output.then((value) => ({ value })), milliseconds);
    if (!next) throw new ChildFailure(`hung: no answer in ${milliseconds / 1000} s`, true);
    if (next.value !== undefined) return next.value;
    const status = await orTimeout(this.#process.status, 500);
    await orTimeout(this.#errorsEnded, 100);
    const how = !status
      ? "closed its output"
      : status.signal
      ? `died of ${status.signal}`
      : `exited with status ${status.code}`;
    throw new ChildFailure(`${how}\n${this.#stderr}`.trim());
  }

  #killGroup(): void {
    try {
      Deno.kill(-this.#process.pid, "SIGKILL");
    } catch { /* Nothing of it is left. */ }
  }

  /** One that cleans up sees its input end when this process does. */
  abandon(): void {
    if (!this.options.cleansUp) this.#killGroup();
  }

  /** Ends its input, gives it `grace` milliseconds to go, and kills whatever is left. */
  async close(grace = 0): Promise<void> {
    if (!living.delete(this)) return;
    const closed = this.#input.close().catch(() => {});
    if (grace > 0) await orTimeout(this.#process.status, grace);
    this.#killGroup();
    await this.#process.status;
    await Promise.all([this.#output.cancel(), this.#errors.cancel(), orTimeout(closed, 100)]);
  }
}

/** The command that runs one of this project's modules, whether it came from a file or a URL. */
export function denoCommand(module: string, flags: readonly string[]): string[] {
  const { protocol, host } = new URL(module);
  const mayImport = protocol === "file:" || flags.includes("--allow-all")
    ? []
    : [`--allow-import=${host}`];
  const config = flags.includes("--config") ? [] : ["--no-config"];
  return [
    Deno.execPath(),
    "run",
    "--quiet",
    "--no-lock",
    ...config,
    ...mayImport,
    ...flags,
    module,
  ];
}
