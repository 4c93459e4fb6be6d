// Works out what change a finding amounts to. Limits and errnos are learnt from fixed cases, and not
// from the finding, so that every symptom of one change gets the same answer.
import { type Field, hex, lasting } from "../../lib/base/bytes.ts";
import type { Case, Step } from "../../lib/cases/step.ts";
import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { OK, type Outcome } from "../../lib/rules/outcome.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { changedFields, slotsOf } from "../generate/baseline.ts";
import { ALL_CPUS, CaseGenerator, scopeOf } from "../generate/cases.ts";
import { type Change, fieldName, rulesIn } from "../judge/change.ts";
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
  readonly step: Step;
  readonly expected: Outcome;
  readonly errno: string;
  readonly mismatch?: Mismatch;
}

const distinct = <T>(items: readonly T[]): T[] => [...new Set(items)];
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
    for (const c of await (this.#cases ??= this.#makeCases())) {
      if (this.target.deaths !== deaths) break;

      const [{ expected, mismatch, horizon, amended = Infinity }, actual] = await this.#walk(c);
      for (let i = 0; i < Math.min(horizon, amended, (mismatch?.step ?? Infinity) + 1); i++) {
        samples.push({
          step: c.steps[i],
          expected: expected[i],
          errno: actual[i].errno,
          mismatch: i === mismatch?.step ? mismatch : undefined,
        });
      }
    }
    return samples;
  }

  /** The accepted changes that the target still shows. */
  async stillShown(): Promise<Set<Change>> {
    const shown = new Set<Change>();
    const { accepted } = this.terms;
    if (accepted.length === 0) return shown;
    const edges = (await this.#movedLimits()).map(({ shownBy }) => shownBy);
    for (const c of [...edges, ...await (this.#cases ??= this.#makeCases())]) {
      if (shown.size === accepted.length || this.target.hangs) break;
      for (const change of (await this.#walk(c))[0].met) shown.add(change);
    }
    return shown;
  }

  /** The rules of one subject that now always give this errno, when nothing else is wrong. */
  async *#byRule({ trace, errno: before }: Outcome, errno: string): AsyncGenerator<Change> {
    const samples = await (this.#samples ??= this.#gather());
    const alwaysGives = (id: string) => {
      const alone = samples.filter(({ expected: { trace } }) =>
        rulesIn(trace).includes(id) && trace.faults.every(({ rule }) => rule.id === id)
      );
      return alone.length > 0 &&
        alone.every((one) => one.errno === errno && one.expected.errno !== errno);
    };
    const siblings = RULES.filter(({ id, errno }) =>
      errno === before && subjectOf(id) === subjectOf(trace.rule.id)
    );
    const rules = before === OK ? [] : siblings.map(({ id }) => id).filter(alwaysGives);
    if (rules.length > 0) yield { rules, errno };
    for (const id of distinct(rulesIn(trace)).filter(alwaysGives)) yield { rules: [id], errno };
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
          const bytes = slot.bytes.clone();
          bytes.copyField(changed, slot.baseline);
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
        if (fields.length > 0) {
          yield { fields: distinct(fields), bits: isReserved ? "reserved" : hex(mask), errno };
        }
      }
    }
  }

  /** The narrowest statement that fits every time this field was seen to differ. */
  async #byValue(own: Sample): Promise<Change | undefined> {
    const { field: answer, values } = own.mismatch!;
    if (!values) return undefined;
    const seen = [own, ...await (this.#samples ??= this.#gather())].filter(({ mismatch }) =>
      mismatch?.field === answer && mismatch.values
    );
    const pairs = seen.map(({ mismatch }) => mismatch!.values!);
    const always = (of: (pair: readonly [bigint, bigint]) => bigint) =>
      pairs.every((pair) => of(pair) === of(values));
    const ops = distinct(seen.map(({ step }) => step.op)).sort();
    const rules = distinct(rulesIn(own.expected.trace)).filter((id) =>
      seen.every(({ expected }) => rulesIn(expected.trace).includes(id))
    );
    const where = { answer, ops, ...rules.length > 0 && { rules } };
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
    const [step, expected, { errno }] = [c.steps[index], walk.expected[index], actual[index]];
    if (mismatch!.key !== "errno") {
      return yield await this.#byValue({ step, expected, errno, mismatch });
    }
    yield* (await this.#movedLimits()).map(({ change }) => change);
    if (expected.trace.refused) yield* this.#byRule(expected, errno);
    if (errno !== OK) yield* this.#byBits(c, index, errno);
    if (!expected.trace.refused) yield* this.#byRule(expected, errno);
    // A check that was dropped shows as whatever the next one says.
    if (errno !== OK && expected.trace.refused) yield* this.#byRule(expected, OK);
    yield { rules: [expected.trace.rule.id], ops: [step.op], errno };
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
