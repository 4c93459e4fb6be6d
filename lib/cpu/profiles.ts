// What the kernel learns about a processor at boot.
import { AVX, LEGACY, MXCSR_INIT, MXCSR_MASK_DEFAULT } from "../abi/constants.ts";
import { type Component, COMPONENTS, FXSAVE, MIN_SAVE_AREA, XSAVE } from "../abi/structs.ts";
import { hex } from "../base/bytes.ts";
import { optional, readInteger, readObject, required } from "../base/json.ts";
import { InputError, unknownName, within } from "../base/text.ts";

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
}

export interface Cpu {
  /** Empty for a profile that is not built in. */
  readonly name: string;
  readonly xcr0: number;
  readonly hasXsave: boolean;
  readonly xsaveSize: number;
  readonly mxcsrMask: number;
  /** The enabled components past SSE. */
  readonly components: readonly Component[];
  /** By Component.index; 0 for one that is not enabled. */
  readonly offsets: readonly number[];
  /** How much of a save area can hold state. */
  readonly extent: number;
}

export const MAX_XSAVE_SIZE = 1 << 16;

const INTEL_MASK = "0xffff";
const AMD_MASK = "0x2ffff";
const AVX_ONLY = { ymm: 576 };
const INTEL_512 = { ymm: 576, opmask: 1088, zmm: 1152, hiZmm: 1664 };
const AMD_512 = { ymm: 576, opmask: 832, zmm: 896, hiZmm: 1408 };

/** The built-in processors, with XCR0 as illumos sets it: never MPX, PKRU or AMX. */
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

function readOffsets(value: unknown, xcr0: number, xsaveSize: number): number[] {
  const given = readObject(value, COMPONENTS.map(({ name }) => name));
  const offsets: number[] = [];
  for (const { name, bits, size } of COMPONENTS) {
    if (!(xcr0 & bits)) {
      if (name in given) throw new InputError(`${name} is not enabled in xcr0 ${hex(xcr0)}`);
      offsets.push(0);
      continue;
    }
    const at = required(given, name, (value) => readInteger(value, MAX_XSAVE_SIZE, XSAVE.sizeof));
    if (at + size > xsaveSize) {
      throw new InputError(`${name} ends at ${at + size}, past xsaveSize ${xsaveSize}`);
    }
    const other = offsets.findIndex((o, i) => o && o < at + size && at < o + COMPONENTS[i].size);
    if (other >= 0) throw new InputError(`${name} overlaps ${COMPONENTS[other].name}`);
    offsets.push(at);
  }
  return offsets;
}

function readProfile(value: unknown, name: string): Cpu {
  const profile = readObject(value, ["xcr0", "xsaveSize", "mxcsrMask", "offsets"]);
  const xcr0 = required(profile, "xcr0", readXcr0);
  const size = (xcr0 ? required : optional)(
    profile,
    "xsaveSize",
    (value) => readInteger(value, MAX_XSAVE_SIZE),
  );
  const xsaveSize = xcr0 ? Math.max(size!, MIN_SAVE_AREA) : FXSAVE.sizeof;
  const mxcsrMask = required(profile, "mxcsrMask", readMask);
  const offsets = within("offsets", () => readOffsets(profile.offsets ?? {}, xcr0, xsaveSize));
  const components = COMPONENTS.filter(({ bits }) => xcr0 & bits);
  const ends = components.map(({ index, size }) => offsets[index] + size);
  const extent = xcr0 ? Math.max(MIN_SAVE_AREA, ...ends) : FXSAVE.sizeof;
  return { name, xcr0, hasXsave: xcr0 !== 0, xsaveSize, mxcsrMask, components, offsets, extent };
}

export const BUILT_IN_CPUS: readonly Cpu[] = Object.entries(CPUS)
  .map(([name, profile]) => readProfile(profile, name));

/** A built-in profile's name, whatever its case and punctuation, or a CpuProfile. */
export function readCpu(value: unknown): Cpu {
  if (typeof value !== "string") return readProfile(value, "");
  const plain = (name: string) => name.toLowerCase().replace(/[-_\s]/g, "");
  const cpu = BUILT_IN_CPUS.find(({ name }) => name === value) ??
    BUILT_IN_CPUS.find(({ name }) => plain(name) === plain(value));
  if (!cpu) throw unknownName("CPU", value, Object.keys(CPUS));
  return cpu;
}

export function profileOf(cpu: Cpu): CpuProfile {
  return {
    xcr0: hex(cpu.xcr0),
    xsaveSize: cpu.xsaveSize,
    mxcsrMask: hex(cpu.mxcsrMask),
    offsets: Object.fromEntries(cpu.components.map((c) => [c.name, cpu.offsets[c.index]])),
  };
}

export function describeCpu(cpu: Cpu): string {
  return cpu.name || `a CPU with XCR0 ${hex(cpu.xcr0)}`;
}

/** The commonest built-in processor that has the components in `bits`. */
export function cpuWith(bits: number): Cpu {
  return readCpu(bits & ~(LEGACY | AVX) ? DEFAULT_CPU : "haswell");
}
