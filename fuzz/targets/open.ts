// From what the user asked for to a running target.
import { Buffer } from "node:buffer";
import { dirname, join, resolve } from "node:path";
import { InputError } from "../../lib/base/text.ts";
import { denoCommand } from "../host/child.ts";
import { digestOf, readFile, statOf } from "../host/files.ts";
import { refuseIfPacked } from "../host/runtime.ts";
import { type KernelSource, readKernel } from "../kernel/source.ts";
import { kernelTarget } from "./kernel.ts";
import { ProcessTarget } from "./process.ts";
import { CFLAGS_NEED_KERNEL, oracleTarget, type Target, type TargetSpec } from "./target.ts";

const SERVE = import.meta.resolve("./serve.ts");
export const DEFAULT_TIMEOUT_SECONDS = 2;

export interface TargetChoice {
  kernel?: string;
  cflags?: string;
  module?: string;
  exec?: string;
  /** The seconds that a target in a process of its own may take over one case. */
  timeout?: number;
}

export interface PreparedTarget {
  /** The same for the same target wherever it lies, and different once it has changed. */
  readonly identity: string;
  readonly source?: KernelSource;
  /** Compiles, if there is anything to compile. */
  spec(): Promise<TargetSpec>;
}

/** `isolated` keeps a compiled fpu.c out of the process that opens it. */
export async function prepareTarget(
  choice: TargetChoice,
  isolated: boolean,
): Promise<PreparedTarget> {
  const { kernel, module, exec } = choice;
  const timeout = 1000 * (choice.timeout ?? DEFAULT_TIMEOUT_SECONDS);
  const ready = (identity: string, spec: TargetSpec) => ({
    identity,
    spec: () => Promise.resolve(spec),
  });
  if ([kernel, module, exec].filter((given) => given !== undefined).length > 1) {
    throw new InputError("Choose one target: a kernel, a module or a command");
  }
  if (choice.cflags !== undefined && kernel === undefined) throw new InputError(CFLAGS_NEED_KERNEL);
  if (kernel !== undefined) {
    refuseIfPacked();
    // Workers never compile, so they need not load the shim's text.
    const { preprocess } = await import("../kernel/build.ts");
    const source = readKernel(kernel, choice.cflags);
    const { digest, build } = await preprocess(source);
    const hasMore = source.flags.length > 0 || source.headers?.values.size;
    return {
      identity: `fpu.c ${
        (hasMore ? digest : digestOf(Buffer.from(source.text, "latin1"))).slice(0, 16)
      }`,
      source,
      spec: async () => ({ kind: "kernel", library: await build(), isolated, timeout }),
    };
  }
  if (module !== undefined) {
    const identity = `module ${digestOf(readFile(module)).slice(0, 16)}`;
    return ready(identity, { kind: "module", path: resolve(module), timeout });
  }
  if (exec !== undefined) return ready(`command ${exec}`, { kind: "exec", command: exec, timeout });
  return ready("the oracle", { kind: "oracle" });
}

/** A module's imports are resolved by its own project's configuration. */
function configFlags(folder: string): string[] {
  const config = ["deno.json", "deno.jsonc"].map((name) => join(folder, name)).find(statOf);
  if (config) return ["--config", config];
  return dirname(folder) === folder ? [] : configFlags(dirname(folder));
}

export async function openTarget(spec: TargetSpec): Promise<Target> {
  switch (spec.kind) {
    case "oracle":
      return oracleTarget();
    case "kernel":
      if (!spec.isolated) return kernelTarget(spec.library);
      return await ProcessTarget.open(
        [...denoCommand(SERVE, ["--allow-ffi", "--allow-read"]), "kernel", spec.library],
        spec.timeout,
      );
    case "module": {
      const command = denoCommand(SERVE, ["--allow-all", ...configFlags(dirname(spec.path))]);
      return await ProcessTarget.open([...command, "module", spec.path], spec.timeout);
    }
    case "exec":
      return await ProcessTarget.open(["/bin/sh", "-c", spec.command], spec.timeout);
  }
}
