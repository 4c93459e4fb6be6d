// The processor that a buffer most likely came from.
import { XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { AVX512 } from "../abi/constants.ts";
import { FPREGS, FXSAVE, PRX_XCR, UCONTEXT, XSAVE } from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import { lastEntry, placementsOf } from "../abi/xregs.ts";
import { hex, type Span } from "../base/bytes.ts";
import type { BufferKind } from "../buffers/map.ts";
import { BUILT_IN_CPUS, type Cpu, DEFAULT_CPU, readCpu } from "../cpu/profiles.ts";

function legacyBytes(kind: BufferKind, bytes: Span): Span | undefined {
  if (kind === "prxregset") return lastEntry(bytes, placementsOf(ILLUMOS, bytes), XSAVE_ENTRY);
  if (kind === "ucontext" && bytes.length === UCONTEXT.lp64.sizeof) {
    return bytes.part(UCONTEXT.lp64.fpregs);
  }
  if (kind === "xsave" || kind === "fpregset" && bytes.length === FPREGS.sizeof) return bytes;
}

/** Narrows the built-in processors by each clue that leaves some, and says which clues did. */
export function inferCpu(kind: BufferKind, bytes: Span): { cpu: Cpu; reason: string } {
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
  if (kind === "xsave") {
    // The smallest processor's area is padded to 832 bytes only inside the kernel.
    const size = bytes.length;
    if (size === XSAVE.sizeof) {
      narrow(`its ${size} bytes`, (cpu) => cpu.hasXsave && cpu.components.length === 0);
    } else narrow(`its ${size} bytes`, (cpu) => cpu.xsaveSize === size);
    if (bytes.has(XSAVE.xstate_bv) && bytes.get(XSAVE.xstate_bv) & AVX512) {
      narrow("its AVX-512 state", (cpu) => (cpu.xcr0 & AVX512) !== 0);
    }
  }
  const legacy = legacyBytes(kind, bytes);
  if (legacy?.has(FXSAVE.mxcsr_mask)) {
    const mask = legacy.get(FXSAVE.mxcsr_mask);
    narrow(`MXCSR_MASK ${hex(mask)}`, (cpu) => cpu.mxcsrMask === mask);
  }
  const reason = clues.length > 0
    ? `which fits ${clues.join(" and ")}`
    : "as nothing in the buffer tells";
  return { cpu: candidates[0], reason };
}
