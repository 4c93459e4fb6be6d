// A campaign with files and processes around it.
import { toJson } from "../../lib/cases/write.ts";
import { profileOf, readCpu } from "../../lib/cpu/profiles.ts";
import { statOf } from "../host/files.ts";
import { prepareTarget } from "../targets/open.ts";
import type { TargetSpec } from "../targets/target.ts";
import { Campaign, NOTHING_STORED, type Store } from "./campaign.ts";
import { campaignEvent } from "./event.ts";
import type { Executor } from "./jobs.ts";
import { type FuzzOptions, type FuzzSummary, randomSeed } from "./options.ts";
import { readOutFolder, saveFinding, saveKept } from "./out_folder.ts";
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
  return { ...readOutFolder(out, skipped), saveFinding: (finding) => saveFinding(out, finding) };
}

/** Uses `inProcess` if there is one, and otherwise starts workers. */
export async function launch(options: FuzzOptions, inProcess?: Executor): Promise<FuzzSummary> {
  const { shard, cpu, implementation, out, crashLimit = DEFAULT_CRASH_LIMIT } = options;
  const target = await prepareTarget(options, false);
  using state = options.state === undefined ? undefined : new StateFolder(options.state);
  const seed = options.seed ?? state?.saved?.identity.seed ?? randomSeed();
  const identity = {
    target: implementation ? `implementation ${implementation.name ?? ""}` : target.identity,
    seed,
    shard: shard ? `${shard.index}/${shard.count}` : "1/1",
    cpu: cpu === undefined ? "all" : readCpu(cpu).name || toJson(profileOf(readCpu(cpu))),
    strict: options.strict ?? false,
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
    const summary = await new Campaign({ ...options, seed }, executors, progress, store).run();
    if (shard && out !== undefined) {
      const own = progress.kept.filter(({ position }) => position >= 0);
      saveKept(
        out,
        `shard-${shard.index}-of-${shard.count}`,
        own.map(({ json }) => JSON.parse(json)),
      );
    }
    return summary;
  } finally {
    await Promise.all(executors.map((executor) => executor.close()));
  }
}
