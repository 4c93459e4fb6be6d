// Works out what change a finding amounts to. It proposes entries, the narrowest first, and takes the
// first that is true of the target on a set of cases that has nothing to do with the finding.
import { type Field, hex, lasting, Span } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";
import { type Difference, differences } from "../../lib/oracle/compare.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { OK, type Outcome } from "../../lib/rules/outcome.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { changedFields, slotsOf, withFieldReset } from "../generate/baseline.ts";
import { ALL_CPUS, CaseGenerator, scopeOf } from "../generate/cases.ts";
import {
  type Change,
  coversErrno,
  coversValue,
  fieldName,
  rulesIn,
  type ValueChange,
} from "../judge/change.ts";
import { familyOf } from "../judge/describe.ts";
import { fails, isAsExpected, judge, type Problem } from "../judge/judge.ts";
import { realised } from "../judge/reality.ts";
import type { Subject } from "../judge/subject.ts";
import { variantOf } from "../judge/terms.ts";
import { runOne, supports } from "../targets/target.ts";
import type { Found } from "../findings/finding.ts";
import { edgeCases, movedLimits } from "./limits.ts";

/** One of each save area size. */
const SURVEYED_CPUS = ["haswell", "zen2", "skylake", "zen4", "skylake-sp", "sapphire-rapids"];
const MAX_FIELDS_TRIED = 4;

/** A step that the target took while it still agreed with the oracle. */
export interface Sample {
  readonly c: Case;
  readonly step: number;
  /** With its inputs recorded. */
  readonly oracle: Outcome;
  readonly actual: Outcome;
  readonly difference?: Difference;
}

const distinct = <T>(items: readonly T[]): T[] => [...new Set(items)];
const opsOf = (samples: readonly Sample[]): string[] =>
  distinct(samples.map(({ c, step }) => c.steps[step].op)).sort();

export function accepting(subject: Subject, more: readonly Change[]): Subject {
  const { context, context: { terms } } = subject;
  return {
    ...subject,
    context: { ...context, terms: { ...terms, changes: [...terms.changes, ...more] } },
  };
}

/** Whether the entry covers the step, and the target still answers it as the oracle does. */
export function contradicts(
  { c, step, oracle, actual, difference }: Sample,
  change: Change,
): boolean {
  const [current, { trace }] = [c.steps[step], oracle];
  if ("errno" in change) {
    // Another check may come first, and a control write does not show which message it was.
    const isRefusedAnyway = trace.faults.some(({ rule }) =>
      "above" in change || !change.rules?.includes(rule.id)
    );
    return actual.errno === oracle.errno && actual.errno !== change.errno && !isRefusedAnyway &&
      !oracle.fatal &&
      current.op !== "proc.write" && coversErrno(change, current, c.setup, trace);
  }
  if (difference || oracle.errno !== OK || !change.ops.includes(current.op)) return false;
  // Against its own complement, every field of an answer differs, and so is listed with its value.
  const inverted = (key: "data" | "ucontext") =>
    actual[key] && Span.over(actual[key].bytes().map((byte) => ~byte));
  const opposite = {
    data: inverted("data"),
    ucontext: inverted("ucontext"),
    value: ~(actual.value ?? 0),
    length: ~(actual.length ?? 0),
    sp: ~(actual.sp ?? 0n),
  };
  const value = differences(opposite, actual, current, c.setup).find(({ field }) =>
    field === change.answer
  )?.values?.[1];
  const { to = value, by = 0, bits = 0 } = change;
  const promised = value === undefined ? undefined : BigInt(to!) + BigInt(by) ^ BigInt(bits);
  return promised !== value &&
    coversValue(change, current, {
      ...NO_DIFFERENCE,
      field: change.answer,
      values: [value!, promised!],
    }, trace);
}

const NO_DIFFERENCE = { key: "value", expected: "", actual: "" } as const;

export class Survey {
  #samples: Promise<Sample[]> | undefined;
  #limits: Promise<Change[]> | undefined;
  /** The problems that fail, in the cases that have been sampled. */
  readonly found: Found[] = [];

  /** Another `seed` gives other cases. */
  constructor(
    private readonly subject: Subject,
    private readonly cpu?: Cpu,
    private readonly seed = 0,
    private readonly size = 1000,
  ) {}

