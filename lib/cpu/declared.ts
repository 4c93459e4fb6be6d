// The state components that a profile declares.
import { XSAVE } from "../abi/structs.ts";
import { StateTable } from "../abi/table.ts";
import { hex } from "../base/bytes.ts";
import {
  expected,
  type JsonObject,
  readInteger,
  readList,
  readObject,
  readString,
  required,
} from "../base/json.ts";
import { InputError, quote, within } from "../base/text.ts";

/** State that illumos does not have yet, which the kernel is to treat as it does the opmask. */
export interface DeclaredComponent {
  /** What reports call it, and the name of its one register. */
  name: string;
  /** Its bit in `xcr0`, counted from 0. */
  bit: number;
  /** Where it lies in the save area. */
  offset: number;
  /** In bytes. */
  size: number;
  /** Its `pri_type` in a prxregset. */
  type: number;
  /** Its alignment in a read. A write needs this or 16, whichever is less. */
  align: number;
}

export const MAX_XSAVE_SIZE = 1 << 16;
export const MAX_STATE_BIT = 30;
export const COMPONENT_NAME = /^[A-Za-z_][\w.-]{0,31}$/;
/** The least and the most that each number may be. */
export const COMPONENT_RANGES = {
  bit: [0, MAX_STATE_BIT],
  offset: [XSAVE.sizeof, MAX_XSAVE_SIZE],
  size: [1, MAX_XSAVE_SIZE],
  type: [1, 2 ** 32 - 1],
  align: [1, 4096],
} as const;

function readComponent(value: unknown, xcr0: number): DeclaredComponent {
  const object = readObject(value, ["name", ...Object.keys(COMPONENT_RANGES)]);
  const name = required(object, "name", readString);
  if (!COMPONENT_NAME.test(name)) {
    throw expected("a name of up to 32 letters, digits and _.-", name);
  }
  const [bit, offset, size, type, align] = Object.entries(COMPONENT_RANGES)
    .map(([key, [least, most]]) => required(object, key, (n) => readInteger(n, most, least)));
  if (align & align - 1) throw new InputError(`align ${align} is not a power of two`);
  if (!(xcr0 >> bit & 1)) throw new InputError(`bit ${bit} is not set in xcr0 ${hex(xcr0)}`);
  return { name, bit, offset, size, type, align };
}

function refuseRepeats({ name, bit, type }: DeclaredComponent, earlier: StateTable): void {
  for (const other of earlier.entries) {
    if (other.bits >> bit & 1) throw new InputError(`bit ${bit} repeats that of ${other.name}`);
    if (other.type === type) throw new InputError(`type ${type} repeats that of ${other.name}`);
  }
  const fields = [earlier.entries, ...earlier.entries.map(({ elements }) => elements)].flat();
  if (earlier.registers.has(name) || fields.some((other) => other.name === name)) {
    throw new InputError("its name repeats that of another component, register or field");
  }
}

export function readComponents(value: unknown, xcr0: number): DeclaredComponent[] {
  const rows: DeclaredComponent[] = [];
  for (const [i, item] of readList(value, MAX_STATE_BIT).entries()) {
    const name = (item as JsonObject | null)?.name;
    within(typeof name === "string" ? quote(name) : `row ${i + 1}`, () => {
      const row = readComponent(item, xcr0);
      refuseRepeats(row, new StateTable(rows));
      rows.push(row);
    });
  }
  return rows;
}
