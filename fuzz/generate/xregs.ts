// Valid prxregsets, and ways to spoil one.
import { type Entry, isComponent, XCR_ENTRY, XSAVE_ENTRY } from "../../lib/abi/components.ts";
import { LEGACY, XREGS_SLACK } from "../../lib/abi/constants.ts";
import {
  FXSAVE,
  infoOffset,
  PRX,
  PRX_INFO,
  PRX_XCR,
  XSAVE,
  XSAVE_HEADER,
} from "../../lib/abi/structs.ts";
import type { Placement } from "../../lib/abi/table.ts";
import {
  emptyXregs,
  infoAt,
  infoCount,
  lastEntry,
  placeEntries,
  placementsOf,
} from "../../lib/abi/xregs.ts";
import { roundUp, type Span } from "../../lib/base/bytes.ts";
import { weighted } from "./random.ts";
import type { Source, Spoiler } from "./source.ts";
import {
  fillComponent,
  fillLegacy,
  fillNoise,
  fillRegisters,
  flipBit,
  nudge,
  someBit,
  someOf,
} from "./values.ts";

/** As the kernel lays them out, or with entries dropped, added, repeated, shuffled and spaced. */
function somePlacements({ random, setup }: Source): Placement[] {
  const usual = [XCR_ENTRY, XSAVE_ENTRY, ...setup.cpu.components];
  if (random.percent(35)) return placeEntries(usual);
  const entries: Entry[] = usual.filter((entry) => random.percent(entry === XSAVE_ENTRY ? 97 : 55));
  while (random.percent(30)) entries.push(random.pick(setup.cpu.table.entries));
  for (let i = random.percent(60) ? entries.length : 0; i > 1; i--) {
    const j = random.below(i);
    [entries[i - 1], entries[j]] = [entries[j], entries[i - 1]];
  }
  const gaps = random.percent(30) ? 4 : 1;
  const placements = placeEntries(
    entries,
    (offset, { writeAlign }) => roundUp(offset, writeAlign) + writeAlign * random.below(gaps),
  );
  return random.percent(15) ? placements.reverse() : placements;
}

export function someValidXregs(source: Source): Span {
  const { random, arena, setup: { cpu, model } } = source;
  const placements = somePlacements(source);
  const spare = random.percent(10) ? random.below(24) : 0;
  const xregs = emptyXregs(placements, arena, spare);
  fillNoise(random, xregs.slice(xregs.length - spare));
  let supplied = 0;
  for (const { entry } of placements) supplied |= entry.bits;
  for (const { entry, offset } of placements) {
    const data = xregs.slice(offset, entry.size);
    if (entry === XCR_ENTRY) data.set(PRX_XCR.xcr0, cpu.xcr0);
    else if (entry === XSAVE_ENTRY) {
      fillLegacy(random, data, cpu.mxcsrMask, 25);
      if (random.percent(30)) fillRegisters(random, data.part(FXSAVE.reserved));
      data.set(
        XSAVE.xstate_bv,
        someOf(random, supplied & cpu.xcr0) | (random.percent(35) ? LEGACY : 0),
      );
    } else if (isComponent(entry)) {
      fillComponent(random, entry, model === "ilp32" ? data.slice(0, entry.ilp32Size) : data);
    }
  }
  return xregs;
}

function someInfo({ random }: Source, xregs: Span): Span | undefined {
  const count = infoCount(xregs);
  return count > 0
    ? infoAt(xregs, random.percent(30) ? count - 1 : random.below(count))
    : undefined;
}

/** The data of any one entry of a kind, not only the one that takes effect. */
function someEntry({ random, setup }: Source, xregs: Span, kind: Entry): Span | undefined {
  const placements = placementsOf(setup.cpu.table, xregs);
  return lastEntry(xregs, random.percent(50) ? placements : placements.reverse(), kind);
}

function withSize({ arena }: Source, xregs: Span, size: number): Span {
  const resized = xregs.resized(Math.max(size, PRX.sizeof), arena);
  resized.set(PRX.pr_size, size);
  return resized;
}

/** The same entries under a table of `count` rows, where the extra rows repeat the first. */
function withLongTable({ arena, setup }: Source, xregs: Span, count: number): Span | void {
  const placements = placementsOf(setup.cpu.table, xregs);
  const extra = count - placements.length;
  if (extra <= 0 || placements.length === 0) return;
  const shift = extra * PRX_INFO.sizeof;
  const moved = placements.map(({ entry, offset }) => ({ entry, offset: offset + shift }));
  const longer = emptyXregs([...Array<Placement>(extra).fill(moved[0]), ...moved], arena);
  for (const { entry, offset } of placements) {
    longer.put(offset + shift, xregs, offset, entry.size);
  }
  return longer;
}

