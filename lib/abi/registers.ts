// Registers by name, into and out of a register image.
import { type Field, Span } from "../base/bytes.ts";
import { arrayOf } from "../base/layout.ts";
import { InputError } from "../base/text.ts";
import { AVX, FCW_ILLUMOS, LEGACY, MXCSR_INIT, SSE } from "./constants.ts";
import { FXSAVE } from "./structs.ts";
import { SCALAR_REGISTERS, type StateTable } from "./table.ts";

/** Register values by name, such as `{ mxcsr: 0x9fc0, ymm3: 1n << 200n }`. */
export type Registers = Record<string, bigint | number>;

/** A register's value as its bytes. */
export function encodeRegister(table: StateTable, name: string, value: bigint | number): Span {
  return encodeInteger({ name, offset: 0, size: table.widthOf(name) }, value);
}

export function encodeInteger({ name, size }: Field, value: bigint | number): Span {
  const whole = typeof value === "bigint" || Number.isSafeInteger(value);
  if (!whole || BigInt.asUintN(8 * size, BigInt(value)) !== BigInt(value)) {
    throw new InputError(`Cannot put ${value} in ${name}, which holds ${8 * size} unsigned bits`);
  }
  const bytes = Span.alloc(size);
  bytes.setBig({ name, offset: 0, size }, BigInt(value));
  return bytes;
}

/** The registers just after exec, changed as given, and the components that the changes touch. */
export function imageOf(
  table: StateTable,
  registers: Registers = {},
): { image: Span; touched: number } {
  const image = Span.alloc(table.imageSize);
  image.set(FXSAVE.fcw, FCW_ILLUMOS);
  image.set(FXSAVE.mxcsr, MXCSR_INIT);
  let touched = 0;
  for (const [name, value] of Object.entries(registers)) {
    let rest = encodeRegister(table, name, value);
    for (const { offset, size, bits } of table.partsOf(name)) {
      image.put(offset, rest, 0, size);
      rest = rest.slice(size);
      touched |= bits;
    }
  }
  return { image, touched };
}

/** In hex digits at full width, most significant first. */
export function spellRegister(table: StateTable, image: Span, name: string): string {
  return table.partsOf(name).map((field) => image.part(field).toNumeral()).reverse().join("");
}

/** The registers of the components in `bits`, each under its widest name. */
export function registerNames(table: StateTable, bits: number, vectorCount = 16): string[] {
  const [, opmask, zmm, hiZmm] = table.components;
  const vector = bits & zmm.bits ? "zmm" : bits & AVX ? "ymm" : "xmm";
  return [
    ...bits & LEGACY ? SCALAR_REGISTERS : [],
    ...bits & (SSE | AVX | zmm.bits) ? arrayOf(`${vector}#`, 0, 0, vectorCount) : [],
    ...bits & hiZmm.bits ? hiZmm.elements : [],
    ...bits & opmask.bits ? opmask.elements : [],
    ...table.declared.filter((component) => bits & component.bits),
  ].map(({ name }) => name);
}
