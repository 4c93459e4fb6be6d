import { expected } from "../../lib/base/json.ts";
import { messageOf, plural } from "../../lib/base/text.ts";
import { EventChannel } from "../../lib/facilities/events.ts";
import { launch } from "../campaign/launch.ts";
import {
  checkOptions,
  type FuzzOptions,
  type FuzzSummary,
  MAX_WORKERS,
} from "../campaign/options.ts";
import { type CrashLimit, MAX_CRASH_COUNT } from "../campaign/serd.ts";
import type { Finding } from "../findings/finding.ts";
import type { PreparedTarget } from "../targets/open.ts";
import { checkOutput, writeAtomically } from "../host/files.ts";
import {
  type Arguments,
  BASE_OPTION,
  type Command,
  JSON_OPTION,
  JUDGING_OPTIONS,
  JUNIT_OPTION,
  LCOV_OPTION,
  readCount,
  readSeconds,
  TARGET_OPTIONS,
  warnIfUnchanged,
} from "./command.ts";
import { logTo } from "./event_log.ts";
import { invocation } from "./invocation.ts";
import { junitOf, type TestResult } from "./junit.ts";
import { lcovWriter } from "./lcov.ts";
import { interruption, unlessStopped } from "./signals.ts";
import { heading, summarise } from "./summary.ts";
import {
  canRedraw,
  clearStatus,
  count,
  sayJson,
  saySection,
  shellWord,
  showStatus,
  warn,
} from "./terminal.ts";

/** Where the status cannot be redrawn, a line this often is enough. */
const PLAIN_PROGRESS_SECONDS = 5;

function readShard(text: string): FuzzOptions["shard"] {
  const [, index, total] = text.match(/^(\d+)\/(\d+)$/)?.map(Number) ?? [];
  if (!(index >= 1 && index <= total)) throw expected("I/N with I from 1 to N, such as 2/4", text);
  return { index, count: total };
}

function readCrashLimit(text: string): CrashLimit {
  const [n, t, extra] = text.split("/");
  if (t === undefined || extra !== undefined) throw expected("N/TIME, such as 20/60s", text);
  return { count: readCount(n, MAX_CRASH_COUNT, 1), seconds: readSeconds(t) };
}

/** A revision is named by its commit, so that the command still holds once the branch has moved. */
function replayCommand(args: Arguments, { base }: Partial<PreparedTarget>, file: string): string {
  const path = shellWord(file.startsWith("-") ? `./${file}` : file);
  const options = args.retyped(Object.keys({ ...TARGET_OPTIONS, ...JUDGING_OPTIONS }));
  return [
    invocation(),
    "replay",
    path,
    ...options,
    ...base ? [`--base ${shellWord(base.name)}`] : [],
  ].join(" ");
}

/** The display is a subscriber like any other. */
function display(events: EventChannel, args: Arguments, target: Partial<PreparedTarget>): void {
  const handle = events.bind();
  const stream = args.has("json") ? Deno.stderr : Deno.stdout;
  let shownAt = 0;
  handle.subscribe(
    "campaign.start",
    ({ attributes: { target: name, seed, workers, resumedAt } }) => {
      const resumed = resumedAt ? `, resumed after ${plural(Number(resumedAt), "case")}` : "";
      const against = target.base ? ` against ${args.text("base")}` : "";
      const on = plural(Number(workers), "worker");
      warn(`Fuzzing ${name}${against} with seed ${seed} on ${on}${resumed}`);
    },
  );
  handle.subscribe("campaign.skipped", ({ attributes }) => warn(`Skipped ${attributes.reason}`));
  handle.subscribe("campaign.progress", ({ attributes }) => {
    const figures = attributes as Record<string, number>;
    const { seconds, cases, steps, interleavings, rulesHit, rulesTotal, findings } = figures;
    if (!canRedraw() && seconds < shownAt + PLAIN_PROGRESS_SECONDS) return;
    shownAt = seconds;
    showStatus([
      `${seconds.toFixed(0)} s`,
      plural(cases, "case"),
      `${count((steps - interleavings) / seconds)} first runs/s`,
      `${count(interleavings / seconds)} reruns/s`,
      `rules ${rulesHit}/${rulesTotal}`,
      plural(findings, "finding"),
    ].join("  "));
  });
  handle.subscribe("campaign.end", clearStatus);
  handle.subscribe("finding", ({ attributes: { id, summary, details, file, line } }) => {
    const replay = file ? [`replay    ${replayCommand(args, target, String(file))}`] : [];
    saySection(heading(`Finding ${id}`, target.source?.path, line), [
      String(summary),
      ...details as string[],
      ...replay,
    ], stream);
  });
}

