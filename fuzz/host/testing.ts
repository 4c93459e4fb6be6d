// What the tests that start processes share.
import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { edited, type SourceEdit } from "./edits.ts";
import { inScratch } from "./files.ts";

const PERMISSIONS = ["read", "write", "run", "env", "ffi", "net"] as const;
const mayRun: boolean = PERMISSIONS.every((name) =>
  Deno.permissions.querySync({ name }).state === "granted"
);

export const ROOT: string = fileURLToPath(new URL("../..", import.meta.url));
export const CLI: string = join(ROOT, "fuzz/cli.ts");

export function hasProgram(name: string): boolean {
  return mayRun &&
    new Deno.Command("sh", { args: ["-c", `command -v ${name}`] }).outputSync().success;
}

const hasCompiler = hasProgram("cc");
/** The path of the project's own kernel, which has the entry points of fpu.c. */
export const SAMPLE: string = join(ROOT, "sample/kernel.c");

const given = mayRun ? Deno.env.get("FPU_C") : undefined;
/** The path of the real fpu.c, or "" if there is none or nothing to compile it with. */
export const FPU_C: string = given && hasCompiler ? Deno.realPathSync(given) : "";
/** The sample, and the real file if there is one. */
export const KERNELS: readonly string[] = FPU_C ? [SAMPLE, FPU_C] : [SAMPLE];

function inRealScratch(run: (folder: string) => void | Promise<void>): Promise<void> {
  return inScratch(async (folder) => await run(Deno.realPathSync(folder)));
}

/** A test with a scratch folder, ignored unless it has every permission and what it `needs`. */
export function processTest(
  name: string,
  run: (folder: string) => void | Promise<void>,
  needs = true,
): void {
  Deno.test({ name, ignore: !mayRun || !needs, fn: () => inRealScratch(run) });
}

export function kernelTest(name: string, run: (folder: string) => Promise<void>): void {
  processTest(name, run, FPU_C !== "");
}

export function sampleTest(
  name: string,
  run: (folder: string) => Promise<void>,
  needs = true,
): void {
  processTest(name, run, hasCompiler && needs);
}

/** The kernel that a test is given. */
export interface TestedKernel {
  readonly path: string;
  /** Chooses between what suits the sample and what suits the real file. */
  pick<T>(choices: { sample: T; real: T }): T;
  /** Writes a copy with edits into the test's folder, and returns its path. */
  edited(...edits: SourceEdit[]): string;
}

type Declare = (
  name: string,
  run: (folder: string, kernel: TestedKernel) => Promise<void>,
  needs?: boolean,
) => void;

function testedKernel(path: string, folder: string): TestedKernel {
  return {
    path,
    pick: ({ sample, real }) => path === SAMPLE ? sample : real,
    edited: (...edits) => editedCopy(path, folder, edits),
  };
}

/**
 * Ways to declare a file's tests. On the sample each is a test of its own. On the real file they
 * are the steps of one test, named for the `subject`, which is ignored without FPU_C.
 */
export function kernelTests(subject: string): { onBoth: Declare; onRealFile: Declare } {
  const steps: Deno.TestStepDefinition[] = [];
  Deno.test(`${subject}, on illumos's fpu.c`, { ignore: FPU_C === "" }, async (t) => {
    for (const step of steps) await t.step(step);
  });
  const onRealFile: Declare = (name, run, needs = true) => {
    const fn = () => inRealScratch((folder) => run(folder, testedKernel(FPU_C, folder)));
    steps.push({ name, ignore: !needs, fn });
  };
  const onBoth: Declare = (name, run, needs) => {
    sampleTest(name, (folder) => run(folder, testedKernel(SAMPLE, folder)), needs);
    onRealFile(name, run, needs);
  };
  return { onBoth, onRealFile };
}

export interface Ran {
  code: number;
  stdout: string;
  stderr: string;
  // deno-lint-ignore no-explicit-any
  readonly json: any;
}

export interface Running {
  readonly process: Deno.ChildProcess;
  readonly done: Promise<Ran>;
}

/** Starts a program in `cwd`, as a user standing there would. */
export function start(
  cwd: string,
  [program, ...args]: string[],
  extra: Record<string, string> = {},
): Running {
  const { INIT_CWD: _, ...env } = Deno.env.toObject();
  const process = new Deno.Command(program, {
    args,
    cwd,
    clearEnv: true,
    env: { ...env, NO_COLOR: "1", ...extra },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const done = process.output().then((output): Ran => {
    const [stdout, stderr] = [output.stdout, output.stderr].map((bytes) =>
      new TextDecoder().decode(bytes)
    );
    return {
      code: output.code,
      stdout,
      stderr,
      get json() {
        return JSON.parse(stdout);
      },
    };
  });
  return { process, done };
}

export function startCli(cwd: string, args: string[], env?: Record<string, string>): Running {
  return start(cwd, [Deno.execPath(), "run", "--allow-all", CLI, ...args], env);
}

export function cli(cwd: string, ...args: string[]): Promise<Ran> {
  return startCli(cwd, args).done;
}

export function assertExit(ran: Ran, code: number, says?: RegExp): Ran {
  assert.equal(ran.code, code, ran.stdout.slice(-3000) + ran.stderr);
  if (says) assert.match(code === 2 ? ran.stderr : ran.stdout, says);
  assert.doesNotMatch(ran.stderr, /^\s+at .*:\d+:\d+/m, "a stack trace");
  return ran;
}

function editedCopy(original: string, folder: string, edits: SourceEdit[]): string {
  const path = Deno.makeTempFileSync({ dir: folder, suffix: ".c" });
  Deno.writeTextFileSync(path, edited(Deno.readTextFileSync(original), ...edits));
  return path;
}

/** Writes a copy of fpu.c with edits, and returns its path. */
export function editedKernel(folder: string, ...edits: SourceEdit[]): string {
  return editedCopy(FPU_C, folder, edits);
}

/** The same for the sample. */
export function editedSample(folder: string, ...edits: SourceEdit[]): string {
  return editedCopy(SAMPLE, folder, edits);
}

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

export async function until(holds: () => boolean, what: string): Promise<void> {
  for (let tries = 0; !holds(); tries++) {
    assert.ok(tries < 3000, `Gave up waiting until ${what}`);
    await sleep(10);
  }
}

export function textOf(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch {
    return "";
  }
}

/** A campaign of seed 1 on one worker, with this many cases. */
export function fuzzed(
  folder: string,
  kernel: string,
  cases: number,
  ...more: string[]
): Promise<Ran> {
  const out = Deno.makeTempDirSync({ dir: folder });
  const fixed = ["--seed", "1", "--workers", "1", "--json", "--out", out, "--cases", String(cases)];
  return cli(folder, "fuzz", "--kernel", kernel, ...fixed, ...more);
}

export function summariesOf({ json }: Ran): string[] {
  return json.findings.map(({ summary }: { summary: string }) => summary);
}
