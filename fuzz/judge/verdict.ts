// What a problem is, and whether it fails. docs/judging.md says the same in words.
import type { Difference } from "../../lib/oracle/compare.ts";
import type { SiteName } from "../../lib/rules/defects.ts";
import type { Change } from "./change.ts";
import type { Violation } from "./properties/list.ts";
import type { Unreal } from "./reality.ts";
import type { Terms } from "./terms.ts";

export type Verdict = "finding" | "note" | "known" | "accepted" | "unjudged";

/** Why steps that ran were not judged, or why a search for reruns was cut short. */
const UNJUDGED = {
  undefinedErrno: "steps after uninitialised bytes decided an errno",
  cannotFollow: "steps after an allowed difference that the reference cannot follow",
  afterDifference: "steps after a finding or a note",
  baseCrashed: "steps at or after a crash of the base",
  mayBeKnown: "steps that break a property after a change, as a known defect might",
  notRepeated: "steps whose difference a second run did not repeat",
  notRun: "steps of saved cases that the target lacks, or had no time for",
  pastLimit: "steps whose finding came after the 200th",
  isolated: "steps without guidance, since fpu.c took a worker down",
  points: "explorations of a call with over 16,384 points for a switch",
  pairs: "explorations that tried only a sample of the pairs of switches",
  states: "explorations with more end states than are run again",
  accesses: "explorations that tried a second thread at only a sample of accesses",
  blocked: "explorations in which a thread had to wait for the other to go on",
} as const;
export type Unjudged = keyof typeof UNJUDGED;

/** The counts under their reasons in words, in the order of the table. */
export function describeUnjudged(
  counts: Partial<Record<Unjudged, number>>,
): Record<string, number> {
  const reasons = (Object.keys(UNJUDGED) as Unjudged[]).filter((reason) => counts[reason]);
  return Object.fromEntries(reasons.map((reason) => [UNJUDGED[reason], counts[reason]!]));
}

/** An answer that differs from the reference's, or a broken property, with all that bears on it. */
export interface Evidence {
  readonly step: number;
  readonly difference?: Difference;
  readonly violation?: Violation;
  /** Why nothing can be said of it. */
  readonly unjudged?: Unjudged;
  /** The entry of `--accepted` that covers it, or true if the case's own expectation does. */
  readonly acceptedBy?: Change | true;
  /** The known defect that the reference's answer rests on, or that breaks the property. */
  readonly defect?: SiteName;
  /** The base breaks the property too, or has fixed that defect and does not. */
  readonly inBase?: "broken" | "fixed";
  /** What it needs that cannot exist. */
  readonly unreal?: Unreal;
}

export function verdictOf(evidence: Evidence, terms: Terms): Verdict {
  const { difference, unjudged, acceptedBy, defect, inBase, unreal } = evidence;
  if (unjudged) return "unjudged";
  if (difference) {
    if (acceptedBy) return "accepted";
    // Any answer will do here, and the properties decide.
    if (defect) return "known";
    if (terms.propertiesOnly) return "accepted";
  } else if (defect || inBase === "broken") {
    const mustHold = terms.strict || inBase === "fixed" || defect && terms.mustBeFixed.has(defect);
    return mustHold ? "finding" : "known";
  }
  return unreal && !terms.strict ? "note" : "finding";
}
