import { optional } from "../../lib/base/json.ts";
import { InputError, plural, quote, within } from "../../lib/base/text.ts";
import type { Case } from "../../lib/cases/step.ts";
import { toJson } from "../../lib/cases/write.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { readAcceptedAt } from "../campaign/launch.ts";
import { readCaseFileAt } from "../campaign/out_folder.ts";
import { jsonFilesIn, readFile, statOf, writeAtomically } from "../host/files.ts";
import { type Acceptance, formatAccepted } from "../judge/accepted.ts";
import { type Change, describeChange, readChange } from "../judge/change.ts";
import { type Command, JSON_OPTION } from "./command.ts";
import { say, sayJson, warn } from "./terminal.ts";

/** Release 0.1 recorded no change, but its summary gives the errno. */
function changeFromSummary([c]: readonly Case[], summary: unknown): Change | undefined {
  const [, number, errno] =
    String(summary).match(/^step (\d+), \S+: errno: expected \w+, got (\w+)$/) ?? [];
  const outcome = c && errno ? runCase(c)[Number(number) - 1] : undefined;
  return outcome &&
    { rules: [outcome.trace.rule.id], ops: [c.steps[Number(number) - 1].op], errno };
}

function changeIn(path: string): Change {
  const { finding, cases } = readCaseFileAt(path);
  return within(path, () => {
    if (!finding) throw new InputError("It is a case file, but not a finding that fuzz saved");
    const change = optional(finding, "change", readChange) ??
      changeFromSummary(cases, finding.summary);
    if (!change) {
      throw new InputError(
        `Cannot accept ${
          quote(finding.summary)
        }. Only another errno, limit or value can be accepted, ` +
          "and never a crash, a race, a failed ASSERT or a broken property",
      );
    }
    if (finding.breaks) {
      warn(
        `warning: ${path} also breaks the property ${
          quote(finding.breaks)
        }, which will still be a finding`,
      );
    }
    if ("errno" in change && change.ops) {
      warn(
        `warning: no narrower condition was found for ${path}; review the entry, as it covers the whole rule`,
      );
    }
    return change;
  });
}

export default {
  operands: "FINDING...",
  options: {
    reason: ["TEXT", "Why the difference is meant"],
    accepted: ["FILE", "The list to add to, which is created if need be"],
    ...JSON_OPTION,
  },
  example: "findings/proc-size-max-1a2b3c4d.json --reason 'Less slack' --accepted accepted.json",
  run(args) {
    if (args.operands.length === 0) throw new InputError("Name the findings' files to accept");
    const [reason, path] = [args.needs("reason").trim(), args.needs("accepted")];
    if (reason === "") throw new InputError("--reason needs some words");
    const entries = statOf(path) && readFile(path).length > 0 ? readAcceptedAt(path) : [];
    const files = args.operands.flatMap((operand) =>
      statOf(operand)?.isDirectory ? jsonFilesIn(operand) : [operand]
    );
    const added: Acceptance[] = [];
    for (const change of files.map(changeIn)) {
      if (![...entries, ...added].some((entry) => toJson(entry.change) === toJson(change))) {
        added.push({ reason, change });
      }
    }
    if (added.length > 0) writeAtomically(path, formatAccepted([...entries, ...added]));
    if (args.has("json")) sayJson({ added, entries: entries.length + added.length });
    else {
      say(
        ...added.map(({ change }) => `Accepted: ${describeChange(change)}`),
        `${added.length > 0 ? "" : "Already accepted. "}${path} has ${
          plural(entries.length + added.length, "change")
        }`,
      );
    }
    return 0;
  },
} satisfies Command;
