// The file of `--accepted`: the differences from the oracle that are meant, each with its reason.
import { expected, readList, readObject, readString, required } from "../../lib/base/json.ts";
import { quote, within } from "../../lib/base/text.ts";
import { toJson } from "../../lib/cases/write.ts";
import { type Change, describeChange, readChange } from "../judge/change.ts";

const ACCEPTED_FORMAT = 1;
const MAX_ENTRIES = 1000;

export interface Acceptance {
  readonly reason: string;
  readonly change: Change;
}

export function readAccepted(value: unknown): Acceptance[] {
  const file = readObject(value, ["format", "accepted"]);
  required(file, "format", (format) => {
    if (format !== ACCEPTED_FORMAT) throw expected(`the number ${ACCEPTED_FORMAT}`, format);
  });
  return required(file, "accepted", (list) => readList(list, MAX_ENTRIES)).map((item, i) =>
    within(`entry ${i + 1}`, () => {
      const entry = readObject(item, ["reason", "change"]);
      return {
        reason: required(entry, "reason", readString),
        change: required(entry, "change", readChange),
      };
    })
  );
}

export function formatAccepted(entries: readonly Acceptance[]): string {
  const lines = entries.map(({ reason, change }) =>
    `    {\n      "reason": ${toJson(reason)},\n      "change": ${toJson(change)}\n    }`
  );
  return `{\n  "format": ${ACCEPTED_FORMAT},\n  "accepted": [\n${lines.join(",\n")}\n  ]\n}\n`;
}

export function describeAcceptance({ reason, change }: Acceptance): string {
  return `${describeChange(change)}: ${quote(reason)}`;
}
