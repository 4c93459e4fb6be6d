// A campaign with files and processes around it.
import { resolve } from "node:path";
import { parseJson } from "../../lib/base/json_text.ts";
import { within } from "../../lib/base/text.ts";
import { toJson } from "../../lib/cases/write.ts";
import { profileOf, readCpu } from "../../lib/cpu/profiles.ts";
import { siteNames, sitesOf } from "../../lib/rules/defects.ts";
import { attempt, checkWritable, digestOf, readFile, statOf } from "../host/files.ts";
import { type Acceptance, readAccepted } from "../accepted/file.ts";
import type { JudgingOptions } from "../judge/terms.ts";
import { digestOfLibrary, lackingIn, readLibrary } from "../kernel/code_map.ts";
import { type CodeLine, coverageOf, linesOf } from "../kernel/coverage.ts";
import { describeHeaders } from "../kernel/headers.ts";
import { hunksBetween, isChanged } from "../patch/hunks.ts";
import { type PreparedTarget, prepareTarget } from "../targets/open.ts";
import type { TargetSpec } from "../targets/target.ts";
import { Campaign, NOTHING_STORED, type Store } from "./campaign.ts";
import { campaignEvent } from "./event.ts";
import type { Executor } from "./jobs.ts";
import { type FuzzOptions, type FuzzSummary, randomSeed } from "./options.ts";
import { readOutFolder, refreshChange, saveFinding, saveKept } from "./out_folder.ts";
import { Progress } from "./progress.ts";
import { DEFAULT_CRASH_LIMIT } from "./serd.ts";
import { StateFolder } from "./state_folder.ts";
import { Worker } from "./worker.ts";

function storeIn({ out, events }: FuzzOptions, progress: Progress): Store {
  if (out === undefined) return NOTHING_STORED;
  // The checkpoint is the record, so a finding's file is written again if it has gone.
  for (const finding of progress.findings) {
    if (!finding.file || !statOf(finding.file)) finding.file = saveFinding(out, finding);
  }
  const skipped = ({ message: reason }: Error) => {
    events?.tryPublish(campaignEvent("campaign", "skipped", { reason }));
  };
  const saved = readOutFolder(out, skipped);
  return {
    ...saved,
    saveFinding: (finding) => finding.file ? refreshChange(finding) : saveFinding(out, finding),
    withdraw: (file) => attempt("remove", file, () => Deno.removeSync(file)),
  };
}

export function readAcceptedAt(accepted: JudgingOptions["accepted"]): Acceptance[] {
  if (typeof accepted !== "string") {
    return accepted ? within("accepted", () => readAccepted(accepted)) : [];
  }
  const bytes = readFile(accepted);
  return within(accepted, () => readAccepted(parseJson(bytes)));
}

function judgingOf(
  { exact, propertiesOnly, fixed }: FuzzOptions,
  entries: readonly Acceptance[],
  { base }: PreparedTarget,
): string | undefined {
  return [
    base && `base ${base.digest.slice(0, 16)}`,
    exact && "exact",
    propertiesOnly && "properties only",
    fixed?.length && `fixed ${siteNames(sitesOf(fixed))}`,
    entries.length > 0 &&
    `accepted ${digestOf(toJson(entries.map(({ change }) => change))).slice(0, 8)}`,
  ].filter(Boolean).join(", ") || undefined;
}

/** What a command may want of a campaign besides its summary. */
export interface Hooks {
  /** The target, before it is compiled. */
  prepared?(target: PreparedTarget): void;
  /** For a compiled fpu.c, each line that has code. */
  covered?(lines: readonly CodeLine[]): void;
}

/** What the summary says of a compiled fpu.c. */
function kernelFigures(
  { source, base }: PreparedTarget,
  paths: readonly string[],
  { reached }: Progress,
  hooks: Hooks,
): Partial<FuzzSummary> {
  const lines = linesOf(paths.map(readLibrary), reached, source!.text);
  const hunks = base && hunksBetween(base.source.text, source!.text);
  hooks.covered?.(lines);
  return {
    ...reached.size > 0 && { coverage: coverageOf(lines) },
    ...hunks && { changed: coverageOf(lines.filter(({ line }) => isChanged(hunks, line))) },
    unchecked: lackingIn(paths),
    ...source!.headers && { headers: describeHeaders(source!.headers) },
  };
}

/** A finding's file says what it was found in. A command is not kept, since a file must never be able to run one. */
function rememberedOf(
  { kernel, cflags, cpu }: FuzzOptions,
  { source, base }: PreparedTarget,
): object {
  return {
    wasSurveyed: true,
    ...source && { target: { kernel, path: resolve(source.path), cflags, cpu, base: base?.name } },
  };
}

/** Uses `inProcess` if there is one, and otherwise starts workers. */
export async function launch(
  options: FuzzOptions,
  inProcess?: Executor,
  hooks: Hooks = {},
): Promise<FuzzSummary> {
  const { shard, cpu, implementation, out, crashLimit = DEFAULT_CRASH_LIMIT } = options;
  const entries = readAcceptedAt(options.accepted);
  if (out !== undefined) checkWritable(out);
  const target = await prepareTarget(options);
  hooks.prepared?.(target);
  using state = options.state === undefined ? undefined : new StateFolder(options.state);
  const seed = options.seed ?? state?.saved?.identity.seed ?? randomSeed();
  const identity = {
    target: implementation ? `implementation ${implementation.name ?? ""}` : target.identity,
    seed,
    shard: shard ? `${shard.index}/${shard.count}` : "1/1",
    cpu: cpu === undefined ? "all" : readCpu(cpu).name || toJson(profileOf(readCpu(cpu))),
    strict: options.strict ?? false,
    judging: judgingOf(options, entries, target),
    isExact: true as const,
  };
  state?.checkIdentity(identity);
  const progress = state?.saved?.progress ?? new Progress();
  const store = {
    ...storeIn(options, progress),
    checkpoint: () => state?.save(identity, progress, crashLimit),
  };

  let spec: Promise<TargetSpec> | undefined;
  const executors: Executor[] = inProcess ? [inProcess] : [];
  try {
    while (!inProcess && executors.length < (options.workers ?? 1)) {
      executors.push(new Worker(() => spec ??= target.spec()));
    }
    let libraries: string[] | undefined;
    const build = async () => {
      const built = await spec;
      if (built?.kind !== "kernel") return undefined;
      libraries = built.libraries;
      return digestOf(...[...libraries, ...built.bases ?? []].map(digestOfLibrary)).slice(0, 16);
    };
    const settings = {
      ...options,
      accepted: undefined,
      seed,
      entries,
      build,
      remembered: rememberedOf(options, target),
    };
    const summary = await new Campaign(settings, executors, progress, store).run();
    if (shard && out !== undefined) {
      const own = progress.kept.filter(({ position }) => position >= 0);
      saveKept(
        out,
        `shard-${shard.index}-of-${shard.count}`,
        own.map(({ json }) => JSON.parse(json)),
      );
    }
    return libraries
      ? { ...summary, ...kernelFigures(target, libraries, progress, hooks) }
      : summary;
  } finally {
    await Promise.all(executors.map((executor) => executor.close()));
  }
}
