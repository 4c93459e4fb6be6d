// The command line. Exit status: 0 all is well; 1 a finding, failed case or refused buffer; 2 the
// command could not do its job.
import { InputError, messageOf, unknownName } from "../lib/base/text.ts";
import { type Command, runCommand } from "./commands/command.ts";
import { endWithLauncher, enterUsersFolder, invocation } from "./commands/invocation.ts";
import { say, sayJson, warn } from "./commands/terminal.ts";
import { IS_DENO, refuseOldDeno, requireDeno, VERSION } from "./host/runtime.ts";

type Listing = [summary: string, load: () => Promise<{ default: Command }>];

/** Each is loaded only when it runs, so that no command waits for the others. */
const COMMANDS: Record<string, Listing> = {
  fuzz: ["Fuzz a target against the oracle and the properties", () => import("./commands/fuzz.ts")],
  replay: ["Run case files on a target", () => import("./commands/replay.ts")],
  accept: ["Record that a finding is a deliberate change", () => import("./commands/accept.ts")],
  explain: [
    "Say what the kernel makes of a buffer, and why",
    () => import("./commands/explain.ts"),
  ],
  rules: ["List and search the rules and known defects", () => import("./commands/rules.ts")],
  merge: ["Join the findings and kept cases of shards", () => import("./commands/merge.ts")],
  cpu: ["Check the CPU model against this processor", () => import("./commands/cpu.ts")],
  mutate: [
    "Plant faults in an fpu.c and see which are caught",
    () => import("./commands/mutate.ts"),
  ],
  coverage: [
    "List the lines of an fpu.c that fuzzing misses",
    () => import("./commands/coverage.ts"),
  ],
  bench: ["Measure speed against libFuzzer and fast-check", () => import("./commands/bench.ts")],
  record: ["Record the corpus again from an fpu.c", () => import("./commands/record.ts")],
};

/** The rest belong to fuzzing, which starts processes and loads native code. */
const ON_NODE = ["explain", "rules", "replay"];

async function main([name, ...args]: string[]): Promise<number> {
  if (["--version", "-V", "version"].includes(name)) {
    say(`fpu-oracle ${VERSION}`);
    return 0;
  }
  refuseOldDeno();
  enterUsersFolder();
  endWithLauncher();
  if (name === undefined || ["--help", "-h", "help"].includes(name)) {
    say(
      "A test oracle and fuzz harness for illumos's x86 FPU state.\n",
      ...Object.entries(COMMANDS).map(([command, [summary]]) =>
        `  ${command.padEnd(10)}${summary}`
      ),
      `\nExample: ${invocation()} fuzz --help`,
    );
    return name === undefined ? 2 : 0;
  }
  if (!Object.hasOwn(COMMANDS, name)) throw unknownName("command", name, Object.keys(COMMANDS));
  const [summary, load] = COMMANDS[name];
  const { default: command } = await load();
  const run: Command["run"] = (parsed) => {
    if (!ON_NODE.includes(name)) requireDeno(`The command ${name}`);
    return command.run(parsed);
  };
  return await runCommand(name, summary, { ...command, run }, args);
}

// On Node, bin/fpu-oracle.js imports this.
if (import.meta.main || !IS_DENO) {
  try {
    Deno.exit(await main(Deno.args));
  } catch (error) {
    const expected = error instanceof InputError || error instanceof Deno.errors.NotCapable;
    const message = expected ? messageOf(error) : `Internal error: ${messageOf(error)}`;
    warn(`error: ${message}`);
    if (Deno.args.includes("--json")) sayJson({ error: message });
    Deno.exit(2);
  }
}
