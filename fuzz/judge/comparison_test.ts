// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { PCSXREG } from "../../lib/abi/constants.ts";
import { FXSAVE, PRX } from "../../lib/abi/structs.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { fails, judge } from "./judge.ts";
import { contextOf, termsOf } from "./terms.ts";
import { answersOf, modelTarget, verdictsOn } from "./testing.ts";

const lowerLimit = { xregsMaxSize: () => 700 };
const wrongXmm3 = {
  fpregsGet(own, thread, fpregs) {
    own(thread, fpregs);
    fpregs.setU8(FXSAVE.xmm.offset + 48, 1);
  },
};
const accepting = (...changes) => contextOf(termsOf({ changes }));
const LIMIT = { fields: ["prxregset.pr_size"], above: "700", errno: "EINVAL" };
const [small, large] = [["xsave"], ["xsave", "ymm"]].map((entries, i) =>
  s.xregsBytes({ xmm0: i + 1 }, { entries, bv: 3 })
);
const messages = (...operands) =>
  s.step("proc.write", {
    data: Uint8Array.from(operands.flatMap((bytes) => [PCSXREG, 0, 0, 0, 0, 0, 0, 0, ...bytes])),
  });

Deno.test("the rest of a case is compared after an accepted refusal", () => {
  const c = cook("", [{}, s.step("xregs.set", { data: large }), s.getFpregs]);
  assert.deepEqual(verdictsOn(modelTarget(lowerLimit), c, contextOf()), ["finding 1 errno"]);
  assert.deepEqual(verdictsOn(modelTarget(lowerLimit), c, accepting(LIMIT)), ["accepted 1 errno"]);
  assert.deepEqual(
    verdictsOn(modelTarget({ ...lowerLimit, ...wrongXmm3 }), c, accepting(LIMIT)).slice(0, 2),
    [
      "accepted 1 errno",
      "finding 2 xmm3",
    ],
  );
});

Deno.test("so is the rest after a control write, whose earlier messages keep their effect", () => {
  const c = cook("", [{}, messages(small, large), s.getFpregs]);
  assert.deepEqual(verdictsOn(modelTarget(lowerLimit), c, accepting(LIMIT)), ["accepted 1 errno"]);
  assert.ok(
    verdictsOn(modelTarget({ ...lowerLimit, ...wrongXmm3 }), c, accepting(LIMIT)).includes(
      "finding 2 xmm3",
    ),
  );
});

Deno.test("a check that is accepted as dropped is waived, and its write is then compared", () => {
  const c = cook("", [
    {},
    s.setXregs({ xfd: 1, xmm0: 9 }, { entries: ["xcr", "xsave"], bv: 3 }),
    s.getFpregs,
  ]);
  const context = accepting({ rules: ["xregs.xfd"], errno: "OK" });
  const writes = (own, thread, xregs) => {
    const copy = xregs.clone();
    copy.slice(PRX.sizeof + 40, 8).fill(0);
    return own(thread, copy);
  };
  assert.deepEqual(verdictsOn(modelTarget({ xregsSet: writes }), c, context), ["accepted 1 errno"]);
  assert.ok(
    verdictsOn(modelTarget({ xregsSet: () => "OK" }), c, context).includes("finding 2 xmm0"),
  );
});

Deno.test("steps that cannot be compared are counted, with the reason", () => {
  const c = cook("", [{}, s.step("xregs.set", { data: large }), s.getFpregs, s.getFpregs]);
  assert.deepEqual(judge(c, answersOf(modelTarget(lowerLimit), c), contextOf()).unjudged, [[
    "afterDifference",
    2,
  ]]);
});

Deno.test("a state that is saved early is no difference, unless --exact asks", () => {
  const savesEarly = modelTarget({
    auxvInfo(own) {
      this.save();
      return own();
    },
  });
  const c = cook("", [
    {},
    s.resume,
    s.step("thread.auxv"),
    s.setFpregs({ xmm0: 1 }),
    s.getRegisters,
  ]);
  const { problems, internal } = judge(c, answersOf(savesEarly, c), contextOf());
  assert.deepEqual([problems, internal], [[], 1]);
  assert.equal(
    verdictsOn(savesEarly, c, contextOf(termsOf({ exact: true })))[0],
    "finding 2 flags",
  );
});

Deno.test("undefined bytes allow the errnos that they could give, and no other", () => {
  const edit = s.step("signal.edit", { part: "ucontext", offset: 0, data: Uint8Array.of(0x1f) });
  const c = cook("", [s.NO_XSAVE, s.deliver, edit, s.sigreturn]);
  const passes = (errno) =>
    !judge(c, runCase(c).with(2, Object.assign(runCase(c)[2], { errno })), contextOf()).problems
      .some(fails);
  assert.deepEqual(["ENOTSUP", "EINVAL", "EIO", "OK"].map(passes), [true, true, false, false]);
});

Deno.test("the fields of a read from an offset have their names", () => {
  const c = cook("", [{}, s.step("xregs.get", { offset: 141 })]);
  const wrongMask = modelTarget({
    xregsGet(own, thread, xregs) {
      own(thread, xregs);
      xregs.setU8(142, 1);
    },
  });
  assert.deepEqual(verdictsOn(wrongMask, c, contextOf()), ["finding 1 mxcsr_mask"]);
});

Deno.test("any of the reserved bytes may be cleared, and none may be made up", () => {
  const write = s.setFpregs();
  write.data.set([1, 2], FXSAVE.reserved.offset);
  const c = cook("", [{}, write, s.getFpregs]);
  const withByte = (byte) =>
    modelTarget({
      fpregsGet(own, thread, fpregs) {
        own(thread, fpregs);
        fpregs.setU8(FXSAVE.reserved.offset, byte);
      },
    });
  assert.deepEqual(verdictsOn(withByte(0), c, contextOf()), []);
  assert.deepEqual(verdictsOn(withByte(4), c, contextOf()), ["finding 2 fx_reserved[0]"]);
});

Deno.test("the fpregs of an interrupted thread are left open while the target has not saved them", () => {
  const begin = s.step("kfpu.begin", { mode: "no-state" });
  const read = s.step("fpregs.get", { thread: 0 });
  const c = cook("", [{}, s.setRegister("xmm0", 1), ...s.become("interrupt"), begin, read]);
  assert.deepEqual(verdictsOn(modelTarget({ kernelBegin() {} }), c, contextOf()), []);
});

Deno.test("an errno that is followed still has the oracle's rule", () => {
  const c = cook("", [{}, s.step("xregs.set", { data: large })]);
  const [{ run }] = judge(c, answersOf(modelTarget(lowerLimit), c), accepting(LIMIT)).problems;
  assert.equal(run.oracle[0].trace.rule.id, "xregs.written");
});
