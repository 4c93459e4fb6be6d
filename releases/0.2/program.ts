// A user's program for release 0.2, which uses what that added.
import fc from "fast-check";
import {
  assertConforms,
  type BufferKind,
  buildXregs,
  type CaseStep,
  type ClientAnswer,
  type ClientOp,
  type Coverage,
  type CpuProfile,
  type DeclaredComponent,
  decode,
  EventChannel,
  explain,
  EXTENDED_CPUS,
  fuzz,
  type FuzzOptions,
  type Implementation,
  type JudgingOptions,
  type Note,
  type Op,
  Oracle,
} from "@fpu-oracle/fpu-oracle";
import { validXregs } from "@fpu-oracle/fpu-oracle/arbitraries";

function check(what: string, actual: unknown, expected: unknown): void {
  if (`${actual}` !== `${expected}`) throw new Error(`${what}: ${actual}, and not ${expected}`);
}

const clientOps: ClientOp[] = ["client.decode", "client.encode"];
export const steps: CaseStep[] = [
  { op: clientOps[1], kind: "xsave", registers: { mxcsr: "00001f80" } },
  { op: "xregs.get", switches: 1 },
];
export const opsOf = ({ ops }: Implementation): readonly (Op | ClientOp)[] => ops;
export const noted = (
  { id, summary, details, needs }: Note,
): string[] => [id, summary, needs, ...details];
export const missed = (
  { lines, missed }: Coverage,
): [number, { line: number; function: string; text: string }[]] => [lines, missed];
export const ofKernel: FuzzOptions = {
  kernel: "fpu.c",
  cflags: "-DX=1",
  accepted: "accepted.json",
  propertiesOnly: true,
};

const component: DeclaredComponent = {
  name: "extra",
  bit: 19,
  offset: 960,
  size: 128,
  type: 9,
  align: 8,
};
const cpu: CpuProfile = {
  xcr0: 0x80007,
  xsaveSize: 1088,
  offsets: { ymm: 576 },
  mxcsrMask: 0xffff,
  components: [component],
};
check(
  "a declared component",
  new Oracle({ cpu }).step({ op: "xregs.set", data: buildXregs({ cpu }) }).errno,
  "OK",
);
check(
  "extended processors",
  ["ice-lake-sp-pkru", "zen4-pkru", "sapphire-rapids-amx", "sapphire-rapids-pkru-amx"].every((
    name,
  ) => name in EXTENDED_CPUS),
  true,
);

const { read, kind } = explain(buildXregs(), { words: "bytes" });
check("how a buffer was read", [read.length > 0, kind], "true,prxregset");

const running = new Oracle();
running.registers();
const hint: string | undefined = running.step({ op: "xregs.set", data: buildXregs() }).hint;
check("a hint", hint?.includes("thread.stop"), true);

function hasStaleBytes(data: Uint8Array): boolean {
  const { registers, effective } = decode(data);
  return Object.keys(registers).some((name) =>
    /^(zmm|k)\d/.test(name) && registers[name] !== effective[name]
  );
}
const sampled = (stale: boolean) => fc.sample(validXregs({ stale }), { seed: 1, numRuns: 60 });
check(
  "stale bytes",
  [true, false].map((stale) => sampled(stale).some(hasStaleBytes)),
  "true,false",
);

const reader: Implementation = {
  ops: ["client.decode"],
  kinds: ["prxregset"],
  start: ({ cpu, model }) => ({ data, kind }): ClientAnswer => {
    const { mxcsr } = decode(data!, { cpu, model, as: kind as BufferKind }).effective;
    return { errno: "OK", registers: { mxcsr: mxcsr.toString(16).padStart(8, "0") } };
  },
};
const events = new EventChannel();
const summary = await fuzz({ implementation: reader, seed: 1, cases: 50, events });
await events.drain({ skipStuck: true });
const lists: [Note[], string[], string[]?, string[]?] = [
  summary.notes,
  summary.stale,
  summary.checked,
  summary.unchecked,
];
export const figures: [number, Coverage?, string?] = [
  summary.interleavings,
  summary.coverage,
  summary.headers,
];
check("a client", [summary.findings.length, lists.flat().join("")], "0,mxcsr");

const change = { rules: ["xregs.flags"], errno: "EIO" };
const judging: JudgingOptions = {
  strict: false,
  exact: true,
  fixed: ["D1"],
  accepted: { format: 1, accepted: [{ reason: "It is meant", change }] },
};
await assertConforms({
  ops: ["xregs.set", "xregs.get", "fpregs.set", "fpregs.get"],
  start(setup) {
    const oracle = new Oracle({ ...setup, fixed: ["D1"] });
    return (step) => {
      const verdict = oracle.step(step);
      return verdict.rule === "xregs.flags" ? { errno: "EIO" } : verdict;
    };
  },
}, { cases: 200, ...judging });
