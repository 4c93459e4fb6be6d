// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import * as s from "../../corpus/recipes/steps.ts";
import { FXSAVE } from "../../lib/abi/structs.ts";
import { parseCaseFile } from "../../lib/cases/read.ts";
import { cook } from "../../lib/oracle/defect_cases.ts";
import { subjectOf } from "../judge/subject.ts";
import { termsOf } from "../judge/terms.ts";
import { modelTarget } from "../judge/testing.ts";
import { causesOf, shareCause, symptomOf } from "./cause.ts";
import { find, investigate } from "./investigate.ts";

/** It spoils the saved state, which shows only when something reads it. */
const SUBJECT = await subjectOf(
  modelTarget({
    fpregsSet(own, thread, fpregs) {
      const copy = fpregs.clone();
      copy.part(FXSAVE.xmm).slice(112, 16).fill(0);
      own(thread, copy);
    },
  }),
  termsOf(),
);
const caseReadBy = (read) =>
  cook("", [{}, s.step("thread.auxv"), s.setFpregs({ xmm1: 1, xmm7: 0xff }), s.resume, read]);
const found = (read = s.getRegisters) => find(SUBJECT, caseReadBy(read), () => true);
const investigated = async (read, means = {}, subject = SUBJECT) =>
  (await investigate(await found(read), subject, {
    subjects: [subject],
    isOverdue: () => false,
    ...means,
  }, false)).finding;

Deno.test("a finding blames the step that left wrong state, and replays", async () => {
  const { summary, details, caseFile, failures } = await investigated();
  assert.match(summary, /^step 2, registers.get: xmm7/);
  assert.match(
    details.join("\n"),
    /^rule .*\(fpu_set_fpregset\)$[^]*^> +1 +fpregs.set 528 bytes xmm7=0x1$/m,
  );
  assert.ok(
    await find(SUBJECT, parseCaseFile(caseFile).cases[0], ({ verdict }) => verdict === "finding"),
  );
  assert.equal(failures, undefined);
});

Deno.test("one fault has one cause, however it is read", async () => {
  const [first, ...others] = await Promise.all(
    [s.getRegisters, s.getOwnFpregs, s.getContext(), s.deliver].map((read) => investigated(read)),
  );
  assert.ok(others.every((other) => other.id !== first.id && shareCause(first, other)));
  const { problem } = await found();
  assert.deepEqual([symptomOf(problem), causesOf(problem, 1)], [{ kind: "field", name: "data" }, [{
    kind: "function",
    name: "fpu_set_fpregset",
  }]]);
});

Deno.test("a part of the diagnosis that fails is named and left out", async () => {
  const fail = (what) => () => {
    throw new RangeError(what);
  };
  const broken = { ...SUBJECT, target: { ...SUBJECT.target, run: fail("no run") } };
  const { summary, failures, details } = await investigated(s.getRegisters, {
    survey: fail("no survey"),
    locate: fail("no hunk"),
  }, broken);
  assert.match(summary, /^step 4, registers.get: xmm7/);
  assert.deepEqual(failures, [
    "minimising: no run",
    "blaming: no run",
    "surveying: no survey",
    "finding the hunk: no hunk",
  ]);
  assert.ok(details.includes("failed    minimising: no run"));
});
