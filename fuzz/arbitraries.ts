/**
 * fast-check arbitraries for FPU buffers. A valid one shrinks towards the state just after exec,
 * and a nearly valid one towards that with one bit of one field flipped.
 *
 * ```ts
 * import fc from "fast-check";
 * import { Oracle } from "@fpu-oracle/fpu-oracle";
 * import { validXregs } from "@fpu-oracle/fpu-oracle/arbitraries";
 *
 * fc.assert(fc.property(validXregs(), (data) => {
 *   return new Oracle().step({ op: "xregs.set", data }).errno === "OK";
 * }));
 * ```
 *
 * @module
 */
import fc from "fast-check";
import { LEGACY, type Model, SSE } from "../lib/abi/constants.ts";
import { imageOf, registerNames, type Registers } from "../lib/abi/registers.ts";
import { Span } from "../lib/base/bytes.ts";
import {
  buildContext,
  buildFpregs,
  buildUcXsave,
  buildXregs,
  type BuiltContext,
} from "../lib/buffers/build.ts";
import { shapeOf } from "../lib/buffers/decode.ts";
import { mapBuffer } from "../lib/buffers/map.ts";
import { kindByLength } from "../lib/buffers/recognise.ts";
import { ilp32End } from "../lib/callers/running_code.ts";
import { type CpuProfile, DEFAULT_CPU, readCpu } from "../lib/cpu/profiles.ts";
import { slotOf } from "./generate/baseline.ts";
import { describeFields } from "./judge/describe.ts";

/**
 * fast-check's own type. Documenting it is left to fast-check.
 *
 * @ignore
 */
export type Arbitrary<T> = fc.Arbitrary<T>;

/** The machine that buffers are valid for. The default is an LP64 process on `skylake-sp`. */
export interface MachineOptions {
  /** A built-in name or a profile. */
  cpu?: string | CpuProfile;
  /** The process's data model. */
  model?: Model;
}

export type { BuiltContext, CpuProfile, Model, Registers };

/** Fields that hold a register or bytes of no meaning, where any value is as good as another. */
const CONTENTS = /^(st|[xyz]mm|k)\d|^fx_reserved/;

/** Values for a few of the registers that the machine has. */
export function someRegisters(
  { cpu = DEFAULT_CPU, model }: MachineOptions = {},
): Arbitrary<Registers> {
  const { xcr0, mxcsrMask, table } = readCpu(cpu);
  const isReachable = (name: string) =>
    model !== "ilp32" ||
    table.partsOf(name).every(({ offset, bits }) => offset < ilp32End(table, bits));
  const isThere = (name: string) => table.partsOf(name).every(({ bits }) => bits & (xcr0 | LEGACY));
  const entries = registerNames(table, xcr0 | LEGACY).filter((name) =>
    isReachable(name) && isThere(name)
  )
    .map((name) => {
      const width = model === "ilp32" && /^f[id]p$/.test(name) ? 4 : table.widthOf(name);
      const value = fc.bigInt(0n, (1n << BigInt(8 * width)) - 1n);
      return fc.tuple(
        fc.constant(name),
        name === "mxcsr" ? value.map((v) => v & BigInt(mxcsrMask)) : value,
      );
    });
  return fc.array(fc.oneof(...entries), { maxLength: 8 }).map((pairs) => Object.fromEntries(pairs));
}

/** fast-check would print every byte in decimal. This names what differs from a plain buffer. */
function described<T extends object>(value: T, describe: () => string): T {
  return Object.defineProperty(value, fc.toStringMethod, { value: describe });
}

function describedBuffer(
  bytes: Uint8Array,
  { cpu = DEFAULT_CPU, model = "lp64" }: MachineOptions = {},
): Uint8Array {
  return described(bytes, () => {
    const span = Span.over(bytes);
    const shape = shapeOf(span, { cpu, model, as: kindByLength(span) ?? "prxregset" });
    return `<${shape.kind}, ${bytes.length} bytes${
      describeFields(slotOf(shape, span)).map((field) => ` ${field}`).join("")
    }>`;
  });
}

