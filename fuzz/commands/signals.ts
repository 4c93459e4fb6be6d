import { warn } from "./terminal.ts";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** One Ctrl-C can arrive twice: from the terminal, and passed on by `deno task` or npx. */
const ECHO_MILLISECONDS = 1000;

/** A command that was stopped with its work unfinished must not look green. */
export function unlessStopped(signal: AbortSignal, status: number): number {
  if (status !== 0 || !signal.aborted) return status;
  warn(`error: Stopped by ${signal.reason} with the work unfinished`);
  return 2;
}

/** Aborts on the first Ctrl-C, so that the command can end in good order. A second one exits. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  let first = 0;
  for (const signal of SIGNALS) {
    Deno.addSignalListener(signal, () => {
      if (controller.signal.aborted && performance.now() - first > ECHO_MILLISECONDS) {
        warn("error: Interrupted");
        Deno.exit(2);
      }
      first ||= performance.now();
      controller.abort(signal);
    });
  }
  return controller.signal;
}

/** For a command with nothing to save. Exiting ends its children, even one that hangs. */
export function exitOnInterruption(): void {
  interruption().addEventListener("abort", () => {
    warn("error: Interrupted");
    Deno.exit(2);
  });
}
