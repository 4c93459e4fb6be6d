// Somebody else's implementation: what it declares, and how its answers are read.
import { type Model, MODELS } from "../../lib/abi/constants.ts";
import {
  type JsonObject,
  optional,
  readBoolean,
  readInteger,
  readList,
  readObject,
  readString,
  required,
} from "../../lib/base/json.ts";
import { InputError, messageOf, misspelt, oneOf, quote, within } from "../../lib/base/text.ts";
import { BUFFER_KINDS, type BufferKind } from "../../lib/buffers/map.ts";
import { ANSWER_FIELDS, MODEL } from "../../lib/cases/fields.ts";
import { readExpectation } from "../../lib/cases/read.ts";
import { ALL_OPS, isClientOp, type Op, type Step } from "../../lib/cases/step.ts";
import type { CaseSetup, CaseStep, ClientAnswer } from "../../lib/cases/types.ts";
import { bareStep, plainSetup } from "../../lib/cases/write.ts";
import type { CpuProfile } from "../../lib/cpu/profiles.ts";
import { Console, type ConsoleMessage } from "../../lib/facilities/console.ts";
import { CRASH, OK, Outcome } from "../../lib/rules/outcome.ts";
import type { Abilities, Target } from "./target.ts";

/** The machine that an {@link Implementation} is to start, with nothing left to defaults. */
export interface ImplementationSetup extends Required<CaseSetup> {
  /** Always a profile, never a name. */
  cpu: Required<Omit<CpuProfile, "components">> & Pick<CpuProfile, "components">;
}

/** A TypeScript implementation to be held against the oracle. */
export interface Implementation {
  /** What reports call it. */
  name?: string;
  /** The operations that it has. It is given no others. */
  ops: readonly Op[];
  /** For a client, the kinds of buffer that it reads or writes. */
  kinds?: readonly BufferKind[];
  /** The data models that it has; by default both. */
  models?: readonly Model[];
  /** Starts a case, and returns the function that takes its steps. */
  start(setup: ImplementationSetup): (step: CaseStep) => ClientAnswer | Promise<ClientAnswer>;
}

const MAX_TEXT = 2000;

export function readAbilities(value: unknown): Abilities {
  const object = readObject(value);
  const some = <T>(read: (item: unknown) => T) => (list: unknown): T[] => {
    const items = [...new Set(readList(list, 1000).map(read))];
    if (items.length === 0) throw new InputError("The list is empty");
    return items;
  };
  const ops = required(object, "ops", some((op) => oneOf("operation", op, ALL_OPS)));
  const isClient = ops.some(isClientOp);
  if (isClient && !ops.every(isClientOp)) {
    throw new InputError(
      "ops: A target is either a client or a kernel, and this has operations of both",
    );
  }
  return {
    name: optional(object, "name", readString)?.slice(0, 80) ?? "the target",
    ops,
    kinds: isClient
      ? required(object, "kinds", some((kind) => oneOf("kind of buffer", kind, BUFFER_KINDS)))
      : undefined,
    models: optional(object, "models", some(MODEL.read)) ?? MODELS,
    switches: optional(object, "switches", readBoolean),
  };
}

export function crashed(reason: string): Outcome {
  return Object.assign(new Outcome(), { errno: CRASH, reason: reason.slice(0, MAX_TEXT) });
}

function readMessage(value: unknown): ConsoleMessage {
  const message = readObject(value);
  return {
    text: required(message, "text", readString).slice(0, MAX_TEXT),
    console: message.console !== false,
    log: message.log === null ? null : readInteger(message.log ?? 0, 2 ** 31, -(2 ** 31)),
  };
}

/** The keys of a Verdict count too, so that an answer can be the oracle's own. */
const ANSWER_KEYS = [
  ...Object.keys(ANSWER_FIELDS),
  "reason",
  "console",
  "interleavings",
  "registers",
  "rule",
  "rules",
  "hint",
  "kind",
  "refusal",
  "defects",
  "comment",
  "op",
];

/** A key of the target's own is ignored, but one that is nearly ours would go uncompared. */
export function refuseMisspeltKeys(answer: JsonObject): void {
  for (const key in answer) {
    if (ANSWER_KEYS.includes(key) || answer[key] === undefined) continue;
    const meant = misspelt(key, ANSWER_KEYS.slice(0, ANSWER_KEYS.indexOf("rule")));
    if (meant) throw new InputError(`Unknown field ${quote(key)}; did you mean "${meant}"?`);
  }
}

/** What the answer leaves out is not compared. */
export function readAnswer(value: unknown, step: Step): Outcome {
  const answer = readObject(value);
  refuseMisspeltKeys(answer);
  const errno = required(answer, "errno", readString).slice(0, 40);
  const seen = readExpectation(
    { ...answer, errno: undefined, undefined, assertion: undefined },
    Object.keys(answer),
  );
  if (errno === OK && (step.op.endsWith(".get") || step.op === "client.encode")) {
    required(answer, "data", () => {});
  }
  const { data, ucontext, value: number, length, sp, flags, update, ts, preempt } = seen;
  const out = Object.assign(new Outcome(), { errno, data, ucontext, value: number, length, sp });
  Object.assign(out, { flags, update, ts, preempt });
  // Failed ASSERTs may come as their text, or a list of texts.
  out.assertions = [answer.assertion].flat().filter(Boolean).map((text) =>
    typeof text === "string" ? text.slice(0, MAX_TEXT) : "ASSERT"
  );
  if (errno === OK && step.op === "client.decode") {
    const registers = required(answer, "registers", (object) => readObject(object));
    for (const name in registers) {
      within(
        "registers",
        () => optional(registers, name, (digits) => digits === null || readString(digits)),
      );
    }
    out.registers = registers as Outcome["registers"];
  }
  out.reason = optional(answer, "reason", readString)?.slice(0, MAX_TEXT) ?? "";
  const messages = optional(answer, "console", (list) => readList(list, 10_000).map(readMessage));
  if (messages?.length) (out.console = new Console()).messages.push(...messages);
  return out;
}

/** Runs it in this process. An exception is a crash, and a malformed answer an InputError. */
export function implementationTarget(implementation: Implementation): Target {
  const abilities = within("The implementation", () => {
    if (typeof readObject(implementation).start !== "function") {
      throw new InputError('Missing function "start"');
    }
    return readAbilities(implementation);
  });
  return {
    ...abilities,
    switches: false,
    batchSize: 1,
    async run(cases) {
      const results: Outcome[][] = [];
      for (const { setup, steps } of cases) {
        const outcomes: Outcome[] = [];
        let answerTo;
        for (const step of steps) {
          let answer: unknown;
          try {
            answerTo ??= implementation.start(plainSetup(setup, true) as ImplementationSetup);
            answer = await answerTo(bareStep(step));
          } catch (error) {
            answer = { errno: CRASH, reason: `threw: ${messageOf(error)}` };
          }
          outcomes.push(within(`The answer to ${step.op}`, () => readAnswer(answer, step)));
          if (outcomes.at(-1)!.fatal) break;
        }
        results.push(outcomes);
      }
      return results;
    },
  };
}
