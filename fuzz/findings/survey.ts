// Works out what change a finding amounts to. Limits and errnos are learnt from fixed cases, and not
// from the finding, so that every symptom of one change gets the same answer.
import { type Field, hex, lasting } from "../../lib/base/bytes.ts";
import type { Case } from "../../lib/cases/step.ts";
import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { OK, type Outcome } from "../../lib/rules/outcome.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { changedFields, slotsOf, withFieldReset } from "../generate/baseline.ts";
import { ALL_CPUS, CaseGenerator, scopeOf } from "../generate/cases.ts";
import { type Change, coversErrno, type ErrnoChange, fieldName, rulesIn } from "../judge/change.ts";
import { firstMismatch, type Mismatch, Walk } from "../judge/comparison.ts";
import type { Judgement } from "../judge/judge.ts";
import { realised } from "../judge/reality.ts";
import type { Terms } from "../judge/terms.ts";
import { runOne, supports, type Target } from "../targets/target.ts";
import { movedLimits } from "./limits.ts";
import { familyOf } from "./problem.ts";

const GENERATED_CASES = 1000;
/** One of each save area size. */
const SURVEYED_CPUS = ["haswell", "zen2", "skylake", "zen4", "skylake-sp", "sapphire-rapids"];
const MAX_FIELDS_TRIED = 4;

/** A step that the target took while it still agreed with the oracle. */
interface Sample {
  readonly c: Case;
  readonly index: number;
  readonly expected: Outcome;
  readonly errno: string;
  readonly mismatch?: Mismatch;
}

const distinct = <T>(items: readonly T[]): T[] => [...new Set(items)];
const opsOf = (samples: readonly Sample[]): string[] =>
  distinct(samples.map(({ c, index }) => c.steps[index].op)).sort();
const subjectOf = (rule: string): string => rule.split(".")[0];

export class Survey {
  #cases: Promise<Case[]> | undefined;
  #limits: ReturnType<typeof movedLimits> | undefined;
  #samples: Promise<Sample[]> | undefined;

  constructor(
    private readonly target: Target,
    private readonly terms: Terms,
    private readonly cpu?: Cpu,
  ) {}

