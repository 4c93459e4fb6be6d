// Each property is shown to fail: a right answer is spoiled in the way that it is there to catch.
import assert from "node:assert/strict";
import * as s from "../../../corpus/recipes/steps.ts";
import { Span } from "../../../lib/base/bytes.ts";
import type { CaseStep } from "../../../lib/cases/types.ts";
import { SHIPPED } from "../../../lib/kernel/seam.ts";
import { cook } from "../../../lib/oracle/defect_cases.ts";
import { runCase } from "../../../lib/oracle/machine.ts";
import { Oracle } from "../../../lib/oracle/oracle.ts";
import { ALL_SITES } from "../../../lib/rules/defects.ts";
import type { Outcome } from "../../../lib/rules/outcome.ts";
import { fails, judge } from "../judge.ts";
import { contextOf } from "../terms.ts";
import { checkProperties } from "./check.ts";
import type { PropertyId } from "./list.ts";

const flip = (at: number) => (out: Outcome) => out.data!.setU8(at, out.data!.u8(at) ^ 1);
const answer = (changes: Partial<Outcome>) => (out: Outcome) => Object.assign(out, changes);
const xmm0 = flip(160);
const dirty = s.setRegister("xmm0", 5);
const first = (step: CaseStep) => new Oracle({ cpu: "haswell", fixed: ["D5", "D7"] }).step(step);
const noState = { mode: "no-state" } as const;

const FAULTS: Record<PropertyId, [spoil: (last: Outcome) => unknown, ...steps: CaseStep[]]> = {
  "write-then-read": [xmm0, s.setXregs(), s.getFpregs],
  "read-write-read": [
    xmm0,
    s.getXregs,
    s.step("xregs.set", { data: first(s.getXregs).data }),
    s.getFpregs,
  ],
  "context-round-trip": [xmm0, s.getContext(), {
    ...s.setContext(),
    ucontext: first(s.getContext()).ucontext,
  }, s.getFpregs],
  "own-output-accepted": [answer({ errno: "EINVAL" }), s.deliver, s.sigreturn],
  "views-agree": [xmm0, s.getXregs, s.getFpregs],
  "proc-matches-cpu": [xmm0, s.getXregs, s.getRegisters],
  "refusal-changes-nothing": [xmm0, s.setXregs({ pr_flags: 1 }), s.getFpregs],
  "survives-signal": [
    xmm0,
    dirty,
    s.deliver,
    s.setRegister("xmm0", 4),
    s.sigreturn,
    s.getRegisters,
  ],
  "survives-switch": [xmm0, dirty, s.step("thread.stop"), s.getRegisters],
  "survives-kernel-use": [
    xmm0,
    dirty,
    s.step("kfpu.begin", noState),
    s.step("kfpu.end", noState),
    s.getRegisters,
  ],
  "starts-clean": [xmm0, dirty, ...s.become("lwp"), s.getRegisters],
  "mxcsr-fits": [flip(26), s.getFpregs],
  "restore-never-faults": [answer({ errno: "PANIC" }), s.resume],
  "no-panic": [answer({ errno: "PANIC" }), s.getXregs],
  "no-assertion": [answer({ assertions: ["x"] }), s.getXregs],
  "no-crash": [answer({ errno: "CRASH" }), s.getXregs],
  "within-buffer": [answer({ length: 17 }), s.getContext()],
  "frame-size": [answer({ value: 272 }), s.deliver],
  "preempt-balanced": [answer({ preempt: 1 }), s.getXregs],
  "fpu-loaded": [answer({ ts: true }), s.resume],
  "no-stale-bytes": [flip(500), s.getFpregs],
  "well-formed": [answer({ data: Span.alloc(527) }), s.getFpregs],
  "trap-names-cause": [answer({ value: 4 }), s.setRegister("mxcsr", 0x1d84), s.step("trap.simd")],
};

for (const [property, [spoil, ...steps]] of Object.entries(FAULTS)) {
  Deno.test(`${property} holds of a right answer and not of a wrong one`, () => {
    const c = cook(property, [{}, ...steps]);
    const outcomes = runCase(c, { ...SHIPPED, fixed: ALL_SITES });
    assert.deepEqual(checkProperties(c, outcomes), []);
    spoil(outcomes.at(-1)!);
    assert.deepEqual(checkProperties(c, outcomes).map((violation) => violation.property), [
      property,
    ]);
  });
}

Deno.test("a known defect does not hide another fault in the same register", () => {
  const c = cook("D1", [{}, s.setFpregs(s.RESERVED_MXCSR), s.getFpregs]);
  const actual = runCase(c);
  const failing = () => judge(c, actual, contextOf()).problems.filter(fails);
  assert.deepEqual(failing(), []);
  flip(27)(actual[1]);
  assert.ok(failing().some(({ violation }) => violation?.property === "mxcsr-fits"));
});