export const XREGS_SPOILERS: readonly Spoiler<Span>[] = weighted<Spoiler<Span>>([{
  name: "header field",
  weight: 6,
  apply: ({ random }, xregs) => nudge(random, xregs, random.pick(PRX.elements)),
}, {
  name: "table field",
  weight: 8,
  apply(source, xregs) {
    const info = someInfo(source, xregs);
    if (info) nudge(source.random, info, source.random.pick(PRX_INFO.elements));
  },
}, {
  name: "entry of another type",
  weight: 3,
  apply(source, xregs) {
    const { random, setup: { cpu: { table } } } = source;
    const type = random.around(random.pick(table.entries).type);
    const info = someInfo(source, xregs);
    info?.set(PRX_INFO.pri_type, type);
    info?.set(PRX_INFO.pri_size, table.entryOfType(type)?.size ?? 0);
  },
}, {
  name: "entry at an edge, or on top of another",
  weight: 5,
  apply(source, xregs) {
    const info = someInfo(source, xregs);
    const edges = info && [
      infoOffset(infoCount(xregs)),
      xregs.length - info.get(PRX_INFO.pri_size),
      someInfo(source, xregs)!.get(PRX_INFO.pri_offset),
    ];
    info?.set(PRX_INFO.pri_offset, source.random.pick(edges!) + 8 * (source.random.below(5) - 2));
  },
}, {
  name: "pr_size at a limit",
  weight: 4,
  apply(source, xregs) {
    const { random, setup } = source;
    const largest = setup.cpu.xsaveSize + XREGS_SLACK;
    const limits = [largest, largest, PRX.sizeof, infoOffset(infoCount(xregs)), xregs.length];
    return withSize(source, xregs, Math.max(random.around(random.pick(limits)), 0));
  },
}, {
  name: "cut short, or followed by more",
  weight: 2,
  apply({ random, arena }, xregs) {
    const length = random.pick([PRX.sizeof, xregs.length, random.below(xregs.length + 1)]);
    return xregs.resized(Math.max(random.around(length), 0), arena);
  },
}, {
  name: "long table",
  weight: 1,
  apply: (source, xregs) =>
    withLongTable(source, xregs, source.random.pick([7, 8, 9, 17, 33, 65, 129, 257, 260])),
}, {
  name: "XCR field",
  weight: 6,
  apply(source, xregs) {
    const xcr = someEntry(source, xregs, XCR_ENTRY);
    if (xcr) nudge(source.random, xcr, source.random.pick(PRX_XCR.elements));
  },
}, {
  name: "XSAVE header field",
  weight: 8,
  apply(source, xregs) {
    const xsave = someEntry(source, xregs, XSAVE_ENTRY);
    if (xsave) nudge(source.random, xsave, source.random.pick(XSAVE.elements));
  },
}, {
  name: "one state bit",
  weight: 8,
  apply(source, xregs) {
    const { random } = source;
    const xsave = someEntry(source, xregs, XSAVE_ENTRY);
    if (!xsave) return;
    if (random.percent(50)) return flipBit(random, xsave.part(XSAVE.xstate_bv));
    xsave.set(
      XSAVE.xstate_bv,
      xsave.get(XSAVE.xstate_bv) ^ someBit(random, source.setup.cpu.table.bits),
    );
  },
}, {
  name: "the upper half of a 64-bit field",
  weight: 6,
  apply(source, xregs) {
    const { random } = source;
    const [kind, fields] = random.percent(50)
      ? [XCR_ENTRY, PRX_XCR.elements]
      : [XSAVE_ENTRY, [XSAVE.xstate_bv, XSAVE.xcomp_bv]];
    const data = someEntry(source, xregs, kind);
    if (data) flipBit(random, data.part(random.pick(fields)).slice(random.pick([2, 4])));
  },
}, {
  name: "a bad XSAVE entry that a later one replaces",
  weight: 3,
  apply({ random, arena, setup }, xregs) {
    const good = lastEntry(xregs, placementsOf(setup.cpu.table, xregs), XSAVE_ENTRY);
    if (!good) return;
    const placements = placeEntries([XSAVE_ENTRY, XSAVE_ENTRY]);
    const twice = emptyXregs(placements, arena);
    const [first, second] = placements.map(({ offset }) => twice.slice(offset, good.length));
    for (const entry of [first, second]) {
      entry.put(0, good);
      entry.set(XSAVE.xstate_bv, good.get(XSAVE.xstate_bv) & LEGACY);
    }
    flipBit(random, first.part(random.percent(70) ? XSAVE.xstate_bv : XSAVE_HEADER));
    return twice;
  },
}, {
  name: "a state bit of XCR0 that no entry can supply",
  weight: 2,
  apply(source, xregs) {
    const xsave = someEntry(source, xregs, XSAVE_ENTRY);
    const unsupplied = source.setup.cpu.xcr0 & ~source.setup.cpu.table.bits & source.random.bits();
    xsave?.set(XSAVE.xstate_bv, xsave.get(XSAVE.xstate_bv) | unsupplied);
  },
}, {
  name: "one bit that a 32-bit process lacks",
  weight: 10,
  apply(source, xregs) {
    const lacked = placementsOf(source.setup.cpu.table, xregs).flatMap(({ entry, offset }) => {
      const had = isComponent(entry) ? entry.ilp32Size : entry.size;
      return had < entry.size ? [xregs.slice(offset + had, entry.size - had)] : [];
    });
    if (lacked.length === 0) return;
    const bytes = source.random.pick(lacked);
    flipBit(
      source.random,
      source.random.percent(50) ? bytes : bytes.slice(source.random.pick([0, bytes.length - 1]), 1),
    );
  },
}, {
  name: "raw bit",
  weight: 3,
  apply: ({ random }, xregs) => flipBit(random, xregs),
}], ({ weight }) => weight);
