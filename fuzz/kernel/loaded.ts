// A built fpu.c in this process, by FFI. Load one only in a process that may die.
import { Span } from "../../lib/base/bytes.ts";
import { type CodeMap, readLibrary } from "./code_map.ts";
import { AREA, WORD } from "./shim_interface.ts";

const SYMBOLS = {
  hx_attach: { parameters: ["i32", "buffer", "function"], result: "void" },
  hx_detach: { parameters: [], result: "void" },
  hx_call: { parameters: ["i32", "i32", "i32", "i32"], result: "i32" },
  hx_call_with: { parameters: ["i32", "i32", "i32", "buffer", "i32", "i32"], result: "i32" },
  hx_map: { parameters: ["i32", "i32", "i32", "buffer", "i32", "i32"], result: "void" },
  hx_forget_features: { parameters: [], result: "void" },
} as const;
const CALLBACK = { parameters: [], result: "void" } as const;

interface Memory {
  readonly shared: Span;
  readonly words: Int32Array;
}

export class LoadedLibrary {
  readonly library: CodeMap;
  readonly symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  readonly #handle: Deno.DynamicLibrary<typeof SYMBOLS>;
  readonly #memories: Memory[] = [];
  #callback: Deno.UnsafeCallback<typeof CALLBACK> | undefined;
  #meanwhile: (() => void) | undefined;
  #failure: { error: unknown } | undefined;

  constructor(path: string) {
    this.library = readLibrary(path);
    this.#handle = Deno.dlopen(path, SYMBOLS);
    this.symbols = this.#handle.symbols;
  }

  /** What one side shares with the shim. */
  memoryOf(side: number): Memory {
    if (this.#memories[side]) return this.#memories[side];
    const shared = Span.over(new Uint8Array(AREA.END));
    if (side > 0) this.#callback = new Deno.UnsafeCallback(CALLBACK, () => this.#runMeanwhile());
    this.symbols.hx_attach(side, shared.heap, this.#callback?.pointer ?? null);
    return this.#memories[side] = {
      shared,
      words: new Int32Array(shared.heap.buffer, 0, AREA.COMPONENTS / 4),
    };
  }

  /** `run` is called from within fpu.c, at the access that MEANWHILE_AT names. */
  onMeanwhile(run: () => void): void {
    this.#meanwhile = run;
    this.memoryOf(1);
  }

  /** An exception cannot pass through C, so it waits for `rethrow`. */
  #runMeanwhile(): void {
    try {
      this.#meanwhile!();
    } catch (error) {
      this.#failure = { error };
    }
  }

  rethrow(): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
  }

  untraced(run: () => void): void {
    const { words } = this.memoryOf(0);
    const before = [words[WORD.TRACKING], words[WORD.LOGGING]];
    words[WORD.TRACKING] = words[WORD.LOGGING] = 0;
    run();
    [words[WORD.TRACKING], words[WORD.LOGGING]] = before;
  }

  /** Only the library that was loaded last can be closed, since each passes on signals to the one before. */
  close(): void {
    this.symbols.hx_detach();
    this.#callback?.close();
    this.#handle.close();
  }
}
