// What every command has: options, help, and values read with errors that name the option.
import { parseArgs } from "node:util";
import { expected, readInteger } from "../../lib/base/json.ts";
import { parseJson } from "../../lib/base/json_text.ts";
import { InputError, quote, unknownName, within } from "../../lib/base/text.ts";
import { BUILT_IN_CPUS, type CpuProfile, readCpu } from "../../lib/cpu/profiles.ts";
import { siteNames, sitesOf } from "../../lib/rules/defects.ts";
import { readFile, statOf } from "../host/files.ts";
import { VERSION } from "../host/runtime.ts";
import type { JudgingOptions } from "../judge/terms.ts";
import type { PreparedTarget, TargetChoice } from "../targets/open.ts";
import { invocation } from "./invocation.ts";
import { say, shellWord, table, warn } from "./terminal.ts";

/** By name: what the value is called, or "" for a switch, and what the option does. */
export type Options = Record<string, readonly [value: string, help: string]>;

export interface Command {
  /** What it takes besides options, if anything. */
  readonly operands?: string;
  readonly options: Options;
  readonly example: string;
  /** Returns the exit status. */
  run(args: Arguments): number | Promise<number>;
}

export const TARGET_OPTIONS: Options = {
  kernel: ["PATH", "An fpu.c or a gate checkout, compiled with $CC or cc"],
  cflags: ["FLAGS", "More flags for compiling it, such as '-include my.h -DX=1'"],
  module: ["FILE.ts", "A TypeScript implementation"],
  exec: ["COMMAND", "A program that speaks the JSON-lines protocol"],
  timeout: ["TIME", "How long a target may take over one case (default 2s)"],
};
export const KERNEL_OPTIONS: Options = {
  kernel: TARGET_OPTIONS.kernel,
  cflags: TARGET_OPTIONS.cflags,
};
export const BASE_OPTION: Options = {
  base: ["X", "Compare with this fpu.c, checkout or git revision, and not with the oracle"],
};
export const JUNIT_OPTION: Options = { junit: ["FILE", "Write the result as JUnit XML"] };
export const LCOV_OPTION: Options = {
  lcov: ["FILE", "Write the lines of fpu.c that ran as an LCOV tracefile"],
};
export const JUDGING_OPTIONS: Options = {
  fixed: ["D1,D2", "These known defects must be fixed"],
  accepted: ["FILE", "Differences from the oracle that are meant, as `accept` recorded them"],
  exact: ["", "Internal state must match too"],
  "properties-only": ["", "Fail only on a broken property; with --base, list each difference"],
  strict: ["", "Known defects, notes and what the base breaks too all fail"],
};
export const JSON_OPTION: Options = { json: ["", "Print one JSON object and nothing else"] };

const MAX_PROFILE_BYTES = 1 << 20;
const SECONDS: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86400 };

export function readSeconds(text: string): number {
  const [, amount, unit] = text.match(/^(\d*\.?\d+)(ms|s|m|h|d)?$/) ?? [];
  if (!(Number(amount) > 0)) throw expected("a time such as 500ms, 10s, 5m or 2h", text);
  return Number(amount) * SECONDS[unit ?? "s"];
}

export function readCount(text: string, max = Number.MAX_SAFE_INTEGER, min = 0): number {
  return readInteger(
    /^\d[\d_,]*(e\d+)?$/.test(text) ? Number(text.replace(/[_,]/g, "")) : text,
    max,
    min,
  );
}

/** A built-in name, a profile in JSON, or a file that holds one. */
function readCpuOption(text: string): string | CpuProfile {
  const isFile = !BUILT_IN_CPUS.some(({ name }) => name === text) &&
    (/\/|\.json$/i.test(text) || statOf(text)?.isFile);
  const checked = (value: unknown) => {
    readCpu(value);
    return value as string | CpuProfile;
  };
  if (text.trimStart().startsWith("{")) return checked(parseJson(text));
  if (!isFile) return checked(text);
  const bytes = readFile(text, MAX_PROFILE_BYTES);
  return within(text, () => checked(parseJson(bytes)));
}

export class Arguments {
  constructor(private readonly values: Map<string, string>, readonly operands: readonly string[]) {}

  has(name: string): boolean {
    return this.values.has(name);
  }

  text(name: string): string | undefined {
    return this.values.get(name);
  }

  read<T>(name: string, read: (text: string) => T): T | undefined {
    const text = this.values.get(name);
    return text === undefined ? undefined : within(`--${name}`, () => read(text));
  }

