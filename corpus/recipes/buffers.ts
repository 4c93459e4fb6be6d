// A witness on each side of the rules for /proc and for contexts.
import {
  PCSFPREG,
  PCSXREG,
  UC_ALL,
  UC_FPU,
  UC_XSAVE,
  USER_LIMIT,
} from "../../lib/abi/constants.ts";
import { buildFpregs, type BuildOptions } from "../../lib/buffers/build.ts";
import type { RuleId } from "../../lib/rules/rules.ts";
import {
  AVX512,
  become,
  either,
  getContext,
  getFpregs,
  getRegisters,
  getXregs,
  ILP32,
  NO_XSAVE,
  RESERVED_MXCSR,
  resized,
  resume,
  setContext,
  setFpregs,
  setXregs,
  step,
  USUAL,
  type Witnesses,
  xregsBytes,
} from "./steps.ts";

const WITH_YMM = { entries: ["xsave", "ymm"] };
const WITH_XCR = { entries: ["xcr", "xsave"] };
const YMM = { registers: { ymm0: 1n << 128n } };

const write = (data: Uint8Array, fields = {}) => step("xregs.set", { data, ...fields });
const control = (command: number, operand: Uint8Array = new Uint8Array(), length?: number) =>
  step("proc.write", {
    data: Uint8Array.of(command, 0, 0, 0, 0, 0, 0, 0, ...operand).slice(0, length),
  });

function xregsField(
  name: string,
  bad: number | bigint,
  good: number,
  options: BuildOptions = {},
): Witnesses {
  return either(bad, good, (value) => [USUAL, setXregs({ [name]: value }, options)]);
}

function ucxField(
  name: string,
  bad: number | bigint,
  good: number,
  options: BuildOptions = {},
): Witnesses {
  return either(bad, good, (value) => [USUAL, setContext(options, { [name]: value })]);
}

/** The first register that a 32-bit process lacks, and the last that it has. */
function beyondIlp32(
  entry: string,
  lacked: Record<string, number>,
  had: Record<string, number>,
): Witnesses {
  return either(
    lacked,
    had,
    (changes) => [{ ...AVX512, ...ILP32 }, setXregs(changes, { entries: ["xsave", entry] })],
  );
}

function stateBits(applies: number, spares: number, look = getFpregs): Witnesses {
  const registers = { fcw: 0x27f, mxcsr: 0x9fc0, ymm0: 1n << 128n | 1n };
  return either(
    applies,
    spares,
    (bv) => [USUAL, setXregs({}, { ...WITH_YMM, registers, bv }), look],
  );
}

function sized(size: number, length = size): Uint8Array {
  return resized(xregsBytes({ pr_size: size }), length);
}

