// The campaign's end of a worker process.
import { InputError } from "../../lib/base/text.ts";
import { Child, ChildFailure, denoCommand } from "../host/child.ts";
import type { TargetSpec } from "../targets/target.ts";
import type { Executor, Method, Plan, RangeJob } from "./jobs.ts";
import type { Runner } from "./runner.ts";

/** To load fpu.c, to start a target, to find a module's configuration, and to build some of a patch. */
const PERMISSIONS = ["--allow-ffi", "--allow-run", "--allow-read", "--allow-write", "--allow-env"];
const MAIN = import.meta.resolve("./worker_main.ts");
/**
 * A worker has one core. It inlines small functions, such as Span's, and little else, and
 * compiles early, which gets it to full speed sooner. It collects old garbage early, to stay small.
 */
const V8_FLAGS = "--v8-flags=" + [
  "--single-threaded-gc",
  "--min-semi-space-size=16",
  "--max-semi-space-size=16",
  "--initial-old-space-size=48",
  "--heap-growing-percent=50",
  "--max-inlined-bytecode-size-cumulative=200",
  "--max-inlined-bytecode-size-small=75",
  "--no-maglev-inlining",
  "--no-turbo-loop-peeling",
  "--invocation-count-for-maglev=100",
].join(",");
/** Far longer than any job of a campaign, or any other call, unless fpu.c has wedged the worker. */
const KERNEL_MILLISECONDS = { job: 20_000, other: 120_000 };
const GRACE_MILLISECONDS = 1500;

interface Call {
  readonly method: string;
  readonly argument: unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

export class Worker implements Executor {
  readonly isInProcess = false;
  #child = Worker.#spawn();
  #spec: TargetSpec | undefined;
  #plan: Plan | undefined;
  /** Sent and not yet answered, oldest first. */
  #calls: Call[] = [];
  #keptSent = 0;
  #stopped = false;
  #closed = false;

  /** The process starts at once, while the target may still be compiling. */
  constructor(private readonly pendingSpec: () => Promise<TargetSpec>) {}

  static #spawn(): Child {
    return new Child(denoCommand(MAIN, [...PERMISSIONS, V8_FLAGS]), { cleansUp: true });
  }

  call<M extends Method>(method: M, ...[argument]: Parameters<Runner[M]>): ReturnType<Runner[M]> {
    if (method === "configure") this.#plan = argument as Plan;
    const result = method === "open"
      ? this.pendingSpec().then((spec) => this.#call(method, this.#spec = spec))
      : this.#call(method, argument);
    return result as ReturnType<Runner[M]>;
  }

  stop(): void {
    if (!this.#stopped) this.#child.send('{"method":"stop"}');
    this.#stopped = true;
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#child.close(GRACE_MILLISECONDS);
  }

  #call<T>(method: string, argument?: unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      const call = { method, argument, resolve, reject } as Call;
      this.#send(call);
      if (this.#calls.push(call) === 1) this.#listen();
    });
  }

  #send({ method, argument }: Call): void {
    if (method === "runRange") {
      const job = argument as RangeJob;
      argument = { ...job, kept: job.kept.slice(this.#keptSent), keptBefore: this.#keptSent };
      this.#keptSent = job.kept.length;
    }
    this.#child.send(JSON.stringify({ method, argument }));
  }

  get #holdsKernel(): boolean {
    return this.#spec?.kind === "kernel" && !this.#spec.isolated;
  }

  async #listen(): Promise<void> {
    while (this.#calls.length > 0) {
      const patience = KERNEL_MILLISECONDS[this.#calls[0].method === "runRange" ? "job" : "other"];
      try {
        const line = await this.#child.receive(this.#holdsKernel ? patience : Infinity);
        const { result, error, isInput } = JSON.parse(line);
        const call = this.#calls.shift()!;
        if (error === undefined) call.resolve(result);
        else call.reject(isInput ? new InputError(error) : new Error(`In a worker: ${error}`));
      } catch (error) {
        if (this.#holdsKernel && !this.#closed) this.#isolate();
        else {
          const failure = error instanceof ChildFailure
            ? new InputError(`A worker ${error.message}`)
            : error;
          for (const call of this.#calls.splice(0)) call.reject(failure);
        }
      }
    }
  }

  /**
   * fpu.c took the worker down in a way that its guard could not catch. The same calls are made
   * again with fpu.c in a process of its own, where a death is pinned on one case.
   */
  #isolate(): void {
    this.#child.close();
    this.#child = Worker.#spawn();
    this.#keptSent = 0;
    this.#spec = { ...this.#spec!, isolated: true } as TargetSpec;
    const unheard = { resolve() {}, reject() {} };
    const pending = this.#calls.map((call) =>
      call.method === "open" ? { ...call, argument: this.#spec } : call
    );
    this.#calls = [
      ...pending[0].method === "open" ? [] : [{ method: "open", argument: this.#spec, ...unheard }],
      ...this.#plan ? [{ method: "configure", argument: this.#plan, ...unheard }] : [],
      ...pending,
    ];
    for (const call of this.#calls) this.#send(call);
    if (this.#stopped) this.#child.send('{"method":"stop"}');
  }
}
