import { InputError } from "../../lib/base/text.ts";
import { launch } from "../campaign/launch.ts";
import {
  BASE_OPTION,
  type Command,
  JSON_OPTION,
  KERNEL_OPTIONS,
  LCOV_OPTION,
  warnIfUnchanged,
} from "./command.ts";
import { lcovWriter } from "./lcov.ts";
import { interruption, unlessStopped } from "./signals.ts";
import { reachedOf } from "./summary.ts";
import { say, sayJson, table } from "./terminal.ts";

export default {
  options: {
    ...KERNEL_OPTIONS,
    base: [
      BASE_OPTION.base[0],
      "List only the lines that have changed since this fpu.c, checkout or git revision",
    ],
    cases: ["N", "How many cases to run (default 100,000)"],
    seed: ["N", "Their seed (default 1)"],
    ...LCOV_OPTION,
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate",
  async run(args) {
    const [kernel, signal, lcov] = [args.needs("kernel"), interruption(), lcovWriter(args)];
    const options = {
      ...args.target(),
      kernel,
      seed: args.count("seed") ?? 1,
      cases: args.count("cases") ?? 100_000,
      signal,
    };
    const { coverage, changed, findings } = await launch(options, undefined, {
      covered: lcov.covered,
      prepared(target) {
        lcov.prepared(target);
        warnIfUnchanged(target);
      },
    });
    if (!coverage) {
      throw new InputError(
        `No line was seen to run: ${
          findings[0]?.summary ?? "no case ran, or the compiler lacks -fsanitize-coverage"
        }`,
      );
    }
    if (args.has("json")) sayJson({ ...coverage, changed });
    else {
      say(
        ...table(
          (changed ?? coverage).missed.map((one) => [`${one.function}:${one.line}`, one.text]),
        ),
        ...changed ? [`${reachedOf(changed)} changed lines ran`] : [],
        `${reachedOf(coverage)} lines reached`,
      );
    }
    lcov.write();
    return unlessStopped(signal, 0);
  },
} satisfies Command;
