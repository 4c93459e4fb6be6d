// A campaign with files and processes around it.
import { parseJson } from "../../lib/base/json_text.ts";
import { within } from "../../lib/base/text.ts";
import { toJson } from "../../lib/cases/write.ts";
import { profileOf, readCpu } from "../../lib/cpu/profiles.ts";
import { siteNames, sitesOf } from "../../lib/rules/defects.ts";
import { checkWritable, digestOf, readFile, statOf } from "../host/files.ts";
import { type Acceptance, readAccepted } from "../judge/accepted.ts";
import type { JudgingOptions } from "../judge/terms.ts";
import { coverageOf, type Library, readLibrary } from "../kernel/code_map.ts";
import { describeHeaders } from "../kernel/headers.ts";
import type { KernelSource } from "../kernel/source.ts";
import { prepareTarget } from "../targets/open.ts";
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
  return {
    ...readOutFolder(out, skipped),
    saveFinding: (finding) => finding.file ? refreshChange(finding) : saveFinding(out, finding),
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
): string | undefined {
  return [
    exact && "exact",
    propertiesOnly && "properties only",
    fixed?.length && `fixed ${siteNames(sitesOf(fixed))}`,
    entries.length > 0 &&
    `accepted ${digestOf(toJson(entries.map(({ change }) => change))).slice(0, 8)}`,
  ].filter(Boolean).join(", ") || undefined;
}

/** What the summary says of a compiled fpu.c. */
function kernelFigures(
  source: KernelSource,
  library: Library,
  { reached }: Progress,
): Partial<FuzzSummary> {
  return {
    ...reached.size > 0 && { coverage: coverageOf(library, reached, source.text) },
    unchecked: [...library.lacking],
    ...source.headers && { headers: describeHeaders(source.headers) },
  };
}

/** Uses `inProcess` if there is one, and otherwise starts workers. */
export async function launch(options: FuzzOptions, inProcess?: Executor): Promise<FuzzSummary> {
  const { shard, cpu, implementation, out, crashLimit = DEFAULT_CRASH_LIMIT } = options;
  const entries = readAcceptedAt(options.accepted);
  if (out !== undefined) checkWritable(out);
  const target = await prepareTarget(options, false);
  using state = options.state === undefined ? undefined : new StateFolder(options.state);
  const seed = options.seed ?? state?.saved?.identity.seed ?? randomSeed();
  const identity = {
    target: implementation ? `implementation ${implementation.name ?? ""}` : target.identity,
    seed,
    shard: shard ? `${shard.index}/${shard.count}` : "1/1",
    cpu: cpu === undefined ? "all" : readCpu(cpu).name || toJson(profileOf(readCpu(cpu))),
    strict: options.strict ?? false,
    judging: judgingOf(options, entries),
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
    let library: Library | undefined;
    const build = async () => {
      const built = await spec;
      if (built?.kind === "kernel") library = readLibrary(built.library);
      return library?.digest;
    };
    const settings = { ...options, accepted: undefined, seed, entries, build };
    const summary = await new Campaign(settings, executors, progress, store).run();
    if (shard && out !== undefined) {
      const own = progress.kept.filter(({ position }) => position >= 0);
      saveKept(
        out,
        `shard-${shard.index}-of-${shard.count}`,
        own.map(({ json }) => JSON.parse(json)),
      );
    }
    return library ? { ...summary, ...kernelFigures(target.source!, library, progress) } : summary;
  } finally {
    await Promise.all(executors.map((executor) => executor.close()));
  }
}
