/** sfc32. A case's stream depends only on the seed and the case's number. */
export class Random {
  #a: number;
  #b: number;
  #c: number;
  #counter: number;

  constructor(seed: number, index = 0) {
    this.#a = seed | 0;
    this.#b = Math.imul(index | 0, 0x9e3779b1);
    this.#c = seed / 2 ** 32 ^ Math.imul(index / 2 ** 32 | 0, 0x85ebca6b);
    this.#counter = 1;
    for (let i = 0; i < 12; i++) this.bits();
  }

  /** 32 bits, as a signed integer. */
  bits(): number {
    const result = this.#a + this.#b + this.#counter | 0;
    this.#counter = this.#counter + 1 | 0;
    this.#a = this.#b ^ this.#b >>> 9;
    this.#b = this.#c + (this.#c << 3) | 0;
    this.#c = (this.#c << 21 | this.#c >>> 11) + result | 0;
    return result;
  }

  /** From 0 to `limit` - 1. */
  below(limit: number): number {
    return (this.bits() >>> 1) % limit;
  }

  percent(chance: number): boolean {
    return this.below(100) < chance;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  /** `value`, or one either side of it. */
  around(value: number): number {
    return value + this.below(3) - 1;
  }
}

/** Each item repeated by its weight, so that one `pick` chooses among them. */
export function weighted<T>(items: readonly T[], weightOf: (item: T) => number): T[] {
  return items.flatMap((item) => Array<T>(weightOf(item)).fill(item));
}
