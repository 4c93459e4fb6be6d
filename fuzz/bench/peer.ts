// Builds and runs peer.c.
import { join } from "node:path";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { InputError } from "../../lib/base/text.ts";
import { buildContext, buildXregs } from "../../lib/buffers/build.ts";
import { allFinished, compile, writeFiles } from "../host/compiler.ts";
import { SHIM_FLAGS, subjectFlags } from "../kernel/build.ts";
import { SHIM_FILES, subjectFiles } from "../kernel/shim_files.ts";
import type { KernelSource } from "../kernel/source.ts";
import source from "./peer.c" with { type: "text" };

const OPERATIONS_PER_INPUT = 4;

/** Only fpu.c is instrumented, which is the faster way and so the harder one to match. */
export async function buildPeer(
  folder: string,
  kernel: KernelSource,
  clang: string,
): Promise<void> {
  const { ucontext, memory } = buildContext({ bv: ILLUMOS.bits });
  const seed = Uint8Array.from([
    0,
    ...ucontext,
    ...buildXregs({ bv: ILLUMOS.bits }),
    ...memory[0].data,
  ]);
  writeFiles(folder, {
    ...SHIM_FILES,
    ...subjectFiles(kernel),
    "peer.c": source,
    "inputs/valid": seed,
  });
  const run = (...args: string[]) => compile(args, [clang]);
  const at = (name: string) => join(folder, name);
  const objects = ["fpu", "shim", "peer", "guard"].map((name) => at(`${name}.o`));
  await allFinished([
    run(
      ...subjectFlags(kernel, folder, "debug"),
      "-O2",
      "-fsanitize=address,fuzzer-no-link",
      "-c",
      "-o",
      objects[0],
    ),
    run(...SHIM_FLAGS, "-DHX_WITH_SANITIZER", "-c", at("whole.c"), "-o", objects[1]),
    run(...SHIM_FLAGS, "-c", at("peer.c"), "-o", objects[2]),
    run("-O2", "-c", at("guard.c"), "-o", objects[3]),
  ]);
  await run("-fsanitize=address,fuzzer", ...objects, "-o", at("peer"));
}

/** The operations that it ran a second, or undefined if it found a fault, and how long it took. */
export async function runPeer(
  folder: string,
  seconds: number,
  seed = 1,
): Promise<{ rate?: number; elapsed: number }> {
  // libFuzzer stops at the first whole second past its limit.
  const args = [
    `-max_total_time=${Math.max(Math.round(seconds) - 1, 1)}`,
    `-seed=${seed}`,
    "-print_final_stats=1",
    "inputs",
  ];
  const started = performance.now();
  const { stderr } = await new Deno.Command(join(folder, "peer"), { args, cwd: folder }).output();
  const elapsed = (performance.now() - started) / 1000;
  const log = new TextDecoder().decode(stderr);
  const [, inputs] = log.match(/^Done (\d+) runs/m) ?? [];
  if (inputs) return { rate: OPERATIONS_PER_INPUT * Number(inputs) / elapsed, elapsed };
  if (/Test unit written/.test(log)) return { elapsed };
  throw new InputError(`libFuzzer did not finish:\n${log.slice(-1500)}`);
}
