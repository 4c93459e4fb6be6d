// The C that stands in for the rest of the kernel. As text imports, it also loads from a URL.
import consoleC from "./shim/console.c" with { type: "text" };
import heapC from "./shim/heap.c" with { type: "text" };
import traceC from "./shim/trace.c" with { type: "text" };
import accessC from "./shim/access.c" with { type: "text" };
import hooksC from "./shim/hooks.c" with { type: "text" };
import userC from "./shim/user.c" with { type: "text" };
import cpuC from "./shim/cpu.c" with { type: "text" };
import ctxopC from "./shim/ctxop.c" with { type: "text" };
import servicesC from "./shim/services.c" with { type: "text" };
import switchesC from "./shim/switches.c" with { type: "text" };
import entryC from "./shim/entry.c" with { type: "text" };
import guardC from "./shim/guard.c" with { type: "text" };
import subjectC from "./shim/subject.c" with { type: "text" };
import everydayH from "./shim/everyday.h" with { type: "text" };
import harnessH from "./shim/harness.h" with { type: "text" };
import illumosH from "./shim/illumos.h" with { type: "text" };
import { Buffer } from "node:buffer";
import { constantsHeader } from "./constants.ts";
import { includesOf } from "./headers.ts";
import { generatedHeader } from "./shim_interface.ts";
import type { KernelSource } from "./source.ts";

/** In an order that lets each see the static names of those before it. */
const PARTS = {
  "console.c": consoleC,
  "heap.c": heapC,
  "trace.c": traceC,
  "access.c": accessC,
  "hooks.c": hooksC,
  "user.c": userC,
  "cpu.c": cpuC,
  "ctxop.c": ctxopC,
  "services.c": servicesC,
  "switches.c": switchesC,
  "entry.c": entryC,
};
const HEADERS = { "illumos.h": illumosH, "everyday.h": everydayH };

/** glue.c joins the parts, since starting the compiler costs more than compiling one. */
export const GLUE_FILES: Record<string, string> = {
  ...HEADERS,
  ...PARTS,
  "harness.h": harnessH,
  "generated.h": generatedHeader(),
  "constants.h": constantsHeader(),
  "glue.c": Object.keys(PARTS).map((name) => `#include "${name}"\n`).join(""),
  "guard.c": guardC,
};

/** The headers that the shim stands in for. They are found before any that a flag adds. */
const REPLACED = (
  "types param signal regset privregs psw trap fault systm user file proc pcb lwp cpuvar thread " +
  "disp fp siginfo archsystm kmem debug x86_archext sysmacros cmn_err kfpu stdbool stdalign " +
  "procfs_isa sunddi ddi errno sdt atomic mutex rwlock ksynch kstat bitmap bitext stddef stdint " +
  "inttypes int_types int_limits ucontext klwp ccompile note time"
).split(" ").map((name) => `sys/${name}.h`);

/** The source, with an empty file for each header. Those in `other/` yield to the user's own. */
export function subjectFiles({ text, headers }: KernelSource): Record<string, string | Uint8Array> {
  const stubs = [
    ...REPLACED.map((name) => `replaced/${name}`),
    ...includesOf(text).map((name) => `other/${name}`),
  ];
  return {
    ...HEADERS,
    ...Object.fromEntries(stubs.map((name) => [name, ""])),
    "constants.h": constantsHeader(headers?.values),
    "subject.c": subjectC,
    "fpu.c": Buffer.from(text, "latin1"),
  };
}
