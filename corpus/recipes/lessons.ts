// Faults that other systems have had.
import type { Component } from "../../lib/abi/components.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { hex } from "../../lib/base/bytes.ts";
import { buildXregs } from "../../lib/buffers/build.ts";
import { type Recipe, setRegister } from "../../lib/oracle/defect_cases.ts";
import {
  AVX512,
  become,
  deliver,
  getContext,
  getOwnFpregs,
  getRegisters,
  resized,
  setContext,
  setFpregs,
  setXregs,
  sigreturn,
  step,
  USUAL,
  xregsBytes,
} from "./steps.ts";

const ONE_OF_EACH = { xmm1: 1, "ymm2.hi": 2, k3: 3, "zmm4.hi": 4, zmm21: 5 };
const EVERYTHING = ILLUMOS.ucxLength(~0);
const AMX_SIZED = { cpu: "sapphire-rapids" };
const PCNULL = step("proc.write", { data: new Uint8Array(8) });
const getOwnXregs = step("xregs.get", { self: true });

/** The register is saved, then cleared, so XSAVEOPT leaves its old bytes under a clear bit. */
function staleUnderClearBit(register: string): Recipe {
  const stale = [setRegister(register, 0xdead), step("thread.stop"), setRegister(register, 0)];
  return [USUAL, ...stale, getOwnFpregs, getOwnXregs, deliver, sigreturn, getRegisters];
}

function acrossSignal(setup: Recipe[0], register: string, value: number): Recipe {
  return [
    setup,
    setRegister(register, value),
    deliver,
    setRegister(register, 0x1f80),
    sigreturn,
    getRegisters,
  ];
}

function faultsIn({ name, bits }: Component): [string, Recipe] {
  const oneShort = ILLUMOS.ucxLength(2 * bits - 1) - 1;
  const options = { registers: ONE_OF_EACH };
  return [`a copy faults in ${name}`, [
    AVX512,
    setContext(options, {}, oneShort),
    setContext(options),
    getContext(oneShort),
  ]];
}

function subset(n: number): [string, Recipe] {
  const bv = ILLUMOS.components.reduce(
    (bits, component, i) => n >> i & 1 ? bits | component.bits : bits,
    0,
  );
  const steps = [
    setContext({ registers: ONE_OF_EACH, bv }),
    step("thread.resume"),
    getContext(EVERYTHING),
  ];
  return [`extended components ${hex(bv)}`, [AVX512, ...steps]];
}

function sameOn(cpu: string): [string, Recipe] {
  const write = step("xregs.set", { data: buildXregs({ registers: ONE_OF_EACH }) });
  return [`the same registers on ${cpu}`, [
    { cpu },
    write,
    getOwnXregs,
    step("thread.resume"),
    getContext(EVERYTHING),
  ]];
}

export const LESSONS: Record<string, Recipe> = Object.fromEntries([
  ["stale xmm0 under a clear bit", staleUnderClearBit("xmm0")],
  ["stale xmm8-15 under a clear bit", staleUnderClearBit("xmm15")],
  ["k1 alone across a signal", acrossSignal(AVX512, "k1", 0xff)],
  ["MXCSR 0x9fc0 alone across a signal", acrossSignal(USUAL, "mxcsr", 0x9fc0)],
  ...ILLUMOS.components.map(faultsIn),
  sameOn("skylake-sp"),
  sameOn("zen4"),
  ...Array.from({ length: 16 }, (_, n) => subset(n)),
  ["a thread cannot write to itself", [
    USUAL,
    step("thread.resume"),
    { ...setXregs(), self: true },
    step("thread.stop"),
    { ...setFpregs(), self: true },
  ]],
  ["PCNULL needs only a thread", [
    USUAL,
    step("thread.resume"),
    PCNULL,
    { ...PCNULL, debugger: "ilp32" },
    become("system")[0],
    { ...PCNULL, thread: 1 },
    { ...PCNULL, thread: 2 },
  ]],
  ["a read past the end leaves a running thread alone", [
    USUAL,
    step("thread.resume"),
    step("xregs.get", { offset: 960 }),
  ]],
  ["fp_free in an interrupt disables the FPU for the lwp that it borrows", [
    USUAL,
    getRegisters,
    ...become("interrupt"),
    step("kernel.call", { thread: 0, entry: "fp_free" }),
    step("thread.switch", { thread: 0 }),
    getRegisters,
  ]],
  ["a fork keeps the alternate stack", [
    USUAL,
    step("signal.altstack", { at: 0x20000n, size: 4096 }),
    ...become("fork"),
    step("signal.deliver", { onstack: true }),
    getContext(),
  ]],
  ["ucx_len at an 11,008-byte save area", [
    AMX_SIZED,
    ...[11008, 11009].map((n) => setContext({}, { ucx_len: n })),
  ]],
  ["pr_size at an 11,008-byte save area", [
    AMX_SIZED,
    ...[15104, 15105].map((n) =>
      step("xregs.set", { data: resized(xregsBytes({ pr_size: n }), n) })
    ),
  ]],
]);
