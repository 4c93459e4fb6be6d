// Builds and fuzzes one version of an fpu.c.
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { Campaign } from "../campaign/campaign.ts";
import type { FuzzOptions, FuzzSummary } from "../campaign/options.ts";
import { Progress } from "../campaign/progress.ts";
import { Worker } from "../campaign/worker.ts";
import { CompileError } from "../compiler.ts";
import { digestOf, readFile } from "../files.ts";
import { buildKernelIn } from "../targets/kernel_build.ts";

const CASE_TIMEOUT_MILLISECONDS = 2000;

export type Seeded = FuzzOptions & { seed: number };

/** Runs `use` with a folder that is removed afterwards. */
export async function inScratch<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = Deno.makeTempDirSync({ prefix: "fpu-oracle-" });
  try {
    return await use(folder);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/** A campaign on one worker, which saves nothing. */
export async function fuzzLibrary(library: string, options: Seeded): Promise<FuzzSummary> {
  const spec = {
    kind: "kernel",
    library,
    isolated: false,
    timeout: CASE_TIMEOUT_MILLISECONDS,
  } as const;
  const worker = new Worker(() => Promise.resolve(spec));
  try {
    return await new Campaign(options, [worker], new Progress(), { saved: [], seeds: [] }).run();
  } finally {
    await worker.close();
  }
}

export type Fate =
  | { readonly kind: "invalid"; readonly error: CompileError }
  | { readonly kind: "same code" }
  | { readonly kind: "fuzzed"; readonly summary: FuzzSummary };

/** `text` is Latin-1, so any bytes survive. `built` holds the digests of the code seen so far. */
export function tryVersion(
  path: string,
  text: string,
  built: Set<string>,
  options: Seeded,
): Promise<Fate> {
  return inScratch(async (folder): Promise<Fate> => {
    let library;
    try {
      library = await buildKernelIn(folder, { path, bytes: Buffer.from(text, "latin1") });
    } catch (error) {
      if (error instanceof CompileError) return { kind: "invalid", error };
      throw error;
    }
    const digest = digestOf(readFile(join(folder, "fpu.o")));
    if (built.has(digest)) return { kind: "same code" };
    built.add(digest);
    return { kind: "fuzzed", summary: await fuzzLibrary(library, options) };
  });
}
