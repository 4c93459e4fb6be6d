// Holds a processor against the CPU model on many images, and minimises each kind of difference.
import { Arena, hex, lasting } from "../../lib/base/bytes.ts";
import { describeValue } from "../../lib/buffers/bit_names.ts";
import { shrinkBits } from "../findings/shrink.ts";
import { changedFields } from "../generate/baseline.ts";
import { Random } from "../generate/random.ts";
import { type Deviation, deviationOf, fieldsOf } from "./deviation.ts";
import { type Experiment, type Instruction, plainImage, someExperiment } from "./experiment.ts";
import type { Helper } from "./helper.ts";

export interface SiliconDifference {
  /** What was expected against what happened. */
  readonly text: string;
  /** How many images showed it. */
  count: number;
  /** The minimal experiment, a line for each part. */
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

function* simplerExperiments(experiment: Experiment, usable: number): Generator<Experiment> {
  yield { ...experiment, busy: false };
  yield { ...experiment, fill: 0 };
  for (const part of ["restore", "save"] as const) {
    for (
      const change of [{ skew: 0 }, { highMask: 0, mask: experiment[part].mask & usable }, {
        highMask: 0,
        mask: usable,
      }, { wide: true }]
    ) {
      yield { ...experiment, [part]: { ...experiment[part], ...change } };
    }
  }
}

async function minimise(
  helper: Helper,
  found: Experiment,
  deviation: Deviation,
): Promise<[Experiment, Deviation]> {
  let best: [Experiment, Deviation] = [found, deviation];
  const attempt = async (experiment: Experiment): Promise<boolean> => {
    const [result] = await helper.run([experiment]);
    const again = deviationOf(helper.host, helper.busy, experiment, result, lasting);
    if (again?.signature === deviation.signature) best = [experiment, again];
    return best[0] === experiment;
  };
  const plain = plainImage(helper.host);
  const whole = [{ name: "image", offset: 0, size: plain.length }];
  for (let pass = 0; pass < 2; pass++) {
    await shrinkBits(best[0].image, plain, whole, (image) => attempt({ ...best[0], image }));
    const count = [...simplerExperiments(found, helper.host.usable)].length;
    for (let i = 0; i < count; i++) {
      await attempt([...simplerExperiments(best[0], helper.host.usable)][i]);
    }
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

function describeExperiment(
  { host }: Helper,
  { busy, restore, image, save, fill }: Experiment,
): string[] {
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
    const experiments = Array.from(
      { length },
      (_, i) => someExperiment(new Random(seed, report.images + i), host, arena),
    );
    for (const [i, result] of (await helper.run(experiments)).entries()) {
      if (result.restoreSignal || result.saveSignal) report.faults++;
      const deviation = deviationOf(host, busy, experiments[i], result, arena);
      if (!deviation) continue;
      if (!bySignature.has(deviation.signature)) {
        const [experiment, { text }] = await minimise(helper, experiments[i], deviation);
        const difference = {
          text,
          count: 0,
          steps: describeExperiment(helper, experiment),
          image: experiment.image.toHex(),
        };
        bySignature.set(deviation.signature, difference);
      }
      bySignature.get(deviation.signature)!.count++;
    }
    report.images += length;
  }
  return { ...report, differences: [...bySignature.values()] };
}
