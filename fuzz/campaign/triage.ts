// Takes each new problem from a runner's report to a finding: saved, investigated, and told of.
import { messageOf } from "../../lib/base/text.ts";
import { type Finding, isFinding, type Reported } from "../findings/finding.ts";
import type { Publish } from "./event.ts";
import type { Executor, Lead } from "./jobs.ts";
import type { Progress } from "./progress.ts";

/** Where findings are kept. */
export interface FindingStore {
  /** Returns the file's name. */
  saveFinding?(finding: Finding): string;
  /** Removes a finding that a smaller one has replaced, or that turned out to be a duplicate. */
  withdraw?(file: string): void;
}

export class Triage {
  constructor(
    private readonly investigator: Executor,
    private readonly progress: Progress,
    private readonly store: FindingStore,
    private readonly publish: Publish,
  ) {}

  async #investigated(lead: Lead): Promise<Reported> {
    if (lead.subject === undefined) return lead;
    try {
      const reported = await this.investigator.call("investigate", lead);
      return { ...reported, finding: { ...reported.finding, ...lead.saved } };
    } catch (error) {
      const failure = `investigating: ${messageOf(error).split("\n")[0]}`;
      const { finding, finding: { details } } = lead;
      return {
        ...lead,
        finding: { ...finding, failures: [failure], details: [`failed    ${failure}`, ...details] },
      };
    }
  }

  /** Returns whether it is a finding that no earlier one stands for. */
  async take(lead: Lead): Promise<boolean> {
    const { progress, store } = this;
    if (!progress.isNewSignature(lead.signature)) return false;
    // It is saved as it was found, in case nothing that follows comes back.
    let early: string | undefined;
    try {
      if (isFinding(lead) && lead.subject !== undefined && !lead.saved) {
        early = store.saveFinding?.(lead.finding);
      }
    } catch { /* The second try says why. */ }
    const reported = await this.#investigated(lead);
    const { finding } = reported;
    const isNew = progress.admit(reported);
    try {
      if (isNew) finding.file = store.saveFinding?.(finding) ?? finding.file;
      if (early && !progress.findings.some(({ file }) => file === early)) store.withdraw?.(early);
    } finally {
      // Even if it could not be saved, it is not lost.
      const { id, summary, details, file, hunks = [] } = finding;
      if (isNew) {
        await this.publish("finding", "new", {
          id,
          summary,
          details,
          ...file && { file },
          ...hunks[0] && { line: hunks[0].from },
        });
      }
    }
    return isNew;
  }
}
