// The program that puts a TypeScript module, or a compiled fpu.c, behind the process protocol.
import { pathToFileURL } from "node:url";
import { InputError, messageOf } from "../../lib/base/text.ts";
import { readCase } from "../../lib/cases/read.ts";
import { observed, plain, toJson } from "../../lib/cases/write.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { LineReader } from "../host/child.ts";
import { writeAll } from "../host/files.ts";
import { implementationTarget } from "./implementation.ts";
import { kernelTarget } from "./kernel.ts";
import { PROTOCOL } from "./process.ts";
import { abilitiesOf, runOne, type Target } from "./target.ts";

async function load(kind: string, path: string): Promise<Target> {
  if (kind === "kernel") return kernelTarget(path);
  // Standard output belongs to the protocol.
  console.log = console.info = console.debug = console.error;
  const module = await import(pathToFileURL(path).href);
  if (!module.default) throw new InputError(`${path} has no default export`);
  return implementationTarget(module.default);
}

function answerOf(out: Outcome): object {
  return {
    ...plain<object>(observed(out)),
    assertion: out.assertions,
    reason: out.reason,
    registers: out.registers,
    console: out.console?.messages,
    // Only an fpu.c has these.
    compiled: out.isLive === undefined && !out.stop && !out.reruns && !out.usesGlobals
      ? undefined
      : {
        stop: out.stop,
        isLive: out.isLive,
        usesGlobals: out.usesGlobals,
        bounds: out.bounds,
        rerunCount: out.rerunCount,
        meanwhile: out.meanwhile?.map(answerOf),
        reruns: out.reruns?.map(({ outcomes, ...rerun }) => ({
          ...rerun,
          answers: outcomes.map(answerOf),
        })),
      },
  };
}

async function serve(target: Target): Promise<void> {
  const say = (message: object) => writeAll(Deno.stdout, `${toJson(message)}\n`);
  const input = new LineReader(Deno.stdin.readable);
  await input.next();
  say({ protocol: PROTOCOL, ...abilitiesOf(target) });
  for (let line; (line = await input.next()) !== undefined;) {
    for (const c of JSON.parse(line).cases) {
      say({ answers: (await runOne(target, readCase(c))).map(answerOf) });
    }
  }
}

try {
  await serve(await load(Deno.args[0], Deno.args[1]));
} catch (error) {
  console.error(messageOf(error));
  Deno.exit(2);
}
Deno.exit(0);
