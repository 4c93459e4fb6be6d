// From what the user asked for to a running target.
import { dirname, join, resolve } from "node:path";
import { InputError } from "../../lib/base/text.ts";
import { denoCommand } from "../host/child.ts";
import { digestOf, readFile, statOf } from "../host/files.ts";
import { CompiledFpu } from "../kernel/compiled_fpu.ts";
import { ProcessTarget } from "./process.ts";
import { oracleTarget, seamTarget, type Target, type TargetSpec } from "./target.ts";

const SERVE = import.meta.resolve("./serve.ts");
export const DEFAULT_TIMEOUT_SECONDS = 2;

export interface TargetChoice {
  kernel?: string;
  module?: string;
  exec?: string;
  /** The seconds that a target in a process of its own may take over one case. */
  timeout?: number;
}

export interface PreparedTarget {
  /** The same for the same target wherever it lies, and different once it has changed. */
  readonly identity: string;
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
  if (kernel !== undefined) {
    // Workers never compile, so they need not load the shim's text.
    const { buildKernel, readKernel } = await import("../kernel/build.ts");
    const source = readKernel(kernel);
    return {
      identity: `fpu.c ${digestOf(source.bytes).slice(0, 16)}`,
      spec: async () => ({ kind: "kernel", library: await buildKernel(source), isolated, timeout }),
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
      if (!spec.isolated) return seamTarget("fpu.c", new CompiledFpu(spec.library));
      return await ProcessTarget.open(
        [...denoCommand(SERVE, ["--allow-ffi"]), "kernel", spec.library],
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
