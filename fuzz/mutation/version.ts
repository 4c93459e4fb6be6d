// Builds and fuzzes one version of an fpu.c.
import { Campaign, type Settings } from "../campaign/campaign.ts";
import type { FuzzSummary } from "../campaign/options.ts";
import { Worker } from "../campaign/worker.ts";
import { compile, CompileError, writeFiles } from "../host/compiler.ts";
import { digestOf, inScratch } from "../host/files.ts";
import { buildKernelIn, subjectFlags } from "../kernel/build.ts";
import { subjectFiles } from "../kernel/shim_files.ts";
import type { KernelSource } from "../kernel/source.ts";
import { DEFAULT_TIMEOUT_SECONDS } from "../targets/open.ts";

export type Fate =
  | { readonly kind: "invalid"; readonly error: CompileError }
  | { readonly kind: "same code" }
  | { readonly kind: "fuzzed"; readonly summary: FuzzSummary };

/** A campaign on one worker, which saves nothing. */
async function fuzzLibrary(library: string, settings: Settings): Promise<FuzzSummary> {
  const spec = {
    kind: "kernel",
    library,
    isolated: false,
    timeout: 1000 * DEFAULT_TIMEOUT_SECONDS,
  } as const;
  const worker = new Worker(() => Promise.resolve(spec));
  try {
    return await new Campaign({ ...settings, skipsSurvey: true }, [worker]).run();
  } finally {
    await worker.close();
  }
}

/** `built` holds the digests of the code seen so far, optimised so that equal programs look equal. */
export function tryVersion(
  source: KernelSource,
  built: Set<string>,
  settings: Settings,
): Promise<Fate> {
  return inScratch(async (folder): Promise<Fate> => {
    let library;
    try {
      writeFiles(folder, subjectFiles(source));
      const code = await compile([...subjectFlags(source, folder), "-O1", "-S", "-o", "-"]).catch(
        () => undefined,
      );
      const digest = code && digestOf(code.replace(/\.(LF[BE]|\w+\.)\d+/g, ""));
      if (digest && built.has(digest)) return { kind: "same code" };
      if (digest) built.add(digest);
      library = await buildKernelIn(folder, source);
    } catch (error) {
      if (error instanceof CompileError) return { kind: "invalid", error };
      throw error;
    }
    return { kind: "fuzzed", summary: await fuzzLibrary(library, settings) };
  });
}
