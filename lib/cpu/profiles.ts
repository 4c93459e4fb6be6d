// What the kernel learns about a processor at boot.
import { type Component, XCR_ENTRY, XSAVE_ENTRY } from "../abi/components.ts";
import { AVX, LEGACY, MXCSR_INIT, MXCSR_MASK_DEFAULT, XREGS_SLACK } from "../abi/constants.ts";
import { FXSAVE, MIN_SAVE_AREA, XSAVE } from "../abi/structs.ts";
import { ILLUMOS, StateTable } from "../abi/table.ts";
import { placeEntries } from "../abi/xregs.ts";
import { hex } from "../base/bytes.ts";
import { optional, readInteger, readObject, required } from "../base/json.ts";
import { InputError, unknownName, within } from "../base/text.ts";
import { type DeclaredComponent, MAX_XSAVE_SIZE, readComponents } from "./declared.ts";

/** A processor, as a case file describes one. */
export interface CpuProfile {
  /** The components that the kernel enables; 0 on a processor without XSAVE. */
  xcr0: string | number;
  /** CPUID leaf 0xD's largest save area. The kernel uses no less than 832. */
  xsaveSize?: number;
  /** The MXCSR bits that can be loaded; 0 means 0xffbf. */
  mxcsrMask: string | number;
  /** Where each enabled component lies in the save area. */
  offsets?: { ymm?: number; opmask?: number; zmm?: number; hiZmm?: number };
  /** State that illumos does not have yet. */
  components?: DeclaredComponent[];
}

export interface Cpu {
  /** Empty for a profile that is not built in. */
  readonly name: string;
  readonly xcr0: number;
  readonly hasXsave: boolean;
  readonly xsaveSize: number;
  readonly mxcsrMask: number;
  readonly table: StateTable;
  /** The enabled components past SSE. */
  readonly components: readonly Component[];
  /** By Component.index; 0 for one that is not enabled. */
  readonly offsets: readonly number[];
  /** How much of a save area can hold state. */
  readonly extent: number;
}

const INTEL_MASK = "0xffff";
const AMD_MASK = "0x2ffff";
const AVX_ONLY = { ymm: 576 };
const INTEL_512 = { ymm: 576, opmask: 1088, zmm: 1152, hiZmm: 1664 };
const AMD_512 = { ymm: 576, opmask: 832, zmm: 896, hiZmm: 1408 };

/** The built-in processors that a campaign uses by default, with XCR0 as illumos sets it. */
export const CPUS: Readonly<Record<string, CpuProfile>> = {
  "fxsave": { xcr0: "0x0", mxcsrMask: INTEL_MASK },
  "sandy-bridge-no-avx": { xcr0: "0x3", xsaveSize: 576, mxcsrMask: INTEL_MASK },
  "sandy-bridge": { xcr0: "0x7", xsaveSize: 832, mxcsrMask: INTEL_MASK, offsets: AVX_ONLY },
  "haswell": { xcr0: "0x7", xsaveSize: 832, mxcsrMask: INTEL_MASK, offsets: AVX_ONLY },
  "skylake": { xcr0: "0x7", xsaveSize: 1088, mxcsrMask: INTEL_MASK, offsets: AVX_ONLY },
  "skylake-sp": { xcr0: "0xe7", xsaveSize: 2696, mxcsrMask: INTEL_MASK, offsets: INTEL_512 },
  "ice-lake-sp": { xcr0: "0xe7", xsaveSize: 2696, mxcsrMask: INTEL_MASK, offsets: INTEL_512 },
  "sapphire-rapids": { xcr0: "0xe7", xsaveSize: 11008, mxcsrMask: INTEL_MASK, offsets: INTEL_512 },
  "zen2": { xcr0: "0x7", xsaveSize: 896, mxcsrMask: AMD_MASK, offsets: AVX_ONLY },
  "zen3": { xcr0: "0x7", xsaveSize: 2440, mxcsrMask: AMD_MASK, offsets: AVX_ONLY },
  "zen4": { xcr0: "0xe7", xsaveSize: 2440, mxcsrMask: AMD_MASK, offsets: AMD_512 },
  "zen5": { xcr0: "0xe7", xsaveSize: 2440, mxcsrMask: AMD_MASK, offsets: AMD_512 },
};

/** illumos has given these no pri_type. The numbers are this project's own. */
const PKRU_ROW = { name: "pkru", bit: 9, offset: 2688, size: 8, type: 7, align: 8 };
const AMX_ROWS = [
  { name: "tilecfg", bit: 17, offset: 2752, size: 64, type: 8, align: 64 },
  { name: "tiledata", bit: 18, offset: 2816, size: 8192, type: 9, align: 64 },
];
export const NEWER_ROWS: readonly DeclaredComponent[] = [PKRU_ROW, ...AMX_ROWS];

function extended(base: string, components: DeclaredComponent[]): CpuProfile {
  const xcr0 = components.reduce((bits, { bit }) => bits | 1 << bit, Number(CPUS[base].xcr0));
  return { ...CPUS[base], xcr0: hex(xcr0), components };
}

/**
 * The built-in processors for a kernel that adds PKRU or AMX. A campaign uses one only if it is
 * named. Their `pri_type` numbers are fpu-oracle's own, not illumos's.
 */
export const EXTENDED_CPUS: Readonly<Record<string, CpuProfile>> = {
  "ice-lake-sp-pkru": extended("ice-lake-sp", [PKRU_ROW]),
  "zen4-pkru": extended("zen4", [{ ...PKRU_ROW, offset: 2432 }]),
  "sapphire-rapids-amx": extended("sapphire-rapids", AMX_ROWS),
  "sapphire-rapids-pkru-amx": extended("sapphire-rapids", [PKRU_ROW, ...AMX_ROWS]),
};

