// When the save and restore instructions raise #GP.
import { AVX, SSE } from "../abi/constants.ts";
import { FXSAVE, XSAVE } from "../abi/structs.ts";
import { COMPACTED, isCompacted } from "../abi/xsave.ts";
import type { Field, Span } from "../base/bytes.ts";
import { PANIC } from "../rules/outcome.ts";
import type { Rule } from "../rules/rules.ts";
import type { Cpu } from "./profiles.ts";

const STANDARD = "SDM vol. 1, 13.8.1";
const COMPACT = "SDM vol. 1, 13.8.2";

// deno-fmt-ignore
const TABLE = {
  "alignment": [undefined, "SDM vol. 1, 10.5.1 and 13.4", "The area is aligned to 16 bytes for FXSAVE and FXRSTOR, and to 64 for the rest."],
  "bv-enabled": [XSAVE.xstate_bv, STANDARD, "In the standard form, XSTATE_BV has no bit outside XCR0."],
  "xcomp-zero": [XSAVE.xcomp_bv, STANDARD, "In the standard form, XCOMP_BV is zero."],
  "compaction": [XSAVE.xcomp_bv, COMPACT, "The compacted form needs a processor that has XSAVEC."],
  "xcomp-enabled": [XSAVE.xcomp_bv, COMPACT, "In the compacted form, XCOMP_BV has no component outside XCR0."],
  "bv-in-xcomp": [XSAVE.xstate_bv, COMPACT, "In the compacted form, XSTATE_BV has no bit outside XCOMP_BV."],
  "header-reserved": [XSAVE.xsh_reserved, "SDM vol. 1, 13.8", "Header bytes 16-23 are zero, and in the compacted form 24-63 too."],
  "mxcsr-reserved": [FXSAVE.mxcsr, "SDM vol. 1, 11.6.6", "An MXCSR that is loaded has no reserved bit, which is one outside MXCSR_MASK."],
} as const;

export type ProtectionFault = keyof typeof TABLE;

/** As a rule, with the field that it is about. The fault would panic a kernel that met it. */
export function faultRule(fault: ProtectionFault): Rule & { field?: Field } {
  const [field, source, text] = TABLE[fault];
  return { id: `gp.${fault}`, errno: PANIC, source, text, field };
}

/** These decide `cpu` and `explain` on raw images. No campaign reaches them, but for the last. */
export const FAULT_RULES: readonly Rule[] = (Object.keys(TABLE) as ProtectionFault[])
  .map(faultRule).map(({ field: _, ...rule }) => rule);

export function isMisaligned(instruction: string, address: number): boolean {
  return address % (instruction.startsWith("fx") ? 16 : 64) !== 0;
}

export function hasReservedMxcsr(cpu: Cpu, area: Span): boolean {
  return (area.get(FXSAVE.mxcsr) & ~cpu.mxcsrMask) !== 0;
}

/** The standard form loads MXCSR whatever XSTATE_BV says. */
export function loadsMxcsr(area: Span, requested: number): boolean {
  return (requested & (isCompacted(area) ? area.get(XSAVE.xstate_bv) & SSE : SSE | AVX)) !== 0;
}

/** Every reason for XRSTOR to refuse an area. The header is checked even with an empty mask. */
export function xrstorFaults(
  cpu: Cpu,
  area: Span,
  mask: number,
  hasCompaction: boolean,
): ProtectionFault[] {
  const faults: ProtectionFault[] = [];
  const { xstate_bv, xcomp_bv, xsh_reserved } = XSAVE;
  const xcomp = area.get(xcomp_bv);
  if (isCompacted(area)) {
    if (!hasCompaction) faults.push("compaction");
    if (xcomp & ~cpu.xcr0 || area.high(xcomp_bv) !== COMPACTED) faults.push("xcomp-enabled");
    if (area.get(xstate_bv) & ~xcomp || area.high(xstate_bv)) faults.push("bv-in-xcomp");
    if (!area.part(xsh_reserved).isZero()) faults.push("header-reserved");
  } else {
    if (area.get(xstate_bv) & ~cpu.xcr0 || area.high(xstate_bv)) faults.push("bv-enabled");
    if (xcomp || area.high(xcomp_bv)) faults.push("xcomp-zero");
    if (area.get(xsh_reserved) || area.high(xsh_reserved)) faults.push("header-reserved");
  }
  if (loadsMxcsr(area, mask & cpu.xcr0) && hasReservedMxcsr(cpu, area)) {
    faults.push("mxcsr-reserved");
  }
  return faults;
}
