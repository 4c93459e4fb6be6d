// What `accept` may write: entries that are true of the target on fresh cases, and that make it green.
import { InputError, quote } from "../../lib/base/text.ts";
import type { CaseFile } from "../../lib/cases/read.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { type Change, describeChange } from "../judge/change.ts";
import { describeProblem, describeStep } from "../judge/describe.ts";
import { withoutExpectations } from "../judge/expectations.ts";
import { isNewFinding } from "../judge/judge.ts";
import type { Subject } from "../judge/subject.ts";
import type { Found } from "../findings/finding.ts";
import { find, isAcceptable, smallest } from "../findings/investigate.ts";
import { accepting, Survey } from "./survey.ts";

const FRESH = { seed: 0xacce97, cases: 3000 };
/** A change that needs more entries than this is not one that entries describe. */
const MAX_ENTRIES = 24;
export const WHAT_CAN_BE_ACCEPTED =
  "only another errno, limit or value can be accepted, and never a crash, a race, a failed ASSERT or a broken property";
export const USE_A_BASE =
  "Nothing was written. Review the change with --base and --properties-only instead, which need no list";

export interface Proposal {
  readonly changes: readonly Change[];
  /** The other changes that the target has, and that could be accepted too. */
  readonly others: readonly Change[];
}

function refusal(preface: string, { problem }: Found, why: string): InputError {
  return new InputError(`${preface} ${quote(describeProblem(problem))}: ${why}. ${USE_A_BASE}`);
}

/** A true entry for the problem. If there is none, the error says what is wrong with the likeliest. */
async function trueEntry(found: Found, survey: Survey, preface: string): Promise<Change> {
  if (!isAcceptable(found.problem)) {
    throw refusal(preface, found, WHAT_CAN_BE_ACCEPTED);
  }
  const change = await survey.changeBehind(found);
  if (change) return change;
  for await (const likeliest of survey.fitting(found)) {
    const { c, step } = (await survey.counterexample(likeliest))!;
    const nearest = `no entry is true of it. The nearest is "${describeChange(likeliest)}"`;
    const example = describeStep(c.steps[step], c.setup).slice(0, 200);
    throw refusal(
      preface,
      found,
      `${nearest}, but the target still answers as the oracle does to ${example}`,
    );
  }
  throw refusal(preface, found, "no shape of entry describes it");
}

export async function entriesFor(
  files: readonly (CaseFile & { name: string })[],
  subjects: readonly Subject[],
  cpu?: Cpu,
): Promise<Proposal> {
  const surveys = subjects.map((subject) => new Survey(subject, cpu, FRESH.seed, FRESH.cases));
  const changes: Change[] = [];
  /** Adds entries until the case passes. */
  const cover = async (c: Found["c"], build: number, preface: string): Promise<void> => {
    for (let found; (found = await find(accepting(subjects[build], changes), c, isNewFinding));) {
      if (changes.length === MAX_ENTRIES) {
        throw new InputError(`The change needs more than ${MAX_ENTRIES} entries. ${USE_A_BASE}`);
      }
      const small = await smallest(found, accepting(subjects[build], changes), () => false);
      const change = await trueEntry(small, surveys[build], preface);
      if (changes.some((other) => describeChange(other) === describeChange(change))) {
        throw refusal(preface, found, "its entry does not cover it");
      }
      changes.push(change);
    }
  };

  for (const { name, cases } of files) {
    for (const build of subjects.keys()) {
      for (const c of cases) await cover(withoutExpectations(c), build, `${name}: Cannot accept`);
    }
  }
  const asked = changes.length;
  if (asked > 0) await surveys[0].samples();
  for (const { c } of surveys[0].found) await cover(c, 0, "The target would still fail, with");
  return { changes: changes.slice(0, asked), others: changes.slice(asked) };
}
