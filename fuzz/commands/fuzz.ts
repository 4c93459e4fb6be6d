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
import {
  type Arguments,
  type Command,
  JSON_OPTION,
  JUDGING_OPTIONS,
  readCount,
  readSeconds,
  TARGET_OPTIONS,
} from "./command.ts";
import { logTo } from "./event_log.ts";
import { invocation } from "./invocation.ts";
import { interruption, unlessStopped } from "./signals.ts";
import {
  canRedraw,
  clearStatus,
  count,
  say,
  sayJson,
  saySection,
  shellWord,
  showStatus,
  table,
  warn,
} from "./terminal.ts";

/** Where the status cannot be redrawn, a line this often is enough. */
const PLAIN_PROGRESS_SECONDS = 5;
/** A target with few operations misses most rules. --json names them all. */
const MAX_MISSED_SHOWN = 30;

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

function replayCommand(args: Arguments, file: string): string {
  const path = shellWord(file.startsWith("-") ? `./${file}` : file);
  return [
    invocation(),
    "replay",
    path,
    ...args.retyped(Object.keys({ ...TARGET_OPTIONS, ...JUDGING_OPTIONS })),
  ]
    .join(" ");
}

/** The display is a subscriber like any other. */
function display(events: EventChannel, args: Arguments): void {
  const handle = events.bind();
  const stream = args.has("json") ? Deno.stderr : Deno.stdout;
  let shownAt = 0;
  handle.subscribe("campaign.start", ({ attributes: { target, seed, workers, resumedAt } }) => {
    const resumed = resumedAt ? `, resumed after ${plural(Number(resumedAt), "case")}` : "";
    warn(`Fuzzing ${target} with seed ${seed} on ${plural(Number(workers), "worker")}${resumed}`);
  });
  handle.subscribe("campaign.skipped", ({ attributes }) => warn(`Skipped ${attributes.reason}`));
  handle.subscribe("campaign.progress", ({ attributes }) => {
    const { seconds, cases, steps, rulesHit, rulesTotal, findings } = attributes as Record<
      string,
      number
    >;
    if (!canRedraw() && seconds < shownAt + PLAIN_PROGRESS_SECONDS) return;
    shownAt = seconds;
    showStatus(
      `${seconds.toFixed(0)} s  ${plural(cases, "case")}  ${count(steps / seconds)} steps/s  ` +
        `rules ${rulesHit}/${rulesTotal}  ${plural(findings, "finding")}`,
    );
  });
  handle.subscribe("campaign.end", clearStatus);
  handle.subscribe("finding", ({ attributes: { id, summary, details, file } }) => {
    const replay = file ? [`replay    ${replayCommand(args, String(file))}`] : [];
    saySection(`\nFinding ${id}`, [String(summary), ...details as string[], ...replay], stream);
  });
}

const ENDINGS: Record<FuzzSummary["ended"], string | undefined> = {
  cases: undefined,
  time: undefined,
  finding: "at the first finding",
  signal: "interrupted",
  crashes: "the target keeps dying (see --crashes)",
};

function coverageRows({ coverage, unchecked = [], headers, ended }: FuzzSummary): string[][] {
  const byFunction = Map.groupBy(
    ended === "finding" ? [] : coverage?.missed ?? [],
    (line) => line.function,
  );
  return [
    ...coverage
      ? [[
        "reached",
        `${coverage.lines - coverage.missed.length} of ${coverage.lines} lines of fpu.c`,
      ]]
      : [],
    ...[...byFunction].map((
      [name, lines],
      i,
    ) => [i === 0 ? "missed" : "", `${name}: ${lines.map(({ line }) => line).join(" ")}`]),
    ...unchecked.map((check) => ["unchecked", `${check}: the compiler lacks the flags`]),
    ...headers ? [["headers", headers]] : [],
  ];
}

function summarise(summary: FuzzSummary, args: Arguments): void {
  const { seconds, cases, steps, rules, outcomes, known, fixed, findings, ended } = summary;
  for (const { id, summary: what, details, needs } of summary.notes) {
    saySection(`\nNote ${id}: it needs ${needs}, so it fails only with --strict`, [
      what,
      ...details,
    ]);
  }
  const switched = summary.interleavings > 0
    ? `, ${count(summary.interleavings)} of them with a switch inside`
    : "";
  const rate = seconds > 0 ? `, ${count(steps / seconds)} steps/s` : "";
  const shown = rules.missed.length > MAX_MISSED_SHOWN
    ? [...rules.missed.slice(0, 5), "..."]
    : rules.missed;
  const missed = shown.length > 0 ? `; missed ${shown.join(" ")}` : "";
  say(
    "",
    ...table([
      [
        "cases",
        `${count(cases)} (${plural(steps, "step")}${switched}) in ${seconds.toFixed(1)} s${rate}`,
      ],
      summary.checked
        ? ["checked", summary.checked.join(" ") || "no register: the client answered for none"]
        : ["rules", `${rules.hit} of ${rules.total} hit${missed}`],
      ...coverageRows(summary),
      ["outcomes", Object.entries(outcomes).map(([errno, n]) => `${errno} ${count(n)}`).join(", ")],
      ...summary.checked
        ? []
        : [["known", known.length > 0 ? `defects ${known.join(" ")}` : "no defects met"]],
      ...fixed.length > 0 ? [["fixed", fixed.join(" ")]] : [],
      ...ENDINGS[ended] ? [["stopped", ENDINGS[ended]!]] : [],
      ...summary.stale.map((entry) => ["stale", `no longer matches anything: ${entry}`]),
      ...summary.notes.length > 0 ? [["notes", String(summary.notes.length)]] : [],
      ["seed", String(summary.seed)],
      ["findings", findings.length > 0 ? String(findings.length) : "none"],
      ...findings.map(({ file }) => ["", replayCommand(args, file!)]),
    ]),
  );
}

export default {
  options: {
    ...TARGET_OPTIONS,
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
    ...JSON_OPTION,
  },
  example: "--kernel ~/illumos-gate --time 1m",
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
    using _log = args.has("events") ? logTo(events, args.needs("events")) : undefined;
    display(events, args);

    const summary = await launch(options);
    const findings = summary.findings.map(({ id, file, summary, details }) => {
      return { id, file, summary, details, replay: replayCommand(args, file!) };
    });
    if (args.has("json")) sayJson({ ...summary, findings });
    else summarise(summary, args);
    if (findings.length > 0) return 1;
    // Ctrl-C is how a person ends a run that has no set amount of work.
    const isUnfinished = summary.ended === "signal" &&
      (options.cases !== undefined || options.signal!.reason === "SIGTERM");
    return isUnfinished ? unlessStopped(options.signal!, 0) : 0;
  },
} satisfies Command;
