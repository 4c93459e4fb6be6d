import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { InputError } from "../../lib/base/text.ts";
import { EventChannel } from "../../lib/facilities/events.ts";
import { buildPeer, runPeer } from "../bench/peer.ts";
import { PLANTED, runFuzz, type TimeToFinding, timeToFinding } from "../bench/planted.ts";
import { launch } from "../campaign/launch.ts";
import type { FuzzOptions } from "../campaign/options.ts";
import { denoCommand } from "../host/child.ts";
import { inScratch } from "../host/files.ts";
import { preprocess } from "../kernel/build.ts";
import { readKernel } from "../kernel/source.ts";
import { type Command, JSON_OPTION, TARGET_OPTIONS } from "./command.ts";
import { logTo } from "./event_log.ts";
import { clearStatus, count, say, sayJson, showStatus, table, warn } from "./terminal.ts";

const PEER = "libFuzzer with ASan, no oracle";
const ONE = "fpu-oracle, 1 worker";
const TWO = "fpu-oracle, 2 workers";
const WATCHED = "fpu-oracle, 1 worker, --state and --events";

const OTHER = "the other checkout, 1 worker";

async function peerRate(folder: string, seconds: number): Promise<number> {
  const { rate } = await runPeer(folder, seconds);
  if (rate === undefined) {
    throw new InputError("libFuzzer found a fault in this fpu.c, so its speed cannot be measured");
  }
  return rate;
}

async function otherCheckout(folder: string, kernel: string, time: number): Promise<number> {
  const cli = pathToFileURL(join(folder, "fuzz/cli.ts")).href;
  const { steps, seconds } = await runFuzz([
    "--kernel",
    kernel,
    "--workers",
    "1",
    "--time",
    `${time}s`,
  ], cli);
  return steps / seconds;
}

async function ours(options: FuzzOptions): Promise<number> {
  const { steps, seconds } = await launch({ seed: 1, workers: 1, ...options });
  return steps / seconds;
}

function watched(options: FuzzOptions): Promise<number> {
  return inScratch(async (state) => {
    const events = new EventChannel();
    using _log = logTo(events, join(state, "events"));
    return await ours({ ...options, state, events });
  });
}

/** In a process of its own, so that no other command needs the package. */
async function plainFastCheck(library: string, seconds: number): Promise<number> {
  const config = new URL("../../deno.json", import.meta.url);
  const imports = config.protocol === "file:"
    ? ["--config", fileURLToPath(config)]
    : ["--import-map", config.href];
  const [deno, ...args] = denoCommand(import.meta.resolve("../bench/plain_fast_check.ts"), [
    "--allow-ffi",
    "--allow-read",
    ...imports,
  ]);
  const output = await new Deno.Command(deno, {
    args: [...args, library, String(seconds)],
    env: { NO_COLOR: "1" },
  }).output();
  const text = new TextDecoder().decode(output.success ? output.stdout : output.stderr);
  if (!output.success) throw new InputError(`fast-check did not finish:\n${text.slice(-1500)}`);
  return Number(text);
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export default {
  options: {
    kernel: ["PATH", `${TARGET_OPTIONS.kernel[1]} (default: $FPU_C)`],
    time: ["TIME", "How long each contender runs in a round (default 10s)"],
    rounds: ["N", "How many rounds; the median is reported (default 3)"],
    clang: ["COMMAND", "The compiler that has libFuzzer (default clang-14)"],
    faults: ["N", "How many of the planted faults to time (default: all)"],
    against: ["DIR", "Another checkout of fpu-oracle to measure in the same run"],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --time 5s",
  run: (args) =>
    inScratch(async (folder) => {
      const kernel = args.text("kernel") ?? (Deno.env.get("FPU_C") || args.needs("kernel"));
      const [seconds, rounds] = [args.seconds("time") ?? 10, args.count("rounds", 100, 1) ?? 3];
      const source = readKernel(kernel);
      const library = await (await preprocess(source)).build();
      const contenders = new Map<string, () => Promise<number>>([
        [PEER, () => peerRate(folder, seconds)],
        ["plain fast-check", () => plainFastCheck(library, Math.min(seconds, 3))],
        [ONE, () => ours({ kernel, seconds })],
        [WATCHED, () => watched({ kernel, seconds })],
        [TWO, () => ours({ kernel, seconds, workers: 2 })],
      ]);
      if (args.has("against")) {
        contenders.set(OTHER, () => otherCheckout(args.needs("against"), kernel, seconds));
      }
      const clang = args.text("clang") ?? "clang-14";
      await buildPeer(folder, source, clang).catch((error) => {
        if (!(error instanceof InputError)) throw error;
        warn(
          `Leaving libFuzzer out. On Debian it needs clang-14 and libclang-rt-14-dev.\n${error.message}`,
        );
        contenders.delete(PEER);
      });

      // The contenders take turns, so that a change in the machine's load falls on all of them.
      const samples = new Map([...contenders.keys()].map((name) => [name, [] as number[]]));
      for (let round = 1; round <= rounds; round++) {
        for (const [name, measure] of contenders) {
          showStatus(`round ${round} of ${rounds}: ${name}`);
          samples.get(name)!.push(Math.round(await measure()));
        }
      }
      const findings: TimeToFinding[] = [];
      for (const fault of Object.keys(PLANTED).slice(0, args.count("faults"))) {
        showStatus(`time to a finding: ${fault}`);
        try {
          findings.push(
            await timeToFinding(source, fault, seconds, contenders.has(PEER) ? clang : undefined),
          );
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          warn(`Leaving out ${fault}: ${error.message}`);
        }
      }
      clearStatus();
      const shown = (time?: number | null) =>
        time === undefined ? "-" : time === null ? "not found" : `${time.toFixed(2)} s`;
      const ratio = (a: string, b: string) =>
        samples.has(b)
          ? Number(median(samples.get(a)!.map((rate, i) => rate / samples.get(b)![i])).toFixed(3))
          : undefined;
      const results = [...samples].map(([name, rates]) => {
        return {
          name,
          stepsPerSecond: median(rates),
          rates,
          toPeer: ratio(name, PEER),
          toOneWorker: ratio(name, ONE),
          toOther: ratio(name, OTHER),
        };
      });
      if (args.has("json")) sayJson({ seconds, rounds, results, findings });
      else {
        say(...table([
          ["", "steps/s", "to libFuzzer", "to 1 worker", "to the other", "rounds"],
          ...results.map((
            { name, stepsPerSecond, toPeer, toOneWorker, toOther, rates },
          ) => [
            name,
            count(stepsPerSecond),
            String(toPeer ?? "-"),
            String(toOneWorker),
            String(toOther ?? "-"),
            rates.map(count).join(" "),
          ]),
        ]));
        say(
          "",
          ...table([
            ["time to a finding", "fpu-oracle", "libFuzzer"],
            ...findings.map(({ fault, ours, peer }) => [fault, shown(ours), shown(peer)]),
          ]),
        );
      }
      return 0;
    }),
} satisfies Command;
