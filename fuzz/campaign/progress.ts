// All that a campaign has done so far. This is what a checkpoint holds.
import { readCase } from "../../lib/cases/read.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { defectsOf } from "../../lib/rules/defects.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import { shareCause, withoutHunks } from "../findings/cause.ts";
import type { Finding, Reported } from "../findings/finding.ts";
import { describeUnjudged, type Unjudged } from "../judge/verdict.ts";
import { FeatureSet } from "./features.ts";
import type { Kept, Report } from "./jobs.ts";
import type { FuzzSummary, Note } from "./options.ts";

/** Past this many, the target is not an implementation of the same thing. */
const MAX_FINDINGS = 200;

/** Starts the name of a case that was kept for what it reached in the target's own code. */
export const KEPT_FOR_CODE = "reaching";

export interface Counters {
  /** How many cases have run. They are the first so many of the shard. */
  cases: number;
  steps: number;
  seconds: number;
  /** By rule id. */
  ruleHits: Record<string, number>;
  errnos: Record<string, number>;
  /** The ids of the known defects that were met. */
  known: string[];
  /** Saved findings and the defects' minimal cases have been run. */
  opened: boolean;
  signatures: string[];
  /** The rest are absent from checkpoints of release 0.1. */
  interleavings?: number;
  notes?: (Note & { causes: string[] })[];
  /** The accepted changes that were met, as JSON. */
  accepted?: string[];
  /** The digest of the build that the kept cases' features are numbered by. */
  build?: string;
  checked?: string[];
  /** These are absent before release 0.3. */
  unjudged?: Partial<Record<Unjudged, number>>;
  inherited?: string[];
  /** The sites of the known defects that were met. */
  sites?: string[];
  differences?: Finding[];
}

export class Progress {
  counters: Counters = {
    cases: 0,
    steps: 0,
    seconds: 0,
    ruleHits: {},
    errnos: {},
    known: [],
    opened: false,
    signatures: [],
  };
  kept: Kept[] = [];
  findings: Finding[] = [];
  /** When the target died lately, for the SERD engine. */
  recentDeaths: number[] = [];
  readonly #features = new FeatureSet();
  /** The features of the target's code. */
  readonly reached: Set<number> = new Set();

  /** Works out again what the kept cases reach in the oracle, which is why that is not stored. */
  recallFeatures(variant: Variant, build: string | undefined): void {
    if (build !== this.counters.build) {
      this.kept = this.kept.map(({ position, json }) => ({ position, json }));
    }
    this.counters.build = build;
    for (const { json, reached = [] } of this.kept) {
      for (const feature of reached) this.reached.add(feature);
      const c = readCase(JSON.parse(json));
      this.#features.addCase(c, runCase(c, variant));
    }
  }

  /** Reports must come in order of position. */
  absorb(report: Report): void {
    const { counters } = this;
    counters.cases += report.cases;
    counters.steps += report.steps;
    if (report.checked.length > 0) {
      counters.checked = [...new Set([...counters.checked ?? [], ...report.checked])].sort();
    }
    counters.interleavings = (counters.interleavings ?? 0) + report.interleavings;
    NUMBERED_RULES.forEach(({ id, index }) => {
      counters.ruleHits[id] = (counters.ruleHits[id] ?? 0) + report.ruleHits[index];
    });
    for (const [errno, count] of Object.entries(report.errnos)) {
      counters.errnos[errno] =
        (Object.hasOwn(counters.errnos, errno) ? counters.errnos[errno] : 0) + count;
    }
    for (const { position, sightings, json, ...novel } of report.novel) {
      const last = sightings.filter(([feature]) => this.#features.add(feature)).at(-1);
      const reached = novel.reached.filter((feature) =>
        !this.reached.has(feature) && this.reached.add(feature)
      );
      const c = JSON.parse(json);
      if (reached.length > 0) {
        this.kept.push({
          position,
          reached,
          json: JSON.stringify({ ...c, name: `${KEPT_FOR_CODE} ${position}` }),
        });
      } else if (last) {
        this.kept.push({
          position,
          json: JSON.stringify({
            ...c,
            name: `kept ${position}`,
            steps: c.steps.slice(0, last[1] + 1),
          }),
        });
      }
    }
  }

  #countUnjudged(reason: Unjudged, count: number): void {
    const unjudged = this.counters.unjudged ??= {};
    unjudged[reason] = (unjudged[reason] ?? 0) + count;
  }

  /** What a report says that is not about a position. Returns the known defects that are new. */
  absorbVerdicts({ known, inherited, unjudged }: Report, accepted: readonly string[]): string[] {
    const { counters } = this;
    for (const [reason, count] of Object.entries(unjudged)) {
      this.#countUnjudged(reason as Unjudged, count);
    }
    const lists = { accepted, inherited, sites: known };
    for (const [key, more] of Object.entries(lists) as [keyof typeof lists, string[]][]) {
      if (more.length > 0) counters[key] = [...new Set([...counters[key] ?? [], ...more])].sort();
    }
    const fresh = defectsOf(known).filter((id) => !counters.known.includes(id));
    counters.known.push(...fresh);
    return fresh;
  }

  isNewSignature(signature: string): boolean {
    return !this.counters.signatures.includes(signature) &&
      this.counters.signatures.push(signature) > 0;
  }

  /** Keeps it unless an earlier one stands for it. Returns whether it is a new finding. */
  admit({ finding, needs, isForReview }: Reported): boolean {
    const { id, summary, details, causes } = finding;
    const list: { id: string; causes: string[] }[] = needs
      ? this.counters.notes ??= []
      : isForReview
      ? this.counters.differences ??= []
      : this.findings;
    if (list.some((other) => other.id === id || shareCause(other, finding))) return false;
    const note = { id, summary, details, causes, needs };
    if (list.length >= MAX_FINDINGS) this.#countUnjudged("pastLimit", 1);
    else list.push(needs ? note : finding);
    return this.findings.at(-1) === finding;
  }

  totals(): Omit<FuzzSummary, "target" | "seed" | "fixed" | "ended" | "stale"> {
    const { seconds, cases, steps, ruleHits, errnos, known } = this.counters;
    const { interleavings = 0, notes = [], unjudged = {} } = this.counters;
    const missed = NUMBERED_RULES.map(({ id }) => id).filter((id) => !ruleHits[id]);
    return {
      seconds: Math.round(seconds * 1000) / 1000,
      cases,
      steps,
      interleavings,
      rules: { hit: NUMBERED_RULES.length - missed.length, total: NUMBERED_RULES.length, missed },
      outcomes: Object.fromEntries(
        Object.entries(errnos).sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)),
      ),
      known: known.toSorted((a, b) => Number(a.slice(1)) - Number(b.slice(1))),
      kept: this.kept.length,
      unjudged: describeUnjudged(unjudged),
      findings: this.findings,
      // A note whose fault also shows on a real machine has nothing to add.
      notes: notes.filter((note) =>
        !this.findings.some((finding) => shareCause(withoutHunks(finding), note))
      )
        .map(({ causes: _, ...note }) => note),
    };
  }
}
