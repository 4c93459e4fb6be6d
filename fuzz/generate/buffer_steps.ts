// Makers for the steps that read or write a buffer.
import { isLive, type Model, PCNULL, PCSFPREG, PCSXREG } from "../../lib/abi/constants.ts";
import { UCONTEXT } from "../../lib/abi/structs.ts";
import { EMPTY, roundUp, type Span } from "../../lib/base/bytes.ts";
import { WORD_SIZE } from "../../lib/callers/proc.ts";
import { type KernelOp, Step } from "../../lib/cases/step.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { someAddress, someBoundary, someValidContext } from "./context.ts";
import { anyway, type Draft, inUserThread, type Maker, someThread } from "./draft.ts";
import { someValidFpregs } from "./fpregs.ts";
import { copyStep, spoilStep } from "./spoil.ts";
import { someValidXregs } from "./xregs.ts";

const STOP = new Step("thread.stop");

/** Chooses the thread of a /proc step: mostly the one that the last step acted on. */
function aim(draft: Draft, step: Step): Step {
  const { random, system } = draft;
  if (draft.basic) return step;
  let thread = system.tasks[system.subject] ? system.subject : system.current;
  if (random.percent(20)) thread = someThread(draft, true) ?? thread;
  if (thread !== system.current) step.thread = thread;
  else {
    const running = !system.offCpu && (isLive(system.fpu.flags(thread)) || !system.isUser);
    // A thread cannot write to itself, so a debugger stops it first.
    if (step.op.endsWith(".get")) step.self = random.percent(running ? 93 : 10);
    else if (
      running && draft.ops.includes("thread.stop") && system.task.kernelMode === undefined &&
      random.percent(93)
    ) draft.add(STOP);
    else step.self = random.percent(4);
  }
  return step;
}

function someDebugger({ random, setup, models }: Draft): Model {
  const narrow = random.percent(setup.model === "ilp32" ? 45 : 2) && models.includes("ilp32");
  return narrow ? "ilp32" : "lp64";
}

/** The outcome of the latest successful read of a kind, to write it back. */
function lastRead({ steps, outcomes }: Draft, op: KernelOp): Outcome | undefined {
  for (let i = outcomes.length - 1; i >= 0; i--) {
    if (steps[i].op === op && outcomes[i].errno === "OK" && steps[i].offset === 0) {
      return outcomes[i];
    }
  }
}

/** What was read goes back as it is, or changed in one place. */
function writeBack(draft: Draft, step: Step): Step {
  return draft.random.percent(65) ? step : spoilStep(draft, copyStep(draft, step));
}

function controlMessages(draft: Draft, model: Model): Span {
  const { random, arena, setup } = draft;
  const word = WORD_SIZE[model];
  let bytes = EMPTY;
  do {
    const command = random.pick([PCNULL, PCSFPREG, setup.cpu.hasXsave ? PCSXREG : PCSFPREG]);
    let operand = command === PCSFPREG ? someValidFpregs(draft, model) : EMPTY;
    if (command === PCSXREG) operand = someValidXregs(draft);
    const start = roundUp(bytes.length, word);
    bytes = bytes.resized(start + word + operand.length, arena);
    bytes.setU32(start, random.percent(5) ? command + 256 : command);
    bytes.put(start + word, operand);
  } while (random.percent(40));
  return bytes.resized(bytes.length + (random.percent(25) ? random.below(9) - 2 : 0), arena);
}

export const BUFFER_MAKERS = {
  "xregs.set"(draft, step) {
    const { random, setup } = draft;
    if (!anyway(draft, setup.cpu.hasXsave)) return undefined;
    aim(draft, step);
    if (!draft.basic && random.percent(6)) step.debugger = someDebugger(draft);
    const read = random.percent(20) ? lastRead(draft, "xregs.get") : undefined;
    step.data = read?.data ?? someValidXregs(draft);
    return read
      ? writeBack(draft, step)
      : random.percent(draft.spoils)
      ? spoilStep(draft, step)
      : step;
  },
  "xregs.get"(draft, step) {
    if (!anyway(draft, draft.setup.cpu.hasXsave)) return undefined;
    if (!draft.basic && draft.random.percent(2)) {
      const whole = lastRead(draft, "xregs.get")?.data?.length;
      step.offset = whole ? draft.random.around(whole) : draft.random.below(3000);
    }
    return aim(draft, step);
  },
  "fpregs.set"(draft, step) {
    const { random } = draft;
    const read = random.percent(20) ? lastRead(draft, "fpregs.get") : undefined;
    aim(draft, step).data = read?.data ?? someValidFpregs(draft, someDebugger(draft));
    return read ? writeBack(draft, step) : random.percent(10) ? spoilStep(draft, step) : step;
  },
  "fpregs.get"(draft, step) {
    if (someDebugger(draft) === "ilp32") step.debugger = "ilp32";
    return aim(draft, step);
  },
  "proc.write"(draft, step) {
    step.debugger = someDebugger(draft);
    step.data = controlMessages(draft, step.debugger);
    return aim(draft, step);
  },
  "context.set"(draft, step) {
    const { random, setup } = draft;
    if (!inUserThread(draft, step)) return undefined;
    const read = random.percent(20) ? lastRead(draft, "context.get") : undefined;
    if (!read) {
      ({ ucontext: step.ucontext, memory: step.memory } = someValidContext(draft));
      return random.percent(draft.spoils) ? spoilStep(draft, step) : step;
    }
    step.ucontext = read.ucontext!;
    step.memory = [{ at: step.ucontext.big(UCONTEXT[setup.model].uc_xsave), data: read.data! }];
    return writeBack(draft, step);
  },
  "context.get"(draft, step) {
    const { random, setup } = draft;
    const { xcr0 } = setup.cpu;
    step.at = random.percent(3) ? 0n : someAddress(draft);
    step.size = random.percent(78)
      ? setup.cpu.table.ucxLength(xcr0) + 16
      : someBoundary(draft, xcr0 & (random.bits() | random.bits()));
    if (draft.basic) return step;
    if (random.percent(2)) step.extended = false;
    if (random.percent(2)) step.room = UCONTEXT[setup.model].sizeof - random.below(20);
    return inUserThread(draft, step);
  },
} satisfies Partial<Record<KernelOp, Maker>>;