  async #makeCases(): Promise<Case[]> {
    const { target, cpu } = this;
    const { recipes } = await import("../../corpus/recipes/mod.ts");
    const cpus = cpu ? [cpu] : ALL_CPUS.filter(({ name }) => name);
    const generator = new CaseGenerator(
      0,
      { ...scopeOf(target, cpus), switches: false },
      this.terms.variant,
      lasting,
    );
    const generated = Array.from({ length: GENERATED_CASES }, (_, i) => generator.generate(i, []))
      .map(({ name, setup, steps }) => realised({ name, setup, steps }));
    return [...cpu ? [] : Object.values(recipes()).flat(), ...generated].filter((c) =>
      supports(target, c)
    );
  }

  #fixedCases(): Promise<Case[]> {
    return this.#cases ??= this.#makeCases();
  }

  #movedLimits(): ReturnType<typeof movedLimits> {
    // A target other than an fpu.c may know only the processor that it was given.
    const others = this.cpu && !this.target.switches ? [] : SURVEYED_CPUS.map(readCpu);
    return this.#limits ??= movedLimits(this.target, [...others, ...this.cpu ? [this.cpu] : []]);
  }

  async #walk(c: Case, terms = this.terms): Promise<[Walk, Outcome[]]> {
    const actual = await runOne(this.target, c);
    return [new Walk(c, terms, runCase(c, terms.variant), actual), actual];
  }

  async #gather(): Promise<Sample[]> {
    const samples: Sample[] = [];
    const deaths = this.target.deaths;
    for (const c of await this.#fixedCases()) {
      if (this.target.deaths !== deaths) break;

      const [{ expected, mismatch, horizon, amended = Infinity }, actual] = await this.#walk(c);
      for (let i = 0; i < Math.min(horizon, amended, (mismatch?.step ?? Infinity) + 1); i++) {
        samples.push({
          c,
          index: i,
          expected: expected[i],
          errno: actual[i].errno,
          mismatch: i === mismatch?.step ? mismatch : undefined,
        });
      }
    }
    return samples;
  }

  #sampled(): Promise<Sample[]> {
    return this.#samples ??= this.#gather();
  }

  /** The accepted changes that the target still shows. */
  async stillShown(): Promise<Set<Change>> {
    const shown = new Set<Change>();
    const { accepted } = this.terms;
    if (accepted.length === 0) return shown;
    const edges = (await this.#movedLimits()).map(({ shownBy }) => shownBy);
    for (const c of [...edges, ...await this.#fixedCases()]) {
      if (shown.size === accepted.length || this.target.hangs) break;
      for (const change of (await this.#walk(c))[0].met) shown.add(change);
    }
    return shown;
  }

  /** Whether another change decides the errno: the target gives it even with the fault mended. */
  async #isMasked({ c, index, expected, errno }: Sample): Promise<boolean> {
    if (errno === OK || !expected.trace.refused) return false;
    for (const slot of slotsOf(c.steps[index], c.setup)) {
      for (const field of changedFields(slot)) {
        const bytes = withFieldReset(slot, field);
        const mended = { ...c, steps: c.steps.with(index, slot.replace(bytes)) };
        if (runCase(mended, this.terms.variant)[index].errno !== OK) continue;
        return (await runOne(this.target, mended))[index]?.errno === errno;
      }
    }
    return false;
  }

  /** Those of the rules that now always give this errno, when nothing else is wrong. */
  async #alwaysGiving(errno: string, rules: readonly string[]): Promise<string[]> {
    const samples = await this.#sampled();
    const gives = (one: Sample) => one.errno === errno && one.expected.errno !== errno;
    const kept: string[] = [];
    for (const id of rules) {
      const alone = samples.filter(({ expected: { trace } }) =>
        rulesIn(trace).includes(id) && trace.faults.every(({ rule }) => rule.id === id)
      );
      let holds = alone.some(gives);
      for (const one of alone) holds &&= gives(one) || await this.#isMasked(one);
      if (holds) kept.push(id);
    }
    return kept;
  }

  /** All the rules of one subject that have changed alike, and then each of the step's own. */
  async *#byRule({ trace, errno: before }: Outcome, errno: string): AsyncGenerator<Change> {
    const siblings = RULES.filter(({ id, errno }) =>
      errno === before && subjectOf(id) === subjectOf(trace.rule.id)
    );
    const rules = before === OK
      ? []
      : await this.#alwaysGiving(errno, siblings.map(({ id }) => id));
    if (rules.length > 0) yield { rules, errno };
    for (const id of await this.#alwaysGiving(errno, distinct(rulesIn(trace)))) {
      yield { rules: [id], errno };
    }
  }

  /** The last resort: the rule, in each operation where it was seen to give this errno. */
  async #byOperation(own: Sample): Promise<Change> {
    const { rule } = own.expected.trace;
    const seen = (await this.#sampled()).filter((one) =>
      one.mismatch?.key === "errno" && one.errno === own.errno && one.expected.trace.rule === rule
    );
    return { rules: [rule.id], ops: opsOf([own, ...seen]), errno: own.errno };
  }

  /** Whether the target was seen to accept a step that this says it refuses. */
  async #isContradicted(change: ErrnoChange, op: string): Promise<boolean> {
    const variant = { ...this.terms.variant, recordsInputs: true };
    return (await this.#sampled()).some(({ c, index, errno }) =>
      errno === OK && c.steps[index].op === op &&
      coversErrno(change, c.steps[index], c.setup, runCase(c, variant)[index].trace)
    );
  }

  /** The bits of a field that are now refused, tried one at a time. */
  async *#byBits(c: Case, index: number, errno: string): AsyncGenerator<Change> {
    const step = c.steps[index];
    const { deaths } = this.target;
    const kinds = step.op === "context.set"
      ? ["ucontext", "uc_xsave_t"]
      : [step.op === "fpregs.set" ? "fpregset" : "prxregset"];
    for (const [n, slot] of slotsOf(step, c.setup).entries()) {
      for (
        const changed of changedFields(slot).filter(({ size }) => size <= 16).slice(
          0,
          MAX_FIELDS_TRIED,
        )
      ) {
        const refuses = async (field: Field, bit?: number) => {
          if (this.target.deaths !== deaths) return false;
          const bytes = withFieldReset(slot, changed);
          if (bit !== undefined) bytes.setBig(field, bytes.big(field) | 1n << BigInt(bit));
          const [{ mismatch }, actual] = await this.#walk({
            ...c,
            steps: c.steps.with(index, slot.replace(bytes)),
          });
          return mismatch?.step === index && actual[index].errno === errno;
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
        const bits = isReserved ? "reserved" : hex(mask);
        const change = { fields: distinct(fields), bits, errno };
        if (fields.length > 0 && !await this.#isContradicted(change, step.op)) yield change;
      }
    }
  }

  /** The narrowest statement that fits every time this field was seen to differ. */
  async #byValue(own: Sample): Promise<Change | undefined> {
    const { field: answer, values } = own.mismatch!;
    if (!values) return undefined;
    const seen = [own, ...await this.#sampled()].filter(({ mismatch }) =>
      mismatch?.field === answer && mismatch.values
    );
    const pairs = seen.map(({ mismatch }) => mismatch!.values!);
    const always = (of: (pair: readonly [bigint, bigint]) => bigint) =>
      pairs.every((pair) => of(pair) === of(values));
    const rules = distinct(rulesIn(own.expected.trace)).filter((id) =>
      seen.every(({ expected }) => rulesIn(expected.trace).includes(id))
    );
    const where = { answer, ops: opsOf(seen), ...rules.length > 0 && { rules } };
    if (always(([, actual]) => actual)) {
      return {
        ...where,
        ...always(([expected]) => expected) && { from: hex(values[0]) },
        to: hex(values[1]),
      };
    }
    if (always(([expected, actual]) => actual - expected)) {
      return { ...where, by: String(values[1] - values[0]) };
    }
    return {
      ...where,
      bits: hex(pairs.reduce((bits, [expected, actual]) => bits | expected ^ actual, 0n)),
    };
  }

  async *#candidates(
    c: Case,
    { mismatch, actual, walk }: Judgement,
  ): AsyncGenerator<Change | undefined> {
    const index = mismatch!.step;
    const [expected, { errno }] = [walk.expected[index], actual[index]];
    const own = { c, index, expected, errno, mismatch };
    if (mismatch!.key !== "errno") return yield await this.#byValue(own);
    yield* (await this.#movedLimits()).map(({ change }) => change);
    if (expected.trace.refused) yield* this.#byRule(expected, errno);
    if (errno !== OK) yield* this.#byBits(c, index, errno);
    if (!expected.trace.refused) yield* this.#byRule(expected, errno);
    // A check that was dropped shows as whatever the next one says.
    if (errno !== OK && expected.trace.refused) yield* this.#byRule(expected, OK);
    yield await this.#byOperation(own);
  }

  /** The first candidate that, once accepted, gets the case past its mismatch. */
  async changeBehind(c: Case, judgement: Judgement): Promise<Change | undefined> {
    const { step, field } = judgement.mismatch!;
    for await (const change of this.#candidates(c, judgement)) {
      if (!change) continue;
      const terms = { ...this.terms, accepted: [...this.terms.accepted, change] };
      const left = firstMismatch(c, terms, runCase(c, terms.variant), judgement.actual);
      if (left?.step !== step || left.field !== field) return change;
    }
  }
}
