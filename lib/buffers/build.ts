// Valid buffers from register values.
import { isComponent, XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import {
  INITIAL_SP,
  LEGACY,
  type Model,
  MODELS,
  UC_ALL,
  UC_XSAVE,
  UC_XSAVE_VERS,
} from "../abi/constants.ts";
import { expandTags, narrowFpregs, TAG } from "../abi/fpregs32.ts";
import { imageOf, type Registers } from "../abi/registers.ts";
import { FPREGS, FPREGS32, FXSAVE_USED, PRX_XCR, UCONTEXT, UCX, XSAVE } from "../abi/structs.ts";
import { emptyXregs, placeEntries } from "../abi/xregs.ts";
import { lasting, Span } from "../base/bytes.ts";
import { InputError, oneOf } from "../base/text.ts";
import { type CpuProfile, DEFAULT_CPU, readCpu } from "../cpu/profiles.ts";

/** What a built buffer holds. Each builder reads the options that apply to its format. */
export interface BuildOptions {
  /** Registers that differ from their values just after exec. */
  registers?: Registers;
  /** The state bits. By default, x87, SSE and the components that `registers` names. */
  bv?: number;
  /** A built-in name or a profile. The default is `skylake-sp`. */
  cpu?: string | CpuProfile;
  /** The default is `lp64`. */
  model?: Model;
  /** A prxregset's entries, from `xcr`, `xsave`, `ymm`, `opmask`, `zmm`, `hiZmm` and those declared. */
  entries?: readonly string[];
  /** Where a context's uc_xsave_t is mapped. */
  at?: bigint;
  /** A context's uc_flags. The default has them all, UC_XSAVE only if the CPU has XSAVE. */
  flags?: number;
}

/** The arguments of a `context.set` step. */
export interface BuiltContext {
  /** The ucontext_t. */
  ucontext: Uint8Array;
  /** The uc_xsave_t that it points to. */
  memory: { at: bigint; data: Uint8Array }[];
}

export const DEFAULT_ADDRESS = 0x10000n;

/** A prxregset, by default laid out as the kernel would read it out on that CPU. */
export function buildXregs(options: BuildOptions = {}): Uint8Array {
  const cpu = readCpu(options.cpu ?? DEFAULT_CPU);
  const { image, touched } = imageOf(cpu.table, options.registers);
  if (options.bv === undefined && touched & ~(cpu.xcr0 | LEGACY)) {
    throw new InputError("Cannot build a prxregset with registers that the CPU lacks");
  }
  const names = cpu.table.entries.map(({ name }) => name);
  const entries = options.entries?.map((name) =>
    cpu.table.entries[names.indexOf(oneOf("entry", name, names))]
  );
  const placements = placeEntries(entries ?? [XCR_ENTRY, XSAVE_ENTRY, ...cpu.components]);
  const xregs = emptyXregs(placements, lasting);
  for (const { entry, offset } of placements) {
    const data = xregs.slice(offset, entry.size);
    if (entry === XCR_ENTRY) data.set(PRX_XCR.xcr0, cpu.xcr0);
    else if (entry === XSAVE_ENTRY) {
      data.copyField(FXSAVE_USED, image);
      data.set(XSAVE.xstate_bv, options.bv ?? LEGACY | touched);
    } else if (isComponent(entry)) data.put(0, image.part(entry.image));
  }
  return xregs.toBytes();
}

/** An fpregset_t of 528 bytes, or of 380 for `ilp32`. */
export function buildFpregs(
  { registers, model = "lp64", cpu = DEFAULT_CPU }: BuildOptions = {},
): Uint8Array {
  const wide = imageOf(readCpu(cpu).table, registers).image.part(FXSAVE_USED).resized(
    FPREGS.sizeof,
  );
  if (oneOf("model", model, MODELS) === "lp64") return wide.toBytes();
  const narrow = Span.alloc(FPREGS32.sizeof);
  narrowFpregs(wide, narrow, expandTags(wide, TAG.zero));
  return narrow.toBytes();
}

/** Fills in the header of a uc_xsave_t that is as long as `ucx`. */
export function writeUcxHeader(ucx: Span, bv: number): void {
  ucx.set(UCX.ucx_vers, UC_XSAVE_VERS);
  ucx.set(UCX.ucx_len, ucx.length);
  ucx.set(UCX.ucx_bv, bv);
}

/** A uc_xsave_t: the state past SSE. */
export function buildUcXsave(options: BuildOptions = {}): Uint8Array {
  const { table } = readCpu(options.cpu ?? DEFAULT_CPU);
  const { image, touched } = imageOf(table, options.registers);
  const bv = (options.bv ?? touched) & ~LEGACY;
  const ucx = Span.alloc(table.ucxLength(bv));
  writeUcxHeader(ucx, bv);
  for (const { entry, offset } of table.ucxPlacements(bv)) {
    ucx.put(offset, image.part(entry.image));
  }
  return ucx.toBytes();
}

/** A ucontext_t and the uc_xsave_t that it points to, ready to spread into a `context.set` step. */
export function buildContext(options: BuildOptions = {}): BuiltContext {
  const { model = "lp64", at = DEFAULT_ADDRESS } = options;
  const { hasXsave } = readCpu(options.cpu ?? DEFAULT_CPU);
  const flags = options.flags ?? (hasXsave ? UC_ALL | UC_XSAVE : UC_ALL);
  const uc = UCONTEXT[oneOf("model", model, MODELS)];
  const ucontext = Span.alloc(uc.sizeof);
  ucontext.set(uc.uc_flags, flags);
  ucontext.setBig(uc.sp, INITIAL_SP[model]);
  ucontext.put(uc.fpregs.offset, Span.over(buildFpregs(options)));
  if (!(flags & UC_XSAVE)) return { ucontext: ucontext.toBytes(), memory: [] };
  ucontext.setBig(uc.uc_xsave, at);
  return { ucontext: ucontext.toBytes(), memory: [{ at, data: buildUcXsave(options) }] };
}