function testsOf(
  { target, seed, cases, findings, notes, differences = [] }: FuzzSummary,
  file: string | undefined,
  isUnfinished: boolean,
): TestResult[] {
  const test =
    (outcome?: TestResult["outcome"]) =>
    ({ id, summary, details, hunks }: Omit<Finding, "causes" | "caseFile">): TestResult => (
      {
        suite: target,
        name: id,
        outcome,
        message: summary,
        lines: [summary, ...details],
        file,
        line: hunks?.[0]?.from,
      }
    );
  const campaign: TestResult = {
    suite: target,
    name: "campaign",
    lines: [`${plural(cases, "case")} of seed ${seed}`],
    ...isUnfinished && { outcome: "failure", message: "It was stopped before it had finished" },
  };
  return [
    ...findings.length > 0 ? findings.map(test("failure")) : [campaign],
    ...[...notes, ...differences].map(test("skipped")),
  ];
}

export default {
  options: {
    ...TARGET_OPTIONS,
    ...BASE_OPTION,
    seed: ["N", "The same seed and --cases give the same findings (default: random)"],
    time: ["TIME", "How long to run (default 10s, unless --cases is given)"],
    cases: ["N", "How many cases the seed's work has, over all shards"],
    workers: ["N", "Worker processes (default: one for each core)"],
    cpu: ["NAME", "One processor: a name, or a profile as JSON or in a file (default: all)"],
    "fail-fast": ["", "Stop at the first finding"],
    ...JUDGING_OPTIONS,
    out: ["DIR", "Where findings are saved, to run first next time (default: findings)"],
    state: ["DIR", "Keep a checkpoint here, and go on from it"],
    every: ["TIME", "How often the checkpoint is written (default 5s)"],
    shard: ["I/N", "Do share I of N, from 1"],
    crashes: ["N/TIME", "Stop once the target has died N times within TIME (default 20/60s)"],
    events: ["FILE", "Append the campaign's events as JSON lines"],
    ...JUNIT_OPTION,
    ...LCOV_OPTION,
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --base HEAD",
  async run(args) {
    const events = new EventChannel({ onError: (error) => warn(`warning: ${messageOf(error)}`) });
    const options: FuzzOptions = {
      ...args.target(),
      seed: args.count("seed"),
      seconds: args.seconds("time"),
      cases: args.count("cases"),
      workers: args.count("workers", MAX_WORKERS, 1) ??
        Math.min(navigator.hardwareConcurrency, MAX_WORKERS),
      cpu: args.cpu(),
      failFast: args.has("fail-fast"),
      ...args.judging(),
      out: args.text("out") ?? "findings",
      state: args.text("state"),
      checkpointSeconds: args.seconds("every"),
      shard: args.read("shard", readShard),
      crashLimit: args.read("crashes", readCrashLimit),
      events,
      signal: interruption(),
    };
    checkOptions(options);
    if (options.shard && options.seed === undefined) args.needs("seed");
    const [junit, lcov, target] = [
      args.text("junit"),
      lcovWriter(args),
      {} as Partial<PreparedTarget>,
    ];
    if (junit !== undefined) checkOutput(junit);
    using _log = args.has("events") ? logTo(events, args.needs("events")) : undefined;
    display(events, args, target);

    const summary = await launch(options, undefined, {
      covered: lcov.covered,
      prepared(prepared) {
        Object.assign(target, prepared);
        lcov.prepared(prepared);
        warnIfUnchanged(prepared);
      },
    });
    const brief = ({ id, file, summary, details, hunks, failures }: Finding) => (
      {
        id,
        file,
        summary,
        details,
        hunks,
        failures,
        replay: file && replayCommand(args, target, file),
      }
    );
    const findings = summary.findings.map(brief);
    if (args.has("json")) {
      sayJson({ ...summary, findings, differences: summary.differences?.map(brief) });
    } else summarise(summary, target.source?.path, findings.map(({ replay }) => replay!));
    // Ctrl-C is how a person ends a run that has no set amount of work.
    const isUnfinished = summary.ended === "signal" &&
      (options.cases !== undefined || options.signal!.reason === "SIGTERM");
    lcov.write();
    if (junit !== undefined) {
      writeAtomically(
        junit,
        junitOf(
          "fpu-oracle fuzz",
          testsOf(summary, target.source?.path, isUnfinished),
          summary.seconds,
        ),
      );
    }
    return findings.length > 0 ? 1 : isUnfinished ? unlessStopped(options.signal!, 0) : 0;
  },
} satisfies Command;
