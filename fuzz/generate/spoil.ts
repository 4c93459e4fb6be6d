// Spoils a step, whether it is new or comes from a kept case.
import type { Span } from "../../lib/base/bytes.ts";
import type { Step } from "../../lib/cases/step.ts";
import { CONTEXT_SPOILERS, type ContextArguments } from "./context.ts";
import { FPREGS_SPOILERS } from "./fpregs.ts";
import type { Source, Spoiler } from "./source.ts";
import { flipBit } from "./values.ts";
import { XREGS_SPOILERS } from "./xregs.ts";

/** Usually one fault, so that no earlier check hides it; sometimes more, to test their order. */
function applySome<T>(source: Source, spoilers: readonly Spoiler<T>[], value: T): T {
  do value = source.random.pick(spoilers).apply(source, value) ?? value; while (
    source.random.percent(25)
  );
  return value;
}

export function spoilXregs(source: Source, xregs: Span): Span {
  return applySome(source, XREGS_SPOILERS, xregs);
}

/** Changes the step and its buffers in place. */
export function spoilStep(source: Source, step: Step): Step {
  const { random } = source;
  switch (step.op) {
    case "xregs.set":
      step.data = spoilXregs(source, step.data);
      break;
    case "fpregs.set":
      step.data = applySome(source, FPREGS_SPOILERS, step.data);
      break;
    case "context.set": {
      const context: ContextArguments = { ucontext: step.ucontext, memory: [...step.memory] };
      ({ ucontext: step.ucontext, memory: step.memory } = applySome(
        source,
        CONTEXT_SPOILERS,
        context,
      ));
      break;
    }
    case "context.get":
    case "signal.altstack":
      step.size = Math.max(random.around(step.size), 0);
      break;
    case "signal.deliver":
      if (step.room > 0) step.room = random.around(step.room);
      break;
    case "thread.setcw":
      step.mxcsr = (step.mxcsr ^ 1 << random.below(32)) >>> 0;
      break;
    default:
      flipBit(random, step.data);
  }
  return step;
}

/** A copy of a step that can be spoiled without touching the original's buffers. */
export function copyStep({ arena }: Source, step: Step): Step {
  const copy = step.with({});
  if (step.data.length > 0) copy.data = step.data.clone(arena);
  if (step.op === "context.set") {
    copy.ucontext = step.ucontext.clone(arena);
    copy.memory = step.memory.map(({ at, data }) => ({ at, data: data.clone(arena) }));
  }
  return copy;
}
