// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { FPU_EN } from "../../lib/abi/constants.ts";
import { FXSAVE } from "../../lib/abi/structs.ts";
import { Span } from "../../lib/base/bytes.ts";
import { cook, defectCases } from "../../lib/oracle/defect_cases.ts";
import { Crash } from "../../lib/rules/outcome.ts";
import { judge, reportable } from "./judge.ts";
import { subjectOf } from "./subject.ts";
import { contextOf, termsOf } from "./terms.ts";
import { answersOf, brief, modelTarget } from "./testing.ts";

const otherAuxv = { auxvInfo: (own) => ({ ...own(), type: 9 }) };
const losesXmm7 = {
  fpregsSet(own, thread, fpregs) {
    const copy = fpregs.clone();
    copy.part(FXSAVE.xmm).slice(112, 16).fill(0);
    own(thread, copy);
  },
};
const AUXV = cook("", [{}, s.step("thread.auxv"), s.getFpregs]);
const WRITE = cook("", [{}, s.setFpregs({ xmm7: 7 }), s.getFpregs]);
const caseOf = (site) => defectCases().find(({ name }) => name === site);

async function reported(c, target, base, options = {}) {
  const { context } = await subjectOf(target, termsOf(options), undefined, base);
  return reportable(judge(c, answersOf(target, c), context), context).map(brief);
}

Deno.test("a base takes the oracle's place, so that going back to the oracle is a finding", async () => {
  const [shipped, changed] = [modelTarget(), modelTarget(otherAuxv)];
  assert.deepEqual(await reported(AUXV, changed), ["finding 1 value"]);
  assert.deepEqual(await reported(AUXV, changed, modelTarget(otherAuxv)), []);
  assert.deepEqual(await reported(AUXV, shipped, changed), ["finding 1 value"]);
});

Deno.test("--properties-only lists a difference from the base, and fails a broken property", async () => {
  const options = { propertiesOnly: true };
  assert.deepEqual(await reported(AUXV, modelTarget(otherAuxv), modelTarget(), options), [
    "accepted 1 value",
  ]);
  assert.equal(
    (await reported(WRITE, modelTarget(losesXmm7), modelTarget(), options))[0],
    "finding 2 write-then-read",
  );
});

Deno.test("what the base breaks too fails only with --strict", async () => {
  const both = [modelTarget(losesXmm7), modelTarget(losesXmm7)];
  assert.deepEqual(await reported(WRITE, ...both), []);
  assert.deepEqual(await reported(WRITE, ...both, { strict: true }), ["finding 2 write-then-read"]);
});

Deno.test("mending a base's known defect passes, and bringing one back does not", async () => {
  for (
    const [id, site] of [["D2", "D2"], ["D7", "D7"], ["D14", "D14.trap"], ["D19", "D19.xsave"]]
  ) {
    const [c, mended] = [caseOf(site), modelTarget({}, [id])];
    assert.deepEqual(await reported(c, mended, modelTarget(), { fixed: [id] }), [], id);
    assert.match((await reported(c, modelTarget(), mended))[0], /^finding/, id);
  }
});

Deno.test("a difference that needs a misuse of fpu.c is a note", async () => {
  const misuse = s.step("kernel.call", { entry: "fp_free" });
  const c = cook("", [{}, s.resume, misuse, s.step("thread.auxv")]);
  assert.deepEqual(await reported(c, modelTarget(otherAuxv)), ["note 3 value"]);
  assert.deepEqual(await reported(c, modelTarget(otherAuxv), undefined, { strict: true }), [
    "finding 3 value",
  ]);
});

Deno.test("steps after a crash of the base are counted", async () => {
  const crashes = modelTarget({
    auxvInfo() {
      throw new Crash("boom");
    },
  });
  const { context } = await subjectOf(modelTarget(), termsOf(), undefined, crashes);
  const { problems, unjudged } = judge(AUXV, answersOf(modelTarget(), AUXV), context);
  assert.deepEqual([problems.map(brief), unjudged], [["unjudged 1 baseCrashed"], [[
    "baseCrashed",
    1,
  ]]]);
});

