// Valid arguments for setcontext, and ways to spoil them.
import { INITIAL_SP, LEGACY, UC_ALL, UC_FPU, UC_XSAVE } from "../../lib/abi/constants.ts";
import { UCONTEXT, UCX } from "../../lib/abi/structs.ts";
import { EMPTY, type Span } from "../../lib/base/bytes.ts";
import { DEFAULT_ADDRESS, writeUcxHeader } from "../../lib/buffers/build.ts";
import type { Region } from "../../lib/cases/step.ts";
import { fillFpregs } from "./fpregs.ts";
import { weighted } from "./random.ts";
import type { Source, Spoiler } from "./source.ts";
import { fillComponent, flipBit, nudge, someBit, someOf } from "./values.ts";

/** The first region is taken to start with the uc_xsave_t. */
export interface ContextArguments {
  ucontext: Span;
  memory: Region[];
}

/** Where a narrowed or signed address goes wrong. */
const LANDMARKS = {
  lp64: [
    DEFAULT_ADDRESS,
    1n << 31n,
    1n << 32n,
    1n << 47n,
    1n << 53n,
    1n << 63n,
    0xfffffb0000000000n,
  ],
  ilp32: [DEFAULT_ADDRESS, 0x8040000n, 1n << 31n, 0xfe000000n],
};

export function asAddress({ setup }: Source, value: bigint): bigint {
  return setup.model === "lp64" ? BigInt.asUintN(64, value) : BigInt.asUintN(32, value);
}

/** Of any alignment, and often astride a landmark. */
export function someAddress({ random, setup }: Source): bigint {
  const landmark = random.pick(LANDMARKS[setup.model]);
  return random.percent(40) ? landmark : landmark - BigInt(random.below(2048));
}

/** A length that ends on, or one byte either side of, the header or a component. */
export function someBoundary({ random, setup }: Source, bv: number): number {
  const upTo = bv & someBit(random, setup.cpu.table.bits) - 1;
  return random.around(setup.cpu.table.ucxLength(random.percent(40) ? bv : upTo));
}

export function someValidContext(source: Source): ContextArguments {
  const { random, arena, setup: { cpu, model } } = source;
  const uc = UCONTEXT[model];
  const ucontext = arena.take(uc.sizeof);
  let flags = random.percent(75) ? UC_ALL : random.below(UC_ALL + 1);
  if (random.percent(cpu.hasXsave ? 80 : 15)) flags |= UC_XSAVE;
  ucontext.set(uc.uc_flags, flags);
  ucontext.setBig(uc.sp, INITIAL_SP[model]);
  if (flags & UC_FPU || random.percent(50)) {
    fillFpregs(source, ucontext.part(uc.fpregs), flags & UC_XSAVE ? 25 : 8);
  }
  if (!(flags & UC_XSAVE) && random.percent(70)) return { ucontext, memory: [] };

  const bv = someOf(random, cpu.xcr0 & ~LEGACY);
  const data = arena.take(cpu.table.ucxLength(bv) + (random.percent(15) ? random.below(40) : 0));
  writeUcxHeader(data, bv);
  for (const { entry, offset } of cpu.table.ucxPlacements(bv)) {
    fillComponent(random, entry, data.slice(offset, entry.size));
  }
  const at = someAddress(source);
  ucontext.setBig(uc.uc_xsave, at);
  return { ucontext, memory: [{ at, data }] };
}

/** A spoiler of the uc_xsave_t, which does nothing once the header is gone. */
function onUcx(apply: (source: Source, ucx: Span, context: ContextArguments) => void) {
  return (source: Source, context: ContextArguments): void => {
    const ucx = context.memory[0]?.data ?? EMPTY;
    if (ucx.length >= UCX.sizeof) apply(source, ucx, context);
  };
}

function moveTo(source: Source, context: ContextArguments, address: bigint): void {
  const { uc_xsave } = UCONTEXT[source.setup.model];
  const at = asAddress(source, address);
  if (context.ucontext.has(uc_xsave)) context.ucontext.setBig(uc_xsave, at);
  context.memory[0] = { at, data: context.memory[0].data };
}

