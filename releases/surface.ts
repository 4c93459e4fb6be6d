// What scripts can rely on in the commands, as lines of text. A later release must give them all.
import { writeFiles } from "../fuzz/host/compiler.ts";
import type { Ran } from "../fuzz/host/testing.ts";
import { buildXregs, spoil } from "../mod.ts";
import { permissionsOf, tasksOf, type User } from "./user.ts";

/** The keys of these objects are data. */
const TABLES = /\.(outcomes|registers)$/;
const EMPTY = " is empty";

function* keysOf(path: string, value: unknown): Generator<string> {
  if (Array.isArray(value)) {
    yield `${path} list`;
    if (value.length === 0) yield path + EMPTY;
    for (const item of value) yield* keysOf(`${path}[]`, item);
  } else if (typeof value !== "object") yield `${path} ${typeof value}`;
  else {
    for (const [key, member] of Object.entries(value ?? {})) {
      yield* keysOf(`${path}.${TABLES.test(path) ? "*" : key}`, member);
    }
  }
}

function resultOf(name: string, { code, json }: Ran): string[] {
  return [`status of ${name}: ${code}`, ...keysOf(`json of ${name}: `, json)];
}

async function resultsOf(user: User, lines: string[]): Promise<string[]> {
  const results: string[] = [];
  for (const line of lines.filter((line) => line.split(" ")[0] in user.tasks)) {
    results.push(...resultOf(line.split(" --")[0], await user.run(`${line} --json`)));
  }
  return results;
}

async function flagsOf(user: User, command: string): Promise<string[]> {
  const { stdout } = await user.run(`${command} --help`);
  return [...stdout.matchAll(/^ {2}(--\S+)( \S)?.*?(?:default:? (\d[\d,]*[a-z]*\b).*)?$/gm)]
    .flatMap((
      [, flag, value, byDefault],
    ) => [
      `flag of ${command}: ${flag}${value ? " VALUE" : ""}`,
      ...byDefault ? [`default of ${command}: ${flag} ${byDefault}`] : [],
    ]);
}

function grantsOf(task: string): string[] {
  return permissionsOf(task).flatMap((permission) => {
    const [flag, names] = permission.split("=");
    return names?.split(",").map((name) => `${flag}=${name}`) ?? [flag];
  });
}

/** All that needs no compiler. */
export async function surfaceOf(user: User): Promise<string[]> {
  const lines: string[] = [];
  for (const [name, task] of Object.entries(tasksOf(user.checkout))) {
    lines.push(`task ${name}`, ...grantsOf(task).map((grant) => `task ${name}: ${grant}`));
    if (user.tasks[name]?.endsWith(`cli.ts ${name}`)) lines.push(...await flagsOf(user, name));
  }
  const rules = await user.run("rules --json");
  for (const [kind, all] of Object.entries<{ id: string; errno?: string }[]>(rules.json)) {
    lines.push(...all.map(({ id, errno = "" }) => `${kind}: ${id} ${errno}`.trimEnd()));
  }
  writeFiles(user.folder, {
    "good": buildXregs(),
    "bad": spoil(buildXregs({ registers: { xmm0: 1 } }), { xfd: 1 }),
  });
  const fuzzed = await user.run(
    "fuzz --module changed.ts --seed 1 --cases 3000 --fail-fast --workers 1 --state state --json",
  );
  return lines.concat(
    resultOf("rules", rules),
    resultOf("fuzz", fuzzed),
    await resultsOf(user, [
      "replay findings --module changed.ts",
      "replay missing",
      "explain bad",
      "explain good bad",
      "explain state/campaign.fcf",
      "merge findings --out merged",
      "accept findings --reason meant --accepted accepted.json",
    ]),
  );
}

export function kernelSurfaceOf(user: User): Promise<string[]> {
  return resultsOf(user, [
    "fuzz --kernel save.c --seed 1 --cases 20 --workers 1 --out found",
    "replay found --kernel save.c",
    "coverage --kernel save.c --cases 20",
  ]);
}

export function formatSurface(lines: readonly string[]): string {
  return [...new Set(lines)].filter((line) => !line.endsWith(EMPTY)).join("\n") + "\n";
}

/** The stored lines that today's lack. A list of words or numbers may have become empty. */
export function missingFrom(today: readonly string[], stored: string): string[] {
  const lines = new Set(today);
  return stored.trimEnd().split("\n")
    .filter((line) => !lines.has(line) && !lines.has(line.replace(/\[\] \w+$/, EMPTY)));
}