Deno.test("a rerun is judged like a first run, and a search that was cut short is counted", () => {
  const c = cook("", [{}, s.step("fpregs.get", { self: true, switches: 1 })]);
  const [actual, outcomes] = [0, 1].map(() => answersOf(modelTarget(), c));
  Object.assign(actual[0], {
    bounds: ["pairs"],
    reruns: [{ kind: "switch", at: [0], places: [], outcomes }],
  });
  assert.deepEqual(judge(c, actual, contextOf()), {
    problems: [],
    unjudged: [["pairs", 1]],
    internal: undefined,
  });
  outcomes[0].data.set(FXSAVE.fcw, 0x27f);
  const [problem] = judge(c, actual, contextOf()).problems;
  assert.deepEqual([brief(problem), problem.run.rerun.kind], ["finding 1 fcw", "switch"]);
});

Deno.test("a known race is known in a step that only a fix gets to", async () => {
  const c = cook("", [
    {},
    s.setFpregs(s.RESERVED_MXCSR),
    s.step("thread.setcw", { fcw: 0x27f, mxcsr: 0x9fc0, switches: 1 }),
    s.getRegisters,
  ]);
  assert.deepEqual(await reported(c, modelTarget({}, ["D1"])), []);
});

Deno.test("an interrupt thread's call of what serves a system call is a misuse", async () => {
  const call = s.step("kernel.call", { entry: "fpu_set_fpregset", thread: 0 });
  const c = cook("", [{}, s.step("thread.stop"), ...s.become("interrupt"), call]);
  const sleeps = modelTarget({
    fpregsSet() {
      throw new Crash("an interrupt thread can sleep");
    },
  });
  assert.deepEqual(await reported(c, sleeps), ["note 4 no-crash"]);
});

Deno.test("a thread may be started by its first signal", async () => {
  const starts = modelTarget({
    signalSize(own, thread) {
      if (!(this.flags(thread) & FPU_EN)) this.returnToUser();
      return own(thread);
    },
  });
  const c = cook("", [
    {},
    ...s.become("agent"),
    s.setXregs({ xmm0: 1 }),
    s.deliver,
    s.sigreturn,
    s.getRegisters,
  ]);
  assert.deepEqual(await reported(c, starts), []);
  assert.deepEqual(await reported(c, starts, modelTarget()), []);
});

const largerFrame = {
  signalSize: (own, thread) => own(thread) + 64,
  signalCopyout(own, thread, memory) {
    const errno = own(thread, memory);
    return errno === "OK" && !memory.write(64, Span.alloc(16)) ? "EFAULT" : errno;
  },
};

Deno.test("a defect whose case a change refuses is not taken for fixed", async () => {
  const { context } = await subjectOf(
    modelTarget(largerFrame),
    termsOf({ propertiesOnly: true }),
    undefined,
    modelTarget(),
  );
  assert.deepEqual([...context.traits.fixed], []);
});

Deno.test("a known defect that a larger frame leads to is not the patch's", async () => {
  const c = cook("", [{}, s.setRegister("ymm0.hi", 1), s.step("signal.deliver", { room: 1168 })]);
  const target = modelTarget(largerFrame);
  const { context } = await subjectOf(
    target,
    termsOf({ propertiesOnly: true }),
    undefined,
    modelTarget(),
  );
  const { problems } = judge(c, answersOf(target, c), context);
  assert.deepEqual(problems.filter(({ violation }) => violation).map(brief), [
    "unjudged 2 preempt-balanced",
    "unjudged 2 no-assertion",
  ]);
});

Deno.test("only so many refusals are followed, and the steps after them are counted", () => {
  const c = cook("", [{}, ...Array(40).fill(s.setXregs())]);
  const actual = answersOf(modelTarget({ xregsSet: () => "EINVAL" }), c);
  const { unjudged } = judge(c, actual, contextOf(termsOf({ propertiesOnly: true })));
  assert.deepEqual(unjudged, [["cannotFollow", 7]]);
});
