// prsetprxregs: the checks on a prxregset's header and table, before fpu.c sees it.
import { infoOffset, PRX, PRX_INFO } from "../abi/structs.ts";
import { infoAt, infoCount } from "../abi/xregs.ts";
import type { Span } from "../base/bytes.ts";
import { Premises } from "../rules/premises.ts";
import { RULE } from "../rules/rules.ts";
import type { System } from "./system.ts";

/**
 * Records every fault. It is safe on any bytes that hold a header. `anyType` lets entries of
 * unknown type through, as no real caller does.
 */
export function checkTable({ trace, cpu, fpu }: System, xregs: Span, anyType = false): void {
  const { pri_type, pri_flags, pri_size, pri_offset } = PRX_INFO;
  const size = xregs.get(PRX.pr_size);
  const tableEnd = infoOffset(xregs.get(PRX.pr_ninfo));
  const header = new Premises(trace, xregs);
  header.equals(RULE["xregs.flags"], PRX.pr_flags, 0);
  header.zero(RULE["xregs.pad"], PRX.pr_pad.elements);
  header.holds(RULE["xregs.no-entries"], PRX.pr_ninfo, tableEnd > PRX.sizeof);
  if (!header.ordered(RULE["xregs.table-fits"], PRX.pr_ninfo, tableEnd, size)) return;

  for (let i = 0, count = infoCount(xregs); i < count && !trace.hasFaultsEnough; i++) {
    const info = infoAt(xregs, i);
    const row = new Premises(trace, info, infoOffset(i));
    // Whoever gives fpu.c a new entry teaches this function its size too.
    const entry = cpu.table.entryOfType(info.get(pri_type)) ?? fpu.ownEntry(info.get(pri_type));
    row.holds(RULE["xregs.entry-type"], pri_type, anyType || entry !== undefined);
    if (!entry) continue;
    const offset = info.get(pri_offset);
    row.equals(RULE["xregs.entry-flags"], pri_flags, 0);
    row.equals(RULE["xregs.entry-size"], pri_size, entry.size);
    row.holds(RULE["xregs.entry-align"], pri_offset, offset % entry.writeAlign === 0);
    row.ordered(RULE["xregs.entry-after-table"], pri_offset, tableEnd, offset);
    row.ordered(RULE["xregs.entry-fits"], pri_offset, offset + entry.size, size);
  }
}