export const CONTEXT_SPOILERS: readonly Spoiler<ContextArguments>[] = weighted<
  Spoiler<ContextArguments>
>([{
  name: "uc_xsave_t header field",
  weight: 8,
  apply: onUcx(({ random }, ucx) => nudge(random, ucx, random.pick(UCX.elements))),
}, {
  name: "one state bit",
  weight: 5,
  apply: onUcx(({ random, setup }, ucx) => {
    if (random.percent(50)) return flipBit(random, ucx.part(UCX.ucx_bv));
    ucx.set(UCX.ucx_bv, ucx.get(UCX.ucx_bv) ^ someBit(random, setup.cpu.table.bits));
  }),
}, {
  name: "ucx_len at the end of a component",
  weight: 7,
  apply: onUcx((source, ucx) => ucx.set(UCX.ucx_len, someBoundary(source, ucx.get(UCX.ucx_bv)))),
}, {
  name: "ucx_len at the save area's size",
  weight: 4,
  apply: onUcx(({ random, setup }, ucx) =>
    ucx.set(UCX.ucx_len, random.around(setup.cpu.xsaveSize))
  ),
}, {
  name: "ucx_len anywhere within the save area's size",
  weight: 2,
  apply: onUcx(({ random, setup }, ucx) => ucx.set(UCX.ucx_len, random.below(setup.cpu.xsaveSize))),
}, {
  name: "at the user limit",
  weight: 6,
  apply: onUcx((source, ucx, context) => {
    const length = source.random.percent(80) ? ucx.get(UCX.ucx_len) : source.random.pick([0, 16]);
    moveTo(source, context, source.setup.userLimit - BigInt(source.random.around(length)));
    // No real process has anything mapped past its limit.
    const [{ at, data }] = context.memory;
    const room = Number(BigInt.asIntN(64, source.setup.userLimit - at));
    if (source.random.percent(70)) {
      context.memory[0] = { at, data: data.clip(0, Math.max(room, 0)) };
    }
  }),
}, {
  name: "at either end of the address space",
  weight: 3,
  apply: onUcx((source, ucx, context) => {
    const below = source.random.pick([0, 0, -1, someBoundary(source, ucx.get(UCX.ucx_bv))]);
    moveTo(source, context, BigInt(-below));
  }),
}, {
  name: "mapped up to the end of a component",
  weight: 6,
  apply: onUcx((source, ucx, { memory }) => {
    memory[0] = { at: memory[0].at, data: ucx.clip(0, someBoundary(source, ucx.get(UCX.ucx_bv))) };
  }),
}, {
  name: "in two regions, perhaps with a hole between",
  weight: 3,
  apply: onUcx(({ random }, ucx, { memory }) => {
    const { at } = memory[0];
    const end = random.below(ucx.length);
    const start = end + random.below(2);
    memory[0] = { at, data: ucx.slice(0, end) };
    memory.push({ at: BigInt.asUintN(64, at + BigInt(start)), data: ucx.slice(start) });
  }),
}, {
  name: "ucontext field",
  weight: 4,
  apply({ random, setup }, { ucontext }) {
    nudge(random, ucontext, random.pick(UCONTEXT[setup.model].elements));
  },
}, {
  name: "one flag",
  weight: 4,
  apply({ random }, { ucontext }) {
    if (ucontext.length > 0) {
      ucontext.setU8(0, ucontext.u8(0) ^ 1 << random.pick([3, 4, random.below(8)]));
    }
  },
}, {
  name: "ucontext cut short",
  weight: 2,
  apply({ random, setup }, context) {
    const { fpregs, uc_xsave } = UCONTEXT[setup.model];
    const ends = [fpregs.offset, fpregs.offset + fpregs.size, uc_xsave.offset + uc_xsave.size];
    context.ucontext = context.ucontext.clip(0, random.around(random.pick(ends)));
  },
}, {
  name: "raw bit",
  weight: 3,
  apply({ random }, { ucontext, memory }) {
    flipBit(random, memory.length > 0 && random.percent(50) ? random.pick(memory).data : ucontext);
  },
}], ({ weight }) => weight);
