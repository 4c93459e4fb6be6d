// Simpler steps that might do the same: another operation, fewer entries, a plainer address.
import { bitsOf, XSAVE_ENTRY } from "../../lib/abi/components.ts";
import { LEGACY, PCSFPREG, PCSXREG, UC_XSAVE } from "../../lib/abi/constants.ts";
import { FPREGS_SIZE, FXSAVE_USED, PRX, UCONTEXT, UCX, XSAVE } from "../../lib/abi/structs.ts";
import type { Placement, StateTable } from "../../lib/abi/table.ts";
import { emptyXregs, placeEntries, placementsOf } from "../../lib/abi/xregs.ts";
import { lasting, roundUp, Span } from "../../lib/base/bytes.ts";
import { DEFAULT_ADDRESS, writeUcxHeader } from "../../lib/buffers/build.ts";
import { WORD_SIZE } from "../../lib/callers/proc.ts";
import { type Case, debuggerOf, OP_FIELDS, type Setup, Step } from "../../lib/cases/step.ts";

/** These entries alone, laid out afresh, without the state bits of those that went. */
export function withEntries(table: StateTable, xregs: Span, kept: readonly Placement[]): Span {
  const placements = placeEntries(kept.map(({ entry }) => entry));
  const rebuilt = emptyXregs(placements, lasting);
  const [had, has] = [placementsOf(table, xregs), kept].map((list) =>
    bitsOf(list.map(({ entry }) => entry))
  );
  const gone = had & ~has & ~LEGACY;
  placements.forEach(({ entry, offset }, i) => {
    rebuilt.put(offset, xregs, kept[i].offset, entry.size);
    const bv = offset + XSAVE.xstate_bv.offset;
    if (entry === XSAVE_ENTRY) rebuilt.setU32(bv, rebuilt.u32(bv) & ~gone);
  });
  return rebuilt;
}

/** Each message of a control write as a step of its own. */
function* messagesOf(step: Step): Generator<Step> {
  const caller = debuggerOf(step);
  const word = WORD_SIZE[caller];
  for (let rest = step.data; rest.length >= word + PRX.sizeof;) {
    const command = rest.u32(0);
    rest = rest.slice(word);
    const size = command === PCSXREG
      ? rest.get(PRX.pr_size)
      : command === PCSFPREG
      ? FPREGS_SIZE[caller]
      : 0;
    const op = command === PCSXREG ? "xregs.set" : "fpregs.set";
    if (size > 0) yield step.with({ op, data: rest.clip(0, size) });
    rest = rest.clip(roundUp(size, word));
  }
}

function* simplerContexts(step: Step, { model, cpu: { table } }: Setup): Generator<Step> {
  const uc = UCONTEXT[model];
  const [region] = step.memory;
  if (step.ucontext.length < uc.sizeof) {
    return yield step.with({ ucontext: step.ucontext.resized(uc.sizeof) });
  }
  if (!region) return;
  const pointing = (at: bigint, data: Span): Step => {
    const ucontext = step.ucontext.clone();
    ucontext.setBig(uc.uc_xsave, at);
    return step.with({ ucontext, memory: [{ at, data }] });
  };
  const legacyOnly = step.ucontext.clone();
  legacyOnly.setU8(0, legacyOnly.u8(0) & ~UC_XSAVE);
  yield step.with({ ucontext: legacyOnly, memory: [] });
  if (region.at !== DEFAULT_ADDRESS) yield pointing(DEFAULT_ADDRESS, region.data);
  if (region.data.length < UCX.sizeof) return;

  const bv = region.data.get(UCX.ucx_bv);
  const placements = table.ucxPlacements(bv);
  const whole = region.data.length === table.ucxLength(bv) && step.memory.length === 1;
  for (const dropped of whole ? placements : [undefined, ...placements]) {
    const kept = bv & ~(dropped?.entry.bits ?? 0);
    const ucx = Span.alloc(table.ucxLength(kept));
    writeUcxHeader(ucx, kept);
    for (const { entry, offset } of table.ucxPlacements(kept)) {
      ucx.put(
        offset,
        region.data.clip(placements.find((p) => p.entry === entry)!.offset, entry.size),
      );
    }
    yield pointing(region.at, ucx);
  }
}

/** Every candidate is strictly simpler, so trying them until none is taken comes to an end. */
export function* simplerSteps(step: Step, setup: Setup): Generator<Step> {
  if (step.op === "proc.write") yield* messagesOf(step);
  if (step.op === "kernel.call" && step.data.length > 0) {
    yield step.with({ op: "xregs.set", switches: 0 });
  }
  if (step.entry === "fpu_proc_xregs_get") yield new Step("xregs.get").with({ self: true });
  if (step.op === "context.set") yield* simplerContexts(step, setup);
  if (step.op === "context.get" && step.at !== DEFAULT_ADDRESS) {
    yield step.with({ at: DEFAULT_ADDRESS });
  }
  if (
    step.register === "all" && step.op === "registers.set" && step.data.length > FXSAVE_USED.size
  ) {
    yield step.with({ data: step.data.part(FXSAVE_USED) });
  }
  if (step.switches > 1) yield step.with({ switches: 1 });
  const defaults = new Step(step.op);
  for (const key of OP_FIELDS[step.op].optional) {
    if (key !== "memory" && step[key] !== defaults[key]) yield step.with({ [key]: defaults[key] });
  }
}

/** The case with each message of its control writes as a step of its own. */
export function unbundled(c: Case): Case {
  return {
    ...c,
    steps: c.steps.flatMap((step) => step.op === "proc.write" ? [...messagesOf(step)] : [step]),
  };
}