  needs(name: string): string {
    if (!this.has(name)) throw new InputError(`This command needs --${name}`);
    return this.values.get(name)!;
  }

  count(name: string, max?: number, min?: number): number | undefined {
    return this.read(name, (text) => readCount(text, max, min));
  }

  seconds(name: string): number | undefined {
    return this.read(name, readSeconds);
  }

  cpu(): string | CpuProfile | undefined {
    return this.read("cpu", readCpuOption);
  }

  target(): TargetChoice {
    const [kernel, module, exec, cflags, base] = ["kernel", "module", "exec", "cflags", "base"].map(
      (name) => this.text(name),
    );
    return { kernel, module, exec, cflags, base, timeout: this.seconds("timeout") };
  }

  judging(): JudgingOptions {
    const fixed = this.read(
      "fixed",
      (text) =>
        siteNames(sitesOf(text.split(/[,\s]+/).filter(Boolean).map((id) => id.replace(/^d/, "D")))),
    );
    const [strict, exact, propertiesOnly] = ["strict", "exact", "properties-only"].map((name) =>
      this.has(name)
    );
    return { strict, exact, propertiesOnly, fixed, accepted: this.text("accepted") };
  }

  /** These options again, as they would be typed. */
  retyped(names: readonly string[]): string[] {
    return names.filter((name) => this.has(name))
      .map((name) => this.text(name) ? `--${name} ${shellWord(this.text(name)!)}` : `--${name}`);
  }
}

export function warnIfUnchanged({ source, base, digest }: PreparedTarget): void {
  if (!base || base.digest !== digest) return;
  warn(
    source!.headers?.digests.read !== base.source.headers?.digests.read
      ? `warning: ${source!.path} and its base differ only in parts of the headers that it does ` +
        "not take, so there is no change to test"
      : `warning: ${source!.path} and its base are identical, so there is no change to test. ` +
        "If the change is committed, name an earlier revision, such as HEAD~",
  );
}

function parse(command: Command, args: string[]): Arguments {
  const known: Options = { ...command.options, help: ["", ""], version: ["", ""] };
  const types = Object.entries(known).map((
    [name, [value]],
  ) => [name, { type: value ? "string" : "boolean" }]);
  // `deno task fuzz -- --seed 1` passes the `--` on.
  const skipped = args[0] === "--" && args[1]?.startsWith("--") ? 1 : 0;
  const { tokens } = parseArgs({
    args: args.slice(skipped),
    options: Object.fromEntries(types),
    strict: false,
    tokens: true,
  });
  const values = new Map<string, string>();
  const operands: string[] = [];
  for (const token of tokens) {
    if (token.kind === "positional") operands.push(token.value);
    if (token.kind !== "option") continue;
    const name = token.rawName === "-h" ? "help" : token.name;
    if (!Object.hasOwn(known, name)) {
      throw unknownName("option", token.rawName, Object.keys(known).map((option) => `--${option}`));
    }
    const [wanted] = known[name];
    const swallowedOption = !token.inlineValue && name !== "cflags" &&
      token.value?.startsWith("--");
    if (wanted && (!token.value || swallowedOption)) {
      throw new InputError(`--${name} needs a value: ${wanted}`);
    }
    if (!wanted && token.value !== undefined) throw new InputError(`--${name} takes no value`);
    // These lists add up, where a second use would otherwise drop the first in silence.
    const earlier = (name === "cflags" || name === "fixed") && values.has(name)
      ? `${values.get(name)} `
      : "";
    values.set(name, earlier + (token.value ?? ""));
  }
  if (!command.operands && operands.length > 0) {
    throw new InputError(`Unexpected ${quote(operands[0])}: this command takes only options`);
  }
  return new Arguments(values, operands);
}

export async function runCommand(
  name: string,
  summary: string,
  command: Command,
  args: string[],
): Promise<number> {
  const parsed = parse(command, args);
  if (parsed.has("version")) {
    say(`fpu-oracle ${VERSION}`);
    return 0;
  }
  if (!parsed.has("help")) return await command.run(parsed);
  const rows = Object.entries(command.options).map((
    [option, [value, help]],
  ) => [`  --${option} ${value}`, help]);
  say(
    `${summary}.\n`,
    `Usage: ${invocation()} ${name} [options] ${command.operands ?? ""}`.trimEnd() + "\n",
    ...table(rows),
    `\nExample: ${invocation()} ${name} ${command.example}`,
  );
  return 0;
}
