// How long each tool takes, from its command's start to its exit, to find a planted fault.
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { InputError } from "../../lib/base/text.ts";
import type { FuzzSummary } from "../campaign/options.ts";
import { denoCommand } from "../host/child.ts";
import { writeFiles } from "../host/compiler.ts";
import { inScratch } from "../host/files.ts";
import type { KernelSource } from "../kernel/source.ts";
import { buildPeer, runPeer } from "./peer.ts";

const CLI = import.meta.resolve("../cli.ts");

/** Whether a tool finds a fault in this fpu.c, whose text is in the file at its path. */
export type Finder = (source: KernelSource, folder: string) => Promise<boolean>;

/** Runs a `fuzz` command, this project's or another checkout's, and returns its summary. */
export async function runFuzz(args: readonly string[], cli: string = CLI): Promise<FuzzSummary> {
  const [deno, ...rest] = denoCommand(cli, ["--allow-all"]);
  const { stdout } = await inScratch((out) =>
    new Deno.Command(deno, { args: [...rest, "fuzz", "--json", "--out", out, ...args] }).output()
  );
  const summary = JSON.parse(new TextDecoder().decode(stdout) || '{"error":"it printed nothing"}');
  if (summary.error) throw new InputError(`${cli}: ${summary.error}`);
  return summary;
}

export function fuzzFinder(args: readonly string[], cli?: string): Finder {
  return async ({ path }) =>
    (await runFuzz(["--kernel", path, "--fail-fast", ...args], cli)).findings.length > 0;
}

export function peerFinder(clang: string, seconds: number, seed: number): Finder {
  return async (source, folder) => {
    await buildPeer(folder, source, clang);
    return (await runPeer(folder, seconds, seed)).rate === undefined;
  };
}

/** Gives `use` a file with this text, which no cache has seen. */
export function withNewFile<T>(
  source: KernelSource,
  text: string,
  use: (source: KernelSource, folder: string) => Promise<T>,
): Promise<T> {
  return inScratch((folder) => {
    const unique = `${text}\n/* ${crypto.randomUUID()} */\n`;
    writeFiles(folder, { "planted.c": Buffer.from(unique, "latin1") });
    return use({ ...source, path: join(folder, "planted.c"), text: unique }, folder);
  });
}

/** In seconds, compiling included, or Infinity if it was not found. */
export function timeToFinding(source: KernelSource, text: string, finds: Finder): Promise<number> {
  return withNewFile(source, text, async (planted, folder) => {
    const started = performance.now();
    return await finds(planted, folder) ? (performance.now() - started) / 1000 : Infinity;
  });
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
