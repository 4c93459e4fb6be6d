// Where a problem comes from. One fault shows in many ways: a wrong write is seen by every kind of
// read, in every register. Findings that share any cause are therefore reported as one.
import { bitsOf } from "../../lib/abi/components.ts";
import { UC_XSAVE_VERS } from "../../lib/abi/constants.ts";
import { UCX } from "../../lib/abi/structs.ts";
import { placementsOf } from "../../lib/abi/xregs.ts";
import { EMPTY, type Span } from "../../lib/base/bytes.ts";
import { type Case, Step, UNSET } from "../../lib/cases/step.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK, type Outcome, PANIC } from "../../lib/rules/outcome.ts";
import { HARNESS, type Rule } from "../../lib/rules/rules.ts";
import { changedFields, slotsOf } from "../generate/baseline.ts";
import { firstMismatch } from "../judge/comparison.ts";
import type { Judgement } from "../judge/judge.ts";
import type { Terms } from "../judge/terms.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { familyOf, gistOf, type Problem } from "./problem.ts";

export interface Blame {
  /** The step that went wrong, which may be before the one that shows it; -1 for boot. */
  readonly step: number;
  readonly causes: string[];
}

/** The functions behind a step's rules: fpu.c's own, if it reached any. */
function sourcesOf(rules: readonly Rule[]): string[] {
  const sources = [...new Set(rules.map(({ source }) => source))].filter((source) =>
    source !== HARNESS
  );
  const inFpuC = sources.filter((source) =>
    /^(fp|kernel_fpu)/.test(source) && !source.includes("32")
  );
  return inFpuC.length > 0 ? inFpuC : sources;
}

/** The first step after which the CPU would load the wrong registers, before `limit`. */
async function firstCorruption(
  c: Case,
  limit: number,
  target: Target,
  terms: Terms,
): Promise<number | undefined> {
  for (let length = 0; length <= limit; length++) {
    const steps = c.steps.slice(0, length);
    const { thread = UNSET, op } = steps.at(-1) ?? {};
    if (thread !== UNSET && op !== "thread.switch") {
      steps.push(new Step("thread.switch").with({ thread }));
    }
    const probe = { ...c, steps: [...steps, new Step("registers.get")] };
    if (!supports(target, probe)) return undefined;
    if (firstMismatch(probe, terms, runCase(probe, terms.variant), await runOne(target, probe))) {
      return length - 1;
    }
  }
}

function errnoCauses({ op, entry }: Step, expected: Outcome, actual: Outcome): string[] {
  // Each check that is missing is a fault of its own, but one check too many can refuse anything.
  const missing = expected.errno === OK ? [] : [`${expected.trace.rule.id} is not enforced`];
  if (actual.errno === OK) return missing;
  const places = [expected.trace.rule.id.split(".")[0], ...sourcesOf(expected.trace.rules)];
  if (op === "kernel.call") places.push(entry);
  return [...missing, ...places.map((place) => `${place} gives ${actual.errno}`)];
}

export async function blame(
  c: Case,
  { step, mismatch, symptom }: Problem,
  { actual, switched, walk: { expected } }: Judgement,
  target: Target,
  terms: Terms,
): Promise<Blame> {
  if (switched) {
    return {
      step: switched.step,
      causes: switched.places.map((place) => `a switch ${place.replace(/.*, /, "")}`),
    };
  }
  if (!mismatch || actual[step].errno === CRASH) return { step, causes: [symptom] };
  const { reason, assertions } = actual[step];
  const said = [reason, mismatch.key === "assertion" ? assertions.join("; ") : ""].filter(Boolean)
    .map(gistOf);
  // A panic of fpu.c's own names its cause. One of the CPU's may come long after it.
  if (actual[step].errno === PANIC && reason && !reason.includes("#")) {
    return { step, causes: said };
  }
  const culprit = await firstCorruption(c, step, target, terms);
  if (culprit === -1) return { step: culprit, causes: ["boot", ...said] };
  if (culprit !== undefined) {
    return { step: culprit, causes: [...sourcesOf(expected[culprit].trace.rules), ...said] };
  }
  if (mismatch.key === "errno") {
    return { step, causes: [...errnoCauses(c.steps[step], expected[step], actual[step]), ...said] };
  }
  const shown = `${mismatch.offset === undefined ? "wrong" : "reads"} ${familyOf(mismatch.field)}`;
  return { step, causes: [...sourcesOf(expected[step].trace.rules), shown, ...said] };
}

export function shareCause(
  a: { causes: readonly string[] },
  b: { causes: readonly string[] },
): boolean {
  return a.causes.some((cause) => b.causes.includes(cause));
}

/** The declared components that a mismatch is about, or failing that, those that its case uses. */
export function componentsAtFault(
  { setup, steps }: Case,
  { mismatch, actual, walk }: Judgement,
): string[] {
  const { table } = setup.cpu;
  if (!mismatch || table.declared.length === 0) return [];
  const entriesIn = (xregs: Span = EMPTY) =>
    bitsOf(placementsOf(table, xregs).map(({ entry }) => entry));
  const bitsIn = ({ data = EMPTY }: Outcome) =>
    steps[mismatch.step].op === "xregs.get"
      ? entriesIn(data)
      : data.has(UCX.ucx_bv) && data.get(UCX.ucx_vers) === UC_XSAVE_VERS
      ? data.get(UCX.ucx_bv)
      : 0;
  const bitsOfField = (name: string) => table.registers.get(name)?.[0].bits ?? 0;
  const [wanted, got] = mismatch.values ?? [0n, 0n];
  const shown = bitsIn(walk.expected[mismatch.step]) ^ bitsIn(actual[mismatch.step]) ||
    (mismatch.field.endsWith("_bv")
      ? Number(BigInt.asIntN(32, wanted ^ got))
      : bitsOfField(mismatch.field));
  const used = steps.flatMap((step) => [
    step.op === "registers.set" ? bitsOfField(step.register) : entriesIn(step.data),
    ...slotsOf(step, setup).flatMap((slot) =>
      changedFields(slot).map((field) =>
        field.name.endsWith("_bv") ? slot.bytes.get(field) : bitsOfField(field.name)
      )
    ),
  ]).reduce((all, bits) => all | bits, setup.hardware.inUse);
  return table.declared.filter(({ bits }) => bits & (shown || used)).map(({ name }) => name);
}
