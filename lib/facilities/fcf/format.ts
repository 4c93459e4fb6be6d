// The Fault Manager Checkpoint Format, version 1, as illumos's fmd_ckpt.h defines it.
import type { Model } from "../../abi/constants.ts";
import { Span } from "../../base/bytes.ts";
import { layout } from "../../base/layout.ts";

export const MAGIC = Span.over(Uint8Array.of(0x7f, 0x46, 0x43, 0x46));
export const FCF_VERSION = 1;
export const MODELS: (Model | undefined)[] = [undefined, "ilp32", "lp64"];
export const [LSB, MSB] = [1, 2];
export const MAX_FCF_BYTES = 256 << 20;
export const MAX_SECTIONS = 1 << 16;

export const HEADER = layout(64, {
  magic: [0, 4],
  model: [4, 1],
  encoding: [5, 1],
  version: [6, 1],
  ident_pad: [7, 9],
  flags: [16, 4],
  hdrsize: [20, 4],
  secsize: [24, 4],
  secnum: [28, 4],
  secoff: [32, 8],
  filesz: [40, 8],
  cgen: [48, 8],
  pad: [56, 8],
});
export const SECTION = layout(32, {
  type: [0, 4],
  align: [4, 4],
  flags: [8, 4],
  entsize: [12, 4],
  offset: [16, 8],
  size: [24, 8],
});
export const MODULE = layout(20, {
  name: [0, 4],
  path: [4, 4],
  desc: [8, 4],
  vers: [12, 4],
  bufs: [16, 4],
});
export const CASE = layout(24, {
  uuid: [0, 4],
  state: [4, 4],
  bufs: [8, 4],
  principal: [12, 4],
  events: [16, 4],
  suspects: [20, 4],
});
export const BUF = layout(8, { name: [0, 4], data: [4, 4] });
export const SERD = layout(24, {
  name: [0, 4],
  events: [4, 4],
  pad: [8, 4],
  n: [12, 4],
  t: [16, 8],
});
export const EVENT = layout(40, {
  todsec: [0, 8],
  todnsec: [8, 8],
  major: [16, 4],
  minor: [20, 4],
  inode: [24, 8],
  offset: [32, 8],
});
export const NVL = layout(8, { size: [0, 8] });

/** By fcfs_type: the alignment and entry size that fmd writes, and the least size it reads. */
export const TYPES = [
  { name: "NONE", align: 1, entsize: 0, least: 0 },
  { name: "STRTAB", align: 1, entsize: 0, least: 1 },
  { name: "MODULE", align: 4, entsize: 0, least: MODULE.sizeof },
  { name: "CASE", align: 4, entsize: 0, least: CASE.sizeof },
  { name: "BUFS", align: 4, entsize: BUF.sizeof, least: 0 },
  { name: "BUFFER", align: 16, entsize: 0, least: 0 },
  { name: "SERD", align: 8, entsize: SERD.sizeof, least: 0 },
  { name: "EVENTS", align: 8, entsize: EVENT.sizeof, least: 0 },
  { name: "NVLISTS", align: 8, entsize: NVL.sizeof, least: 0 },
] as const;
export type TypeName = typeof TYPES[number]["name"];

export const CASE_STATES = ["unsolved", "solved", "close-wait"] as const;

export type Buffers = Map<string, Uint8Array>;
export type FcfEvent = Record<
  "todsec" | "todnsec" | "major" | "minor" | "inode" | "offset",
  bigint
>;

export interface FcfCase {
  uuid: string;
  state: typeof CASE_STATES[number];
  buffers: Buffers;
  principal: FcfEvent[];
  events: FcfEvent[];
  /** Packed nvlists. */
  suspects: Uint8Array[];
}

export interface FcfSerd {
  name: string;
  n: number;
  /** Nanoseconds. */
  t: bigint;
  events: FcfEvent[];
}

export interface Checkpoint {
  generation: bigint;
  module: { name: string; path: string; description: string; version: string; buffers: Buffers };
  cases: FcfCase[];
  serds: FcfSerd[];
}

export interface Section {
  type: TypeName;
  align: number;
  entsize: number;
  offset: number;
  size: number;
}

export interface FcfFile extends Checkpoint {
  model: Model;
  byteOrder: "little-endian" | "big-endian";
  sections: Section[];
}

export function isFcf(bytes: Uint8Array): boolean {
  return Span.over(bytes).clip(0, MAGIC.length).equals(MAGIC);
}
