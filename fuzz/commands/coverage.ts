import { InputError } from "../../lib/base/text.ts";
import { launch } from "../campaign/launch.ts";
import { type Command, JSON_OPTION, KERNEL_OPTIONS } from "./command.ts";
import { interruption, unlessStopped } from "./signals.ts";
import { say, sayJson, table } from "./terminal.ts";

export default {
  options: {
    ...KERNEL_OPTIONS,
    cases: ["N", "How many cases to run (default 100,000)"],
    seed: ["N", "Their seed (default 1)"],
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate",
  async run(args) {
    const signal = interruption();
    const { coverage, findings } = await launch({
      kernel: args.needs("kernel"),
      cflags: args.text("cflags"),
      seed: args.count("seed") ?? 1,
      cases: args.count("cases") ?? 100_000,
      signal,
    });
    if (!coverage) {
      throw new InputError(
        `No line was seen to run: ${
          findings[0]?.summary ?? "no case ran, or the compiler lacks -fsanitize-coverage"
        }`,
      );
    }
    const { lines, missed } = coverage;
    if (args.has("json")) sayJson(coverage);
    else {
      say(
        ...table(missed.map((one) => [`${one.function}:${one.line}`, one.text])),
        `${lines - missed.length} of ${lines} lines reached`,
      );
    }
    return unlessStopped(signal, 0);
  },
} satisfies Command;
