// A user's folder, and what the commands of some checkout do there.
import { join } from "node:path";
import { writeFiles } from "../fuzz/host/compiler.ts";
import { edited, type SourceEdit } from "../fuzz/host/edits.ts";
import { FPU_C, type Ran, start, textOf } from "../fuzz/host/testing.ts";
import changed from "./changed.ts" with { type: "text" };

export type Tasks = Record<string, string>;

export interface Campaign {
  /** Its stored files are in a folder of this name. */
  readonly name: string;
  readonly options: string;
  /** Makes its copy of fpu.c. */
  readonly edit?: SourceEdit;
  /** Its findings were accepted, in a release that could. */
  readonly isMeant?: boolean;
}

function onKernel(name: string, edit: SourceEdit, isMeant = false): Campaign {
  return { name, options: `--kernel ${name}.c`, edit, isMeant };
}

export const CAMPAIGNS: readonly Campaign[] = [
  { name: "strict", options: "--strict" },
  { name: "module", options: "--module changed.ts", isMeant: true },
  onKernel("save", ["fp_save", /PCB_SET_UPDATE_FPU.*/, ""]),
  onKernel("write", ["fpu_proc_xregs_set", /PCB_SET_UPDATE_FPU.*/, ""]),
  onKernel("limit", ["fpu_proc_xregs_max_size", "0x1000", "0x400"], true),
];

export function tasksOf(checkout: string): Tasks {
  return JSON.parse(textOf(join(checkout, "deno.json"))).tasks;
}

export function permissionsOf(task: string): string[] {
  return task.split(" ").filter((word) => word.startsWith("--allow-"));
}

export class User {
  /** Each command gets just the permissions of its task in `tasks`. */
  constructor(readonly folder: string, readonly checkout: string, readonly tasks: Tasks) {
    const imports = { "@fpu-oracle/fpu-oracle": join(checkout, "mod.ts") };
    writeFiles(folder, { "deno.json": JSON.stringify({ imports }), "changed.ts": changed });
    for (const { name, edit } of CAMPAIGNS) {
      if (FPU_C && edit) writeFiles(folder, { [`${name}.c`]: edited(textOf(FPU_C), edit) });
    }
  }

  run(line: string): Promise<Ran> {
    const args = line.split(" ");
    const flags = ["--no-prompt", "--no-config", ...permissionsOf(this.tasks[args[0]])];
    const cli = join(this.checkout, "fuzz/cli.ts");
    return start(this.folder, [Deno.execPath(), "run", ...flags, cli, ...args]).done;
  }

  /** Its findings go to its own folder. */
  fuzz({ name, options }: Campaign, more: string): Promise<Ran> {
    return this.run(`fuzz ${options} --out ${name}/findings --workers 1 --json ${more}`);
  }
}
