// The corpus's cases before their expectations are recorded, by the file that each goes in.
import type { Case } from "../../lib/cases/step.ts";
import { cook, defectCases } from "../../lib/oracle/defect_cases.ts";
import { RULE, type RuleId } from "../../lib/rules/rules.ts";
import { BUFFER_WITNESSES } from "./buffers.ts";
import { LESSONS } from "./lessons.ts";
import type { Witnesses } from "./steps.ts";
import { THREAD_WITNESSES } from "./threads.ts";

/** A rule that is added without witnesses does not type-check. */
const WITNESSES: Record<RuleId, Witnesses> = { ...BUFFER_WITNESSES, ...THREAD_WITNESSES };

/** The prefixes of rule ids that share another's file. */
const FILED_UNDER: Record<string, string> = {
  legacy: "fpregs",
  fpregs32: "fpregs",
  ucx: "context",
  trap: "thread",
  step: "thread",
};

export function recipes(): Record<string, Case[]> {
  const files: Record<string, Case[]> = {};
  for (const [id, [applies, spares]] of Object.entries(WITNESSES)) {
    const [prefix] = id.split(".");
    (files[FILED_UNDER[prefix] ?? prefix] ??= [])
      .push(
        cook(`${id} applies`, applies, RULE[id as RuleId].text),
        cook(`${id} does not apply`, spares),
      );
  }
  const lessons = Object.entries(LESSONS).map(([name, recipe]) => cook(name, recipe));
  return { ...files, defects: defectCases(), lessons };
}
