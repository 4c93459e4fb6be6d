// Reads the records that shim/console.c logged: a kind, then level, zone, label, format and arguments.
import { type FormatArgument, sprintf } from "../../lib/facilities/console.ts";
import { Crash, type Outcome } from "../../lib/rules/outcome.ts";
import { type CodeMap, placeOf } from "./code_map.ts";

/** fpu.c has no dev_info_t of its own, so dev_err names this one. */
const DEVICE = { driver: "fpu", instance: 0 };
const [FIRST_PANIC_LEVEL, FIRST_LEVEL] = [3, 0];

function parse(log: string): { kind: string; items: FormatArgument[] }[] {
  const records: { kind: string; items: FormatArgument[] }[] = [];
  for (const item of log.split("\0").slice(0, -1)) {
    const [tag, text] = [item[0], item.slice(1)];
    if (tag === "i") records.at(-1)!.items.push(BigInt(`0x${text}`));
    else if (tag === "s" || tag === "n") records.at(-1)!.items.push(tag === "s" ? text : null);
    else records.push({ kind: tag, items: [] });
  }
  return records;
}

/** Adds what was said to the outcome, and throws if the call ended in a panic or a crash. */
export function readLog(log: string, map: CodeMap, out: Outcome): void {
  const int = (item: FormatArgument) => Number(BigInt.asIntN(32, BigInt(item ?? 0)));
  for (const { kind, items: [level, zone, label, text, ...args] } of parse(log)) {
    const [format, place] = [String(text ?? ""), placeOf(map, int(label))];
    if (int(level) >= FIRST_PANIC_LEVEL || int(level) < FIRST_LEVEL) {
      out.stop = { check: format, place, isException: kind === "X", isBlocked: kind === "B" };
    }
    if (kind === "C" || kind === "B") {
      const [what, where] = [
        sprintf(format, ...args),
        place && `${place.file}:${place.line}, in ${place.function}`,
      ];
      // A signal is only known to have come after the latest check.
      throw new Crash(
        !where
          ? what
          : format.startsWith("SIG")
          ? `${what}\nat or after ${where}`
          : `${what}, at ${where}`,
      );
    }
    if (kind === "A") out.assert(false, sprintf(format, ...args));
    else if (kind === "D") out.speaker().devErr(DEVICE, int(level), format, ...args);
    else out.speaker().zcmnErr(int(zone), int(level), format, ...args);
  }
}
