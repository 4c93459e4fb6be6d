// How many steps each tool runs in a second.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { InputError } from "../../lib/base/text.ts";
import { denoCommand } from "../host/child.ts";
import { runPeer } from "./peer.ts";
import { runFuzz } from "./timing.ts";

export interface Rate {
  readonly firstRuns: number;
  readonly reruns: number;
}

export async function fuzzRate(args: readonly string[], cli?: string): Promise<Rate> {
  const { steps, interleavings = 0, seconds } = await runFuzz(args, cli);
  return { firstRuns: (steps - interleavings) / seconds, reruns: interleavings / seconds };
}

export function watchedRate(args: readonly string[], folder: string): Promise<Rate> {
  const state = Deno.makeTempDirSync({ dir: folder });
  return fuzzRate([...args, "--state", state, "--events", join(state, "events")]);
}

export async function peerRate(folder: string, seconds: number): Promise<Rate> {
  const { rate } = await runPeer(folder, seconds);
  if (rate !== undefined) return { firstRuns: rate, reruns: 0 };
  throw new InputError("libFuzzer found a fault in this fpu.c, so its speed cannot be measured");
}

/** In a process of its own, so that no other command needs the package. */
export async function fastCheckRate(library: string, seconds: number): Promise<Rate> {
  const config = new URL("../../deno.json", import.meta.url);
  const imports = config.protocol === "file:"
    ? ["--config", fileURLToPath(config)]
    : ["--import-map", config.href];
  const flags = ["--allow-ffi", "--allow-read", ...imports];
  const [deno, ...args] = denoCommand(import.meta.resolve("./plain_fast_check.ts"), flags);
  const output = await new Deno.Command(deno, {
    args: [...args, library, String(seconds)],
    env: { NO_COLOR: "1" },
  }).output();
  const text = new TextDecoder().decode(output.success ? output.stdout : output.stderr);
  if (!output.success) throw new InputError(`fast-check did not finish:\n${text.slice(-1500)}`);
  return { firstRuns: Number(text), reruns: 0 };
}
