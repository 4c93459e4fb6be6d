// Byte ranges without the cost of typed arrays: a new Uint8Array takes microseconds and a
// subarray 50 ns, while a Span is a plain object. Everything is little-endian.
import { Buffer } from "node:buffer";

/** A named place in a structure. */
export interface Field {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
}

/** Up to this many bytes, a loop beats a call into the runtime. */
const LOOP_LIMIT = 160;
const compareRanges = Buffer.prototype.compare;

/** A bounds-checked window on shared bytes. Leaving it is a bug in the caller, never a verdict. */
export class Span {
  declare readonly heap: Uint8Array<ArrayBuffer>;
  declare readonly view: DataView;
  declare readonly start: number;
  declare readonly length: number;

  constructor(heap: Uint8Array<ArrayBuffer>, view: DataView, start: number, length: number) {
    this.heap = heap;
    this.view = view;
    // One stray float here would make V8 box both numbers in every Span.
    this.start = start | 0;
    this.length = length | 0;
  }

  /** Zeroed bytes that live as long as they are referenced. */
  static alloc(length: number): Span {
    return lasting.take(length);
  }

  /** Shares the caller's bytes. */
  static over(bytes: Uint8Array): Span {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return new Span(bytes as Uint8Array<ArrayBuffer>, view, 0, bytes.length);
  }

  static fromHex(digits: string): Span {
    const span = Span.alloc(digits.length >> 1);
    Buffer.from(span.heap.buffer, span.start, span.length).write(digits, "hex");
    return span;
  }

  private locate(offset: number, length: number): number {
    if ((offset | length) < 0 || offset + length > this.length) outside(offset, length, this);
    return this.start + offset | 0;
  }

  slice(offset: number, length: number = this.length - offset): Span {
    return new Span(this.heap, this.view, this.locate(offset, length), length);
  }

  /** As much of the range as there is. */
  clip(offset: number, length: number = this.length): Span {
    const from = Math.min(offset, this.length);
    return this.slice(from, Math.min(length, this.length - from));
  }

  part(field: Field): Span {
    return this.slice(field.offset, field.size);
  }

  has(field: Field): boolean {
    return field.offset + field.size <= this.length;
  }

  u8(offset: number): number {
    return this.view.getUint8(this.locate(offset, 1));
  }

  u16(offset: number): number {
    return this.view.getUint16(this.locate(offset, 2), true);
  }

  u32(offset: number): number {
    return this.view.getUint32(this.locate(offset, 4), true);
  }

  setU8(offset: number, value: number): void {
    this.view.setUint8(this.locate(offset, 1), value);
  }

  setU16(offset: number, value: number): void {
    this.view.setUint16(this.locate(offset, 2), value, true);
  }

  setU32(offset: number, value: number): void {
    this.view.setUint32(this.locate(offset, 4), value, true);
  }

  /** A field's value; of a field wider than 32 bits, the low 32. */
  get({ offset, size }: Field): number {
    return size >= 4 ? this.u32(offset) : size === 2 ? this.u16(offset) : this.u8(offset);
  }

  /** Bits 32 to 63 of a 64-bit field. */
  high(field: Field): number {
    return this.u32(field.offset + 4);
  }

  /** Stores up to 32 bits in a field of at most 64, clearing the rest of it. */
  set({ offset, size }: Field, value: number): void {
    if (size >= 4) this.setU32(offset, value);
    else if (size === 2) this.setU16(offset, value);
    else this.setU8(offset, value);
    if (size === 8) this.setU32(offset + 4, 0);
  }

  /** The exact value of a field of any width. */
  big({ offset, size }: Field): bigint {
    const at = this.locate(offset, size);
    if (size === 8) return this.view.getBigUint64(at, true);
    if (size === 4) return BigInt(this.view.getUint32(at, true));
    if (size === 2) return BigInt(this.view.getUint16(at, true));
    if (size === 1) return BigInt(this.heap[at]);
    return BigInt(`0x0${this.slice(offset, size).toNumeral()}`);
  }

  setBig({ offset, size }: Field, value: bigint): void {
    const at = this.locate(offset, size);
    if (size === 8) return this.view.setBigUint64(at, value, true);
    if (size === 4) return this.view.setUint32(at, Number(BigInt.asUintN(32, value)), true);
    for (let i = 0; i < size; i++, value >>= 8n) this.heap[at + i] = Number(value & 0xffn);
  }

