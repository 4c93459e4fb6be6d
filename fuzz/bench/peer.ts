// Builds and runs peer.c.
import { join } from "node:path";
import { MODELLED } from "../../lib/abi/constants.ts";
import { InputError } from "../../lib/base/text.ts";
import { buildContext, buildXregs } from "../../lib/buffers/build.ts";
import { allFinished, compile, writeFiles } from "../host/compiler.ts";
import {
  GLUE_FLAGS,
  type KernelSource,
  markerFlags,
  SHIM_FILES,
  SUBJECT_FLAGS,
  subjectFiles,
} from "../kernel/build.ts";
import source from "./peer.c" with { type: "text" };

const OPERATIONS_PER_INPUT = 4;

/** Only fpu.c is instrumented, which is the faster way and so the harder one to match. */
export async function buildPeer(
  folder: string,
  kernel: KernelSource,
  clang: string,
): Promise<void> {
  const { ucontext, memory } = buildContext({ bv: MODELLED });
  const seed = Uint8Array.from([
    0,
    ...ucontext,
    ...buildXregs({ bv: MODELLED }),
    ...memory[0].data,
  ]);
  writeFiles(folder, {
    ...SHIM_FILES,
    ...subjectFiles(kernel),
    "peer.c": source,
    "inputs/valid": seed,
  });
  const run = (...args: string[]) => compile(folder, args, [clang]);
  await allFinished([
    run(...SUBJECT_FLAGS, "-O2", "-fsanitize=address,fuzzer-no-link", "-c", "fpu.c"),
    // ASan's guards around fpu.c's variables must not be copied, so they are not reset.
    run(...GLUE_FLAGS, "-O2", "-DHX_KEEP_VARIABLES", "-c", "glue.c", "peer.c"),
    run("-O2", "-c", "guard.c"),
    ...(["begin", "end"] as const).map((end) =>
      run(...markerFlags(end), "-c", "marker.c", "-o", `${end}.o`)
    ),
  ]);
  await run(
    "-fsanitize=address,fuzzer",
    "glue.o",
    "peer.o",
    "guard.o",
    "begin.o",
    "fpu.o",
    "end.o",
    "-o",
    "peer",
  );
}

/** Operations a second. */
export async function runPeer(folder: string, seconds: number): Promise<number> {
  // libFuzzer stops at the first whole second past its limit.
  const args = [
    `-max_total_time=${Math.max(Math.round(seconds) - 1, 1)}`,
    "-seed=1",
    "-print_final_stats=1",
    "inputs",
  ];
  const started = performance.now();
  const { stderr } = await new Deno.Command(join(folder, "peer"), { args, cwd: folder }).output();
  const elapsed = (performance.now() - started) / 1000;
  const log = new TextDecoder().decode(stderr);
  const [, inputs] = log.match(/^Done (\d+) runs/m) ?? [];
  if (!inputs) throw new InputError(`libFuzzer did not finish:\n${log.slice(-1500)}`);
  return OPERATIONS_PER_INPUT * Number(inputs) / elapsed;
}
