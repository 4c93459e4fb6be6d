// Builds and fuzzes one version of an fpu.c.
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { Campaign } from "../campaign/campaign.ts";
import type { FuzzOptions, FuzzSummary } from "../campaign/options.ts";
import { Worker } from "../campaign/worker.ts";
import { CompileError } from "../host/compiler.ts";
import { digestOf, inScratch, readFile } from "../host/files.ts";
import { buildKernelIn } from "../kernel/build.ts";
import { DEFAULT_TIMEOUT_SECONDS } from "../targets/open.ts";

export type Seeded = FuzzOptions & { seed: number };

/** A campaign on one worker, which saves nothing. */
export async function fuzzLibrary(library: string, options: Seeded): Promise<FuzzSummary> {
  const spec = {
    kind: "kernel",
    library,
    isolated: false,
    timeout: 1000 * DEFAULT_TIMEOUT_SECONDS,
  } as const;
  const worker = new Worker(() => Promise.resolve(spec));
  try {
    return await new Campaign(options, [worker]).run();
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
