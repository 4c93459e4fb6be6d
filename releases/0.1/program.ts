// A user's program for release 0.1. It names each export, gives each input and reads each result.
import fc from "fast-check";
import {
  type Answer,
  assertConforms,
  type Attribute,
  type BufferKind,
  buildContext,
  buildFpregs,
  type BuildOptions,
  buildUcXsave,
  buildXregs,
  type BuiltContext,
  type CaseSetup,
  type CaseStep,
  type ConsoleMessage,
  type CpuProfile,
  CPUS,
  type CrashLimit,
  decode,
  type Decoded,
  type Defect,
  DEFECTS,
  EventChannel,
  type EventHandle,
  type EventInit,
  explain,
  type ExplainOptions,
  type Explanation,
  type Finding,
  formatCases,
  fuzz,
  type FuzzOptions,
  type FuzzSummary,
  type Implementation,
  type ImplementationSetup,
  InputError,
  type MapEntry,
  type Model,
  type Op,
  Oracle,
  type OracleOptions,
  parseCases,
  type Published,
  type ReadOptions,
  type Refusal,
  type Registers,
  type Rule,
  RULES,
  spoil,
  type SystemEvent,
  type TestCase,
  type UndefinedRange,
  type Verdict,
} from "@fpu-oracle/fpu-oracle";
import {
  type Arbitrary,
  type MachineOptions,
  nearlyValid,
  nearlyValidContext,
  someRegisters,
  validContext,
  validFpregs,
  validUcXsave,
  validXregs,
} from "@fpu-oracle/fpu-oracle/arbitraries";

/** The user's own types, which the package's must go to or come from. */
interface Seen {
  errno: string;
  data?: Uint8Array;
  ucontext?: Uint8Array;
  value?: number;
  length?: number;
  sp?: bigint;
  flags?: number;
  update?: boolean;
  ts?: boolean;
  preempt?: number;
  assertion?: boolean;
}
type Place = { rule: string; field: string; offset: number; value: bigint };
type Range = { buffer: "data" | "ucontext"; offset: number; length: number };
type Kind = "prxregset" | "uc_xsave_t" | "ucontext" | "fpregset" | "xsave";

/** Compiles only if `Theirs` has each key of `Mine`, and can be assigned to it. */
type Reads<Theirs extends Mine & Record<Exclude<keyof Mine, keyof Theirs>, never>, Mine> = Theirs;
/** The same, for a value of `Mine` that is given as one of `Theirs`. */
type Gives<Theirs, Mine extends Theirs & Record<Exclude<keyof Mine, keyof Theirs>, never>> = Mine;

export type Results = [
  Reads<Answer, Seen>,
  Reads<
    Verdict,
    Seen & {
      data: Uint8Array;
      rule: string;
      rules: string[];
      refusal?: Place;
      defects: string[];
      undefined: Range[];
      console: ConsoleMessage[];
    }
  >,
  Reads<Refusal, Place>,
  Reads<UndefinedRange, Range>,
  Reads<ConsoleMessage, { text: string; console: boolean; log: number | null }>,
  Reads<Decoded, { kind: Kind; fields: Record<string, bigint>; registers: Record<string, bigint> }>,
  Reads<MapEntry, { name: string; offset: number; size: number; value?: bigint }>,
  Reads<Explanation, {
    kind: Kind;
    length: number;
    cpu: string;
    model: "lp64" | "ilp32";
    assumed: string[];
    errno: string;
    rule: string;
    faults: Place[];
    warnings: string[];
    map: MapEntry[];
    registers: Record<string, string>;
  }>,
  Reads<BuiltContext, { ucontext: Uint8Array; memory: { at: bigint; data: Uint8Array }[] }>,
  Reads<Rule, { id: string; errno: string; source: string; text: string }>,
  Reads<
    Defect,
    {
      id: string;
      title: string;
      source: string;
      shipped: string;
      corrected: string;
      inFpuC: boolean;
    }
  >,
  Reads<
    Finding,
    {
      id: string;
      summary: string;
      details: string[];
      causes: string[];
      caseFile: string;
      file?: string;
    }
  >,
  Reads<FuzzSummary, {
    target: string;
    seed: number;
    seconds: number;
    cases: number;
    steps: number;
    rules: { hit: number; total: number; missed: string[] };
    outcomes: Record<string, number>;
    known: string[];
    fixed: string[];
    kept: number;
    findings: Finding[];
    ended: "cases" | "time" | "finding" | "signal" | "crashes";
  }>,
  Reads<SystemEvent, {
    class: string;
    subclass: string;
    publisher: string;
    sequence: number;
    timestamp: bigint;
    priority: "high" | "low";
    attributes: Readonly<Record<string, Attribute>>;
  }>,
  Reads<
    Published,
    { status: "DDI_SUCCESS"; sequence: number; timestamp: bigint } | {
      status: "DDI_EBUSY" | "DDI_ECONTEXT";
    }
  >,
  Reads<EventHandle, {
    events(pattern: string): AsyncIterableIterator<SystemEvent>;
    unsubscribe(pattern: string): void;
    unbind(): void;
  }>,
  Reads<
    ImplementationSetup,
    { cpu: { xcr0: string | number; xsaveSize: number }; model: Model; userLimit: bigint }
  >,
  Reads<TestCase, { name: string; comment?: string; defects?: string[]; steps: CaseStep[] }>,
  Reads<CaseStep, { op: Op }>,
  Reads<Implementation, { ops: readonly Op[] }>,
];

