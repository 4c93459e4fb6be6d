// Holds a processor against the CPU model on many images, and minimises each kind of difference.
import { describeValue } from "../../lib/abi/bit_names.ts";
import { MODELLED } from "../../lib/abi/constants.ts";
import { Arena, hex, lasting } from "../../lib/bytes.ts";
import { changedFields } from "../findings/baseline.ts";
import { shrinkBits } from "../findings/shrink.ts";
import { Random } from "../generate/random.ts";
import { type Deviation, deviationOf, fieldsOf } from "./accept.ts";
import type { Helper } from "./helper.ts";
import { type Instruction, plainImage, someTrial, type Trial } from "./trial.ts";

export interface SiliconDifference {
  /** What was expected against what happened. */
  readonly text: string;
  /** How many images showed it. */
  count: number;
  /** The minimal trial, a line for each part. */
  readonly steps: string[];
  /** Its image in hex. */
  readonly image: string;
}

export interface SiliconReport {
  images: number;
  /** How many of them raised a fault. */
  faults: number;
  readonly differences: SiliconDifference[];
}

const BATCH = 256;

function* simplerTrials(trial: Trial): Generator<Trial> {
  yield { ...trial, busy: false };
  yield { ...trial, fill: 0 };
  for (const part of ["restore", "save"] as const) {
    for (
      const change of [{ skew: 0 }, { highMask: 0, mask: trial[part].mask & MODELLED }, {
        highMask: 0,
        mask: MODELLED,
      }, { wide: true }]
    ) {
      yield { ...trial, [part]: { ...trial[part], ...change } };
    }
  }
}

async function minimise(
  helper: Helper,
  found: Trial,
  deviation: Deviation,
): Promise<[Trial, Deviation]> {
  let best: [Trial, Deviation] = [found, deviation];
  const attempt = async (trial: Trial): Promise<boolean> => {
    const [result] = await helper.run([trial]);
    const again = deviationOf(helper.host, helper.busy, trial, result, lasting);
    if (again?.signature === deviation.signature) best = [trial, again];
    return best[0] === trial;
  };
  const plain = plainImage(helper.host);
  const whole = [{ name: "image", offset: 0, size: plain.length }];
  for (let pass = 0; pass < 2; pass++) {
    await shrinkBits(best[0].image, plain, whole, (image) => attempt({ ...best[0], image }));
    const count = [...simplerTrials(found)].length;
    for (let i = 0; i < count; i++) await attempt([...simplerTrials(best[0])][i]);
  }
  return best;
}

function describeInstruction({ name, wide, mask, highMask, skew }: Instruction<string>): string {
  const masked = name.startsWith("fx")
    ? ""
    : ` with mask ${hex(BigInt(highMask >>> 0) << 32n | BigInt(mask >>> 0))}`;
  return `${name.toUpperCase()}${wide ? "64" : ""}${masked}${
    skew ? `, ${skew} bytes past a 64-byte boundary` : ""
  }`;
}

function describeTrial({ host }: Helper, { busy, restore, image, save, fill }: Trial): string[] {
  const fields = fieldsOf(host, image);
  const changes = changedFields({ bytes: image, baseline: plainImage(host), fields })
    .map((field) => `${field.name}=${describeValue(field.name, image.big(field))}`);
  return [
    `before   ${busy ? "every register is in use" : "the initial state"}`,
    `restore  ${describeInstruction(restore)}`,
    `image    ${
      [...changes, changes.length > 0 ? "and the rest initial" : "all initial"].join(" ")
    }`,
    `save     ${describeInstruction(save)}, over bytes of ${hex(fill)}`,
  ];
}

export async function checkSilicon(
  helper: Helper,
  seed: number,
  images: number,
  signal?: AbortSignal,
): Promise<SiliconReport> {
  const { host, busy } = helper;
  const arena = new Arena(1 << 23);
  const bySignature = new Map<string, SiliconDifference>();
  const report = { images: 0, faults: 0 };
  while (report.images < images && !signal?.aborted) {
    arena.reset();
    const length = Math.min(BATCH, images - report.images);
    const trials = Array.from(
      { length },
      (_, i) => someTrial(new Random(seed, report.images + i), host, arena),
    );
    for (const [i, result] of (await helper.run(trials)).entries()) {
      if (result.restoreSignal || result.saveSignal) report.faults++;
      const deviation = deviationOf(host, busy, trials[i], result, arena);
      if (!deviation) continue;
      if (!bySignature.has(deviation.signature)) {
        const [trial, { text }] = await minimise(helper, trials[i], deviation);
        const difference = {
          text,
          count: 0,
          steps: describeTrial(helper, trial),
          image: trial.image.toHex(),
        };
        bySignature.set(deviation.signature, difference);
      }
      bySignature.get(deviation.signature)!.count++;
    }
    report.images += length;
  }
  return { ...report, differences: [...bySignature.values()] };
}
