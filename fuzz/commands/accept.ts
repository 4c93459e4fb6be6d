import { optional, readObject, readString } from "../../lib/base/json.ts";
import { InputError, plural, quote, within } from "../../lib/base/text.ts";
import type { CaseFile } from "../../lib/cases/read.ts";
import { formatCaseFile, plainCase, toJson } from "../../lib/cases/write.ts";
import type { CpuProfile } from "../../lib/cpu/profiles.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import type { Executor } from "../campaign/jobs.ts";
import { readAcceptedAt } from "../campaign/launch.ts";
import { readCaseFileAt } from "../campaign/out_folder.ts";
import { withRunner } from "../campaign/single.ts";
import { USE_A_BASE, WHAT_CAN_BE_ACCEPTED } from "../accepted/entries.ts";
import { jsonFilesIn, readFile, statOf, writeAtomically } from "../host/files.ts";
import { type Acceptance, formatAccepted } from "../accepted/file.ts";
import { type Change, describeChange, readChange } from "../judge/change.ts";
import { wordsOf } from "../kernel/source.ts";
import { prepareTarget, type TargetChoice } from "../targets/open.ts";
import { type Arguments, type Command, JSON_OPTION, TARGET_OPTIONS } from "./command.ts";
import { exitOnInterruption } from "./signals.ts";
import { say, sayJson, warn } from "./terminal.ts";

type Stored = CaseFile & {
  readonly name: string;
  readonly finding: NonNullable<CaseFile["finding"]>;
};
type Choice = TargetChoice & { cpu?: string | CpuProfile };

/** Other flags can make a compiler run a program, and a finding may be anyone's. */
const HARMLESS_FLAG = /^(-[DUI]|-include$|-iquote|-std=|-W(no-)?[-\w=]+$|(?![-@]))/;

function storedAt(name: string): Stored {
  const { finding, cases } = readCaseFileAt(name);
  if (!finding) {
    throw new InputError(`${name}: It is a case file, but not a finding that fuzz saved`);
  }
  return { name, finding, cases };
}

/** The fpu.c that a finding was found in, if that is still there and may be built. */
function rememberedIn({ name, finding }: Stored): Choice | undefined {
  const target = within(name, () => optional(finding, "target", (value) => readObject(value)));
  if (!target || Deno.permissions.querySync({ name: "run" }).state !== "granted") return undefined;
  const [path, given, cflags] = ["path", "kernel", "cflags"].map((key) =>
    within(name, () => optional(target, key, readString))
  );
  const kernel = [path, given].find((one) => one !== undefined && statOf(one));
  const isHarmless = wordsOf(cflags ?? "").every((word) => HARMLESS_FLAG.test(word));
  return kernel && isHarmless ? { kernel, cflags, cpu: target.cpu as Choice["cpu"] } : undefined;
}

/** What `fuzz` worked out. Release 0.1 recorded no change, but its summary gives the errno. */
function storedChange({ name, finding, cases: [c] }: Stored): Change {
  const [, number, errno] =
    String(finding.summary).match(/^step (\d+), \S+: errno: expected \w+, got (\w+)$/) ?? [];
  const outcome = c && errno && !finding.wasSurveyed ? runCase(c)[Number(number) - 1] : undefined;
  const change = within(name, () => optional(finding, "change", readChange)) ??
    (outcome && { rules: [outcome.trace.rule.id], ops: [c.steps[Number(number) - 1].op], errno });
  if (!change || finding.breaks) {
    const why = `it holds no entry that is known to be true, and ${WHAT_CAN_BE_ACCEPTED}`;
    throw new InputError(`${name}: Cannot accept ${quote(finding.summary)}: ${why}. ${USE_A_BASE}`);
  }
  const tried = finding.wasSurveyed ? "was tried only when it was found" : "has never been tried";
  warn(`warning: the entry from ${name} ${tried}. Name its target to try it on fresh cases`);
  return change;
}

async function changesFor(
  findings: readonly Stored[],
  entries: readonly Acceptance[],
  args: Arguments,
): Promise<Change[]> {
  const given = args.target();
  const named = (given.kernel ?? given.module ?? given.exec ?? given.cflags) !== undefined
    ? { ...given, cpu: args.cpu() }
    : undefined;
  const changes: Change[] = [];
  const byTarget = Map.groupBy(findings, (one) => toJson(named ?? rememberedIn(one) ?? null));
  for (const [choice, group] of byTarget) {
    if (choice === "null") {
      changes.push(...group.map(storedChange));
      continue;
    }
    const { cpu, ...target } = (named ?? rememberedIn(group[0]))!;
    const files = group.map(({ name, cases }) => ({
      name,
      text: formatCaseFile(cases.map((c) => plainCase(c)), {}, true),
    }));
    const propose = (runner: Executor) => runner.call("propose", files);
    const prepared = await prepareTarget(target);
    const { changes: found, others } = await withRunner(prepared, { entries, cpu }, propose);
    if (found.length === 0 && entries.length === 0) {
      const what = `${target.kernel ?? "The target"} no longer differs from the oracle`;
      throw new InputError(`${what} in ${group[0].name}, so there is nothing to accept`);
    }
    for (const other of others.map(describeChange)) {
      warn(`warning: the target has another change, which is still a finding: ${other}`);
    }
    changes.push(...found);
  }
  return changes;
}

export default {
  operands: "FINDING...",
  options: {
    reason: ["TEXT", "Why the difference is meant"],
    accepted: ["FILE", "The list to add to, which is created if need be"],
    ...TARGET_OPTIONS,
    kernel: [
      "PATH",
      "The fpu.c to try each entry on (default: the one that the finding came from)",
    ],
    cpu: ["NAME", "With a target, the one processor that it was fuzzed on"],
    ...JSON_OPTION,
  },
  example: "findings/proc-size-max-1a2b3c4d.json --reason 'Less slack' --accepted accepted.json",
  async run(args) {
    if (args.operands.length === 0) throw new InputError("Name the findings' files to accept");
    const [reason, path] = [args.needs("reason").trim(), args.needs("accepted")];
    if (reason === "") throw new InputError("--reason needs some words");
    const entries = statOf(path) && readFile(path).length > 0 ? readAcceptedAt(path) : [];
    const files = args.operands.flatMap((operand) =>
      statOf(operand)?.isDirectory ? jsonFilesIn(operand) : [operand]
    );
    exitOnInterruption();
    const added: Acceptance[] = [];
    for (const change of await changesFor(files.map(storedAt), entries, args)) {
      if (![...entries, ...added].some((entry) => toJson(entry.change) === toJson(change))) {
        added.push({ reason, change });
      }
    }
    if (added.length > 0) writeAtomically(path, formatAccepted([...entries, ...added]));
    if (args.has("json")) sayJson({ added, entries: entries.length + added.length });
    else {
      const total = `${path} has ${plural(entries.length + added.length, "change")}`;
      const lines = added.map(({ change }) => `Accepted: ${describeChange(change)}`);
      say(...lines, added.length > 0 ? total : `Already accepted. ${total}`);
    }
    return 0;
  },
} satisfies Command;
