// How a campaign went, for people.
import { plural } from "../../lib/base/text.ts";
import { PROPERTY_SAMPLE } from "../campaign/jobs.ts";
import type { FuzzSummary } from "../campaign/options.ts";
import type { Coverage } from "../kernel/coverage.ts";
import { count, say, saySection, table } from "./terminal.ts";

/** A target with few operations misses most rules, and a rewrite has many notes. --json has them all. */
const MAX_SHOWN = { rules: 30, notes: 2 };

const ENDINGS: Record<FuzzSummary["ended"], string | undefined> = {
  cases: undefined,
  time: undefined,
  finding: "at the first finding",
  signal: "interrupted",
  crashes: "the target keeps dying (see --crashes)",
};

/** One name, and a row for each text. */
function rows(name: string, texts: readonly (string | false | undefined)[] = []): string[][] {
  return texts.filter((text) => text).map((text, i) => [i === 0 ? name : "", text as string]);
}

export function unjudgedLines(unjudged: Record<string, number> = {}): string[] {
  return Object.entries(unjudged).map(([reason, n]) => `${count(n)} ${reason}`);
}

export function reachedOf({ lines, missed }: Coverage): string {
  return `${count(lines - missed.length)} of ${count(lines)}`;
}

/** The place comes first, in the form that editors and CI follow. */
export function heading(title: string, path: string | undefined, line: unknown): string {
  return `\n${path && line ? `${path}:${line}: ` : ""}${title}`;
}

/** `path` is the fpu.c, if the target is one, and `replays` has the command for each finding. */
export function summarise(
  summary: FuzzSummary,
  path: string | undefined,
  replays: readonly string[],
): void {
  const { seconds, cases, steps, interleavings, rules, outcomes, known, fixed, ended } = summary;
  const { findings, notes, differences, coverage, changed, checked, unchecked = [], stale } =
    summary;
  notes.forEach(({ id, summary: what, details, needs }, i) =>
    saySection(`\nNote ${id}: it needs ${needs}, so it fails only with --strict`, [
      what,
      ...i < MAX_SHOWN.notes ? details : [],
    ])
  );
  for (const { id, summary: what, details, hunks } of differences ?? []) {
    saySection(heading(`Difference ${id}, for review`, path, hunks?.[0]?.from), [what, ...details]);
  }
  const firstRuns = steps - interleavings;
  const rate = seconds > 0 ? `, ${count(firstRuns / seconds)} a second` : "";
  const reruns = interleavings > 0 ? `; ${plural(interleavings, "rerun")}` : "";
  const shown = rules.missed.length > MAX_SHOWN.rules
    ? [...rules.missed.slice(0, 5), "..."]
    : rules.missed;
  const missed = shown.length > 0 ? `; missed ${shown.join(" ")}` : "";
  const sampled = summary.target === "the oracle"
    ? "in every case"
    : `wherever an answer differs, and in 1 of ${PROPERTY_SAMPLE} other cases`;
  // A run that stops at once has had no chance to reach them.
  const notRun = ended === "finding" ? [] : changed?.missed ?? [];
  say(
    "",
    ...table([
      ["cases", `${count(cases)} in ${seconds.toFixed(1)} s`],
      ["steps", plural(firstRuns, "first run") + rate + reruns],
      checked
        ? ["checked", checked.join(" ") || "no register: the client answered for none"]
        : ["rules", `${rules.hit} of ${rules.total} hit${missed}`],
      ...rows("properties", [!checked && `checked ${sampled}`]),
      ...rows("reached", [coverage && `${reachedOf(coverage)} lines of fpu.c`]),
      ...rows("changed", [
        changed &&
        (changed.lines > 0
          ? `${reachedOf(changed)} changed lines ran`
          : "no line with code was added or changed"),
      ]),
      ...rows("not run", notRun.map(({ line, text }) => `${path}:${line}: ${text}`)),
      ...rows("unchecked", unchecked.map((check) => `${check}: the compiler lacks the flags`)),
      ...rows("headers", [summary.headers]),
      ["outcomes", Object.entries(outcomes).map(([errno, n]) => `${errno} ${count(n)}`).join(", ")],
      ...rows("known", [
        !checked && (known.length > 0 ? `defects ${known.join(" ")}` : "no defects met"),
      ]),
      ...rows("fixed", [
        fixed.length > 0 && fixed.join(" ") + (changed ? ", which the base has" : ""),
      ]),
      ...rows("inherited", summary.inherited?.map((one) => `${one}: the base breaks it too`)),
      ...rows("unjudged", unjudgedLines(summary.unjudged)),
      ...rows("stopped", [ENDINGS[ended]]),
      ...rows("stale", stale.map((entry) => `no longer matches anything: ${entry}`)),
      ...rows("notes", [notes.length > 0 && String(notes.length)]),
      ...rows("for review", [differences && plural(differences.length, "difference")]),
      ["seed", String(summary.seed)],
      ...rows("findings", [findings.length > 0 ? String(findings.length) : "none", ...replays]),
    ]),
  );
}
