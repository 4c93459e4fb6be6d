// The shape of a prxregset: its header and table, apart from what the entries hold.
import { type Arena, roundUp, type Span } from "../base/bytes.ts";
import type { Entry } from "./components.ts";
import { PR_TYPE_XSAVE } from "./constants.ts";
import { infoOffset, PRX, PRX_INFO } from "./structs.ts";
import type { Placement, StateTable } from "./table.ts";

/** Lays entries out one after another, each where `align` moves it. */
export function placeEntries(
  entries: readonly Entry[],
  align: (offset: number, entry: Entry) => number = (at, entry) => roundUp(at, entry.readAlign),
): Placement[] {
  const placements: Placement[] = [];
  let offset = infoOffset(entries.length);
  for (const entry of entries) {
    offset = align(offset, entry);
    placements.push({ entry, offset });
    offset += entry.size;
  }
  return placements;
}

/** A prxregset with its header and table filled in, and zeros in every entry. */
export function emptyXregs(placements: readonly Placement[], arena: Arena, spare = 0): Span {
  let size = infoOffset(placements.length);
  for (const { entry, offset } of placements) size = Math.max(size, offset + entry.size);
  const xregs = arena.take(size + spare);
  writeTable(xregs, placements);
  return xregs;
}

/** Fills in the header and table of a zeroed prxregset. */
export function writeTable(xregs: Span, placements: readonly Placement[]): void {
  xregs.set(PRX.pr_type, PR_TYPE_XSAVE);
  xregs.set(PRX.pr_size, xregs.length);
  xregs.set(PRX.pr_ninfo, placements.length);
  for (let i = 0; i < placements.length; i++) {
    const info = infoAt(xregs, i);
    info.set(PRX_INFO.pri_type, placements[i].entry.type);
    info.set(PRX_INFO.pri_size, placements[i].entry.size);
    info.set(PRX_INFO.pri_offset, placements[i].offset);
  }
}

export function infoAt(xregs: Span, index: number): Span {
  return xregs.slice(infoOffset(index), PRX_INFO.sizeof);
}

/** How many of the pr_ninfo table rows the buffer really holds. */
export function infoCount(xregs: Span): number {
  if (xregs.length < PRX.sizeof) return 0;
  return Math.min(xregs.get(PRX.pr_ninfo), (xregs.length - PRX.sizeof) / PRX_INFO.sizeof | 0);
}

/** The entries of any bytes at all that have a known type and lie within them. */
export function placementsOf(table: StateTable, xregs: Span): Placement[] {
  const placements: Placement[] = [];
  for (let i = 0, count = infoCount(xregs); i < count; i++) {
    const info = infoAt(xregs, i);
    const entry = table.entryOfType(info.get(PRX_INFO.pri_type));
    const offset = info.get(PRX_INFO.pri_offset);
    if (entry && offset + entry.size <= xregs.length) placements.push({ entry, offset });
  }
  return placements;
}

/** The data of the last entry of a kind. */
export function lastEntry(
  xregs: Span,
  placements: readonly Placement[],
  entry: Entry,
): Span | undefined {
  for (let i = placements.length - 1; i >= 0; i--) {
    if (placements[i].entry === entry) return xregs.slice(placements[i].offset, entry.size);
  }
}
