// Registers with named bits, shown by the kernel's own `%b`.
import { stateBitName } from "../abi/components.ts";
import { hex } from "../base/bytes.ts";
import { sprintf } from "../facilities/console.ts";

/** A `%b` description from names in order of bit 0, 1, ...; a dash skips a bit. */
function description(names: string): string {
  const bits = names.split(" ").map((name, i) =>
    name === "-" ? "" : String.fromCharCode(i + 1) + name
  );
  return `\x10${bits.reverse().join("")}`;
}

const MXCSR = description("IE DE ZE OE UE PE DAZ IM DM ZM OM UM PM RD RU FZ - MM");
const FSW = description("IE DE ZE OE UE PE SF ES C0 C1 C2 - - - C3 B");
const STATE_FIELDS = ["xstate_bv", "xcomp_bv", "ucx_bv", "xcr0"];
const COMPACTED_BIT = 63;

const DESCRIPTIONS = new Map([
  ["mxcsr", MXCSR],
  ["xstatus", MXCSR],
  ["fcw", description("IM DM ZM OM UM PM - - PC0 PC1 RD RU IC")],
  ["fsw", FSW],
  ["status", FSW],
  ["uc_flags", description("SIGMASK STACK CPU FPU XSAVE")],
  ["fpu_flags", description("EN VALID MODIFIED KERNEL")],
]);

const COUNTS = /(size|_len|length|offset|ninfo|room|thread)$/;

export function hasNamedBits(field: string): boolean {
  return DESCRIPTIONS.has(field) || STATE_FIELDS.includes(field);
}

/** The numbers of the bits that are set, highest first. */
export function bitsIn(value: bigint): number[] {
  return Array.from({ length: 64 }, (_, i) => 63 - i).filter((bit) => value >> BigInt(bit) & 1n);
}

/** A count in decimal; anything else in hex, followed by the names of its bits if they have any. */
export function describeValue(field: string, value: bigint | number): string {
  if (STATE_FIELDS.includes(field) && value) {
    const nameOf = (bit: number) =>
      field === "xcomp_bv" && bit === COMPACTED_BIT ? "COMPACTED" : stateBitName(bit);
    return `${hex(value)}<${bitsIn(BigInt(value)).map(nameOf).join(",")}>`;
  }
  const names = DESCRIPTIONS.get(field);
  if (!names) return COUNTS.test(field) ? String(value) : hex(value);
  // %b takes 32 bits, which hold every name.
  return hex(value) + sprintf("%b", value, names).replace(/^[^<]*/, "");
}
