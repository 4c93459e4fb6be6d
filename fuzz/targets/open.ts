// From what the user asked for to a running target.
import { Buffer } from "node:buffer";
import { dirname, join, resolve } from "node:path";
import { InputError } from "../../lib/base/text.ts";
import { denoCommand } from "../host/child.ts";
import { allFinished, CompileError } from "../host/compiler.ts";
import { digestOf, readFile, statOf } from "../host/files.ts";
import { requireDeno } from "../host/runtime.ts";
import { type Base, readBase } from "../kernel/base.ts";
import { BUILDS } from "../kernel/checks.ts";
import { type KernelSource, readKernel } from "../kernel/source.ts";
import { kernelTarget } from "./kernel.ts";
import { ProcessTarget } from "./process.ts";
import { type Opened, oracleTarget, refuseWithoutKernel, type TargetSpec } from "./target.ts";

const SERVE = import.meta.resolve("./serve.ts");
export const DEFAULT_TIMEOUT_SECONDS = 2;

export interface TargetChoice {
  kernel?: string;
  cflags?: string;
  base?: string;
  module?: string;
  exec?: string;
  /** The seconds that a target in a process of its own may take over one case. */
  timeout?: number;
}

export interface PreparedTarget {
  /** The same for the same target wherever it lies, and different once it has changed. */
  readonly identity: string;
  /** For an fpu.c: it, and a digest of all that goes into its build. */
  readonly source?: KernelSource;
  readonly digest?: string;
  readonly base?: Base & { readonly digest: string };
  /** Compiles, if there is anything to compile. */
  spec(): Promise<TargetSpec>;
}

/** Starts the identity of an fpu.c that takes something from flags or headers. */
export const WITH_HEADERS = "fpu.c with headers";

async function prepareKernel(
  source: KernelSource,
  given: Base | undefined,
  timeout: number,
): Promise<PreparedTarget> {
  // Workers seldom compile, so they need not load the shim's text.
  const { buildKernel, digestOfSource } = await import("../kernel/build.ts");
  const ofBase = <T>(work: Promise<T>) =>
    work.catch((error) => {
      if (error instanceof CompileError) {
        error.message = `The base does not compile. ${error.message}`;
      }
      throw error;
    });
  const [digest, base] = [
    await digestOfSource(source),
    given && { ...given, digest: await ofBase(digestOfSource(given.source)) },
  ];
  const hasMore = [source.flags, source.headers?.files ?? [], Object.keys(source.neighbours ?? {})]
    .some(({ length }) => length > 0);
  return {
    identity: hasMore
      ? `${WITH_HEADERS} ${digest.slice(0, 16)}`
      : `fpu.c ${digestOf(Buffer.from(source.text, "latin1")).slice(0, 16)}`,
    source,
    digest,
    base,
    async spec() {
      // A library that is loaded twice has one set of variables, so an identical base needs its own.
      const suffix = base?.digest === digest ? " as a base" : "";
      const [libraries, bases] = await allFinished([
        buildKernel(source, digest),
        ...base ? [ofBase(buildKernel(base.source, base.digest + suffix))] : [],
      ]);
      return {
        kind: "kernel",
        libraries,
        bases,
        patch: base && { target: source, base: base.source },
        isolated: false,
        timeout,
      };
    },
  };
}

export async function prepareTarget(choice: TargetChoice): Promise<PreparedTarget> {
  const { kernel, module, exec } = choice;
  const timeout = 1000 * (choice.timeout ?? DEFAULT_TIMEOUT_SECONDS);
  const ready = (identity: string, spec: TargetSpec) => ({
    identity,
    spec: () => Promise.resolve(spec),
  });
  if ([kernel, module, exec].filter((given) => given !== undefined).length > 1) {
    throw new InputError("Choose one target: a kernel, a module or a command");
  }
  refuseWithoutKernel(choice);
  if ((kernel ?? module ?? exec) !== undefined) requireDeno("A target other than the oracle");
  if (kernel !== undefined) {
    const source = readKernel(kernel, choice.cflags);
    return await prepareKernel(
      source,
      choice.base === undefined ? undefined : readBase(choice.base, source),
      timeout,
    );
  }
  if (module !== undefined) {
    const identity = `module ${digestOf(readFile(module)).slice(0, 16)}`;
    return ready(identity, { kind: "module", path: resolve(module), timeout });
  }
  if (exec !== undefined) return ready(`command ${exec}`, { kind: "exec", command: exec, timeout });
  return ready("the oracle", { kind: "oracle" });
}

/** A module's imports are resolved by its own project's configuration. With none, it can still import this package. */
function configFlags(folder: string): string[] {
  const config = ["deno.json", "deno.jsonc"].map((name) => join(folder, name)).find(statOf);
  if (config) return ["--config", config];
  if (dirname(folder) !== folder) return configFlags(dirname(folder));
  const imports = { "@fpu-oracle/fpu-oracle": import.meta.resolve("../../mod.ts") };
  return [
    "--import-map",
    `data:application/json,${encodeURIComponent(JSON.stringify({ imports }))}`,
  ];
}

async function openKernel(
  { libraries, bases, patch, isolated, timeout }: TargetSpec & { kind: "kernel" },
): Promise<Opened> {
  const ofBase = bases?.map((path, i) => kernelTarget(path, libraries.length + i));
  if (!isolated) {
    return { targets: libraries.map((path, i) => kernelTarget(path, i)), bases: ofBase, patch };
  }
  const serve = denoCommand(SERVE, ["--allow-ffi", "--allow-read"]);
  const targets = await allFinished(
    libraries.map((path) => ProcessTarget.open([...serve, "kernel", path], timeout)),
  );
  return {
    targets: targets.map((target, i) => Object.assign(target, { build: BUILDS[i] })),
    bases: ofBase,
  };
}

export async function openTargets(spec: TargetSpec): Promise<Opened> {
  if (spec.kind === "oracle") return { targets: [oracleTarget()] };
  if (spec.kind === "kernel") return await openKernel(spec);
  const command = spec.kind === "exec" ? ["/bin/sh", "-c", spec.command] : [
    ...denoCommand(SERVE, ["--allow-all", ...configFlags(dirname(spec.path))]),
    "module",
    spec.path,
  ];
  return { targets: [await ProcessTarget.open(command, spec.timeout)] };
}
