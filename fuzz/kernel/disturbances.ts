// Turns what the shim saw of a step into the reruns that are worth making.
import type { Span } from "../../lib/base/bytes.ts";
import { BOUNDS, type Outcome, type Rerun } from "../../lib/rules/outcome.ts";
import { type CodeMap, placeOf } from "./code_map.ts";
import { ACCESS, AREA, EVERY_ALLOCATION, MAX, SCHEDULE, WORD } from "./shim_interface.ts";

/** Past this many, a loop's accesses are sampled. */
const MAX_MOMENTS = 64;

/** An access to something that two threads can share. */
export interface Access {
  readonly label: number;
  readonly global: number;
  readonly isWrite: boolean;
  /** Another thread could have had the CPU since the access before. */
  readonly mayBePreempted: boolean;
}

function offer(out: Outcome, rerun: Omit<Rerun, "outcomes">): void {
  (out.reruns ??= []).push({ ...rerun, outcomes: [] });
}

function wordOf(shared: Span, word: number): number {
  return shared.u32(4 * word) | 0;
}

/** After the step's call number `call` has been explored. */
export function offerSwitches(out: Outcome, shared: Span, map: CodeMap, call: number): void {
  for (let i = 0; i < wordOf(shared, WORD.SCHEDULES); i++) {
    const found = shared.slice(AREA.SCHEDULES + i * SCHEDULE.sizeof);
    const points = SCHEDULE.points.elements.map((field) => found.get(field) | 0).filter((point) =>
      point >= 0
    );
    const places = points.map((_, n) =>
      placeOf(map, found.get(SCHEDULE.labels.elements[n])) ?? { function: "a call out of fpu.c" }
    );
    offer(out, { kind: "switch", at: [call, ...points], places });
  }
  const cut = wordOf(shared, WORD.CUT);
  if (cut) out.bounds = [...out.bounds ?? [], ...BOUNDS.filter((_, i) => cut >> i & 1)];
  out.rerunCount += wordOf(shared, WORD.RUNS);
}

/** The places at which that call was tried with a switch. */
export function listPoints(out: Outcome, shared: Span, map: CodeMap): void {
  const labels = Array.from(
    { length: wordOf(shared, WORD.POINTS) },
    (_, i) => shared.u32(AREA.POINTS + 4 * i),
  );
  (out.points ??= []).push(...labels.flatMap((label) => placeOf(map, label) ?? []));
}

/** Each of the step's KM_NOSLEEP allocations fails, and then all do. */
export function offerShortages(out: Outcome, allocations: number): void {
  const failing = Array.from({ length: allocations }, (_, i) => i);
  if (allocations > 1) failing.push(EVERY_ALLOCATION);
  for (const which of failing) offer(out, { kind: "shortage", at: [which], places: [] });
}

export function readAccesses(shared: Span, out: Outcome): Access[] {
  const count = wordOf(shared, WORD.ACCESSES);
  if (count > MAX.ACCESSES) out.bounds = [...out.bounds ?? [], "accesses"];
  return Array.from({ length: Math.min(count, MAX.ACCESSES) }, (_, i) => {
    const row = shared.slice(AREA.ACCESSES + i * ACCESS.sizeof);
    return {
      label: row.get(ACCESS.label),
      global: row.get(ACCESS.global),
      isWrite: row.get(ACCESS.isWrite) !== 0,
      mayBePreempted: row.get(ACCESS.mayBePreempted) !== 0,
    };
  });
}

/**
 * The second thread runs before each access to a global that both use and either writes. It runs on
 * another CPU. Sharing one makes a difference only if fpu.c has asked which CPU it is on.
 */
export function offerThreads(
  out: Outcome,
  map: CodeMap,
  [own, others]: readonly (readonly Access[])[],
  asksForCpu: boolean,
): void {
  const used = new Set(others.map(({ global }) => global));
  const written = new Set(
    [...own, ...others].filter(({ isWrite }) => isWrite).map(({ global }) => global),
  );
  let wasPreemptible = false;
  const moments = own.flatMap(({ label, global, mayBePreempted }, number) => {
    const mayShareCpu = wasPreemptible ||= mayBePreempted;
    if (!used.has(global) || !written.has(global)) return [];
    wasPreemptible = false;
    return [{ number, label, global, mayShareCpu }];
  });
  const [stride, labels] = [Math.ceil(moments.length / MAX_MOMENTS), new Set<number>()];
  if (stride > 1) out.bounds = [...out.bounds ?? [], "accesses"];
  moments.forEach(({ number, label, global, mayShareCpu }, i) => {
    if (i % stride !== 0 && labels.has(label)) return;
    labels.add(label);
    const [place, variable] = [placeOf(map, label), map.variables[global]];
    for (const cpu of asksForCpu && mayShareCpu ? [1, 0] : [1]) {
      offer(out, {
        kind: "thread",
        at: [number, cpu],
        places: place ? [place] : [],
        variable,
        isSameCpu: cpu === 0,
      });
    }
  });
}
