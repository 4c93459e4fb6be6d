// The built-ins that the sources use and an older Node lacks. None replaces one that is there.
import { Buffer } from "node:buffer";
import nodeCrypto from "node:crypto";

type Visit<T> = (item: unknown, index: number) => T;
type Items = Iterable<unknown>;

function* numbered(items: Items): Generator<[item: unknown, index: number]> {
  let index = 0;
  for (const item of items) yield [item, index++];
}

function groupBy(items: Items, keyOf: Visit<unknown>): Map<unknown, unknown[]> {
  const groups = new Map<unknown, unknown[]>();
  for (const [item, index] of numbered(items)) {
    const key = keyOf(item, index);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

const ITERATOR_HELPERS = {
  *map(this: Items, change: Visit<unknown>) {
    for (const [item, index] of numbered(this)) yield change(item, index);
  },
  *filter(this: Items, fits: Visit<unknown>) {
    for (const [item, index] of numbered(this)) if (fits(item, index)) yield item;
  },
  *flatMap(this: Items, expand: Visit<Items>) {
    for (const [item, index] of numbered(this)) yield* expand(item, index);
  },
  *take(this: Items, count: number) {
    if (count < 1) return;
    for (const [item, index] of numbered(this)) {
      yield item;
      if (index + 2 > count) return;
    }
  },
  *drop(this: Items, count: number) {
    for (const [item, index] of numbered(this)) if (index + 1 > count) yield item;
  },
  find(this: Items, fits: Visit<unknown>) {
    for (const [item, index] of numbered(this)) if (fits(item, index)) return item;
  },
  some(this: Items, fits: Visit<unknown>) {
    for (const [item, index] of numbered(this)) if (fits(item, index)) return true;
    return false;
  },
  every(this: Items, fits: Visit<unknown>) {
    for (const [item, index] of numbered(this)) if (!fits(item, index)) return false;
    return true;
  },
  forEach(this: Items, visit: Visit<void>) {
    for (const [item, index] of numbered(this)) visit(item, index);
  },
  reduce(this: Items, join: (sum: unknown, item: unknown, index: number) => unknown, ...start: []) {
    return [...this].reduce((sum, item, index) => join(sum, item, index), ...start);
  },
  toArray(this: Items) {
    return [...this];
  },
};

const ARRAY_COPIES = {
  toSorted(this: unknown[], compare?: (a: unknown, b: unknown) => number) {
    return [...this].sort(compare);
  },
  toReversed(this: unknown[]) {
    return [...this].reverse();
  },
  toSpliced(this: unknown[], ...edit: [number, number, ...unknown[]]) {
    const copy = [...this];
    copy.splice(...edit);
    return copy;
  },
  with(this: unknown[], index: number, item: unknown) {
    if (index >= this.length || index < -this.length) {
      throw new RangeError(`Invalid index ${index}`);
    }
    const copy = [...this];
    copy[index < 0 ? index + this.length : index] = item;
    return copy;
  },
};

export const POLYFILLS: [owner: object, members: Record<string, unknown>][] = [
  [Object.getPrototypeOf(Object.getPrototypeOf([].values())), ITERATOR_HELPERS],
  [Array.prototype, ARRAY_COPIES],
  [Map, { groupBy }],
  [Map.prototype, {
    getOrInsertComputed(
      this: Map<unknown, unknown>,
      key: unknown,
      make: (key: unknown) => unknown,
    ) {
      return this.has(key) ? this.get(key) : this.set(key, make(key)).get(key);
    },
  }],
  [Object, {
    groupBy: (items: Items, keyOf: Visit<unknown>) =>
      Object.setPrototypeOf(Object.fromEntries(groupBy(items, keyOf)), null),
  }],
  [String.prototype, {
    toWellFormed(this: string) {
      return this.replace(/\p{Surrogate}/gu, "\ufffd");
    },
  }],
  [Uint8Array.prototype, {
    toHex(this: Uint8Array) {
      return Buffer.from(this).toString("hex");
    },
  }],
  [Symbol, { dispose: Symbol.for("nodejs.dispose") }],
  [globalThis, { crypto: nodeCrypto.webcrypto }],
  [nodeCrypto, {
    hash: (algorithm: string, data: string, encoding: "hex" = "hex") =>
      nodeCrypto.createHash(algorithm).update(data).digest(encoding),
  }],
];

for (const [owner, members] of POLYFILLS) {
  for (const [name, value] of Object.entries(members)) {
    if (name in owner) continue;
    Object.defineProperty(owner, name, { value, writable: true, configurable: true });
  }
}
