import { InputError } from "../../lib/base/text.ts";
import { compile } from "../host/compiler.ts";
import { inScratch } from "../host/files.ts";
import { buildKernelIn, readKernel } from "../kernel/build.ts";
import { tokenise } from "../kernel/tokens.ts";
import { fuzzLibrary } from "../mutation/version.ts";
import { type Command, JSON_OPTION, TARGET_OPTIONS } from "./command.ts";
import { interruption } from "./signals.ts";
import { say, sayJson, table } from "./terminal.ts";

export default {
  options: {
    kernel: ["PATH", `${TARGET_OPTIONS.kernel[1]}, which must be GCC`],
    cases: ["N", "How many cases to run (default 100,000)"],
    seed: ["N", "Their seed (default 1)"],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate",
  async run(args) {
    const source = readKernel(args.needs("kernel"));
    const options = {
      seed: args.count("seed") ?? 1,
      cases: args.count("cases") ?? 100_000,
      signal: interruption(),
    };
    const listing = await inScratch(async (folder) => {
      // The counts are written when the worker exits.
      await fuzzLibrary(await buildKernelIn(folder, source, { coverage: true }), options);
      return compile(folder, ["--stdout", "fpu.c"], ["gcov"]);
    });
    const own = listing.split(/^.*:Source:/m).find((part) => part.startsWith("fpu.c")) ?? "";
    const lines = [...own.matchAll(/^ *(#####|\d+)\*?: *(\d+):(.*)/gm)];
    if (!lines.some(([, runs]) => runs !== "#####")) {
      throw new InputError("gcov found no counts; is the compiler GCC?");
    }

    const tokens = tokenise(new TextDecoder().decode(source.bytes));
    const missed = lines.filter(([, runs]) => runs === "#####").map(([, , number, text]) => {
      const line = Number(number);
      return {
        line,
        function: tokens.find((token) => token.line >= line && token.owner)?.owner ?? "",
        text: text.trim(),
      };
    });
    if (args.has("json")) sayJson({ lines: lines.length, missed });
    else {
      say(
        ...table(missed.map((one) => [`${one.function}:${one.line}`, one.text])),
        `${lines.length - missed.length} of ${lines.length} lines reached`,
      );
    }
    return 0;
  },
} satisfies Command;
