// Synthetic cores, made from the documented layouts. None comes from a real system.
import { Buffer } from "node:buffer";
import type { Model } from "../abi/constants.ts";
import { roundUp } from "../base/bytes.ts";

export function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

export function note(type: number, payload: Uint8Array, owner = "CORE"): Buffer {
  const name = Buffer.alloc(roundUp(owner.length + 1, 4));
  name.write(owner);
  return Buffer.concat([words(owner.length + 1, payload.length, type), name, payload]);
}

export function syntheticCore(
  model: Model,
  threads: { lwp: number; fpregs: Uint8Array; xregs?: Uint8Array }[],
): Uint8Array {
  const wide = model === "lp64";
  const old = Buffer.concat(
    threads.flatMap(({ fpregs }) => [note(1, new Uint8Array(64)), note(2, fpregs)]),
  );
  const current = Buffer.concat([
    note(10, new Uint8Array(32)),
    // A zombie has only its lwpsinfo.
    note(17, words(0, 99)),
    ...threads.flatMap(({ lwp, fpregs, xregs }) => {
      const status = Buffer.concat([words(0, lwp), new Uint8Array((wide ? 768 : 420) - 8), fpregs]);
      return [
        note(17, words(0, lwp)),
        note(16, status),
        note(25, new Uint8Array(40)),
        ...xregs ? [note(4, xregs)] : [],
      ];
    }),
  ]);
  return coreOf(model, old, current);
}

/** An ELF core with two segments of notes. */
export function coreOf(model: Model, old: Uint8Array, current: Uint8Array): Uint8Array {
  const wide = model === "lp64";
  const [headerSize, rowSize] = wide ? [64, 56] : [52, 32];
  const header = Buffer.alloc(headerSize);
  header.set([0x7f, 0x45, 0x4c, 0x46, wide ? 2 : 1, 1, 1]);
  header.writeUInt16LE(4, 16);
  header.writeUInt16LE(wide ? 62 : 3, 18);
  header.writeUInt32LE(headerSize, wide ? 32 : 28);
  header.writeUInt16LE(rowSize, wide ? 54 : 42);
  header.writeUInt16LE(2, wide ? 56 : 44);
  const row = (offset: number, size: number) =>
    wide
      ? words(4, 0, offset, 0, 0, 0, 0, 0, size, 0, 0, 0, 0, 0)
      : words(4, offset, 0, 0, size, 0, 0, 0);
  const start = headerSize + 2 * rowSize;
  return new Uint8Array(
    Buffer.concat([
      header,
      row(start, old.length),
      row(start + old.length, current.length),
      old,
      current,
    ]),
  );
}
