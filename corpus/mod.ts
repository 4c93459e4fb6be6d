// The corpus as modules, so that it needs no permission and also loads from a URL.
import context from "./context.json" with { type: "json" };
import cpu from "./cpu.json" with { type: "json" };
import defects from "./defects.json" with { type: "json" };
import fpregs from "./fpregs.json" with { type: "json" };
import kfpu from "./kfpu.json" with { type: "json" };
import lessons from "./lessons.json" with { type: "json" };
import proc from "./proc.json" with { type: "json" };
import signal from "./signal.json" with { type: "json" };
import thread from "./thread.json" with { type: "json" };
import xregs from "./xregs.json" with { type: "json" };

export const CORPUS: Record<string, unknown> = {
  context,
  cpu,
  defects,
  fpregs,
  kfpu,
  lessons,
  proc,
  signal,
  thread,
  xregs,
};