  /** A target other than an fpu.c may know only the processor that it was given. */
  get #cpus(): Cpu[] {
    return [
      ...this.cpu && !this.subject.target.switches ? [] : SURVEYED_CPUS.map(readCpu),
      ...this.cpu ? [this.cpu] : [],
    ];
  }

  async #cases(): Promise<Case[]> {
    const { cpu, subject: { target, context } } = this;
    const { recipes } = await import("../../corpus/recipes/mod.ts");
    const scope = {
      ...scopeOf(target, cpu ? [cpu] : ALL_CPUS.filter(({ name }) => name)),
      switches: false,
    };
    const generator = new CaseGenerator(this.seed, scope, variantOf(context.traits), lasting);
    const generated = Array.from({ length: this.size }, (_, i) => generator.generate(i, []))
      .map(({ name, setup, steps }) => realised({ name, setup, steps }));
    const edges = edgeCases([...context.terms.changes, ...await this.#movedLimits()], this.#cpus);
    return [...edges, ...cpu ? [] : Object.values(recipes()).flat(), ...generated].filter((c) =>
      supports(target, c)
    );
  }

  #movedLimits(): Promise<Change[]> {
    return this.#limits ??= movedLimits(this.subject.target, this.#cpus);
  }

  async #gather(): Promise<Sample[]> {
    const { target, context } = this.subject;
    const [samples, { deaths }]: [Sample[], typeof target] = [[], target];
    for (const c of await this.#cases()) {
      if (target.deaths !== deaths) break;
      const [actual, oracle] = [
        await runOne(target, c),
        runCase(c, { ...variantOf(context.traits), recordsInputs: true }),
      ];
      const isSame = isAsExpected(oracle, actual);
      const judgement = isSame ? undefined : judge(c, actual, context);
      const first = judgement?.problems.find(({ difference, run }) => difference && !run.rerun);
      for (const problem of judgement?.problems ?? []) {
        if (typeof problem.acceptedBy === "object") this.met.add(problem.acceptedBy);
      }
      const problem = judgement?.problems.find(({ verdict }) => verdict === "finding");
      if (problem) this.found.push({ c, problem, judgement: judgement! });
      for (
        let step = 0;
        step < actual.length && step <= (first?.step ?? Infinity) && !oracle[step].trace.isMisuse;
        step++
      ) {
        if (step === first?.step && first.defect) break;
        samples.push({
          c,
          step,
          oracle: oracle[step],
          actual: actual[step],
          difference: step === first?.step ? first.difference : undefined,
        });
      }
    }
    return samples;
  }

  /** The accepted entries that those cases have met. */
  readonly met: Set<Change> = new Set();

  samples(): Promise<Sample[]> {
    return this.#samples ??= this.#gather();
  }

  /** Whether another change decides the errno: the target gives it even with the oracle's fault mended. */
  async #isMasked({ c, step, oracle, actual }: Sample): Promise<boolean> {
    for (const slot of oracle.trace.refused ? slotsOf(c.steps[step], c.setup) : []) {
      for (const field of changedFields(slot)) {
        const mended = {
          ...c,
          steps: c.steps.with(step, slot.replace(withFieldReset(slot, field))),
        };
        if (runCase(mended, variantOf(this.subject.context.traits))[step].errno !== OK) continue;
        return (await runOne(this.subject.target, mended))[step]?.errno === actual.errno;
      }
    }
    return false;
  }

  /** A step that shows the entry to be false, if there is one. */
  async counterexample(change: Change): Promise<Sample | undefined> {
    for (const sample of await this.samples()) {
      if (contradicts(sample, change) && !await this.#isMasked(sample)) return sample;
    }
  }

  /** All the rules of one subject that have changed alike, and then each of the step's own. */
  async *#byRule({ trace, errno: before }: Outcome, errno: string): AsyncGenerator<Change> {
    const shown = (await this.samples()).filter(({ actual, difference, oracle }) =>
      difference?.key === "errno" && actual.errno === errno && oracle.errno === before
    );
    const rules = [];
    for (const { id } of before === OK ? [] : RULES) {
      const isShown = id.split(".")[0] === trace.rule.id.split(".")[0] &&
        shown.some(({ oracle }) =>
          oracle.trace.refused && oracle.trace.faults.every(({ rule }) => rule.id === id)
        );
      if (isShown && !await this.counterexample({ rules: [id], errno })) rules.push(id);
    }
    if (rules.length > 0) yield { rules, errno };
    for (const id of errno === OK ? [trace.rule.id] : distinct(rulesIn(trace))) {
      yield { rules: [id], errno };
    }
  }

  /** The bits of a field that are now refused, tried one at a time. */
  async *#byBits({ c, step, actual: { errno } }: Sample): AsyncGenerator<Change> {
    const [current, { target, target: { deaths } }] = [c.steps[step], this.subject];
    const kinds = current.op === "context.set"
      ? ["ucontext", "uc_xsave_t"]
      : [current.op === "fpregs.set" ? "fpregset" : "prxregset"];
    for (const [n, slot] of slotsOf(current, c.setup).entries()) {
      for (
        const changed of changedFields(slot).filter(({ size }) => size <= 16).slice(
          0,
          MAX_FIELDS_TRIED,
        )
      ) {
        const refuses = async (field: Field, bit?: number) => {
          const bytes = withFieldReset(slot, changed);
          if (bit !== undefined) bytes.setBig(field, bytes.big(field) | 1n << BigInt(bit));
          const probe = { ...c, steps: c.steps.with(step, slot.replace(bytes)) };
          return target.deaths === deaths && (await runOne(target, probe))[step]?.errno === errno &&
            runCase(probe)[step]?.errno !== errno;
        };
        if (await refuses(changed)) continue;
        let [mask, lowest] = [0n, 0];
        for (let bit = 8 * changed.size - 1; bit >= 0; bit--) {
          if (await refuses(changed, bit)) [mask, lowest] = [mask | 1n << BigInt(bit), bit];
        }
        const fields: string[] = [];
        for (
          const field of slot.fields.filter(({ name }) => familyOf(name) === familyOf(changed.name))
        ) {
          if (mask && await refuses(field, lowest)) fields.push(fieldName(kinds[n], field));
        }
        const isReserved = changed.name === "mxcsr" &&
          mask === BigInt(~c.setup.cpu.mxcsrMask >>> 0);
        if (fields.length > 0) {
          yield { fields: distinct(fields), bits: isReserved ? "reserved" : hex(mask), errno };
        }
      }
    }
  }

  /** Statements that fit every time that this field was seen to differ, and then this one time. */
  async *#byValue(own: Sample): AsyncGenerator<ValueChange> {
    const { field: answer, values } = own.difference!;
    if (!values || values.some((value) => value < 0n)) return;
    const [from, to] = values;
    const all = [own, ...await this.samples()].filter(({ difference }) =>
      difference?.field === answer && difference.values
    );
    for (
      const seen of [
        all,
        all.filter(({ difference }) => String(difference!.values) === String(values)),
      ]
    ) {
      const always = (of: (pair: readonly bigint[]) => bigint) =>
        seen.every(({ difference }) => of(difference!.values!) === of(values));
      const rules = distinct(rulesIn(own.oracle.trace)).filter((id) =>
        seen.every(({ oracle }) => rulesIn(oracle.trace).includes(id))
      );
      const where = { answer, ops: opsOf(seen), ...rules.length > 0 && { rules } };
      if (always(([, actual]) => actual)) {
        yield {
          ...where,
          ...always(([expected]) => expected) && { from: hex(from) },
          to: hex(to),
        };
      }
      if (always(([expected, actual]) => actual - expected)) {
        yield { ...where, by: String(to - from) };
      }
      if (always(([expected, actual]) => actual ^ expected)) {
        yield { ...where, bits: hex(from ^ to) };
      }
    }
  }

  async *#proposals(own: Sample): AsyncGenerator<Change> {
    const { oracle, oracle: { trace }, actual: { errno }, difference } = own;
    if (difference!.key !== "errno") return yield* this.#byValue(own);
    yield* await this.#movedLimits();
    if (trace.refused) yield* this.#byRule(oracle, errno);
    if (errno !== OK) yield* this.#byBits(own);
    if (!trace.refused) yield* this.#byRule(oracle, errno);
    // A check that was dropped shows as whatever the next one says.
    else if (errno !== OK) yield* this.#byRule(oracle, OK);
    const alike = (await this.samples()).filter((one) =>
      one.difference && one.actual.errno === errno && one.oracle.trace.rule === trace.rule
    );
    yield { rules: [trace.rule.id], ops: opsOf([own, ...alike]), errno };
  }

  /** The entries that get the case past its difference, whether they are true or not. */
  async *fitting({ c, problem: { step, difference, run } }: Found): AsyncGenerator<Change> {
    const isLeft = (one: Problem) =>
      fails(one) && one.step === step && one.difference?.field === difference!.field;
    for await (
      const change of this.#proposals({
        c,
        step,
        oracle: run.oracle[step],
        actual: run.actual[step],
        difference,
      })
    ) {
      if (!judge(c, run.actual, accepting(this.subject, [change]).context).problems.some(isLeft)) {
        yield change;
      }
    }
  }

  /** The first of those that is true. */
  async changeBehind(found: Found): Promise<Change | undefined> {
    for await (const change of this.fitting(found)) {
      if (!await this.counterexample(change)) return change;
    }
  }
}
