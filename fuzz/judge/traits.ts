// Learns a target's traits: its default control words, and which known defects it has fixed.
import { EXCEPTIONS } from "../../lib/abi/constants.ts";
import { FXSAVE } from "../../lib/abi/structs.ts";
import { Span } from "../../lib/base/bytes.ts";
import { InputError } from "../../lib/base/text.ts";
import type { Case } from "../../lib/cases/step.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { type ControlWords, ILLUMOS_WORDS } from "../../lib/kernel/seam.ts";
import { isIdentical } from "../../lib/oracle/compare.ts";
import { cook, defectCases } from "../../lib/oracle/defect_cases.ts";
import { defectAt, defectsOf, type SiteName, type Sites } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { type Abilities, oracleTarget, runOne, supports, type Target } from "../targets/target.ts";
import { fails, isForReview, judge } from "./judge.ts";
import { isSamePlace, isSameValue } from "./known.ts";
import { checkProperties } from "./properties/check.ts";
import type { Violation } from "./properties/list.ts";
import { contextOf, SHIPPED_TRAITS, termsOf, type Traits } from "./terms.ts";

/** The known defects' minimal cases, less the steps that the target cannot take. */
export function probesFor(target: Abilities, cpu?: Cpu): Case[] {
  return defectCases()
    .map((c) => ({
      ...c,
      setup: cpu ? { ...c.setup, cpu } : c.setup,
      steps: c.steps.filter(({ op }) => target.ops.includes(op)),
    }))
    .filter((c) => c.steps.length > 0 && supports(target, c));
}

/** What a probe's own defect breaks in the oracle. It is nothing if the probe lacks a step that it needs. */
function signsOf(c: Case): Violation[] {
  const { problems } = judge(c, (oracleTarget().run([c]) as Outcome[][])[0], contextOf());
  return problems.flatMap(({ defect, violation }) =>
    defect === c.name && violation ? [violation] : []
  );
}

/** The psABI wants every exception masked and none raised. Any other choice is held to be illumos's. */
function wordsIn({ data }: Partial<Outcome> = {}): ControlWords {
  if (!data?.has(FXSAVE.mxcsr)) return ILLUMOS_WORDS;
  const [fcw, mxcsr] = [data.get(FXSAVE.fcw), data.get(FXSAVE.mxcsr)];
  const isLawful = (fcw & mxcsr >> 7 & ~mxcsr & EXCEPTIONS) === EXCEPTIONS;
  return isLawful && (fcw !== ILLUMOS_WORDS.fcw || mxcsr !== ILLUMOS_WORDS.mxcsr)
    ? { fcw, mxcsr }
    : ILLUMOS_WORDS;
}

export interface Learnt extends Traits {
  /** Of the sites in `fixed`, those whose case has no finding. The rest are changed, and still wrong. */
  readonly mended: Sites;
}

/** `cpu` may be the only processor that the target has. A target that is compared with a base may depart from the oracle. */
export async function learnTraits(
  target: Target,
  cpu: Cpu | undefined,
  mayDepart: boolean,
): Promise<Learnt> {
  if (target.isOracle) return { ...SHIPPED_TRAITS, mended: new Set() };
  const only = target.switches ? undefined : cpu;
  const start = cook("defaults", [{}, { op: "registers.get" }, {
    op: "kfpu.begin",
    mode: "no-state",
  }, { op: "registers.get" }]);
  const asked = { ...start, setup: { ...start.setup, cpu: only ?? start.setup.cpu } };
  const [user, , kernel] = supports(target, asked) ? await runOne(target, asked) : [];
  const defaults = { user: wordsIn(user), kernel: wordsIn(kernel) };

  const changed = new Map<Case, Outcome[]>();
  for (const c of probesFor(target, only)) {
    // A target that hangs once would cost a timeout for every case.
    if (target.hangs) break;
    const [actual, shipped] = [
      await runOne(target, c),
      (oracleTarget().run([c]) as Outcome[][])[0],
    ];
    const runs = (
      outcomes: readonly Outcome[],
    ) => [outcomes, ...outcomes.flatMap(({ reruns = [] }) => reruns.map((one) => one.outcomes))];
    // Most targets answer just as illumos does. For a race, the oracle's first rerun is the one that shows it.
    const worst = runs(shipped).at(Math.min(runs(shipped).length - 1, 1))!;
    if (
      runs(actual).some((run) =>
        worst.every((out, i) => run[i] && isIdentical(out, run[i]) && isIdentical(run[i], out))
      )
    ) continue;
    const [signs, seen] = [
      signsOf(c),
      runs(actual).flatMap((run) => checkProperties(c, run, -1, defaults)),
    ];
    // A kernel that clears more than illumos does has zeros for its leftovers.
    const isCleared = ({ seen }: Violation) =>
      defectAt(c.name as SiteName).showsLeftovers && (seen instanceof Span ? seen.isZero() : !seen);
    const shows = seen.some((one) =>
      signs.some((sign) => isSamePlace(sign, one) && (isSameValue(sign, one) || isCleared(one)))
    );
    if (signs.length > 0 && !shows) changed.set(c, actual);
  }
  const sites = (cases: Iterable<Case>) => new Set([...cases].map(({ name }) => name as SiteName));
  const context = contextOf(termsOf({ propertiesOnly: mayDepart, isCpuGiven: true }), {
    fixed: sites(changed.keys()),
    defaults,
  });
  const problems = new Map(
    [...changed].map(([c, actual]) => [c, judge(c, actual, context).problems]),
  );
  // A case that goes wrong or is refused before its defect could show says nothing of that defect.
  const isDerailed = (c: Case) =>
    problems.get(c)!.some((one) =>
      fails(one)
        ? one.difference || one.violation!.aspect === "crash"
        : isForReview(one) && one.difference!.key === "errno"
    );
  const fixed = [...changed.keys()].filter((c) => !isDerailed(c));
  return {
    defaults,
    fixed: sites(fixed),
    mended: sites(fixed.filter((c) => !problems.get(c)!.some(fails))),
  };
}

/** The cases that show whether these defects are fixed. One that cannot be shown is an error. */
export function probesOf(target: Abilities, mustBeFixed: Sites): Case[] {
  if (mustBeFixed.size === 0) return [];
  const probes = probesFor(target).filter((c) =>
    mustBeFixed.has(c.name as SiteName) && signsOf(c).length > 0
  );
  const shown = defectsOf(probes.map(({ name }) => name as SiteName));
  const unseen = defectsOf(mustBeFixed).filter((id) => !shown.includes(id));
  if (unseen.length > 0) {
    throw new InputError(
      `Cannot tell whether ${unseen.join(", ")} is fixed: ${target.name} lacks what its case needs`,
    );
  }
  return probes;
}