function describedContext(
  { ucontext, memory }: BuiltContext,
  options: MachineOptions,
): BuiltContext {
  return {
    ucontext: describedBuffer(ucontext, options),
    memory: memory.map(({ at, data }) => ({ at, data: describedBuffer(data, options) })),
  };
}

/**
 * A prxregset that the kernel accepts, with its entries in any order and some left out. With
 * `stale: true`, some have data under a clear state bit, which the kernel ignores:
 * `decode().effective` does too.
 */
export function validXregs(
  options: MachineOptions & { stale?: boolean } = {},
): Arbitrary<Uint8Array> {
  const { components, table } = readCpu(options.cpu ?? DEFAULT_CPU);
  const spare = fc.shuffledSubarray(["xcr", "xsave", ...components.map(({ name }) => name)]);
  const cleared = fc.subarray(
    options.stale ? [SSE, ...components.map(({ bits }) => bits)] : [],
    { maxLength: options.stale ? 1 : 0 },
  );
  return fc.tuple(someRegisters(options), spare, cleared).map(
    ([registers, chosen, [clear = 0]]) => {
      const { touched } = imageOf(table, registers);
      const needed = components.filter(({ bits }) => touched & bits).map(({ name }) => name);
      const entries = [...new Set([...chosen, "xsave", ...needed])];
      return describedBuffer(
        buildXregs({ ...options, registers, entries, bv: (LEGACY | touched) & ~clear }),
        options,
      );
    },
  );
}

/** An fpregset_t of the data model's size. */
export function validFpregs(options: MachineOptions = {}): Arbitrary<Uint8Array> {
  return someRegisters(options).map((registers) =>
    describedBuffer(buildFpregs({ ...options, registers }), options)
  );
}

/** A uc_xsave_t that the kernel accepts. */
export function validUcXsave(options: MachineOptions = {}): Arbitrary<Uint8Array> {
  return someRegisters(options).map((registers) =>
    describedBuffer(buildUcXsave({ ...options, registers }), options)
  );
}

/** The arguments of a `context.set` step that succeeds. */
export function validContext(options: MachineOptions = {}): Arbitrary<BuiltContext> {
  return someRegisters(options).map((registers) =>
    describedContext(buildContext({ ...options, registers }), options)
  );
}

/** Flips one bit, or adds or subtracts one, in a field that gives the buffer its structure. */
function spoiler(): Arbitrary<(bytes: Uint8Array) => Uint8Array> {
  const change = fc.oneof(
    fc.nat(63).map((bit) => ({ bit })),
    fc.constantFrom({ step: 1n }, { step: -1n }),
  );
  return fc.tuple(fc.nat(255), change).map(([choice, how]) => (bytes) => {
    const copy = Span.over(bytes.slice());
    const fields = mapBuffer(shapeOf(copy, {}), copy).filter(({ name }) => !CONTENTS.test(name));
    const field = fields[choice % fields.length];
    const value = copy.big(field);
    copy.setBig(
      field,
      "bit" in how ? value ^ 1n << BigInt(how.bit % (8 * field.size)) : value + how.step,
    );
    return describedBuffer(copy.heap);
  });
}

/** A buffer from `valid` with one header, table or control field slightly off. */
export function nearlyValid(valid: Arbitrary<Uint8Array>): Arbitrary<Uint8Array> {
  return fc.tuple(valid, spoiler()).map(([bytes, spoil]) => spoil(bytes));
}

/** A valid context with one field of its ucontext or of its uc_xsave_t slightly off. */
export function nearlyValidContext(options: MachineOptions = {}): Arbitrary<BuiltContext> {
  return fc.tuple(validContext(options), fc.boolean(), spoiler()).map((
    [{ ucontext, memory }, outer, spoil],
  ) =>
    outer || memory.length === 0
      ? { ucontext: spoil(ucontext), memory }
      : { ucontext, memory: memory.map(({ at, data }) => ({ at, data: spoil(data) })) }
  );
}
