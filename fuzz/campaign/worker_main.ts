// A worker process: a Runner that takes its calls as JSON lines, and ends when its input does.
import { InputError, messageOf } from "../../lib/base/text.ts";
import { LineReader, orTimeout } from "../host/child.ts";
import { writeAll } from "../host/files.ts";
import { openTargets } from "../targets/open.ts";
import type { TargetSpec } from "../targets/target.ts";
import { Runner } from "./runner.ts";

let spec: TargetSpec;
const runner = new Runner(() => openTargets(spec));

async function answer(method: string, argument: never): Promise<object> {
  try {
    if (method === "open") spec = argument;
    return { result: await runner[method as "runRange"](argument) };
  } catch (error) {
    const isInput = error instanceof InputError;
    return { error: isInput ? messageOf(error) : String((error as Error).stack ?? error), isInput };
  }
}

/** Unlike death by a signal, this ends the target's processes too. */
function exit(): never {
  Deno.exit(0);
}

Deno.addSignalListener("SIGTERM", exit);
const input = new LineReader(Deno.stdin.readable);
let turn = Promise.resolve();
for (let line; (line = await input.next()) !== undefined;) {
  const { method, argument } = JSON.parse(line);
  // Only this call overtakes the others.
  if (method === "stop") runner.stop();
  else {
    turn = turn.then(async () => {
      writeAll(Deno.stdout, `${JSON.stringify(await answer(method, argument as never))}\n`);
    }).catch(exit);
  }
}
runner.stop();
await orTimeout(runner.close(), 500);
exit();
