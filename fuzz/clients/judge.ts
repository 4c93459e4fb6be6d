// Whether a client read the registers that a buffer holds, or wrote a buffer that loads them.
import { LEGACY } from "../../lib/abi/constants.ts";
import { spellRegister } from "../../lib/abi/registers.ts";
import { FXSAVE, XSAVE } from "../../lib/abi/structs.ts";
import type { RegisterPart } from "../../lib/abi/table.ts";
import { lasting, Span } from "../../lib/base/bytes.ts";
import { quote, unknownName } from "../../lib/base/text.ts";
import { effectiveImage, type Image, stateBits } from "../../lib/buffers/decode.ts";
import { type BufferKind, mapBuffer, type Shape } from "../../lib/buffers/map.ts";
import { type Case, type Setup, Step } from "../../lib/cases/step.ts";
import { FAULT_RULES } from "../../lib/cpu/faults.ts";
import { Processor } from "../../lib/cpu/processor.ts";
import { ruleOn, stepFor } from "../../lib/explain/ruling.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { CRASH, OK, type Outcome } from "../../lib/rules/outcome.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { describeFault, describeRule, describeSpeech } from "../judge/describe.ts";
import type { Replayed } from "../judge/replay.ts";
import { runOne, type Target } from "../targets/target.ts";
import { bitsHeld } from "./cases.ts";

export interface ClientFault {
  /** The register, or what else went wrong. */
  readonly subject: string;
  /** Faults of one bank are taken to have one cause. */
  readonly bank: string;
  readonly summary: string;
  readonly details: readonly string[];
}

const FSW_TOP_SHIFT = 11;
const MMX_DIGITS = 16;

export function bankOf(register: string): string {
  if (/^[xyz]mm/.test(register)) return "vectors";
  return /^k\d/.test(register)
    ? "opmask"
    : /^((st|mm)\d|f(cw|sw|tw|op|ip|dp)$)/.test(register)
    ? "x87"
    : register;
}

function numeral(digits: string): string {
  const short = digits.replace(/^0+(?=.)/, "");
  return `0x${short.length > 130 ? `${short.slice(0, 64)}...` : short}`;
}

function whole(subject: string, summary: string, details: readonly string[] = []): ClientFault[] {
  return [{ subject, bank: subject, summary, details }];
}

/** Where the buffer has a part of a register, or should have. */
function homeOf(shape: Shape, bytes: Span, part: RegisterPart): string {
  const field = mapBuffer(shape, bytes).findLast(({ name }) =>
    name === part.name || name === `${part.name}[0]`
  );
  if (!field) return `${part.name} is not in the buffer, so it has its initial value`;
  const isIgnored = part.name !== "mxcsr" && !(stateBits(shape, bytes) & part.bits);
  return `${part.name} is at offset ${field.offset}${
    isIgnored ? ", under a clear state bit, so it has its initial value" : ""
  }`;
}

/** Where else in the buffer some bytes lie, if they are distinct enough to tell. */
function whereIs(value: Span, shape: Shape, bytes: Span): string | undefined {
  if (value.isZero()) return undefined;
  for (
    let at = 0;
    at + value.length <= bytes.length;
    at += Math.min(value.length & -value.length, 4)
  ) {
    if (!bytes.slice(at, value.length).equals(value)) continue;
    const field = mapBuffer(shape, bytes).find(({ offset, size }) =>
      offset <= at && at < offset + size
    );
    return `offset ${at}${field ? `, in ${field.name}` : ""}`;
  }
}

/** The first part, of those that the buffer speaks for, in which a register's digits differ from an image. */
function wrongPart(
  name: string,
  digits: string,
  shape: Shape,
  { image, vectorCount }: Image,
): { part: RegisterPart; value: Span } | undefined {
  const held = bitsHeld(shape.kind, shape.cpu);
  const isElsewhere = ({ bits, name }: RegisterPart) =>
    !(bits & held) && (bits & (shape.cpu.xcr0 | LEGACY)) !== 0 ||
    Number(name.match(/^xmm(\d+)/)?.[1]) >= vectorCount;
  let rest = Span.over(Span.fromHex(digits).toBytes().reverse());
  for (const part of shape.cpu.table.partsOf(name)) {
    const value = rest.slice(0, part.size);
    rest = rest.slice(part.size);
    if (!isElsewhere(part) && !value.equals(image.part(part))) return { part, value };
  }
}

/** mm0-7 are the low 64 bits of the physical x87 registers, and st0 is the one that TOP names. */
function stackRegisterOf(mmx: string, image: Span): string | undefined {
  const [, physical] = mmx.match(/^mm([0-7])$/) ?? [];
  return physical && `st${Number(physical) - topOf(image) & 7}`;
}

function topOf(image: Span): number {
  return image.get(FXSAVE.fsw) >> FSW_TOP_SHIFT & 7;
}

