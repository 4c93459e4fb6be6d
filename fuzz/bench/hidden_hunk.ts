// How often a finding names the one wrong hunk of a patch that has ten harmless ones too.
import { InputError } from "../../lib/base/text.ts";
import type { Random } from "../generate/random.ts";
import type { KernelSource } from "../kernel/source.ts";
import { tokenise } from "../kernel/tokens.ts";
import { applyMutant, type Mutant, mutantsOf, spread } from "../mutation/operators.ts";
import { hunksBetween, rangeOf } from "../patch/hunks.ts";
import { runFuzz, withNewFile } from "./timing.ts";

const HARMLESS_HUNKS = 10;

type Splice = Pick<Mutant, "start" | "end" | "after" | "line">;

export interface HunkScore {
  /** How many mutants gave a finding, and for how many of those it named just the mutant's hunks. */
  readonly found: number;
  readonly right: number;
  readonly wrong: readonly { line: number; operator: string; named: unknown }[];
}

/** Conditions that come to call a new function, half of them the nearest to the mutant. They do not compile without it. */
function harmlessSplices(text: string, mutant: Mutant, random: Random): Splice[] {
  const tokens = tokenise(text);
  const lastLine = mutant.line + mutant.before.split("\n").length - 1;
  const conditions = tokens.flatMap((token, i) => {
    if (token.text !== "if") return [];
    const { start, line, partner } = tokens[i + 1];
    const { end, line: endLine } = tokens[partner];
    const isApart = line > lastLine + 1 || line < mutant.line - 1;
    const after = `(is_true(!!${text.slice(start, end)}))`;
    return isApart && line === endLine ? [{ start, end, line, after }] : [];
  }).sort((a, b) => Math.abs(a.line - mutant.line) - Math.abs(b.line - mutant.line));
  const chosen = conditions.splice(0, HARMLESS_HUNKS / 2);
  while (chosen.length < HARMLESS_HUNKS - 1 && conditions.length > 0) {
    chosen.push(...conditions.splice(random.below(conditions.length), 1));
  }
  // On a line that is there already, so that the mutant's keep their numbers.
  const { start, line } = tokens[0];
  return [...chosen, {
    start,
    end: start,
    line,
    after: "static int is_true(int n) { return (n); } ",
  }];
}

/** Tries mutants until `wanted` of them have given a finding. `args` name the base. */
export async function scoreHunks(
  source: KernelSource,
  wanted: number,
  random: Random,
  args: readonly string[],
  onProgress: (found: number) => void,
): Promise<HunkScore> {
  const wrong: HunkScore["wrong"][number][] = [];
  let found = 0;
  for (const mutant of spread(mutantsOf(source.text), random)) {
    if (found === wanted) break;
    const text = [mutant, ...harmlessSplices(source.text, mutant, random)].sort((a, b) =>
      b.start - a.start
    )
      .reduce(applyMutant, source.text);
    const summary = await withNewFile(
      source,
      text,
      ({ path }) => runFuzz(["--kernel", path, "--fail-fast", ...args]),
    )
      .catch((error) => {
        if (!(error instanceof InputError && error.message.includes("failed with status"))) {
          throw error;
        }
      });
    if (!summary?.findings.length) continue;
    onProgress(++found);
    const own = hunksBetween(source.text, applyMutant(source.text, mutant)).map(rangeOf);
    const { hunks: named = [] } = summary.findings[0];
    const isOwn = ({ from, to }: (typeof named)[number]) =>
      own.some((one) => one.from === from && one.to === to);
    if (named.length === 0 || !named.every(isOwn)) {
      wrong.push({ line: mutant.line, operator: mutant.operator, named });
    }
  }
  return { found, right: found - wrong.length, wrong };
}
