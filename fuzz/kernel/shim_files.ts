// The C that stands in for the rest of the kernel. As text imports, it also loads from a URL.
import accessC from "./shim/access.c" with { type: "text" };
import accessH from "./shim/access.h" with { type: "text" };
import consoleC from "./shim/console.c" with { type: "text" };
import consoleH from "./shim/console.h" with { type: "text" };
import cpuC from "./shim/cpu.c" with { type: "text" };
import cpuH from "./shim/cpu.h" with { type: "text" };
import ctxopC from "./shim/ctxop.c" with { type: "text" };
import ctxopH from "./shim/ctxop.h" with { type: "text" };
import dispatchC from "./shim/dispatch.c" with { type: "text" };
import dispatchH from "./shim/dispatch.h" with { type: "text" };
import entryC from "./shim/entry.c" with { type: "text" };
import entryH from "./shim/entry.h" with { type: "text" };
import exploreC from "./shim/explore.c" with { type: "text" };
import exploreH from "./shim/explore.h" with { type: "text" };
import heapC from "./shim/heap.c" with { type: "text" };
import heapH from "./shim/heap.h" with { type: "text" };
import hooksC from "./shim/hooks.c" with { type: "text" };
import hooksH from "./shim/hooks.h" with { type: "text" };
import leaksC from "./shim/leaks.c" with { type: "text" };
import leaksH from "./shim/leaks.h" with { type: "text" };
import locksC from "./shim/locks.c" with { type: "text" };
import locksH from "./shim/locks.h" with { type: "text" };
import meanwhileC from "./shim/meanwhile.c" with { type: "text" };
import meanwhileH from "./shim/meanwhile.h" with { type: "text" };
import schedC from "./shim/sched.c" with { type: "text" };
import schedH from "./shim/sched.h" with { type: "text" };
import servicesC from "./shim/services.c" with { type: "text" };
import servicesH from "./shim/services.h" with { type: "text" };
import snapshotC from "./shim/snapshot.c" with { type: "text" };
import snapshotH from "./shim/snapshot.h" with { type: "text" };
import stackC from "./shim/stack.c" with { type: "text" };
import stackH from "./shim/stack.h" with { type: "text" };
import threadsC from "./shim/threads.c" with { type: "text" };
import threadsH from "./shim/threads.h" with { type: "text" };
import traceC from "./shim/trace.c" with { type: "text" };
import traceH from "./shim/trace.h" with { type: "text" };
import userC from "./shim/user.c" with { type: "text" };
import userH from "./shim/user.h" with { type: "text" };
import variablesC from "./shim/variables.c" with { type: "text" };
import variablesH from "./shim/variables.h" with { type: "text" };
import guardC from "./shim/guard.c" with { type: "text" };
import guardH from "./shim/guard.h" with { type: "text" };
import subjectC from "./shim/subject.c" with { type: "text" };
import everydayH from "./shim/everyday.h" with { type: "text" };
import illumosH from "./shim/illumos.h" with { type: "text" };
import structuresH from "./shim/structures.h" with { type: "text" };
import shimH from "./shim/shim.h" with { type: "text" };
import { Buffer } from "node:buffer";
import { constantsHeader } from "./constants.ts";
import { layoutChecks } from "./layout_checks.ts";
import { includesOf } from "./preprocessor.ts";
import { generatedHeader } from "./shim_interface.ts";
import type { KernelSource } from "./source.ts";

/** Each compiles by itself, so their order does not matter. */
const PARTS = {
  access: [accessC, accessH],
  console: [consoleC, consoleH],
  cpu: [cpuC, cpuH],
  ctxop: [ctxopC, ctxopH],
  dispatch: [dispatchC, dispatchH],
  entry: [entryC, entryH],
  explore: [exploreC, exploreH],
  heap: [heapC, heapH],
  hooks: [hooksC, hooksH],
  leaks: [leaksC, leaksH],
  locks: [locksC, locksH],
  meanwhile: [meanwhileC, meanwhileH],
  sched: [schedC, schedH],
  services: [servicesC, servicesH],
  snapshot: [snapshotC, snapshotH],
  stack: [stackC, stackH],
  threads: [threadsC, threadsH],
  trace: [traceC, traceH],
  user: [userC, userH],
  variables: [variablesC, variablesH],
};
const HEADERS = { "illumos.h": illumosH, "everyday.h": everydayH, "structures.h": structuresH };

/** whole.c joins the parts, which lets the hooks be inlined and starts the compiler only once. */
export const SHIM_FILES: Record<string, string> = {
  ...HEADERS,
  ...Object.fromEntries(
    Object.entries({ ...PARTS, guard: [guardC, guardH] })
      .flatMap(([name, [code, header]]) => [[`${name}.c`, code], [`${name}.h`, header]]),
  ),
  "shim.h": shimH,
  "generated.h": generatedHeader(),
  "constants.h": constantsHeader(),
  "whole.c": Object.keys(PARTS).map((name) => `#include "${name}.c"\n`).join("") + layoutChecks(),
};

/** The headers that the shim stands in for. They are found before any that a flag adds. */
const REPLACED = (
  "types param signal regset privregs psw trap fault systm user file proc pcb lwp cpuvar thread " +
  "disp fp siginfo archsystm kmem debug x86_archext sysmacros cmn_err kfpu stdbool stdalign " +
  "procfs_isa sunddi ddi errno sdt atomic mutex rwlock ksynch kstat bitmap bitext stddef stdint " +
  "inttypes int_types int_limits ucontext klwp ccompile note time"
).split(" ").map((name) => `sys/${name}.h`);

/** The source, with an empty file for each header. Those in `other/` yield to the user's own. */
export function subjectFiles(
  { text, headers, neighbours = {} }: KernelSource,
): Record<string, string | Uint8Array> {
  const stubs = [
    ...[...REPLACED, ...headers?.files ?? []].map((name) => `replaced/${name}`),
    ...includesOf(text).map((name) => `other/${name}`),
  ];
  return {
    ...Object.fromEntries(
      Object.entries(neighbours).map((
        [name, own],
      ) => [`neighbours/${name}`, Buffer.from(own, "latin1")]),
    ),
    ...HEADERS,
    ...Object.fromEntries(stubs.map((name) => [name, ""])),
    "constants.h": constantsHeader(),
    ...headers && { "structures.h": Buffer.from(headers.structures, "latin1") },
    "subject.c": subjectC,
    "fpu.c": Buffer.from(text, "latin1"),
  };
}
