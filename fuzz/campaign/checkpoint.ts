// A campaign as an FCF file. The fault manager's module is the campaign, its cases are the
// findings, and its SERD engine counts the target's deaths.
import { createHash } from "node:crypto";
import { InputError, quote } from "../../lib/base/text.ts";
import { toJson } from "../../lib/cases/write.ts";
import type { Checkpoint, FcfEvent } from "../../lib/facilities/fcf/format.ts";
import { readFcf } from "../../lib/facilities/fcf/read.ts";
import { writeFcf } from "../../lib/facilities/fcf/write.ts";
import type { Kept } from "./jobs.ts";
import { Progress } from "./progress.ts";
import type { CrashLimit } from "./serd.ts";

const MODULE_NAME = "fpu-oracle";
/** The version of the buffers' contents. */
const CONTENTS = "1";
const DIGEST = "sha256";
const SERD_NAME = "target.crash";

/** What must be the same for a campaign to go on from a checkpoint. */
export interface Identity {
  readonly target: string;
  readonly seed: number;
  readonly shard: string;
  readonly cpu: string;
  readonly strict: boolean;
  /** The other options that decide what is a finding, if any is given. */
  readonly judging?: string;
  /** Absent before release 0.3, whose digest of an fpu.c with headers cannot be worked out again. */
  readonly isExact?: true;
}

export interface Saved {
  readonly generation: bigint;
  readonly identity: Identity;
  readonly progress: Progress;
}

const encode = (text: string) => new TextEncoder().encode(text);
const decode = (bytes?: Uint8Array) => new TextDecoder().decode(bytes);

/** An event that is in no log, as fmd writes one. */
function eventAt(milliseconds: number): FcfEvent {
  const [todsec, todnsec] = [
    BigInt(milliseconds) / 1000n,
    BigInt(milliseconds) % 1000n * 1_000_000n,
  ];
  return {
    todsec,
    todnsec,
    major: 0xffffffffn,
    minor: 0xffffffffn,
    inode: (1n << 64n) - 1n,
    offset: 0n,
  };
}

/** FCF has no checksum. This one is over what the file means, so it holds in either byte order. */
function digestOf({ generation, module, cases, serds }: Checkpoint): string {
  const hash = createHash(DIGEST);
  const owners = [module, ...cases];
  hash.update(
    toJson([generation, serds, owners.map((owner) => ({ ...owner, buffers: undefined }))]),
  );
  for (const [name, data] of owners.flatMap(({ buffers }) => [...buffers])) {
    if (name !== DIGEST) hash.update(`${name} ${data.length}\n`).update(data);
  }
  return hash.digest("hex");
}

function uuidOf(id: string): string {
  const digits = createHash(DIGEST).update(id).digest("hex");
  return digits.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-a$4-$5");
}

/** The kept cases are most of a checkpoint and seldom change. */
const encodedKept = new WeakMap<readonly Kept[], { count: number; bytes: Uint8Array }>();

function keptBytes(kept: readonly Kept[]): Uint8Array {
  if (encodedKept.get(kept)?.count !== kept.length) {
    const bytes = encode(kept.map(({ position, json }) => `${position} ${json}\n`).join(""));
    encodedKept.set(kept, { count: kept.length, bytes });
  }
  return encodedKept.get(kept)!.bytes;
}

export function encodeCheckpoint(
  { generation, identity, progress }: Saved,
  limit: CrashLimit,
): Uint8Array {
  const checkpoint: Checkpoint = {
    generation,
    module: {
      name: MODULE_NAME,
      path: identity.target,
      description: "fuzzing campaign",
      version: CONTENTS,
      buffers: new Map([
        ["identity", encode(JSON.stringify(identity))],
        ["counters", encode(JSON.stringify(progress.counters))],
        ["kept", keptBytes(progress.kept)],
        ["reached", encode(JSON.stringify(progress.kept.map(({ reached = [] }) => reached)))],
      ]),
    },
    cases: progress.findings.map((finding) => ({
      uuid: uuidOf(finding.id),
      state: "unsolved",
      buffers: new Map([["finding", encode(JSON.stringify(finding))]]),
      principal: [],
      events: [],
      suspects: [],
    })),
    serds: [{
      name: SERD_NAME,
      n: limit.count,
      t: BigInt(Math.round(limit.seconds * 1e9)),
      events: progress.recentDeaths.map(eventAt),
    }],
  };
  checkpoint.module.buffers.set(DIGEST, encode(digestOf(checkpoint)));
  return writeFcf(checkpoint);
}

export function decodeCheckpoint(bytes: Uint8Array): Saved {
  const checkpoint = readFcf(bytes);
  const { generation, module: { name, version, buffers }, cases, serds } = checkpoint;
  if (name !== MODULE_NAME) {
    throw new InputError(`It is a checkpoint of ${quote(name)}, not of a campaign`);
  }
  if (decode(buffers.get(DIGEST)) !== digestOf(checkpoint)) {
    throw new InputError("Damaged: its contents do not match their checksum");
  }
  if (version !== CONTENTS) {
    throw new InputError(
      `Its contents are of version ${quote(version)}; this release reads ${CONTENTS}`,
    );
  }
  const progress = new Progress();
  progress.counters = JSON.parse(decode(buffers.get("counters")));
  // Release 0.1 wrote no such buffer.
  const reached: number[][] = JSON.parse(decode(buffers.get("reached")) || "[]");
  progress.kept = decode(buffers.get("kept")).split("\n").slice(0, -1).map((line, i) => {
    const space = line.indexOf(" ");
    return {
      position: Number(line.slice(0, space)),
      json: line.slice(space + 1),
      ...reached[i]?.length > 0 && { reached: reached[i] },
    };
  });
  progress.findings = cases.map((c) => JSON.parse(decode(c.buffers.get("finding"))));
  progress.recentDeaths = serds[0].events
    .map(({ todsec, todnsec }) => Number(todsec * 1000n + todnsec / 1_000_000n));
  return { generation, identity: JSON.parse(decode(buffers.get("identity"))), progress };
}
