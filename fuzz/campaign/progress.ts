// All that a campaign has done so far. This is what a checkpoint holds.
import { readCase } from "../../lib/cases/read.ts";
import type { Variant } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { NUMBERED_RULES } from "../../lib/rules/rules.ts";
import { shareCause } from "../findings/cause.ts";
import type { Finding } from "../findings/finding.ts";
import { FeatureSet } from "./features.ts";
import type { Kept, Report } from "./jobs.ts";
import type { FuzzSummary } from "./options.ts";

/** Past this many, the target is not an implementation of the same thing. */
const MAX_FINDINGS = 200;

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

  /** Works out again what the kept cases reach, which is why that is not stored. */
  recallFeatures(variant: Variant): void {
    for (const { json } of this.kept) {
      const c = readCase(JSON.parse(json));
      this.#features.addCase(c, runCase(c, variant));
    }
  }

  /** Reports must come in order of position. */
  absorb(report: Report): void {
    const { counters } = this;
    counters.cases += report.cases;
    counters.steps += report.steps;
    NUMBERED_RULES.forEach(({ id, index }) => {
      counters.ruleHits[id] = (counters.ruleHits[id] ?? 0) + report.ruleHits[index];
    });
    for (const [errno, count] of Object.entries(report.errnos)) {
      counters.errnos[errno] =
        (Object.hasOwn(counters.errnos, errno) ? counters.errnos[errno] : 0) + count;
    }
    for (const { position, sightings, json } of report.novel) {
      const last = sightings.filter(([feature]) => this.#features.add(feature)).at(-1);
      if (!last) continue;
      const c = JSON.parse(json);
      const kept = { ...c, name: `kept ${position}`, steps: c.steps.slice(0, last[1] + 1) };
      this.kept.push({ position, json: JSON.stringify(kept) });
    }
  }

  /** Whether this is a fault that no earlier finding stands for. */
  admit(signature: string, finding: Finding): boolean {
    if (this.counters.signatures.includes(signature)) return false;
    this.counters.signatures.push(signature);
    const isKnown = (other: Finding) => other.id === finding.id || shareCause(other, finding);
    if (this.findings.length >= MAX_FINDINGS || this.findings.some(isKnown)) return false;
    this.findings.push(finding);
    return true;
  }

  totals(): Omit<FuzzSummary, "target" | "seed" | "fixed" | "ended"> {
    const { seconds, cases, steps, ruleHits, errnos, known } = this.counters;
    const missed = NUMBERED_RULES.map(({ id }) => id).filter((id) => !ruleHits[id]);
    return {
      seconds: Math.round(seconds * 1000) / 1000,
      cases,
      steps,
      rules: { hit: NUMBERED_RULES.length - missed.length, total: NUMBERED_RULES.length, missed },
      outcomes: Object.fromEntries(
        Object.entries(errnos).sort(([a, m], [b, n]) => n - m || a.localeCompare(b)),
      ),
      known: known.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true })),
      kept: this.kept.length,
      findings: this.findings,
    };
  }
}
