// /proc: control messages, and reads of the xregs and fpregs files.
import { isLive, type Model, PCNULL, PCSFPREG, PCSXREG, PR_TYPE_XSAVE } from "../abi/constants.ts";
import { FPREGS_SIZE, PRX } from "../abi/structs.ts";
import { EMPTY, roundUp, type Span } from "../base/bytes.ts";
import { debuggerOf, type Step } from "../cases/step.ts";
import { hasLwp, isSystem } from "../kernel/state.ts";
import { OK } from "../rules/outcome.ts";
import { Premises } from "../rules/premises.ts";
import { type NumberedRule, RULE } from "../rules/rules.ts";
import { getfpregs, setfpregs } from "./archdep.ts";
import type { System } from "./system.ts";
import { checkTable } from "./xregs_table.ts";

export const WORD_SIZE: Record<Model, number> = { lp64: 8, ilp32: 4 };

/** Enters /proc as the thread itself, or as a debugger on another CPU. */
function enter(s: System, step: Step): number {
  const thread = s.threadOf(step);
  if (step.self) s.wake();
  else s.enterElsewhere();
  return thread;
}

function exists(s: System, thread: number): boolean {
  const task = s.tasks[thread];
  if (task && hasLwp(task.kind)) return true;
  s.trace.refuse(RULE["proc.gone"], "thread", thread);
  return false;
}

function checkModel(s: System, caller: Model): void {
  if (caller === "ilp32" && s.model !== "ilp32") s.trace.refuse(RULE["proc.model"], "debugger", 32);
}

/** A user thread in the kernel with its state saved counts as stopped. */
function isStopped(s: System, thread: number): boolean {
  const { kind, kernelMode } = s.tasks[thread]!;
  if (kernelMode !== undefined || thread === s.pinned) return false;
  return thread !== s.current || s.offCpu || !isSystem(kind) && !isLive(s.fpu.flags(thread));
}

function checkWritable(s: System, step: Step, thread: number): void {
  if (!exists(s, thread)) return;
  if (isSystem(s.tasks[thread]!.kind)) s.trace.refuse(RULE["proc.system"], "thread", thread);
  checkModel(s, debuggerOf(step));
  if (step.self || !isStopped(s, thread)) s.trace.refuse(RULE["proc.stopped"], "thread", thread);
}

function holds({ out }: System, rule: NumberedRule, rest: Span, length: number): boolean {
  if (out.trace.measure(rule, length, rest.length)) return true;
  out.trace.refuse(rule, "length", rest.length, rest.length);
  return false;
}

/** prwriteminxreg and prwritesizexreg: PCSXREG's operand size, as far as it can be trusted. */
function operandSize(s: System, rest: Span): number {
  if (!holds(s, RULE["proc.header-short"], rest, PRX.sizeof)) return 0;
  const must = new Premises(s.trace, rest);
  if (!must.equals(RULE["proc.xregs-type"], PRX.pr_type, PR_TYPE_XSAVE) && !s.fpu.xsaveEnabled()) {
    return 0;
  }
  const size = rest.get(PRX.pr_size);
  must.ordered(RULE["proc.size-max"], PRX.pr_size, size, s.fpu.xregsMaxSize());
  must.ordered(RULE["proc.size-min"], PRX.pr_size, PRX.sizeof, size);
  return size;
}

/** Carries out one message whose operand starts `rest`, and returns what follows it. */
function control(s: System, step: Step, thread: number, command: number, rest: Span): Span {
  const { out } = s;
  const caller = debuggerOf(step);
  const size = command === PCSXREG
    ? operandSize(s, rest)
    : command === PCSFPREG
    ? FPREGS_SIZE[caller]
    : 0;
  if (command !== PCNULL) {
    s.trace.inputs?.push({
      kind: command === PCSXREG ? "prxregset" : "fpregset",
      bytes: rest.clip(0, Math.max(size, PRX.sizeof)),
    });
  }
  const padded = roundUp(size, WORD_SIZE[caller]);
  if (holds(s, RULE["proc.operand-short"], rest, size)) {
    const moreFollows = step.op === "proc.write" && rest.length > size;
    if (caller === "ilp32" || moreFollows) holds(s, RULE["proc.padding-short"], rest, padded);
  }
  if (command === PCNULL) exists(s, thread);
  else checkWritable(s, step, thread);
  if (command === PCSXREG && size >= PRX.sizeof) checkTable(s, rest.clip(0, size));
  if (out.trace.refused) out.errno = out.trace.errno;
  else if (command === PCSXREG) out.errno = s.fpu.xregsSet(thread, rest.slice(0, size));
  else if (command === PCSFPREG) setfpregs(s, thread, caller, rest.slice(0, size));
  return out.errno === OK ? rest.clip(padded) : EMPTY;
}

export function writeXregs(s: System, step: Step): string {
  control(s, step, enter(s, step), PCSXREG, step.data);
  return s.out.errno;
}

export function writeFpregs(s: System, step: Step): string {
  control(s, step, enter(s, step), PCSFPREG, step.data);
  return s.out.errno;
}

/** One write to the control file. Commands that do not concern the FPU count as unknown. */
export function writeMessages(s: System, step: Step): string {
  const thread = enter(s, step);
  const word = { name: "command", offset: 0, size: WORD_SIZE[debuggerOf(step)] };
  for (let rest = step.data; rest.length > 0;) {
    if (!holds(s, RULE["proc.command-short"], rest, word.size)) return s.trace.errno;
    const command = Number(rest.big(word));
    const known = command === PCNULL || command === PCSFPREG || command === PCSXREG;
    const must = new Premises(s.trace, rest, step.data.length - rest.length);
    if (!must.holds(RULE["proc.command-known"], word, known)) return s.trace.errno;
    rest = control(s, step, thread, command, rest.slice(word.size));
    if (s.trace.inputs) (s.trace.messageEnds ??= []).push(step.data.length - rest.length);
  }
  if (s.out.errno === OK) s.trace.note(RULE["proc.written"]);
  return s.out.errno;
}

export function readXregs(s: System, step: Step): string {
  const thread = enter(s, step);
  if (!exists(s, thread)) return s.trace.errno;
  if (!s.fpu.xsaveEnabled()) {
    s.trace.note(RULE["xregs.read-without-xsave"]);
    return OK;
  }
  if (!step.self && !isStopped(s, thread)) {
    return s.trace.refuse(RULE["xregs.read-stopped"], "thread", thread);
  }
  const size = s.fpu.xregsSize(thread);
  if (s.trace.measure(RULE["xregs.read-past-end"], size, step.offset)) {
    s.trace.note(RULE["xregs.read-past-end"]);
  } else {
    const xregs = s.arena.take(size);
    s.fpu.xregsGet(thread, xregs);
    s.out.data = xregs.slice(step.offset);
  }
  return OK;
}

export function readFpregs(s: System, step: Step): string {
  const thread = enter(s, step);
  const caller = debuggerOf(step);
  if (!exists(s, thread)) return s.trace.errno;
  if (!isSystem(s.tasks[thread]!.kind)) checkModel(s, caller);
  else if (caller === "ilp32" && s.model !== "ilp32") s.trace.note(RULE["proc.system-model"]);
  if (s.trace.refused) return s.trace.errno;
  const fpregs = s.arena.take(FPREGS_SIZE[caller]);
  getfpregs(s, thread, caller, fpregs);
  s.out.data = fpregs;
  return OK;
}
