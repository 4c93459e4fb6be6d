// The register file, and the instructions that save and restore it (Intel SDM vol. 1, ch. 13).
import { AVX, LEGACY, MXCSR_INIT, PKRU, SSE, TILE_CONFIG_BIT, X87 } from "../abi/constants.ts";
import { FXSAVE, FXSAVE_USED, X87_WORDS, XSAVE } from "../abi/structs.ts";
import { COMPACTED, compactedOffset, isCompacted } from "../abi/xsave.ts";
import { type Arena, type Span, ZEROS } from "../base/bytes.ts";
import { hasReservedMxcsr, loadsMxcsr, type ProtectionFault, xrstorFaults } from "./faults.ts";
import { settleComponent, STAYS_IN_USE } from "./held.ts";
import type { Cpu } from "./profiles.ts";
import { copyX87, initialiseX87, isX87Initial, settleX87 } from "./x87.ts";

/** What the manuals leave to the processor. */
export interface Hardware {
  /** The instruction that the kernel saves with. XSAVEOPT leaves stale bytes under a clear bit. */
  save: "xsave" | "xsaveopt";
  /** The components that are saved with their bit set even in their initial state. */
  inUse: number;
  /** What becomes of FOP, FIP and FDP while no exception is pending. */
  pointers: "kept" | "cleared";
  /** What XSAVEOPT does with a component that has not changed since XRSTOR loaded it from there. */
  unchanged: "written" | "skipped";
}

export const DEFAULT_HARDWARE: Hardware = {
  save: "xsaveopt",
  inUse: 0,
  pointers: "kept",
  unchanged: "written",
};

export type Restore = "fxrstor" | "xrstor";
export type Save = "fxsave" | "xsave" | "xsaveopt" | "xsavec";

export class Processor {
  /** A register image. Whoever writes to it calls `touch`. */
  readonly registers: Span;
  /** CR0.TS. The kernel checks it, as user mode cannot see it. */
  taskSwitched = false;
  /** The components past x87 that may hold something other than zeros. */
  #touched = 0;
  /** Whether FIP and FDP were loaded by a 64-bit form. */
  #widePointers = false;
  /** Where the latest XRSTOR was from, and the components that are still just as it found them. */
  #restoredFrom: Span | undefined = undefined;
  #unchanged = 0;

  constructor(
    readonly cpu: Cpu,
    readonly hardware: Hardware,
    arena: Arena,
    private readonly hasCompaction = true,
  ) {
    this.registers = arena.take(cpu.table.imageSize);
    initialiseX87(this.registers);
    this.registers.set(FXSAVE.mxcsr, MXCSR_INIT);
    this.registers.set(FXSAVE.mxcsr_mask, cpu.mxcsrMask);
  }

  touch(components: number): void {
    this.#touched |= components;
    this.#unchanged &= ~components;
  }

  /** As another thread's XRSTOR does. */
  forgetRestore(): void {
    this.#restoredFrom = undefined;
  }

