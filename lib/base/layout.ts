import type { Field } from "./bytes.ts";

/** A field that is an array of registers or words. */
export interface ArrayField extends Field {
  /** The elements, such as xmm0 to xmm15; a scalar field is its own only element. */
  readonly elements: readonly Field[];
}

type Declaration =
  | readonly [offset: number, size: number]
  | readonly [offset: number, size: number, count: number, label: string];

export type Layout<Name extends string> = { readonly [Key in Name]: ArrayField } & {
  readonly sizeof: number;
  /** Every element of every field. */
  readonly elements: readonly Field[];
};

/** `count` elements of `size` bytes, named by putting the index for the `#` in `label`. */
export function arrayOf(
  label: string,
  offset: number,
  size: number,
  count: number,
  first = 0,
): Field[] {
  return Array.from({ length: count }, (_, i) => ({
    name: label.replace("#", String(first + i)),
    offset: offset + i * size,
    size,
  }));
}

export function layout<Name extends string>(
  sizeof: number,
  declarations: Record<Name, Declaration>,
): Layout<Name> {
  const fields = Object.entries<Declaration>(declarations).map(
    ([name, [offset, size, count = 1, label = name]]): ArrayField => {
      return { name, offset, size: size * count, elements: arrayOf(label, offset, size, count) };
    },
  );
  return Object.fromEntries([
    ...fields.map((field) => [field.name, field]),
    ["sizeof", sizeof],
    ["elements", fields.flatMap((field) => field.elements)],
  ]);
}

/** The same fields in a structure that starts at `base`. */
export function placed(fields: readonly Field[], base: number, prefix = ""): Field[] {
  return fields.map(({ name, offset, size }) => ({
    name: prefix + name,
    offset: base + offset,
    size,
  }));
}
