import { InputError } from "../../lib/base/text.ts";
import { parseCaseFile } from "../../lib/cases/read.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { cpusFor, someClientCase } from "../clients/cases.ts";
import { investigateClient } from "../clients/finding.ts";
import { clientFaults } from "../clients/judge.ts";
import { familyOf } from "../judge/describe.ts";
import { Random } from "../generate/random.ts";
import { runOne, supports } from "../targets/target.ts";
import type { OpeningJob, RangeJob, Report } from "./jobs.ts";
import { addOnce, countErrno, Loop } from "./loop.ts";

/** Fuzzes a client: generate, run, judge. */
export class ClientLoop extends Loop {
  async open({ saved }: OpeningJob, report: Report): Promise<void> {
    const { target, cpu, plan: { terms } } = this;
    if (terms.fixed?.length || terms.changes?.length || terms.propertiesOnly) {
      throw new InputError(
        "--fixed, --accepted and --properties-only are for a kernel, and this target is a client",
      );
    }
    if (target.kinds!.every((kind) => cpusFor(kind, cpu).length === 0)) {
      throw new InputError(`A CPU without XSAVE has no ${target.kinds!.join(" or ")}`);
    }
    for (const { file, json } of saved) {
      const c = parseCaseFile(json).cases[0];
      if (!this.clock.isUp && supports(target, c)) {
        await this.#examine(c, await runOne(target, c), report, file);
      }
    }
  }

  async range({ from, to }: RangeJob, report: Report): Promise<void> {
    const { target } = this;
    while (from + report.cases < to && !this.clock.isUp) {
      const first = from + report.cases;
      const cases = Array.from(
        { length: Math.min(target.batchSize, to - first) },
        (_, i) =>
          someClientCase(new Random(this.plan.seed, this.indexOf(first + i)), target, this.cpu),
      );
      const deaths = target.deaths;
      const results = await target.run(cases);
      if (target.deaths !== deaths) this.noteDeath(report, results.at(-1)!);
      for (const [i, outcomes] of results.entries()) {
        report.cases++;
        report.steps++;
        countErrno(report, outcomes[0].errno, 1);
        await this.#examine(cases[i], outcomes, report);
      }
    }
  }

  async #examine(
    c: Case,
    outcomes: readonly Outcome[],
    report: Report,
    file?: string,
  ): Promise<void> {
    for (const [i, out] of outcomes.entries()) {
      const step = c.steps[i];
      for (const name in out.registers ?? step.registers) addOnce(report.checked, familyOf(name));
      for (const fault of clientFaults(step, c.setup, out)) {
        const signature = `${step.op} ${step.kind} ${fault.bank}`;
        if (!this.isNew(signature)) continue;
        const finding = await investigateClient(
          c,
          i,
          fault,
          this.target,
          () => !file && !this.clock.isOverdue,
        );
        this.record(report, { signature, finding, saved: file ? { id: c.name, file } : undefined });
      }
    }
  }
}
