// The oracle as scripts use it: a step in, a verdict out.
import { LEGACY } from "../abi/constants.ts";
import { encodeRegister, type Registers } from "../abi/registers.ts";
import { lasting } from "../base/bytes.ts";
import { readObject } from "../base/json.ts";
import { InputError } from "../base/text.ts";
import { registersIn } from "../buffers/decode.ts";
import { readSetup, readStep, SETUP_KEYS } from "../cases/read.ts";
import type { Setup, Step } from "../cases/step.ts";
import type { Answer, CaseSetup, CaseStep, UndefinedRange } from "../cases/types.ts";
import { observed, plain } from "../cases/write.ts";
import { DEFAULT_CPU } from "../cpu/profiles.ts";
import type { ConsoleMessage } from "../facilities/console.ts";
import { ModelFpu } from "../kernel/model.ts";
import { SHIPPED } from "../kernel/seam.ts";
import { defectsOf, sitesOf } from "../rules/defects.ts";
import { OK, type Outcome } from "../rules/outcome.ts";
import { undefinedRanges, withOtherJunk } from "./compare.ts";
import { Machine } from "./machine.ts";

/** A check that a buffer failed. */
export interface Refusal {
  /** The rule's id. */
  rule: string;
  /** The field at fault, such as `pri_offset`. */
  field: string;
  /** Where that field is in its buffer. */
  offset: number;
  /** What it holds. */
  value: bigint;
}

/** What the kernel does with a step, and why. */
export interface Verdict extends Answer {
  /** The bytes read; empty for a step that reads none. */
  data: Uint8Array;
  /** The id of the rule that decided the step. */
  rule: string;
  /** The ids of all the rules that applied, in order. */
  rules: string[];
  /** For a refused step, the check that it failed first. */
  refusal?: Refusal;
  /** What to do, where a refusal comes only of the thread not being stopped. */
  hint?: string;
  /** The known defects that made a difference. */
  defects: string[];
  /** The bytes that the kernel leaves undefined. */
  undefined: UndefinedRange[];
  /** What the kernel said, such as a panic's message. */
  console: ConsoleMessage[];
}

const NEED_A_STOP = ["proc.stopped", "xregs.read-stopped"];
const RUNNING_HINT = "The thread is running, as it is after setRegisters() or registers(). " +
  'Take the step { op: "thread.stop" } first, as a debugger would.';

/** The machine that an {@link Oracle} models. The default is an LP64 process on `skylake-sp`. */
export interface OracleOptions extends Partial<CaseSetup> {
  /** The known defects to treat as corrected, such as `["D1"]`. */
  fixed?: readonly string[];
}

/**
 * One modelled machine. It starts with one thread just after exec, stopped in the kernel.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { buildXregs, Oracle, spoil } from "@fpu-oracle/fpu-oracle";
 *
 * const data = spoil(buildXregs(), { xcomp_bv: 1 });
 * const { errno, rule } = new Oracle().step({ op: "xregs.set", data });
 * assert.deepEqual([errno, rule], ["EINVAL", "xregs.xcomp"]);
 * ```
 */
export class Oracle {
  readonly #setup: Setup;
  readonly #machine: Machine;
  /** Runs alongside with other junk in uninitialised memory, to show which bytes are undefined. */
  #shadow: Machine | undefined;
  #panicked = false;

  /** Throws an InputError for a profile or option that makes no sense. */
  constructor(options: OracleOptions = {}) {
    readObject(options, [...SETUP_KEYS, "fixed", "name", "comment", "defects", "steps"]);
    const { cpu = DEFAULT_CPU, model = "lp64", fixed = [] } = options;
    const variant = { ...SHIPPED, fixed: sitesOf(fixed) };
    this.#setup = readSetup({ ...options, cpu, model });
    this.#machine = new Machine(new ModelFpu(), this.#setup, variant, lasting);
    this.#shadow = new Machine(new ModelFpu(), this.#setup, withOtherJunk(variant), lasting);
  }

  /** Takes one step. Any bytes give a verdict; only a malformed step, or one after a panic, throws. */
  step(step: CaseStep): Verdict {
    const [out, other] = this.#run(readStep(step, this.#setup));
    const [fault] = out.trace.faults;
    return {
      ...plain<Answer>(observed(out)),
      data: out.data!.toBytes(),
      rule: out.trace.rule.id,
      rules: out.trace.rules.map(({ id }) => id),
      ...fault && { refusal: { ...fault, rule: fault.rule.id } },
      ...fault && NEED_A_STOP.includes(fault.rule.id) && !step.self && { hint: RUNNING_HINT },
      defects: defectsOf(out.trace.defects),
      undefined: undefinedRanges(out, other),
      console: out.console?.messages ?? [],
    };
  }

  /** Runs the current thread, and returns its registers, each under its widest name. */
  registers(): Record<string, bigint> {
    const { data } = this.#runCode({ op: "registers.get" });
    const { table, xcr0 } = this.#setup.cpu;
    return registersIn({ table, image: data!, bits: xcr0 | LEGACY, vectorCount: 16 });
  }

  /** Runs the current thread, which changes these registers. It runs on until a `thread.stop` step. */
  setRegisters(registers: Registers): void {
    for (const [register, value] of Object.entries(registers)) {
      this.#runCode({
        op: "registers.set",
        register,
        data: encodeRegister(this.#setup.cpu.table, register, value).bytes(),
      });
    }
  }

  #runCode(step: CaseStep): Outcome {
    const [out] = this.#run(readStep(step, this.#setup));
    if (out.errno === OK) return out;
    throw new InputError(`Cannot run the thread: ${out.reason || out.trace.rule.text}`);
  }

  #run(step: Step): readonly [Outcome, Outcome | undefined] {
    if (this.#panicked) {
      throw new InputError("Cannot take a step: the modelled kernel has panicked");
    }
    const [out, other] = [this.#machine.step(step), this.#shadow?.step(step)];
    this.#panicked = out.fatal;
    if (other?.fatal) this.#shadow = undefined;
    return [out, other];
  }
}
