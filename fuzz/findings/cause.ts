// Where a problem comes from. One fault shows in many ways: a wrong write is seen by every kind of
// read, in every register. Findings that share any cause are therefore reported as one.
import { defectOfSite } from "../../lib/rules/defects.ts";
import { OK, type Outcome } from "../../lib/rules/outcome.ts";
import { HARNESS } from "../../lib/rules/rules.ts";
import { familyOf } from "../judge/describe.ts";
import type { Problem } from "../judge/judge.ts";

export type Cause =
  | { readonly kind: "defect"; readonly id: string }
  /** A panic, a crash or a failed ASSERT. */
  | { readonly kind: "stop"; readonly check: string; readonly in?: string }
  | { readonly kind: "switch" | "thread" | "shortage"; readonly in: string }
  | { readonly kind: "unenforced"; readonly rule: string }
  | { readonly kind: "errno"; readonly in: string; readonly errno: string }
  | { readonly kind: "field" | "property"; readonly name: string }
  /** A function that left wrong state, or gave a wrong answer. */
  | { readonly kind: "function"; readonly name: string };

/** Equal causes have equal texts, which is how they are stored. */
export function describeCause(cause: Cause): string {
  switch (cause.kind) {
    case "defect":
      return cause.id;
    case "stop":
      return cause.check + (cause.in ? `, in ${cause.in}` : "");
    case "switch":
    case "thread":
    case "shortage":
      return `a ${cause.kind} in ${cause.in}`;
    case "unenforced":
      return `${cause.rule} is not enforced`;
    case "errno":
      return `${cause.in} gives ${cause.errno}`;
    case "field":
      return `wrong ${cause.name}`;
    default:
      return cause.name;
  }
}

const FROM_LINES = ", from lines ";

/** The same cause from other hunks is another fault. */
export function inHunks(cause: string, hunks: readonly { from: number; to: number }[]): string {
  return cause + FROM_LINES + hunks.map(({ from, to }) => `${from}-${to}`).sort().join(" ");
}

/** For comparing with a note, whose hunks are not looked for. */
export function withoutHunks({ causes }: { causes: readonly string[] }): { causes: string[] } {
  return { causes: causes.map((cause) => cause.split(FROM_LINES)[0]) };
}

export function shareCause(
  a: { causes: readonly string[] },
  b: { causes: readonly string[] },
): boolean {
  return a.causes.some((cause) => b.causes.includes(cause));
}

/** What the target said as it stopped or failed an ASSERT, without the numbers that vary. */
function stopsIn({ difference, violation, step, run }: Problem): Cause[] {
  const { stop, reason, assertions } = run.actual[step];
  const gist = (text: string) =>
    text.split("\n")[0].replace(/\b-?(0x)?[\da-f]*\d[\da-f]*\b/g, "N").slice(0, 100);
  if (violation?.aspect === "crash" && stop?.check) {
    return [{ kind: "stop", check: stop.check, in: stop.place?.function }];
  }
  const isAsserted = difference?.key === "assertion" || violation?.aspect === "assertion";
  return [reason, isAsserted && assertions.at(-1)].flatMap((text) =>
    text ? [{ kind: "stop", check: gist(text) }] : []
  );
}

/** How a problem shows, which is what minimising must keep. */
export function symptomOf(problem: Problem): Cause {
  const { step, difference, violation, defect, run: { c, actual, expected, oracle, rerun } } =
    problem;
  if (defect) return { kind: "defect", id: defectOfSite(defect) };
  if (rerun) {
    return {
      kind: rerun.kind,
      in: rerun.variable ?? (rerun.isOfOtherThread ? "a buffer" : c.steps[rerun.step].op),
    };
  }
  if (violation?.aspect === "crash") return stopsIn(problem)[0] ?? { kind: "stop", check: "crash" };
  if (!difference) return { kind: "property", name: `${violation!.property} ${violation!.aspect}` };
  if (difference.key !== "errno") return { kind: "field", name: difference.key };
  return {
    kind: "errno",
    in: expected[step].errno === OK ? OK : oracle[step]?.trace.rule.id ?? "",
    errno: actual[step].errno,
  };
}

/** Finer than the symptom. Of the problems that share one, only the first is looked into. */
export function signatureOf(problem: Problem): string {
  const { step, difference, verdict, unreal, defect, run: { c, oracle, rerun } } = problem;
  const where = defect ? "" : rerun ? rerun.places[0]?.function : difference &&
    `${familyOf(difference.field)} ${c.steps[step].op} ${oracle[step]?.trace.rule.id}`;
  // Notes are many, and few of them turn out to be real.
  return [verdict, describeCause(symptomOf(problem)), ...verdict === "note" ? [unreal] : [where]]
    .join(" ");
}

/** The functions behind a step's rules: fpu.c's own, if it reached any. */
function sourcesOf(oracle: Outcome | undefined): string[] {
  const sources = [...new Set(oracle?.trace.rules.map(({ source }) => source))].filter((source) =>
    source !== HARNESS
  );
  const inFpuC = sources.filter((source) =>
    /^(fp|kernel_fpu)/.test(source) && !source.includes("32")
  );
  return inFpuC.length > 0 ? inFpuC : sources;
}

/** `culprit` is an earlier step that left wrong state, or -1 for start-up. */
export function causesOf(problem: Problem, culprit: number | undefined): Cause[] {
  const { step, difference, violation, defect, run: { c, actual, expected, oracle, rerun } } =
    problem;
  const [{ errno, stop, fatal }, stops] = [actual[step], stopsIn(problem)];
  const functions = (names: string[]) => names.map((name): Cause => ({ kind: "function", name }));
  if (defect) return [symptomOf(problem)];
  if (rerun) {
    return [
      ...rerun.places.map((place) => ({ kind: rerun.kind, in: place.function })),
      ...rerun.kind === "switch" ? [] : [symptomOf(problem)],
    ];
  }
  // Which property a wrong register breaks depends on the step before the read.
  const register: Cause[] = !difference && violation!.seen !== undefined && stops.length === 0
    ? [{ kind: "field", name: familyOf(violation!.what) }]
    : [];
  if (culprit !== undefined) {
    return [
      ...functions(culprit < 0 ? ["boot"] : sourcesOf(oracle[culprit])),
      ...stops,
      ...register,
    ];
  }
  // The processor's exception says little of its cause.
  if (!difference || fatal && stops.length > 0 && !stop?.isException) {
    return stops.length > 0 ? stops : [symptomOf(problem), ...register];
  }
  if (difference.key !== "errno") {
    return [...functions(sourcesOf(oracle[step])), {
      kind: "field",
      name: familyOf(difference.field),
    }, ...stops];
  }
  // Each check that is missing is a fault of its own, but one check too many can refuse anything.
  // A base may have a check that the oracle has no rule for.
  const rule = oracle[step]?.trace.faults[0]?.rule.id ?? c.steps[step].op;
  const places = [
    rule.split(".")[0],
    ...sourcesOf(oracle[step]),
    ...c.steps[step].op === "kernel.call" ? [c.steps[step].entry] : [],
  ];
  return [
    ...expected[step].errno === OK ? [] : [{ kind: "unenforced", rule } as const],
    ...errno === OK ? [] : places.map((place) => ({ kind: "errno", in: place, errno } as const)),
    ...stops,
  ];
}