  /** The components that are not in their initial state. MXCSR does not count. */
  nonInitial(): number {
    const { registers } = this;
    if (this.#touched & SSE && registers.part(FXSAVE.xmm).isZero()) this.#touched &= ~SSE;
    for (const { bits, image } of this.cpu.components) {
      if (this.#touched & bits & ~STAYS_IN_USE && registers.part(image).isZero()) {
        this.#touched &= ~bits;
      }
    }
    return this.#touched & ~X87 | (isX87Initial(registers) ? 0 : X87);
  }

  fxsave(area: Span, wide: boolean): void {
    area.copyField(FXSAVE_USED, this.registers);
    this.#matchPointerWidth(area, wide);
  }

  fxrstor(area: Span, wide: boolean): ProtectionFault | undefined {
    if (hasReservedMxcsr(this.cpu, area)) return "mxcsr-reserved";
    this.registers.copyField(FXSAVE.mxcsr, area);
    this.#loadLegacy(area, LEGACY, LEGACY, wide);
  }

  /** XSAVE, XSAVEOPT or XSAVEC. Returns the components that were saved with their bit set. */
  xsave(instruction: Save, area: Span, mask: number, wide: boolean): number {
    const { registers, cpu } = this;
    const requested = mask & cpu.xcr0;
    const compacted = instruction === "xsavec";
    let inUse = this.nonInitial() | this.hardware.inUse & cpu.table.bits;
    if (compacted && registers.get(FXSAVE.mxcsr) !== MXCSR_INIT) inUse |= SSE;
    inUse &= requested;

    const skipped = instruction === "xsaveopt" && area === this.#restoredFrom ? this.#unchanged : 0;
    const written = instruction === "xsave" ? requested : inUse & ~skipped;
    if (written & X87) {
      copyX87(area, registers);
      this.#matchPointerWidth(area, wide);
    }
    if (compacted ? written & SSE : requested & (SSE | AVX)) {
      area.copyField(FXSAVE.mxcsr, registers);
      area.copyField(FXSAVE.mxcsr_mask, registers);
    }
    if (written & SSE) area.copyField(FXSAVE.xmm, registers);
    for (const component of cpu.components) {
      if (!(written & component.bits)) continue;
      const offset = compacted
        ? compactedOffset(cpu.table, component, requested)
        : cpu.offsets[component.index];
      area.put(offset, registers.part(component.image));
    }

    if (compacted) {
      area.set(XSAVE.xstate_bv, inUse);
      area.set(XSAVE.xcomp_bv, requested);
      area.setU32(XSAVE.xcomp_bv.offset + 4, COMPACTED);
    } else area.setU32(XSAVE.xstate_bv.offset, area.get(XSAVE.xstate_bv) & ~requested | inUse);
    return inUse;
  }

  xrstor(area: Span, mask: number, wide: boolean): ProtectionFault | undefined {
    const { registers, cpu } = this;
    const compacted = isCompacted(area);
    const faults = xrstorFaults(cpu, area, mask, this.hasCompaction);
    if (faults.length > 0) return faults[0];

    const requested = mask & cpu.xcr0;
    const present = area.get(XSAVE.xstate_bv);
    if (loadsMxcsr(area, requested)) registers.copyField(FXSAVE.mxcsr, area);
    else if (compacted && requested & SSE) registers.set(FXSAVE.mxcsr, MXCSR_INIT);

    this.#loadLegacy(area, requested, present, wide);
    for (const component of cpu.components) {
      const { bits, image, index, size } = component;
      if (requested & present & bits) {
        const offset = compacted
          ? compactedOffset(cpu.table, component, area.get(XSAVE.xcomp_bv))
          : cpu.offsets[index];
        registers.put(image.offset, area, offset, size);
        settleComponent(component, registers.part(image));
      } else if (requested & this.#touched & bits) registers.part(image).fill(0);
    }
    this.#touched = this.#touched & ~requested | requested & present & cpu.table.bits;
    if (this.hardware.unchanged === "written") return;
    const isX87Exact = [X87_WORDS, FXSAVE.st].every((at) =>
      area.part(at).equals(registers.part(at))
    );
    this.#restoredFrom = area;
    this.#unchanged = requested & present & ~(PKRU | TILE_CONFIG_BIT | (isX87Exact ? 0 : X87));
  }

  #loadLegacy(area: Span, requested: number, present: number, wide: boolean): void {
    const { registers } = this;
    if (requested & present & X87) {
      copyX87(registers, area);
      settleX87(registers, wide, this.hardware.pointers === "cleared");
    } else if (requested & X87) initialiseX87(registers);
    if (requested & X87) this.#widePointers = wide;

    if (requested & present & SSE) {
      registers.copyField(FXSAVE.xmm, area);
      this.#touched |= SSE;
    } else if (requested & this.#touched & SSE) registers.copyField(FXSAVE.xmm, ZEROS);
  }

  /** Only the low 32 bits of a pointer survive a save in the other width. */
  #matchPointerWidth(area: Span, wide: boolean): void {
    if (wide === this.#widePointers) return;
    area.setU32(FXSAVE.fip.offset + 4, 0);
    area.setU32(FXSAVE.fdp.offset + 4, 0);
  }
}