function readingFaults(
  shape: Shape,
  bytes: Span,
  answered: Record<string, string | null>,
): ClientFault[] {
  const { table } = shape.cpu;
  const held = effectiveImage(shape, bytes);
  return Object.entries(answered).flatMap(([name, digits]): ClientFault[] => {
    const fault = (
      what: string,
      details: string[] = [],
    ) => [{ subject: name, bank: bankOf(name), summary: `${name}: ${what}`, details }];
    if (digits === undefined) return [];
    const stacked = stackRegisterOf(name, held.image);
    const register = stacked ?? name;
    if (!table.registers.has(register)) {
      return whole("name", unknownName("register", name, table.registerNames).message);
    }
    const spelled = spellRegister(table, held.image, register);
    const width = stacked ? MMX_DIGITS : spelled.length;
    const [wanted, parts] = [numeral(spelled.slice(-width)), table.partsOf(register)];
    const homes = (some: readonly RegisterPart[]) => [
      ...stacked
        ? [`TOP is ${topOf(held.image)}, so ${name} is the low 64 bits of ${stacked}`]
        : [],
      ...some.map((part) => homeOf(shape, bytes, part)),
    ];
    if (digits === null) {
      const isThere = parts.every(({ bits }) => bits & (shape.cpu.xcr0 | LEGACY)) &&
        parts.some(({ bits }) => bits & bitsHeld(shape.kind, shape.cpu));
      return isThere ? fault(`expected ${wanted}, but it could not be read`, homes(parts)) : [];
    }
    if (digits.length !== width || /[^\da-f]/i.test(digits)) {
      return whole("spelling", `${name}: expected ${width} hex digits, got ${quote(digits)}`);
    }
    const wrong = wrongPart(register, spelled.slice(0, -width) + digits, shape, held);
    if (!wrong) return [];
    const source = whereIs(wrong.value.clip(0, width / 2), shape, bytes);
    return fault(`expected ${wanted}, got ${numeral(digits)}`, [
      ...homes([wrong.part]),
      ...source ? [`what was answered for it is at ${source}`] : [],
    ]);
  });
}

/** The registers of a thread once the buffer is loaded, or why it was not. */
function loaded(shape: Shape, setup: Setup, bytes: Span): Span | ClientFault[] {
  const { cpu } = setup;
  const size = shape.kind === "xsave" ? cpu.hasXsave ? XSAVE.sizeof : FXSAVE.sizeof : 0;
  if (bytes.length < size) {
    return whole("refusal", `the image has ${bytes.length} bytes, and needs ${size}`);
  }
  const { errno, rule, faults: [fault] } = ruleOn(shape, bytes, undefined, setup.model);
  if (errno !== OK) {
    const known = [...RULES, ...FAULT_RULES].find(({ id }) => id === rule)!;
    return whole("refusal", `the buffer is refused with ${errno}, by ${rule}`, [
      describeRule(known),
      ...fault ? [describeFault(fault)] : [],
    ]);
  }
  if (shape.kind === "xsave") {
    const processor = new Processor(cpu, setup.hardware, lasting);
    const area = bytes.resized(Math.max(cpu.xsaveSize, cpu.table.imageSize + XSAVE.sizeof));
    if (cpu.hasXsave) processor.xrstor(area, cpu.table.saveMask, true);
    else processor.fxrstor(area, true);
    return processor.registers;
  }
  const last = runCase({
    setup,
    steps: [stepFor(shape, bytes, undefined, []), new Step("registers.get")],
  }).at(-1)!;
  return last.fatal
    ? whole("refusal", `loading the buffer panics: ${last.reason}`)
    : last.data!.resized(cpu.table.imageSize);
}

function writingFaults(
  shape: Shape,
  setup: Setup,
  given: Readonly<Record<string, string>>,
  bytes: Span,
): ClientFault[] {
  const { table } = setup.cpu;
  const image = loaded(shape, setup, bytes);
  if (!(image instanceof Span)) return image;
  return Object.entries(given).flatMap(([name, digits]) => {
    const wrong = wrongPart(name, digits, shape, { table, image, bits: ~0, vectorCount: 16 });
    if (!wrong) return [];
    const summary = `${name}: the thread should hold ${numeral(digits)}, and holds ${
      numeral(spellRegister(table, image, name))
    }`;
    const written = whereIs(wrong.value, shape, bytes);
    const fate = written
      ? [`its value was written at ${written}`]
      : wrong.value.isZero()
      ? []
      : ["its value is nowhere in the buffer"];
    return [{
      subject: name,
      bank: bankOf(name),
      summary,
      details: [homeOf(shape, bytes, wrong.part), ...fate],
    }];
  });
}

/** Everything that is wrong with the answer to one step. k0 comes last, as code cannot mask with it. */
export function clientFaults(step: Step, setup: Setup, out: Outcome): ClientFault[] {
  if (out.errno === CRASH) {
    return whole("crash", `crash: ${out.reason.split("\n")[0]}`, out.reason.split("\n").slice(1));
  }
  if (out.errno !== OK) {
    return whole("errno", `errno: expected OK, got ${out.errno}`, describeSpeech(out));
  }
  const shape = { ...setup, kind: step.kind as BufferKind };
  const faults = step.op === "client.decode"
    ? readingFaults(shape, step.data, out.registers!)
    : writingFaults(shape, setup, step.registers!, out.data!);
  return faults.sort((a, b) => Number(a.subject === "k0") - Number(b.subject === "k0"));
}

export function describeClientFault({ op, kind }: Step, { summary }: ClientFault): string {
  return summary.startsWith("crash") ? summary : `${op} ${kind}: ${summary}`;
}

export async function replayClientCase(c: Case, target: Target): Promise<Replayed> {
  const outcomes = await runOne(target, c);
  const problems = outcomes.flatMap((out, i) =>
    clientFaults(c.steps[i], c.setup, out).slice(0, 1).flatMap((
      fault,
    ) => [`step ${i + 1}, ${describeClientFault(c.steps[i], fault)}`, ...fault.details])
  );
  return {
    result: problems.length > 0 ? "failed" : "passed",
    problems,
    notes: [],
    known: [],
    console: [],
  };
}
