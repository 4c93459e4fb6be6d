// Registers with named bits, shown by the kernel's own `%b`.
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
const STATE = description(
  "X87 SSE AVX BNDREGS BNDCSR OPMASK ZMM HI_ZMM PT PKRU - - - - - - - TILECFG TILEDATA",
);

const DESCRIPTIONS = new Map([
  ["mxcsr", MXCSR],
  ["xstatus", MXCSR],
  ["fcw", description("IM DM ZM OM UM PM - - PC0 PC1 RD RU IC")],
  ["fsw", FSW],
  ["status", FSW],
  ["xstate_bv", STATE],
  ["xcomp_bv", STATE],
  ["ucx_bv", STATE],
  ["xcr0", STATE],
  ["uc_flags", description("SIGMASK STACK CPU FPU XSAVE")],
  ["fpu_flags", description("EN VALID MODIFIED KERNEL")],
]);

const COUNTS = /(size|_len|length|offset|ninfo|room|thread)$/;

export function hasNamedBits(field: string): boolean {
  return DESCRIPTIONS.has(field);
}

/** A count in decimal; anything else in hex, followed by the names of its bits if they have any. */
export function describeValue(field: string, value: bigint | number): string {
  const names = DESCRIPTIONS.get(field);
  if (!names) return COUNTS.test(field) ? String(value) : hex(value);
  // %b takes 32 bits, which hold every name.
  return hex(value) + sprintf("%b", value, names).replace(/^[^<]*/, "");
}
