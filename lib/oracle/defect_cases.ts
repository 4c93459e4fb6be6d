// The minimal case of each known defect, one for each place that can be fixed on its own.
import { AVX, SSE, UC_XSAVE } from "../abi/constants.ts";
import { encodeRegister, type Registers } from "../abi/registers.ts";
import { ILLUMOS } from "../abi/table.ts";
import { buildContext, buildFpregs, buildXregs } from "../buffers/build.ts";
import { spoil } from "../buffers/decode.ts";
import { readCase } from "../cases/read.ts";
import type { Case } from "../cases/step.ts";
import type { CaseSetup, CaseStep } from "../cases/types.ts";
import type { SiteName } from "../rules/defects.ts";

export function setRegister(register: string, value: bigint | number): CaseStep {
  return {
    op: "registers.set",
    register,
    data: encodeRegister(ILLUMOS, register, value).toBytes(),
  };
}

/** How a case departs from an LP64 process on Haswell, and its steps. */
export type Recipe = readonly [setup: Partial<CaseSetup>, ...steps: CaseStep[]];

export function cook(name: string, [setup, ...steps]: Recipe, comment?: string): Case {
  return readCase({ name, comment, cpu: "haswell", model: "lp64", ...setup, steps });
}

function recipes(): Record<SiteName, Recipe> {
  const xregs = (bv: number, registers: Registers): CaseStep => {
    return { op: "xregs.set", data: buildXregs({ entries: ["xsave", "ymm"], bv, registers }) };
  };
  const fpregs = (registers: Registers, model?: "ilp32"): CaseStep => {
    return { op: "fpregs.set", data: buildFpregs({ registers, model }) };
  };
  const read: CaseStep = { op: "fpregs.get" };
  const run: CaseStep = { op: "registers.get" };
  const agent: CaseStep[] = [
    { op: "thread.create", thread: 1, kind: "agent" },
    { op: "thread.switch", thread: 1 },
  ];
  const begin: CaseStep = { op: "kfpu.begin" };
  const [fxsave, ilp32] = [{ cpu: "fxsave" }, { model: "ilp32" } as const];
  const zmmAlone = { xcr0: "0x43", xsaveSize: 1088, mxcsrMask: "0xffff", offsets: { zmm: 576 } };
  const staleX87 = xregs(SSE, { fcw: 0x27f, fsw: 0x100, ftw: 1, st0: 1 });
  const onlyAvx = { fcw: 0x37f, mxcsr: 0x9fc0, "ymm0.hi": 1 };
  const asRead = buildXregs({ cpu: "haswell", bv: AVX, registers: onlyAvx });
  const writeBack: CaseStep = { op: "xregs.set", data: spoil(asRead, { mxcsr_mask: 0xffff }) };
  const setcw: CaseStep = { op: "thread.setcw", fcw: 0x27f, mxcsr: 0x9fc0, switches: 2 };
  const trap: CaseStep[] = [fpregs({ fcw: 0x137e, fsw: 0x8081 }), { op: "trap.x87", switches: 2 }];
  return {
    "D1.xsave": [{}, fpregs({ mxcsr: 0x80001f80 }), read, run],
    "D1.fxsave": [fxsave, fpregs({ mxcsr: 0x80001f80 }), read, run],
    "D2": [{}, xregs(0x7, {}), { op: "context.get", at: 0x10000n, size: 16 }],
    "D3.write": [fxsave, xregs(0x3, {})],
    "D4": [ilp32, fpregs({}, "ilp32"), read],
    "D5": [{}, { op: "context.get", at: 0x10000n, size: 16 }],
    "D6.xregs": [{}, xregs(0, {}), run, read],
    "D6.context": [{}, { op: "context.set", ...buildContext({ flags: UC_XSAVE, bv: AVX }) }, read],
    "D7": [{}, xregs(0x1, { mxcsr: 0x9fc0 }), read, run],
    "D8": [{}, ...agent, xregs(0x3, { xmm0: 1 }), run],
    "D9": [{ cpu: "skylake-sp" }, setRegister("k1", 1), { op: "thread.exec" }, run],
    "D10": [ilp32, fpregs({ ftw: 1, st0: 1n << 79n }), { ...read, debugger: "ilp32" }],
    "D11": [{ cpu: zmmAlone }, { op: "xregs.get" }],
    "D12": [fxsave, ...agent, { op: "thread.resume" }, { ...read, self: true }],
    "D13": [{}, staleX87, { op: "thread.create", thread: 1, kind: "lwp" }, { ...read, thread: 1 }],
    "D14.fpsetcw": [{}, staleX87, { op: "thread.setcw", fcw: 0x37f, mxcsr: 0x1f80 }, read],
    "D14.trap": [{}, staleX87, { op: "trap.x87" }, read],
    "D15": [{}, staleX87, { op: "trap.simd" }, read],
    "D16": [{}, ...agent, fpregs({ xmm0: 1 }), { op: "xregs.get" }],
    "D17": [{}, { op: "kfpu.alloc" }, begin, { op: "kfpu.end" }, begin],
    "D18": [
      {},
      xregs(SSE | AVX, onlyAvx),
      run,
      { op: "xregs.get", self: true },
      { op: "thread.stop" },
      writeBack,
      read,
    ],
    "D19.xsave": [{}, setcw, run],
    "D19.fxsave": [fxsave, setcw, run],
    "D20.xsave": [{}, ...trap, run],
    "D20.fxsave": [fxsave, ...trap, run],
    "D21": [{}, ...agent, { op: "signal.deliver" }],
    "D22": [
      {},
      { op: "thread.create", thread: 1, kind: "interrupt" },
      { ...begin, mode: "no-state" },
      setRegister("xmm0", 1),
      { op: "thread.switch", thread: 1 },
      { ...begin, mode: "no-state" },
      { op: "kfpu.end", mode: "no-state" },
      { op: "thread.switch", thread: 0 },
      run,
    ],
  };
}

/** Each case is named after its site. */
export function defectCases(): Case[] {
  return Object.entries(recipes()).map(([name, recipe]) => cook(name, recipe));
}
