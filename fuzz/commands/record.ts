import { join } from "node:path";
import { recipes } from "../../corpus/recipes/mod.ts";
import { InputError, plural } from "../../lib/base/text.ts";
import { formatCaseFile, plainCase } from "../../lib/cases/write.ts";
import { CRASH } from "../../lib/rules/outcome.ts";
import { writeAtomically } from "../host/files.ts";
import { describeProblem } from "../judge/describe.ts";
import { withExpectations } from "../judge/expectations.ts";
import { judge } from "../judge/judge.ts";
import { contextOf, termsOf } from "../judge/terms.ts";
import { openTargets, prepareTarget } from "../targets/open.ts";
import { runOne } from "../targets/target.ts";
import { type Command, TARGET_OPTIONS } from "./command.ts";
import { say } from "./terminal.ts";

const COMMENT =
  "Recorded from a compiled fpu.c by `deno task record`; the recipes are in corpus/recipes.";

export default {
  options: {
    kernel: TARGET_OPTIONS.kernel,
    out: ["DIR", "Where to write the files (default: corpus)"],
  },
  example: "--kernel ~/illumos-gate",
  async run(args) {
    const spec = await (await prepareTarget({ kernel: args.needs("kernel") })).spec();
    const { targets } = await openTargets(
      spec.kind === "kernel" ? { ...spec, isolated: true } : spec,
    );
    // Only this build has ASSERTs to fail.
    const target = targets.find(({ build }) => build === "debug")!;
    const files = new Map<string, string>();
    const differences: string[] = [];
    let total = 0;
    try {
      for (const [subject, cases] of Object.entries(recipes())) {
        const recorded = [];
        for (const c of cases) {
          const outcomes = await runOne(target, c);
          if (outcomes.at(-1)!.errno === CRASH) {
            throw new InputError(`${c.name}: ${outcomes.at(-1)!.reason}`);
          }
          const differing = judge(c, outcomes, contextOf(termsOf({ exact: true }))).problems.find((
            { difference, run },
          ) => difference && !run.rerun);
          if (differing) {
            differences.push(`The oracle differs in ${c.name}: ${describeProblem(differing)}`);
          }
          recorded.push(plainCase(withExpectations(c, contextOf(), outcomes)));
        }
        total += cases.length;
        files.set(
          join(args.text("out") ?? "corpus", `${subject}.json`),
          formatCaseFile(recorded, { comment: COMMENT }),
        );
      }
    } finally {
      await Promise.all(targets.map((one) => one.close?.()));
    }
    for (const [path, text] of files) writeAtomically(path, text);
    say(...differences, `Recorded ${plural(total, "case")} in ${plural(files.size, "file")}`);
    return differences.length > 0 ? 1 : 0;
  },
} satisfies Command;