export type Inputs = [
  Gives<Answer, Seen>,
  Gives<CaseStep, {
    op: Op;
    thread: number;
    self: boolean;
    debugger: Model;
    data: Uint8Array;
    offset: number;
    ucontext: Uint8Array;
    memory: BuiltContext["memory"];
    at: bigint;
    size: number;
    extended: boolean;
    room: number;
    kind: "fork" | "lwp" | "agent" | "system" | "kernel" | "interrupt";
    register: string;
    fcw: number;
    mxcsr: number;
    sp: bigint;
    siginfo: boolean;
    onstack: boolean;
    part: "ucontext" | "xsave";
    mode: "state" | "no-state" | "lwp";
    state: number;
    fail: number;
    entry: string;
    expect: Partial<Seen> & { undefined: Range[] };
  }>,
  Gives<CaseSetup, {
    cpu: string | CpuProfile;
    model: "lp64" | "ilp32";
    userLimit?: bigint;
    hardware?: { save?: "xsave" | "xsaveopt"; inUse?: number; pointers?: "kept" | "cleared" };
  }>,
  Gives<CpuProfile, {
    xcr0: string | number;
    xsaveSize?: number;
    mxcsrMask: string | number;
    offsets?: { ymm?: number; opmask?: number; zmm?: number; hiZmm?: number };
  }>,
  Gives<OracleOptions, Partial<CaseSetup> & { fixed?: readonly string[] }>,
  Gives<
    BuildOptions,
    MachineOptions & {
      registers?: Registers;
      bv?: number;
      entries?: readonly string[];
      at?: bigint;
      flags?: number;
    }
  >,
  Gives<ReadOptions, MachineOptions & { as?: Kind }>,
  Gives<ExplainOptions, { as?: BufferKind; xsave?: Uint8Array }>,
  Gives<CrashLimit, { count: number; seconds: number }>,
  Gives<EventInit, {
    class: string;
    subclass: string;
    vendor?: string;
    driver?: string;
    priority?: "high" | "low";
    attributes?: Record<
      string,
      string | number | bigint | boolean | Uint8Array | readonly string[]
    >;
  }>,
  Gives<FuzzOptions, {
    implementation?: Implementation;
    kernel?: string;
    module?: string;
    exec?: string;
    timeout?: number;
    seed?: number;
    cases?: number;
    seconds?: number;
    workers?: number;
    cpu?: string | CpuProfile;
    failFast?: boolean;
    strict?: boolean;
    shard?: { index: number; count: number };
    out?: string;
    state?: string;
    checkpointSeconds?: number;
    crashLimit?: CrashLimit;
    events?: EventChannel;
    signal?: AbortSignal;
  }>,
];

// deno-fmt-ignore
const OPS: readonly Op[] = [
  "xregs.set", "xregs.get", "fpregs.set", "fpregs.get", "proc.write", "context.set", "context.get",
  "thread.create", "thread.switch", "thread.stop", "thread.resume", "thread.exec", "thread.exit",
  "thread.setcw", "thread.auxv", "registers.set", "registers.get", "cpu.get", "trap.x87",
  "trap.simd", "signal.altstack", "signal.deliver", "signal.edit", "signal.return", "kfpu.alloc",
  "kfpu.free", "kfpu.begin", "kfpu.end", "kernel.call",
];
const ENTRIES =
  /^(fpu_signal_(size|copyout|copyin)|fpu_set_(xsave|fpregset)|fpu_proc_xregs_set|fp_free)$/;

