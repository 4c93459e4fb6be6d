// The lines of fpu.c that ran, as an LCOV tracefile. A line has run or not; it is not counted.
import { resolve } from "node:path";
import { InputError, quote } from "../../lib/base/text.ts";
import type { Hooks } from "../campaign/launch.ts";
import { checkOutput, writeAtomically } from "../host/files.ts";
import type { CodeLine } from "../kernel/coverage.ts";
import type { Arguments } from "./command.ts";

export function lcovOf(path: string, lines: readonly CodeLine[]): string {
  const functions = [...Map.groupBy(lines, (one) => one.function)];
  const hasRun = (all: readonly CodeLine[]) => Number(all.some((one) => one.hasRun));
  return [
    "TN:",
    `SF:${path}`,
    ...functions.map(([name, [first]]) => `FN:${first.line},${name}`),
    ...functions.map(([name, all]) => `FNDA:${hasRun(all)},${name}`),
    `FNF:${functions.length}`,
    `FNH:${functions.filter(([, all]) => hasRun(all)).length}`,
    ...lines.map((one) => `DA:${one.line},${Number(one.hasRun)}`),
    `LF:${lines.length}`,
    `LH:${lines.filter((one) => one.hasRun).length}`,
    "end_of_record",
    "",
  ].join("\n");
}

/** What `--lcov` needs of a campaign. `write` is for when it is over. */
export function lcovWriter(args: Arguments): Required<Hooks> & { write(): void } {
  const file = args.text("lcov");
  if (file !== undefined && !args.has("kernel")) {
    throw new InputError("--lcov gives the lines of an fpu.c, and needs --kernel");
  }
  if (file !== undefined) checkOutput(file);
  let [path, text] = ["", ""];
  return {
    prepared({ source }) {
      path = resolve(source?.path ?? "");
      // The format has no way to quote one.
      if (file !== undefined && /[\r\n]/.test(path)) {
        throw new InputError(`--lcov cannot name ${quote(path)}, which has a line break`);
      }
    },
    covered: (lines) => text = lcovOf(path, lines),
    write: () => void (file !== undefined && writeAtomically(file, text)),
  };
}
