// Reading JSON that people wrote: each reader takes an unknown value and names what is wrong.
import { Span } from "./bytes.ts";
import { InputError, quote, unknownName, within } from "./text.ts";

export const MAX_BUFFER_BYTES = 1 << 20;

export type JsonObject = Record<string, unknown>;

export function expected(what: string, value: unknown): InputError {
  return new InputError(`Expected ${what}, found ${quote(value)}`);
}

/** An object, with no keys but `keys` if those are given. */
export function readObject(value: unknown, keys?: readonly string[]): JsonObject {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw expected("an object", value);
  }
  if (keys) {
    for (const key in value) if (!keys.includes(key)) throw unknownName("field", key, keys);
  }
  return value as JsonObject;
}

export function required<T>(object: JsonObject, key: string, read: (value: unknown) => T): T {
  if (object[key] === undefined) throw new InputError(`Missing field "${key}"`);
  return within(key, () => read(object[key]));
}

export function optional<T>(
  object: JsonObject,
  key: string,
  read: (value: unknown) => T,
): T | undefined {
  return object[key] === undefined ? undefined : required(object, key, read);
}

export function readList(value: unknown, limit: number): unknown[] {
  if (!Array.isArray(value)) throw expected("a list", value);
  if (value.length > limit) throw new InputError(`More than the limit of ${limit} items`);
  return value;
}

export function readString(value: unknown): string {
  if (typeof value !== "string") throw expected("a string", value);
  return value;
}

export function readBoolean(value: unknown): boolean {
  if (typeof value !== "boolean") throw expected("true or false", value);
  return value;
}

export function readU64(value: unknown): bigint {
  if (typeof value === "string" && /^0x[\da-f]{1,16}$/i.test(value.trim())) return BigInt(value);
  if (typeof value === "bigint" && BigInt.asUintN(64, value) === value) return value;
  if (Number.isSafeInteger(value) && (value as number) >= 0) return BigInt(value as number);
  throw expected('a 64-bit value as a "0x..." string', value);
}

/** A whole number, or a "0x..." string. */
export function readInteger(value: unknown, max: number, min = 0): number {
  const inHex = typeof value === "string" && /^0x[\da-f]+$/i.test(value.trim());
  const number = inHex || typeof value === "bigint" ? Number(value) : value;
  if (typeof number === "number" && Number.isInteger(number) && number >= min && number <= max) {
    return number;
  }
  const quoted = typeof value === "string" && /^\d+$/.test(value)
    ? ", without quotes or with 0x"
    : "";
  throw expected(`a whole number from ${min} to ${max}${quoted}`, value);
}

/** A hex string, in which white space is ignored, or a Uint8Array. */
export function readBytes(value: unknown): Span {
  const tooLong = () => new InputError(`Longer than the limit of ${MAX_BUFFER_BYTES} bytes`);
  if (value instanceof Uint8Array) {
    if (value.length > MAX_BUFFER_BYTES) throw tooLong();
    return Span.over(value).clone();
  }
  if (typeof value !== "string") throw expected("a string of hex digits", value);
  const digits = value.replace(/\s+/g, "");
  if (digits.length > 2 * MAX_BUFFER_BYTES) throw tooLong();
  const bad = digits.search(/[^\da-fA-F]/);
  if (bad >= 0) throw new InputError(`${quote(digits[bad])} at digit ${bad + 1} is not hex`);
  if (digits.length % 2) throw new InputError(`An odd number of hex digits (${digits.length})`);
  return Span.fromHex(digits);
}