function check(what: string, actual: unknown, expected: unknown): void {
  if (`${actual}` !== `${expected}`) throw new Error(`${what}: ${actual}, and not ${expected}`);
}

function holds<T>(arbitrary: Arbitrary<T>, fits: (value: T) => boolean): void {
  fc.assert(fc.property(arbitrary, fits), { seed: 1, numRuns: 50 });
}

function errnoOf(step: CaseStep): string {
  return new Oracle().step(step).errno;
}

/** It refuses what this release never asks, as a careful implementation does. */
function mine(change: (verdict: Verdict) => Answer): Implementation {
  return {
    ops: OPS,
    start(setup) {
      check("hardware", Object.keys(setup.hardware).sort(), "inUse,pointers,save");
      const oracle = new Oracle(setup);
      return (step) => {
        check("a known entry point", ENTRIES.test(step.entry ?? "fp_free"), true);
        return change(oracle.step(step));
      };
    },
  };
}

const data = spoil(buildXregs({ cpu: "zen4" }), { "pr_info[2].pri_size": 255 });
const { errno, refusal } = new Oracle({ cpu: CPUS.zen4 }).step({ op: "xregs.set", data });
check("a refusal", [errno, refusal?.rule, refusal?.offset], "EINVAL,xregs.entry-size,72");
check("its explanation", explain(data).rule, RULES.find(({ id }) => id === refusal?.rule)?.id);
check(
  "default sizes",
  [buildXregs(), buildFpregs(), buildUcXsave(), buildContext().ucontext].map(({ length }) =>
    length
  ),
  "2624,528,16,864",
);
check("the first defect", DEFECTS[0].id, "D1");

const oracle = new Oracle({ cpu: "haswell" });
oracle.setRegisters({ ymm0: 1n << 200n });
const { ucontext } = oracle.step({ op: "signal.deliver" });
oracle.step({
  op: "signal.edit",
  part: "ucontext",
  offset: 0,
  data: spoil(ucontext!, { xmm1: 7 }),
});
oracle.step({ op: "signal.return" });
check("a signal", [oracle.registers().ymm0, oracle.registers().ymm1], [1n << 200n, 7]);

holds(validXregs(), (data) => {
  const oracle = new Oracle();
  oracle.step({ op: "xregs.set", data });
  const [held, { registers }] = [oracle.registers(), decode(data)];
  return Object.keys(held).filter((name) => /^(zmm|k)\d/.test(name)).every((name) =>
    (registers[name] ?? held[name]) === held[name]
  );
});
holds(validFpregs(), (data) => errnoOf({ op: "fpregs.set", data }) === "OK");
holds(validUcXsave(), (data) => explain(data).errno === "OK");
holds(validContext(), (context) => errnoOf({ op: "context.set", ...context }) === "OK");
holds(nearlyValidContext(), (context) => errnoOf({ op: "context.set", ...context }) !== "CRASH");
holds(nearlyValid(validXregs()), (data) => /^(OK|EINVAL)$/.test(explain(data).errno));
holds(
  someRegisters(),
  (registers) => errnoOf({ op: "xregs.set", data: buildXregs({ registers }) }) === "OK",
);

const events = new EventChannel({ capacity: 1000, onError() {} });
const met: Attribute[] = [];
events.bind().subscribe("defect.*", ({ attributes }) => met.push(attributes.id));
await events.publish({ class: "mine", subclass: "started" });
const summary = await fuzz({ seed: 1, cases: 20, events });
await events.drain();
check("a campaign", [
  summary.cases,
  summary.findings.length,
  met[0],
  events.dropped,
  events.handlerErrors,
], "20,0,D1,0,0");

await assertConforms(mine((verdict) => verdict), { cases: 150 });
const wrong = mine((verdict) => verdict.rule === "xregs.flags" ? { errno: "EIO" } : verdict);
const { findings } = await fuzz({
  implementation: { ...wrong, ops: ["xregs.set"] },
  seed: 1,
  cases: 3000,
  failFast: true,
});
const cases = parseCases(findings[0].caseFile);
check("a minimal case", cases[0].steps.map(({ op }) => op), "xregs.set");
check("a case file", formatCases(parseCases(formatCases(cases))), formatCases(cases));
check("bad input", await fuzz({ cpu: "none" }).catch((error) => error instanceof InputError), true);
