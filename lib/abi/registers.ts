// Registers by name, and where their parts lie in a register image.
import { type Field, Span } from "../base/bytes.ts";
import { placed } from "../base/layout.ts";
import { InputError, unknownName } from "../base/text.ts";
import { AVX, FCW_ILLUMOS, LEGACY, MXCSR_INIT, SSE, X87 } from "./constants.ts";
import { COMPONENTS, FXSAVE, FXSAVE_USED, IMAGE_SIZE, ST_SIZE } from "./structs.ts";

/** Register values by name, such as `{ mxcsr: 0x9fc0, ymm3: 1n << 200n }`. */
export type Registers = Record<string, bigint | number>;

export interface RegisterPart extends Field {
  /** The state component that holds it. */
  readonly bits: number;
}

const part = ({ name, offset, size }: Field, bits: number): RegisterPart => {
  return { name, offset, size, bits };
};
const [ymmHigh, opmask, zmmHigh, highZmm] = COMPONENTS.map(({ elements, image, bits }) =>
  placed(elements, image.offset).map((field) => part(field, bits))
);
const xmm = FXSAVE.xmm.elements.map((field) => part(field, SSE));
const st = FXSAVE.st.elements.map((field) => part({ ...field, size: ST_SIZE }, X87));
const words = [FXSAVE.fcw, FXSAVE.fsw, FXSAVE.ftw, FXSAVE.fop, FXSAVE.fip, FXSAVE.fdp];
const scalars = [...words.map((field) => part(field, X87)), part(FXSAVE.mxcsr, SSE), ...st];
const banks = COMPONENTS.map(({ image, bits }) => part(image, bits));

/** Each name's parts, least significant first. Whole banks and "all" can be named too. */
export const REGISTERS: ReadonlyMap<string, readonly RegisterPart[]> = new Map([
  ...[...scalars, ...xmm, ...opmask, ...highZmm, ...ymmHigh, ...zmmHigh, ...banks]
    .map((one): [string, RegisterPart[]] => [one.name, [one]]),
  ...xmm.map((low, i): [string, RegisterPart[]] => [`ymm${i}`, [low, ymmHigh[i]]]),
  ...xmm.map((low, i): [string, RegisterPart[]] => [`zmm${i}`, [low, ymmHigh[i], zmmHigh[i]]]),
  ["xmm", [part(FXSAVE.xmm, SSE)]],
  ["all", [part(FXSAVE_USED, LEGACY), ...banks]],
]);

export const IMAGE_FIELDS: readonly Field[] = [
  ...FXSAVE.elements.filter(({ offset }) => offset < FXSAVE_USED.size),
  ...[ymmHigh, opmask, zmmHigh, highZmm].flat(),
];

export function partsOf(name: string): readonly RegisterPart[] {
  const parts = REGISTERS.get(name);
  if (!parts) throw unknownName("register", name, [...REGISTERS.keys()]);
  return parts;
}

export function widthOf(name: string): number {
  return partsOf(name).reduce((sum, { size }) => sum + size, 0);
}

/** A register's value as its bytes. */
export function encodeRegister(name: string, value: bigint | number): Span {
  return encodeInteger({ name, offset: 0, size: widthOf(name) }, value);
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
export function imageOf(registers: Registers = {}): { image: Span; touched: number } {
  const image = Span.alloc(IMAGE_SIZE);
  image.set(FXSAVE.fcw, FCW_ILLUMOS);
  image.set(FXSAVE.mxcsr, MXCSR_INIT);
  let touched = 0;
  for (const [name, value] of Object.entries(registers)) {
    let rest = encodeRegister(name, value);
    for (const { offset, size, bits } of partsOf(name)) {
      image.put(offset, rest, 0, size);
      rest = rest.slice(size);
      touched |= bits;
    }
  }
  return { image, touched };
}

export function readRegister(image: Span, name: string): bigint {
  return partsOf(name).reduceRight(
    (value, field) => value << BigInt(8 * field.size) | image.big(field),
    0n,
  );
}

/** The registers of the components in `bits`, each under its widest name. */
export function registerNames(bits: number, vectorCount = xmm.length): string[] {
  const [, kBank, zmmBank, highBank] = COMPONENTS;
  const vector = bits & zmmBank.bits ? "zmm" : bits & AVX ? "ymm" : "xmm";
  const names = (parts: RegisterPart[]) => parts.map(({ name }) => name);
  return [
    ...bits & LEGACY ? names(scalars) : [],
    ...bits & (SSE | AVX | zmmBank.bits)
      ? Array.from({ length: vectorCount }, (_, i) => vector + i)
      : [],
    ...bits & highBank.bits ? names(highZmm) : [],
    ...bits & kBank.bits ? names(opmask) : [],
  ];
}