// deno-fmt-ignore
export const BUFFER_WITNESSES = {
  "proc.command-short": either(7, 8, (length) => [USUAL, control(0, undefined, length)]),
  "proc.command-known": either(255, 0, (command) => [USUAL, control(command)]),
  "proc.header-short": either(31, 32, (length) => [USUAL, write(sized(32, length))]),
  "proc.xregs-type": xregsField("pr_type", 2, 1),
  "proc.xregs-without-xsave": either(1, 0, (type) => [NO_XSAVE, setXregs({ pr_type: type })]),
  "proc.size-max": either(4929, 4928, (size) => [USUAL, write(sized(size))]),
  "proc.size-min": either(31, 32, (size) => [USUAL, write(sized(size, 32))]),
  "proc.operand-short": either(623, 624, (length) => [USUAL, write(sized(624, length))]),
  "proc.padding-short": either(627, 628, (length) => [ILP32, write(sized(625, length), { debugger: "ilp32" })]),
  "proc.gone": either(1, 0, (thread) => [USUAL, { ...getFpregs, thread }]),
  "proc.system": either("system", "agent", (kind) => [USUAL, become(kind)[0], { ...setFpregs(), thread: 1 }]),
  "proc.model": either(USUAL, ILP32, (setup) => [setup, setFpregs({}, ILP32)]),
  "proc.stopped": either([resume], [resume, step("thread.stop")], (before) => [USUAL, ...before, setFpregs()]),
  "proc.written": [[USUAL, control(PCSFPREG, buildFpregs(YMM)), getFpregs], [USUAL, control(PCSXREG, xregsBytes({ pr_flags: 1 }))]],

  "xregs.flags": xregsField("pr_flags", 1, 0),
  "xregs.pad": xregsField("pr_pad[3]", 1, 0),
  "xregs.no-entries": xregsField("pr_ninfo", 0, 1),
  "xregs.table-fits": either(47, 48, (size) => [USUAL, write(sized(size))]),
  "xregs.entry-type": xregsField("pr_info[0].pri_type", 7, 2),
  "xregs.entry-flags": xregsField("pr_info[0].pri_flags", 1, 0),
  "xregs.entry-size": xregsField("pr_info[0].pri_size", 575, 576),
  "xregs.entry-align": either(692, 696, (offset) => [USUAL, setXregs({ "pr_info[1].pri_offset": offset }, { entries: ["xsave", "opmask", "ymm"] })]),
  "xregs.entry-after-table": xregsField("pr_info[0].pri_offset", 32, 48),
  "xregs.entry-fits": xregsField("pr_size", 623, 624),
  "xregs.known-type": either(7, 3, (type) => [USUAL, step("kernel.call", { entry: "fpu_proc_xregs_set", data: xregsBytes({ "pr_info[1].pri_type": type }, WITH_YMM) })]),
  "xregs.xcr0": xregsField("xcr0", 0x100000007n, 7, WITH_XCR),
  "xregs.xfd": xregsField("xfd", 1, 0, WITH_XCR),
  "xregs.xcr-pad": xregsField("xcr_pad[1]", 1n << 63n, 0, WITH_XCR),
  "xregs.reserved": xregsField("xsh_reserved[5]", 1n << 63n, 0),
  "xregs.xcomp": xregsField("xcomp_bv", 1n << 63n, 0),
  "xregs.bv-enabled": xregsField("xstate_bv", 0x23, 0x3, { entries: ["xsave", "opmask"] }),
  "xregs.ilp32-ymm": beyondIlp32("ymm", { "ymm8.hi": 1 }, { "ymm7.hi": 1 }),
  "xregs.ilp32-zmm": beyondIlp32("zmm", { "zmm8.hi": 1 }, { "zmm7.hi": 1 }),
  "xregs.ilp32-hi-zmm": beyondIlp32("hiZmm", { zmm16: 1 }, { xmm15: 1 }),
  "xregs.xsave-required": either(["xcr"], ["xsave"], (entries) => [USUAL, setXregs({}, { entries })]),
  "xregs.bv-has-entry": xregsField("xstate_bv", 0x7, 0x3),
  "xregs.last-wins": either(["xsave", "xsave"], ["xsave"], (entries) => [USUAL, setXregs({ xmm0: 1 }, { entries }), getFpregs]),
  "xregs.entry-ignored": stateBits(0x3, 0x7, getXregs),
  "xregs.mxcsr-masked": either(USUAL, { cpu: "zen3" }, (setup) => [setup, setXregs({ mxcsr: 0x21f80 }), getFpregs]),
  "xregs.mxcsr-default": stateBits(0x4, 0x5),
  "xregs.mxcsr-zero": stateBits(0x0, 0x4, getRegisters),
  "xregs.write-blank": either("agent", "lwp", (kind) => [USUAL, ...become(kind), setXregs({ xmm0: 1 }), getRegisters]),
  "xregs.written": either(0, 1, (flags) => [USUAL, setXregs({ pr_flags: flags }, { ...WITH_YMM, ...YMM }), getXregs]),
  "xregs.read-without-xsave": either(NO_XSAVE, { cpu: "sandy-bridge-no-avx" }, (setup) => [setup, getXregs]),
  "xregs.read-past-end": either(960, 959, (offset) => [USUAL, { ...getXregs, offset }]),
  "xregs.read-unstarted": either("agent", "lwp", (kind) => [USUAL, become(kind)[0], { ...getXregs, thread: 1 }]),
  "xregs.read-initial": stateBits(0x3, 0x7, getXregs),
  "xregs.read": either(AVX512, NO_XSAVE, (setup) => [setup, getXregs]),

  "legacy.x87-initial": stateBits(0x2, 0x3),
  "legacy.sse-initial": stateBits(0x1, 0x3),
  "legacy.mxcsr-by-avx": stateBits(0x5, 0x1),
  "legacy.mxcsr-assumed": stateBits(0x1, 0x5),

  "fpregs.read-blank": either("agent", "lwp", (kind) => [USUAL, become(kind)[0], { ...getFpregs, thread: 1 }]),
  "fpregs.read-running": either(false, true, (self) => [USUAL, step("registers.set", { register: "xmm0", data: Uint8Array.of(1) }), { ...getFpregs, self }]),
  "fpregs.read": either(0, 1, (thread) => [NO_XSAVE, { ...getFpregs, thread }]),
  "fpregs.mxcsr-unmasked": either(0x11f80, 0xffff, (mxcsr) => [USUAL, setFpregs({ mxcsr }), getFpregs]),
  "fpregs.written": either(528, 527, (length) => [USUAL, setContext(YMM), step("fpregs.set", { data: buildFpregs({ registers: { xmm0: 2 } }).slice(0, length) }), getXregs]),
  "fpregs32.narrowed": either("ilp32", "lp64", (model) => [ILP32, setFpregs({ fsw: 0x3800, ftw: 0x83, st0: 0x3fff8n << 60n, st2: 1, fip: 0x1122334455n }), { ...getFpregs, debugger: model }]),
  "fpregs32.negative-zero": either(1n << 79n, 0n, (st0) => [ILP32, setFpregs({ ftw: 1, st0 }), { ...getFpregs, debugger: "ilp32" }]),
  "fpregs32.mxcsr-masked": either(0x11f80, 0xffff, (mxcsr) => [ILP32, setContext({ ...ILP32, flags: UC_FPU, registers: { mxcsr } }), getFpregs]),
  "fpregs32.stale": either(ILP32, USUAL, (options) => [ILP32, setFpregs({ xmm7: 1 }, options), getFpregs]),

  "context.ucontext-fault": either(847, 848, (length) => [USUAL, { ...setContext(), ucontext: setContext().ucontext!.slice(0, length) }]),
  "context.no-fpu": either("agent", "lwp", (kind) => [USUAL, ...become(kind), getContext()]),
  "context.no-extension": either(0n, 1n, (at) => [USUAL, getContext(16, { at })]),
  "context.saved": either(USUAL, NO_XSAVE, (setup) => [{ ...setup, ...ILP32 }, getContext()]),
  "context.fpu-kept": either(UC_ALL & ~UC_FPU, UC_ALL, (flags) => [USUAL, setContext({ flags, registers: { xmm0: 1 } }), getFpregs]),

  "ucx.null": either(0n, 1n, (at) => [USUAL, setContext({ at })]),
  "ucx.needs-xsave": either(NO_XSAVE, { cpu: "sandy-bridge-no-avx" }, (setup) => [setup, setContext()]),
  "ucx.header-fault": either(15, 16, (mapped) => [USUAL, setContext({}, {}, mapped)]),
  "ucx.version": ucxField("ucx_vers", 0x75630002, 0x75630001),
  "ucx.length-min": ucxField("ucx_len", 15, 16),
  "ucx.length-max": ucxField("ucx_len", 833, 832),
  "ucx.bv-enabled": ucxField("ucx_bv", 1n << 32n | 4n, 4, YMM),
  "ucx.user-limit": either(15n, 16n, (below) => [USUAL, setContext({ at: USER_LIMIT.lp64 - below })]),
  "ucx.bv-legacy": ucxField("ucx_bv", 6, 4, YMM),
  "ucx.component-fits": ucxField("ucx_len", 271, 272, YMM),
  "ucx.component-fault": either(271, 272, (mapped) => [USUAL, setContext(YMM, {}, mapped)]),
  "ucx.mxcsr-masked": either(UC_ALL | UC_XSAVE, UC_ALL, (flags) => [USUAL, setContext({ flags, registers: RESERVED_MXCSR }), getFpregs]),
  "ucx.legacy-zero": either(UC_XSAVE, UC_XSAVE | UC_FPU, (flags) => [USUAL, setContext({ ...YMM, flags }), getFpregs]),
  "ucx.restored": either(UC_ALL | UC_XSAVE, UC_ALL, (flags) => [USUAL, setXregs({}, { ...WITH_YMM, ...YMM }), setContext({ flags }), getXregs]),
  "ucx.out-component-fault": either(271, 272, (size) => [USUAL, setContext(YMM), getContext(size)]),
  "ucx.out-header-fault": either(15, 16, (size) => [USUAL, getContext(size)]),
  "ucx.out": either(true, false, (extended) => [AVX512, setContext({ registers: { k1: 1 } }), getContext(272, { extended })]),
} satisfies Partial<Record<RuleId, Witnesses>>;
