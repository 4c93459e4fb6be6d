// prsetprxregs: the checks on a prxregset's header and table, before fpu.c sees it.
import { entryOfType, infoOffset, PRX, PRX_INFO } from "../abi/structs.ts";
import { infoAt, infoCount } from "../abi/xregs.ts";
import type { Span } from "../base/bytes.ts";
import type { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";

/**
 * Records every fault. It is safe on any bytes that hold a header. `anyType` lets entries of
 * unknown type through, as no real caller does.
 */
export function checkTable(out: Outcome, xregs: Span, anyType = false): void {
  const { pri_type, pri_flags, pri_size, pri_offset } = PRX_INFO;
  const size = xregs.get(PRX.pr_size);
  const tableEnd = infoOffset(xregs.get(PRX.pr_ninfo));
  const tableFits = out.within(RULE["xregs.table-fits"], tableEnd, size);
  out.require(xregs.get(PRX.pr_flags) === 0, RULE["xregs.flags"], xregs, PRX.pr_flags);
  out.requireZero(RULE["xregs.pad"], xregs, PRX.pr_pad.elements);
  out.require(tableEnd > PRX.sizeof, RULE["xregs.no-entries"], xregs, PRX.pr_ninfo);
  out.require(tableFits, RULE["xregs.table-fits"], xregs, PRX.pr_ninfo);

  const count = tableFits ? infoCount(xregs) : 0;
  for (let i = 0; i < count && !out.hasFaultsEnough; i++) {
    const info = infoAt(xregs, i);
    const base = infoOffset(i);
    const entry = entryOfType(info.get(pri_type));
    out.require(anyType || entry !== undefined, RULE["xregs.entry-type"], info, pri_type, base);
    if (!entry) continue;
    const offset = info.get(pri_offset);
    const afterTable = out.within(RULE["xregs.entry-after-table"], tableEnd, offset);
    const fits = out.within(RULE["xregs.entry-fits"], offset + entry.size, size);
    out.require(info.get(pri_flags) === 0, RULE["xregs.entry-flags"], info, pri_flags, base);
    out.require(info.get(pri_size) === entry.size, RULE["xregs.entry-size"], info, pri_size, base);
    out.require(offset % entry.writeAlign === 0, RULE["xregs.entry-align"], info, pri_offset, base);
    out.require(afterTable, RULE["xregs.entry-after-table"], info, pri_offset, base);
    out.require(fits, RULE["xregs.entry-fits"], info, pri_offset, base);
  }
}