  /** Copies `source`, or a range of it, to `offset`. The two must not overlap. */
  put(offset: number, source: Span, start = 0, length: number = source.length): void {
    const from = source.locate(start, length);
    const to = this.locate(offset, length);
    if (length <= LOOP_LIMIT) {
      const input = source.view;
      const output = this.view;
      let i = 0;
      for (; i + 8 <= length; i += 8) {
        output.setBigInt64(to + i, input.getBigInt64(from + i, true), true);
      }
      for (; i < length; i++) output.setUint8(to + i, input.getUint8(from + i));
    } else if (this.heap === source.heap) this.heap.copyWithin(to, from, from + length);
    else this.heap.set(source.heap.subarray(from, from + length), to);
  }

  /** Copies one field from a structure of the same layout. */
  copyField({ offset, size }: Field, source: Span): void {
    this.put(offset, source, offset, size);
  }

  fill(byte: number): void {
    this.heap.fill(byte, this.start, this.start + this.length);
  }

  equals(other: Span): boolean {
    const { length, start, view } = this;
    if (length !== other.length) return false;
    const from = other.start;
    if (length > LOOP_LIMIT) {
      // Deno checks both ranges against the receiver's length, so that must be the larger.
      if (this.heap.length < other.heap.length) return other.equals(this);
      return !compareRanges.call(this.heap, other.heap, from, from + length, start, start + length);
    }
    const input = other.view;
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      if (view.getInt32(start + i, true) !== input.getInt32(from + i, true)) return false;
    }
    for (; i < length; i++) if (view.getUint8(start + i) !== input.getUint8(from + i)) return false;
    return true;
  }

  /** Of all the bytes, or of a range. For no more than ZEROS has. */
  isZero(offset = 0, length: number = this.length): boolean {
    if (length > LOOP_LIMIT || length & 3) {
      if (length > 0 && this.u8(offset) !== 0) return false;
      return this.slice(offset, length).equals(ZEROS.slice(0, length));
    }
    const { view } = this;
    const start = this.locate(offset, length);
    for (let i = 0; i < length; i += 4) if (view.getInt32(start + i, true) !== 0) return false;
    return true;
  }

  clone(arena: Arena = lasting): Span {
    const copy = arena.take(this.length);
    copy.put(0, this);
    return copy;
  }

  /** A copy that is cut short, or extended with zeros. */
  resized(length: number, arena: Arena = lasting): Span {
    const copy = arena.take(length);
    copy.put(0, this, 0, Math.min(length, this.length));
    return copy;
  }

  /** The same memory as a typed array. */
  bytes(): Uint8Array<ArrayBuffer> {
    return this.heap.subarray(this.start, this.start + this.length);
  }

  /** A copy that the caller owns. */
  toBytes(): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.bytes());
  }

  toHex(): string {
    return toHex(this.bytes());
  }

  /** As one number in hex digits, most significant first. */
  toNumeral(): string {
    return toHex(this.toBytes().reverse());
  }
}

function outside(offset: number, length: number, span: Span): never {
  throw new RangeError(`Cannot reach ${length} bytes at ${offset} of ${span.length}`);
}

/** Hands out zeroed Spans from large chunks. */
export class Arena {
  #chunk: Span;
  #used = 0;

  constructor(chunkSize: number) {
    this.#chunk = Span.over(new Uint8Array(chunkSize));
  }

  take(length: number): Span {
    if (this.#used + length > this.#chunk.length) {
      if (length > this.#chunk.length) return Span.over(new Uint8Array(length));
      this.#chunk = Span.over(new Uint8Array(this.#chunk.length));
      this.#used = 0;
    }
    const span = new Span(this.#chunk.heap, this.#chunk.view, this.#used, length);
    this.#used += span.length + 7 & ~7;
    return span;
  }

  /** Takes back every Span handed out so far. */
  reset(): void {
    this.#chunk.heap.fill(0, 0, this.#used);
    this.#used = 0;
  }
}

/** The arena that is never reset. */
export const lasting: Arena = new Arena(1 << 15);
export const EMPTY: Span = lasting.take(0);
/** Never written, and longer than any register image. */
export const ZEROS: Span = lasting.take(1 << 17);

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("hex");
}

export function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}
