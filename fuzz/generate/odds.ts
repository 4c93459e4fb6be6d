// How often the generator does what.
import type { Model } from "../../lib/abi/constants.ts";
import type { KernelOp, ThreadKind } from "../../lib/cases/step.ts";

/** A case dwells on one theme, so that steps which depend on each other come together. */
// deno-fmt-ignore
export const WEIGHTS: Record<KernelOp, readonly [buffers: number, threads: number, signals: number, kernel: number, direct: number]> = {
  "xregs.set":       [30,  8,  6,  3,  1],
  "xregs.get":       [ 6,  3,  2,  2,  1],
  "fpregs.set":      [10,  9,  3,  2,  3],
  "fpregs.get":      [ 4,  3,  2,  2,  2],
  "proc.write":      [ 2,  0,  0,  0,  0],
  "context.set":     [28,  5,  4,  2,  0],
  "context.get":     [ 8,  2,  2,  2,  0],
  "thread.create":   [ 1, 16,  1,  7,  8],
  "thread.switch":   [ 1, 18,  2, 12,  4],
  "thread.stop":     [ 1,  4,  2, 12,  2],
  "thread.resume":   [ 3,  5,  3,  3,  6],
  "thread.exec":     [ 0,  3,  1,  1,  0],
  "thread.exit":     [ 0,  4,  0,  1,  0],
  "thread.setcw":    [ 1,  7,  2,  0,  0],
  "thread.auxv":     [ 0,  1,  0,  0,  0],
  "registers.set":   [ 5, 12, 24, 16, 16],
  "registers.get":   [ 1,  3,  3,  5,  3],
  "cpu.get":         [ 0,  1,  0,  2,  0],
  "trap.x87":        [ 1,  4,  7,  0,  0],
  "trap.simd":       [ 1,  4,  7,  0,  0],
  "signal.altstack": [ 0,  0,  6,  0,  0],
  "signal.deliver":  [ 1,  2, 20,  2,  0],
  "signal.edit":     [ 0,  0, 10,  0,  0],
  "signal.return":   [ 2,  4, 22,  1,  0],
  "kfpu.alloc":      [ 0,  0,  0, 14,  0],
  "kfpu.free":       [ 0,  0,  0,  2,  0],
  "kfpu.begin":      [ 0,  1,  1, 24,  7],
  "kfpu.end":        [ 1,  6,  6, 16,  2],
  "kernel.call":     [ 0,  0,  0,  6, 44],
  "guest.run":       [ 0,  2,  1,  2,  0],
};

/** Each theme's column, and the chance that a case starts on a new thread of one of these kinds. */
export const THEMES: readonly { column: number; elsewhere: number; kinds: ThreadKind[] }[] = [
  { column: 0, elsewhere: 0, kinds: [] },
  { column: 0, elsewhere: 25, kinds: ["agent", "agent", "fork", "lwp"] },
  { column: 1, elsewhere: 0, kinds: [] },
  { column: 1, elsewhere: 80, kinds: ["agent", "agent", "agent", "fork"] },
  { column: 2, elsewhere: 10, kinds: ["agent", "fork", "lwp"] },
  {
    column: 3,
    elsewhere: 60,
    kinds: ["system", "system", "system", "kernel", "interrupt", "agent"],
  },
  { column: 4, elsewhere: 15, kinds: ["agent", "fork", "system"] },
];

/** A fault in a write shows only once something reads. */
export const READS: KernelOp[] = [
  "xregs.get",
  "xregs.get",
  "fpregs.get",
  "fpregs.get",
  "context.get",
  "registers.get",
  "registers.get",
  "cpu.get",
];

export const WRITES: KernelOp[] = ["xregs.set", "xregs.set", "context.set"];
/** A case of refusals has this many writes. They are rarer once each check has had many tries. */
export const REFUSALS = { writes: 16, early: 20, lastEarly: 12_000, late: 8 };
export const OTHER_LIMITS: Record<Model, bigint[]> = {
  lp64: [0xfffffd7fffe00000n, 0x7fffffe00000n, (1n << 64n) - 1n, 0x200n],
  ilp32: [0xc0000000n, 0x80000000n, 1n << 32n, 0x200n],
};

/**
 * How many cases in a hundred have switches. The same paths come round again and again, so most
 * races show early, and the rest is a sample.
 */
export function switchedCases(index: number): number {
  return index < 2000 ? 25 : 4;
}

/** How many of those have two switches in a step. */
export const SWITCHED_TWICE = 50;

/** In such a case, how many steps in a hundred get them, if not all. */
export const SWITCHED_STEPS: Partial<Record<string, number>> = {
  "thread.resume": 8,
  "kfpu.alloc": 30,
  "xregs.get": 10,
  "fpregs.get": 20,
  "trap.simd": 20,
  // These have known races, which are slow to recognise.
  "thread.exec": 70,
  "thread.setcw": 5,
  "trap.x87": 5,
};

/** A new branch is likeliest behind the cases that were kept last. */
export const RECENT = 8;

/** What a long life repeats. A counter that wraps or a leak shows only after hundreds of rounds. */
// deno-fmt-ignore
export const CYCLES: readonly (readonly KernelOp[])[] = [
  ["registers.set", "signal.deliver", "registers.set", "signal.return", "registers.get"],
  ["xregs.set", "xregs.get", "registers.get"],
  ["registers.get", "registers.set", "thread.switch"],
  ["registers.set", "thread.create", "fpregs.get", "thread.exit"],
  ["registers.set", "kfpu.begin", "registers.set", "thread.stop", "registers.get", "kfpu.end", "registers.get"],
  ["context.set", "registers.get", "context.get"],
  ["fpregs.set", "registers.get", "fpregs.get", "xregs.get"],
  ["thread.setcw", "trap.x87", "trap.simd", "fpregs.get", "registers.set", "thread.exec", "registers.get"],
  ["kfpu.alloc", "registers.set", "guest.run", "kfpu.free", "registers.get"],
];

/** One case in so many is a long life. They begin once the plain faults have had their chance. */
export const LIVES = {
  first: 600,
  early: 100,
  lastEarly: 4200,
  late: 1000,
  rounds: [280, 280, 280, 540],
};

/** The chance in a hundred that an interrupt follows a step. */
export const INTERRUPTS = 1;
