// A target in a process of its own, over the JSON-lines protocol of docs/targets.md:
//   -> {"protocol":1}            <- {"protocol":1,"name":...,"ops":[...],"models":[...]}
//   -> {"cases":[case, ...]}     <- {"answers":[answer, ...]}, a line for each case
import type { Model } from "../../lib/abi/constants.ts";
import { type JsonObject, readList, readObject, required } from "../../lib/base/json.ts";
import { parseJson } from "../../lib/base/json_text.ts";
import { InputError, quote, within } from "../../lib/base/text.ts";
import type { Case, Step } from "../../lib/cases/step.ts";
import { bareStep, plainSetup, toJson } from "../../lib/cases/write.ts";
import type { Outcome, Rerun } from "../../lib/rules/outcome.ts";
import { Child, ChildFailure } from "../host/child.ts";
import { crashed, readAbilities, readAnswer } from "./implementation.ts";
import type { Abilities, Target } from "./target.ts";

export const PROTOCOL = 1;
const MAX_LINE_BYTES = 16 << 20;
/** Starting may include compiling. */
const HANDSHAKE_MILLISECONDS = 10_000;
const GRACE_MILLISECONDS = 200;

function readHello(line: string): Abilities {
  const hello = readObject(within(`It printed ${quote(line)}`, () => parseJson(line)));
  required(hello, "protocol", (version) => {
    if (version === PROTOCOL) return;
    throw new InputError(`This version speaks protocol ${PROTOCOL}, not ${quote(version)}`);
  });
  return readAbilities(hello);
}

/** What serve.ts adds for a compiled fpu.c. It is no part of the protocol. */
type Compiled = Pick<Outcome, "stop" | "isLive" | "usesGlobals" | "bounds" | "rerunCount"> & {
  meanwhile?: unknown[];
  reruns?: (Omit<Rerun, "outcomes"> & { answers: unknown[] })[];
};

function readAnswers(value: unknown, steps: readonly Step[], isCompiled: boolean): Outcome[] {
  const answers = required(readObject(value), "answers", (list) => readList(list, steps.length));
  const outcomes = answers.map((answer, i) => {
    const out = within(`answer ${i + 1}`, () => readAnswer(answer, steps[i]));
    const { meanwhile, reruns, ...rest } =
      (isCompiled && (answer as JsonObject).compiled || {}) as Compiled;
    out.meanwhile = meanwhile &&
      readAnswers({ answers: meanwhile }, steps[i].meanwhile.slice(0, meanwhile.length), true);
    out.reruns = reruns?.map(({ answers, ...rerun }) => ({
      ...rerun,
      outcomes: readAnswers({ answers }, steps, true),
    }));
    return Object.assign(out, rest);
  });
  if (outcomes.length < steps.length && !outcomes.at(-1)?.fatal) {
    throw new InputError(`${outcomes.length} answers to ${steps.length} steps`);
  }
  const fatal = outcomes.findIndex((outcome) => outcome.fatal);
  return fatal < 0 ? outcomes : outcomes.slice(0, fatal + 1);
}

function readLine(line: string, { steps }: Case, isCompiled: boolean): Outcome[] {
  try {
    return readAnswers(parseJson(line), steps, isCompiled);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const what = error.message.includes("did you mean")
      ? `gave a wrong key: ${error.message}\n${quote(line)}`
      : `printed garbage\n${quote(line)}: ${error.message}`;
    throw new InputError(what);
  }
}

export class ProcessTarget implements Target {
  name = "";
  ops: Abilities["ops"] = [];
  kinds: Abilities["kinds"] = undefined;
  models: readonly Model[] = [];
  switches = false;
  readonly batchSize = 32;
  deaths = 0;
  hangs = 0;
  #child: Child | undefined;

  private constructor(
    private readonly command: readonly string[],
    private readonly timeout: number,
  ) {}

  /** `timeout` is the milliseconds allowed for one case. */
  static async open(command: readonly string[], timeout: number): Promise<ProcessTarget> {
    const target = new ProcessTarget(command, timeout);
    await target.#start();
    return target;
  }

  async #start(): Promise<Child> {
    const child = this.#child = new Child(this.command, { lineLimit: MAX_LINE_BYTES });
    try {
      child.send(toJson({ protocol: PROTOCOL }));
      const line = await child.receive(Math.max(HANDSHAKE_MILLISECONDS, this.timeout));
      Object.assign(this, readHello(line));
      return child;
    } catch (error) {
      await child.close();
      this.#child = undefined;
      if (!(error instanceof InputError || error instanceof ChildFailure)) throw error;
      throw new InputError(`The target failed its handshake: ${error.message}`);
    }
  }

  async run(cases: readonly Case[]): Promise<Outcome[][]> {
    const child = this.#child ?? await this.#start();
    const request = cases.map(({ setup, steps }) => ({
      ...plainSetup(setup, true),
      steps: steps.map(bareStep),
    }));
    child.send(toJson({ cases: request }));
    const results: Outcome[][] = [];
    try {
      for (const c of cases) {
        const line = await child.receive(this.timeout);
        results.push(readLine(line, c, "build" in this));
      }
    } catch (error) {
      if (!(error instanceof InputError || error instanceof ChildFailure)) throw error;
      this.#child = undefined;
      await child.close();
      this.deaths++;
      if (error instanceof ChildFailure && error.hung) this.hangs++;
      results.push([crashed(`the target ${error.message}`)]);
    }
    return results;
  }

  async close(): Promise<void> {
    await this.#child?.close(GRACE_MILLISECONDS);
    this.#child = undefined;
  }
}