export const DEFAULT_CPU = "skylake-sp";

function readXcr0(value: unknown): number {
  const xcr0 = readInteger(value, 0x7fffffff);
  if (xcr0 !== 0 && (xcr0 & LEGACY) !== LEGACY) {
    throw new InputError(`${hex(xcr0)} lacks x87 or SSE; use "0x0" for a CPU without XSAVE`);
  }
  return xcr0;
}

function readMask(value: unknown): number {
  const mask = readInteger(value, 0xffffffff) || MXCSR_MASK_DEFAULT;
  if (MXCSR_INIT & ~mask) throw new InputError(`${hex(mask)} forbids the initial MXCSR, 0x1f80`);
  return mask;
}

function readOffsets(value: unknown, xcr0: number): number[] {
  const given = readObject(value, ILLUMOS.components.map(({ name }) => name));
  return ILLUMOS.components.map(({ name, bits }) => {
    if (xcr0 & bits) {
      return required(given, name, (at) => readInteger(at, MAX_XSAVE_SIZE, XSAVE.sizeof));
    }
    if (name in given) throw new InputError(`${name} is not enabled in xcr0 ${hex(xcr0)}`);
    return 0;
  });
}

function checkPlaces({ components, offsets, xsaveSize }: Cpu): void {
  const entries = [XCR_ENTRY, XSAVE_ENTRY, ...components];
  for (const [i, { name, index, size }] of components.entries()) {
    const at = offsets[index];
    if (at + size > xsaveSize) {
      throw new InputError(`${name} ends at ${at + size}, past xsaveSize ${xsaveSize}`);
    }
    const other = components.slice(0, i)
      .find((one) => offsets[one.index] < at + size && at < offsets[one.index] + one.size);
    if (other) throw new InputError(`${name} overlaps ${other.name}`);
  }
  const read = placeEntries(entries).at(-1)!.offset + entries.at(-1)!.size;
  if (read > xsaveSize + XREGS_SLACK) {
    throw new InputError(
      `Aligned like this, a read takes ${read} bytes and does not fit in a write, which may have xsaveSize + ${XREGS_SLACK}`,
    );
  }
}

function readProfile(value: unknown, name: string): Cpu {
  const profile = readObject(value, ["xcr0", "xsaveSize", "mxcsrMask", "offsets", "components"]);
  const xcr0 = required(profile, "xcr0", readXcr0);
  const size = (xcr0 ? required : optional)(
    profile,
    "xsaveSize",
    (value) => readInteger(value, MAX_XSAVE_SIZE),
  );
  const xsaveSize = xcr0 ? Math.max(size!, MIN_SAVE_AREA) : FXSAVE.sizeof;
  const mxcsrMask = required(profile, "mxcsrMask", readMask);
  const rows = optional(profile, "components", (list) => readComponents(list, xcr0)) ?? [];
  const table = rows.length > 0 ? new StateTable(rows) : ILLUMOS;
  const offsets = within("offsets", () => readOffsets(profile.offsets ?? {}, xcr0))
    .concat(rows.map(({ offset }) => offset));
  const components = table.components.filter(({ bits }) => xcr0 & bits);
  const ends = components.map(({ index, size }) => offsets[index] + size);
  const extent = xcr0 ? Math.max(MIN_SAVE_AREA, ...ends) : FXSAVE.sizeof;
  const cpu = {
    name,
    xcr0,
    hasXsave: xcr0 !== 0,
    xsaveSize,
    mxcsrMask,
    table,
    components,
    offsets,
    extent,
  };
  if (cpu.hasXsave) checkPlaces(cpu);
  return cpu;
}

export const BUILT_IN_CPUS: readonly Cpu[] = Object.entries({ ...CPUS, ...EXTENDED_CPUS })
  .map(([name, profile]) => readProfile(profile, name));

/** A built-in profile's name, whatever its case and punctuation, or a CpuProfile. */
export function readCpu(value: unknown): Cpu {
  if (typeof value !== "string") return readProfile(value, "");
  const plain = (name: string) => name.toLowerCase().replace(/[-_\s]/g, "");
  const cpu = BUILT_IN_CPUS.find(({ name }) => name === value) ??
    BUILT_IN_CPUS.find(({ name }) => plain(name) === plain(value));
  if (!cpu) throw unknownName("CPU", value, BUILT_IN_CPUS.map(({ name }) => name));
  return cpu;
}

export function profileOf(cpu: Cpu): CpuProfile {
  const { declared } = cpu.table;
  const components = declared.map(({ name, bits, index, size, type, readAlign: align }) => {
    return { name, bit: Math.log2(bits), offset: cpu.offsets[index], size, type, align };
  });
  const own = cpu.components.filter((component) => !declared.includes(component));
  return {
    xcr0: hex(cpu.xcr0),
    xsaveSize: cpu.xsaveSize,
    mxcsrMask: hex(cpu.mxcsrMask),
    offsets: Object.fromEntries(own.map((c) => [c.name, cpu.offsets[c.index]])),
    ...components.length > 0 && { components },
  };
}

export function describeCpu(cpu: Cpu): string {
  return cpu.name || `a CPU with XCR0 ${hex(cpu.xcr0)}`;
}

/** The commonest built-in processor that has the components in `bits`. */
export function cpuWith(bits: number): Cpu {
  return readCpu(bits & ~(LEGACY | AVX) ? DEFAULT_CPU : "haswell");
}
