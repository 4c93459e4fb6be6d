// How the user started this program, so that help and replay lines can say it the same way.
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { IS_DENO } from "../host/runtime.ts";
import { shellWord } from "./terminal.ts";

const ROOT = new URL("../..", import.meta.url);
const CLI = new URL("../cli.ts", import.meta.url);
const MAX_WRAPPER_BYTES = 4096;
let isTask = false;

/** A command that has no permission to look does without. */
function variable(name: string): string | undefined {
  return Deno.permissions.querySync({ name: "env", variable: name }).state === "granted"
    ? Deno.env.get(name)
    : undefined;
}

/** A task starts in the checkout, but paths are meant from where the user stood. */
export function enterUsersFolder(): void {
  const folder = variable("INIT_CWD");
  if (!folder || ROOT.protocol !== "file:" || `${Deno.cwd()}/` !== fileURLToPath(ROOT)) return;
  Deno.chdir(folder);
  isTask = `${Deno.cwd()}/`.startsWith(fileURLToPath(ROOT));
}

/** npm's launcher cannot pass on `kill -9`, so its death is watched for. */
export function endWithLauncher(): void {
  if (!IS_DENO || variable("FPU_ORACLE_COMMAND") === undefined) return;
  const launcher = Deno.ppid;
  Deno.unrefTimer(Number(setInterval(() => Deno.ppid !== launcher && Deno.exit(2), 250)));
}

/** The script that `deno install` made, if the shell says that it ran one. */
function installedName(): string | undefined {
  const path = variable("_");
  if (!path) return undefined;
  try {
    const isWrapper = Deno.statSync(path).size < MAX_WRAPPER_BYTES &&
      Deno.readTextFileSync(path).includes(CLI.pathname);
    const isOnPath = variable("PATH")?.split(":").some((folder) =>
      `${folder}/${basename(path)}` === path
    );
    return isWrapper ? shellWord(isOnPath ? basename(path) : path) : undefined;
  } catch {
    return undefined;
  }
}

export function invocation(): string {
  const launcher = variable("FPU_ORACLE_COMMAND");
  if (launcher !== undefined) return launcher;
  const deno = variable("npm_lifecycle_event") === "npx"
    ? `npx -y deno@${Deno.version.deno}`
    : "deno";
  if (isTask) return `${deno} task`;
  return installedName() ??
    `${deno} run -A ${shellWord(CLI.protocol === "file:" ? fileURLToPath(CLI) : CLI.href)}`;
}
