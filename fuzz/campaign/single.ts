// One runner, ready to judge, for the commands that are no campaign.
import { openTargets, type PreparedTarget } from "../targets/open.ts";
import type { Executor } from "./jobs.ts";
import { planOf, type Settings } from "./plan.ts";
import { inProcess } from "./runner.ts";
import { Worker } from "./worker.ts";

/** An fpu.c may take its process down, so it gets a worker. `use` is also given the target's name. */
export async function withRunner<T>(
  target: PreparedTarget,
  settings: Omit<Settings, "seed">,
  use: (runner: Executor, name: string) => Promise<T>,
): Promise<T> {
  const runner = target.source
    ? new Worker(target.spec)
    : inProcess(async () => openTargets(await target.spec()));
  try {
    const { name } = await runner.call("open");
    await runner.call("configure", planOf({ ...settings, seed: 0 }));
    return await use(runner, name);
  } finally {
    await runner.close();
  }
}
