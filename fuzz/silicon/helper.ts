// Builds helper.c and talks to it, on the processor itself or under an emulator.
import { join } from "node:path";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { compactedOffset } from "../../lib/abi/xsave.ts";
import { hex, roundUp, Span } from "../../lib/base/bytes.ts";
import { layout } from "../../lib/base/layout.ts";
import { InputError, within } from "../../lib/base/text.ts";
import type { Restore, Save } from "../../lib/cpu/processor.ts";
import { type CpuProfile, NEWER_ROWS, profileOf, readCpu } from "../../lib/cpu/profiles.ts";
import { Child, ChildFailure } from "../host/child.ts";
import { cached, compile, writeFiles } from "../host/compiler.ts";
import { busyImage, type Experiment, type Host, type Result } from "./experiment.ts";
import source from "./helper.c" with { type: "text" };

const FLAGS = ["-std=gnu11", "-O1", "-mgeneral-regs-only"];
const MAGIC = 0x55504658;
const HOST = layout(100, {
  magic: [0, 4],
  xcr0: [4, 4],
  maxSize: [8, 4],
  mxcsrMask: [12, 4],
  features: [16, 4],
  usable: [20, 4],
  offsets: [24, 4, 7, "offset#"],
  brand: [52, 48],
});
const EXPERIMENT = layout(24, {
  restoreMask: [0, 8],
  saveMask: [8, 8],
  restore: [16, 3],
  save: [19, 3],
  busy: [22, 1],
  fill: [23, 1],
});
const RESULT = layout(8, { restoreSignal: [0, 4], saveSignal: [4, 4] });
const RESTORES: Restore[] = ["fxrstor", "xrstor"];
const SAVES: Save[] = ["fxsave", "xsave", "xsaveopt", "xsavec"];
/** Bytes past the last component, to see a save that overruns it. */
const MARGIN = 64;
const TIMEOUT_MILLISECONDS = 60_000;

function readHost(bytes: Span): Host {
  if (bytes.get(HOST.magic) !== MAGIC) {
    throw new InputError(
      "The command printed something of its own in place of the helper's output",
    );
  }
  const xcr0 = bytes.get(HOST.xcr0) & 0x7fffffff;
  const usable = bytes.get(HOST.usable);
  const offsetOf = (index: number) => bytes.get(HOST.offsets.elements[index]);
  const offsets = ILLUMOS.components.filter(({ bits }) => xcr0 & bits).map((
    { name, index },
  ) => [name, offsetOf(index)]);
  const components = NEWER_ROWS.map((row, i) => ({
    ...row,
    offset: offsetOf(ILLUMOS.components.length + i),
  }))
    .filter(({ bit }) => xcr0 >> bit & 1);
  const cpu = within(
    "CPUID",
    () =>
      readCpu({
        xcr0,
        xsaveSize: bytes.get(HOST.maxSize),
        mxcsrMask: bytes.get(HOST.mxcsrMask),
        offsets: Object.fromEntries(offsets),
        components,
      }),
  );
  const features = bytes.get(HOST.features);
  const has = [true, cpu.hasXsave, cpu.hasXsave && features & 1, cpu.hasXsave && features & 2];
  const ends = cpu.components.map((component) =>
    compactedOffset(cpu.table, component, xcr0) + component.size
  );
  return {
    brand: new TextDecoder().decode(bytes.part(HOST.brand).bytes()).split("\0")[0].trim(),
    cpu,
    usable,
    saves: SAVES.filter((_, i) => has[i]),
    areaSize: roundUp(Math.max(cpu.extent, ...ends), 64) + MARGIN,
  };
}

/** The profile as illumos would set the processor up. */
export function illumosProfile({ cpu }: Host): CpuProfile {
  const { components: _, ...profile } = profileOf(cpu);
  return { ...profile, xcr0: hex(cpu.xcr0 & ILLUMOS.bits) };
}

function word(value: number): Uint8Array {
  return new Uint8Array(Uint32Array.of(value).buffer);
}

export class Helper implements AsyncDisposable {
  readonly busy: Span;

  private constructor(private readonly child: Child, readonly host: Host) {
    this.busy = busyImage(host);
    child.send(word(host.areaSize));
    child.send(this.busy.toBytes());
  }

  /** `under` is a shell command that is given the helper's path as one more word. */
  static async start(under = ""): Promise<Helper> {
    const folder = await cached("helper", [source, ...FLAGS], (folder) => {
      writeFiles(folder, { "helper.c": source });
      return compile([...FLAGS, join(folder, "helper.c"), "-o", join(folder, "helper")]);
    });
    const child = new Child(["/bin/sh", "-c", `${under} "$1"`, "sh", join(folder, "helper")]);
    try {
      return new Helper(child, readHost(await receive(child, HOST.sizeof)));
    } catch (error) {
      await child.close();
      throw error;
    }
  }

  async run(experiments: readonly Experiment[]): Promise<Result[]> {
    const { areaSize } = this.host;
    const request = Span.over(new Uint8Array(experiments.length * (EXPERIMENT.sizeof + areaSize)));
    experiments.forEach((experiment, i) => {
      const record = request.slice(i * (EXPERIMENT.sizeof + areaSize));
      for (
        const [{ name, wide, mask, highMask, skew }, masks, form, names] of [
          [experiment.restore, EXPERIMENT.restoreMask, EXPERIMENT.restore, RESTORES as string[]],
          [experiment.save, EXPERIMENT.saveMask, EXPERIMENT.save, SAVES as string[]],
        ] as const
      ) {
        record.setU32(masks.offset, mask);
        record.setU32(masks.offset + 4, highMask);
        [names.indexOf(name), Number(wide), skew].forEach((byte, j) =>
          record.setU8(form.offset + j, byte)
        );
      }
      record.set(EXPERIMENT.busy, Number(experiment.busy));
      record.set(EXPERIMENT.fill, experiment.fill);
      record.put(EXPERIMENT.sizeof, experiment.image);
    });
    this.child.send(word(experiments.length));
    this.child.send(request.heap);

    const reply = await receive(this.child, experiments.length * (RESULT.sizeof + areaSize));
    return experiments.map((_, i) => {
      const record = reply.slice(i * (RESULT.sizeof + areaSize));
      const [restoreSignal, saveSignal] = RESULT.elements.map((field) => record.get(field));
      return { restoreSignal, saveSignal, area: record.slice(RESULT.sizeof, areaSize) };
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.child.close(1000);
  }
}

async function receive(child: Child, length: number): Promise<Span> {
  try {
    return Span.over(await child.receiveBytes(new Uint8Array(length), TIMEOUT_MILLISECONDS));
  } catch (error) {
    throw error instanceof ChildFailure ? new InputError(`The helper ${error.message}`) : error;
  }
}
