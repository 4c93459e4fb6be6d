// A fixed set of faults, and how long each tool takes from its command's start to find one.
import { join } from "node:path";
import { Buffer } from "node:buffer";
import { InputError } from "../../lib/base/text.ts";
import type { FuzzSummary } from "../campaign/options.ts";
import { denoCommand } from "../host/child.ts";
import { writeFiles } from "../host/compiler.ts";
import { atStartOf, edited, type SourceEdit } from "../host/edits.ts";
import { inScratch } from "../host/files.ts";
import type { KernelSource } from "../kernel/source.ts";
import { buildPeer, runPeer } from "./peer.ts";

const CLI = import.meta.resolve("../cli.ts");

export const PLANTED: Record<string, SourceEdit> = {
  "a bound off by one": ["fpu_signal_copyin", "> ksize", ">= ksize"],
  "a missing MXCSR mask": ["fpu_proc_xregs_xsave_set", /\n.*&= sse_mxcsr_mask;/, ""],
  "an index past a table": ["fpu_proc_xregs_get", "i < ARRAY_SIZE", "i <= ARRAY_SIZE"],
  "a copy one byte too long": ["fpu_proc_xregs_get", "(buf, size)", "(buf, size + 1)"],
  "a guard that ends too soon": ["fp_exec", /(.*= FPU_EN;\n)(.*kpreempt_enable.*\n)/, "$2$1"],
  "a branch behind 64 bits": atStartOf(
    "fpu_proc_xregs_xsave_set",
    'if (((const uint64_t *)datap)[21] == 0x5eedc0de0ddba11UL) panic("rare");',
  ),
};

/** Runs a `fuzz` command, this project's or another checkout's, and returns its summary. */
export async function runFuzz(args: readonly string[], cli: string = CLI): Promise<FuzzSummary> {
  const [deno, ...rest] = denoCommand(cli, ["--allow-all"]);
  const { stdout } = await inScratch((out) =>
    new Deno.Command(deno, {
      args: [...rest, "fuzz", "--seed", "1", "--json", "--out", out, ...args],
    }).output()
  );
  const summary = JSON.parse(new TextDecoder().decode(stdout) || '{"error":"it printed nothing"}');
  if (summary.error) throw new InputError(`${cli}: ${summary.error}`);
  return summary;
}

export interface TimeToFinding {
  readonly fault: string;
  /** Seconds, compiling included; null if it was not found in time. */
  readonly ours: number | null;
  readonly peer?: number | null;
}

async function timed(finds: () => Promise<boolean>): Promise<number | null> {
  const started = performance.now();
  return await finds() ? Math.round((performance.now() - started) / 10) / 100 : null;
}

export function timeToFinding(
  source: KernelSource,
  fault: string,
  seconds: number,
  clang?: string,
): Promise<TimeToFinding> {
  return inScratch(async (folder) => {
    // The last line keeps the cache from having it built already.
    const text = `${edited(source.text, PLANTED[fault])}\ntypedef int planted_${Date.now()};\n`;
    const path = join(folder, "planted.c");
    writeFiles(folder, { "planted.c": Buffer.from(text, "latin1") });
    const ours = await timed(async () =>
      (await runFuzz(["--kernel", path, "--workers", "1", "--fail-fast", "--time", `${seconds}s`]))
        .findings.length > 0
    );
    if (!clang) return { fault, ours };
    const peer = await timed(async () => {
      await buildPeer(folder, { ...source, text }, clang);
      return (await runPeer(folder, seconds)).rate === undefined;
    });
    return { fault, ours, peer };
  });
}
