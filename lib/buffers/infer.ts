// The processor that a buffer most likely came from.
import { XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { LEGACY, TILE_CONFIG_BIT } from "../abi/constants.ts";
import { FPREGS, FXSAVE, PRX_XCR, UCONTEXT, XSAVE } from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import { lastEntry, placementsOf } from "../abi/xregs.ts";
import { isCompacted } from "../abi/xsave.ts";
import { type Field, hex, type Span } from "../base/bytes.ts";
import { BUILT_IN_CPUS, type Cpu, DEFAULT_CPU, profileOf, readCpu } from "../cpu/profiles.ts";
import type { BufferKind } from "./map.ts";

function legacyBytes(kind: BufferKind, bytes: Span): Span | undefined {
  if (kind === "prxregset") return lastEntry(bytes, placementsOf(ILLUMOS, bytes), XSAVE_ENTRY);
  if (kind === "ucontext" && bytes.length === UCONTEXT.lp64.sizeof) {
    return bytes.part(UCONTEXT.lp64.fpregs);
  }
  if (kind === "xsave" || kind === "fpregset" && bytes.length === FPREGS.sizeof) return bytes;
}

export interface Inferred {
  readonly cpu: Cpu;
  readonly reason: string;
  /** The buffer has AVX-512 state, and nothing says at which vendor's offsets. */
  readonly isUnsettled?: boolean;
}

/** A built-in processor with other components enabled, as another system may have had it. */
export function withXcr0(cpu: Cpu, xcr0: number): Cpu {
  if (cpu.xcr0 === xcr0) return cpu;
  const isAmd = cpu.mxcsrMask === readCpu("zen4").mxcsrMask;
  const { offsets, components, xsaveSize } = profileOf(
    readCpu(isAmd && !(xcr0 & TILE_CONFIG_BIT) ? "zen4-pkru" : "sapphire-rapids-pkru-amx"),
  );
  const enabled = ILLUMOS.components.filter(({ bits }) => xcr0 & bits).map((
    { name },
  ) => [name, offsets![name as "ymm"]]);
  return readCpu({
    xcr0,
    xsaveSize,
    mxcsrMask: cpu.mxcsrMask,
    offsets: Object.fromEntries(enabled),
    components: components!.filter(({ bit }) => xcr0 >> bit & 1),
  });
}

/** Narrows the built-in processors by each clue that leaves some, the surest first. */
export function inferCpu(kind: BufferKind, bytes: Span): Inferred {
  let candidates = [
    readCpu(DEFAULT_CPU),
    readCpu("haswell"),
    readCpu("zen4"),
    readCpu("zen3"),
    ...BUILT_IN_CPUS,
  ];
  const clues: string[] = [];
  const narrow = (clue: string, fits: (cpu: Cpu) => boolean): void => {
    if (!candidates.some(fits)) return;
    candidates = candidates.filter(fits);
    clues.push(clue);
  };
  const xcr = kind === "prxregset"
    ? lastEntry(bytes, placementsOf(ILLUMOS, bytes), XCR_ENTRY)
    : undefined;
  if (xcr) {
    const xcr0 = xcr.big(PRX_XCR.xcr0);
    narrow(`XCR0 ${hex(xcr0)}`, (cpu) => cpu.hasXsave && BigInt(cpu.xcr0) === xcr0);
  }
  const bitsAt = (field: Field) => bytes.has(field) ? bytes.get(field) : 0;
  const used = kind === "xsave"
    ? bitsAt(XSAVE.xstate_bv) |
      (bytes.has(XSAVE.xcomp_bv) && isCompacted(bytes) ? bitsAt(XSAVE.xcomp_bv) : 0)
    : 0;
  const modelled = used & readCpu("sapphire-rapids-pkru-amx").xcr0;
  if (kind === "xsave" && bytes.length > FXSAVE.sizeof) {
    candidates = candidates.filter((cpu) => cpu.hasXsave);
    if (modelled & ~LEGACY) {
      narrow(`its state bits ${hex(used >>> 0)}`, (cpu) => !(modelled & ~cpu.xcr0));
    }
  }
  const legacy = legacyBytes(kind, bytes);
  if (legacy?.has(FXSAVE.mxcsr_mask)) {
    const mask = legacy.get(FXSAVE.mxcsr_mask);
    narrow(`MXCSR_MASK ${hex(mask)}`, (cpu) => cpu.mxcsrMask === mask);
  }
  if (kind === "xsave") {
    // The smallest processor's area is padded to 832 bytes only inside the kernel.
    const size = bytes.length;
    narrow(
      `its ${size} bytes`,
      (cpu) =>
        size === XSAVE.sizeof
          ? cpu.hasXsave && cpu.components.length === 0
          : cpu.xsaveSize === size || cpu.extent === size,
    );
    candidates.sort((a, b) => Number(a.extent > size) - Number(b.extent > size));
  }
  const layouts = new Set(
    candidates.map(({ components, offsets }) =>
      components.filter(({ bits }) => bits & modelled).map(({ index }) => offsets[index]).join()
    ),
  );
  const isUnsettled = kind === "xsave" && layouts.size > 1 && !isCompacted(bytes);
  const reason = clues.length > 0
    ? `which fits ${clues.join(" and ")}`
    : "as nothing in the buffer tells";
  return { cpu: candidates[0], reason, isUnsettled };
}
