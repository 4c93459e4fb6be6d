// Finds the step in which state first went wrong, which may be well before the one that shows it.
import { lasting } from "../../lib/base/bytes.ts";
import { type Case, Step } from "../../lib/cases/step.ts";
import { ModelFpu } from "../../lib/kernel/model.ts";
import { Machine } from "../../lib/oracle/machine.ts";
import { fails, isForReview, type Judgement, type Problem } from "../judge/judge.ts";
import { type Subject, tryCase } from "../judge/subject.ts";
import { variantOf } from "../judge/terms.ts";
import { supports } from "../targets/target.ts";

/** Each step of a case costs a run, so a long life is blamed where it shows. */
const MAX_STEPS = 40;
const RUN = new Step("registers.get");
/** No register shows a state bit. But if two readers that share no code get it wrong, it was stored so. */
const READ_XREGS = new Step("xregs.get").with({ self: true });
const SIGNAL = new Step("signal.deliver");

/**
 * For each length of the case from 0, steps that show the registers with as little of fpu.c as can
 * be. Only while the kernel is using the FPU does it take a read to see the user's.
 */
function looksAfter({ setup, steps }: Case, subject: Subject): Step[][] {
  const machine = new Machine(new ModelFpu(), setup, variantOf(subject.context.traits), lasting);
  const looks = [[RUN]];
  for (const step of steps) {
    if (machine.step(step).fatal) break;
    const { tasks, subject: thread, current } = machine.system;
    const moves = thread !== current && tasks[thread]
      ? [new Step("thread.switch").with({ thread })]
      : [];
    looks.push([...moves, ...tasks[thread]?.kernelMode ? [new Step("fpregs.get")] : [], RUN]);
  }
  return looks;
}

/** An earlier step than the problem's, or -1 for start-up. Undefined if all was well until then. */
export async function culpritOf(
  c: Case,
  problem: Problem,
  { internal }: Judgement,
  subject: Subject,
): Promise<number | undefined> {
  if (problem.defect || problem.run.rerun || problem.step > MAX_STEPS) return undefined;
  const shows = async (steps: readonly Step[], field = /^/) =>
    supports(subject.target, { ...c, steps }) &&
    (await tryCase(subject, { ...c, steps })).problems.some((one) =>
      !one.defect && !one.inBase && (fails(one) || isForReview(one)) &&
      field.test(one.difference?.field ?? "")
    );
  const looks = looksAfter({ ...c, steps: c.steps.slice(0, problem.step) }, subject);
  for (const [length, look] of looks.entries()) {
    const before = c.steps.slice(0, length);
    if (length - 1 === internal) return internal;
    const isWrong = await shows([...before, ...look]) ||
      await shows([...before, READ_XREGS], /^xstate_bv$/) &&
        await shows([...before, SIGNAL], /^ucx_(len|bv)$/);
    // Code that sets its own registers only brings out what was wrong before.
    if (isWrong) return before.findLastIndex(({ op }) => op !== "registers.set");
  }
}
