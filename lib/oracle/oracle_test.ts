import assert from "node:assert/strict";
import fc from "fast-check";
import { buildContext, buildFpregs, buildXregs } from "../buffers/build.ts";
import { decode, spoil } from "../buffers/decode.ts";
import { CPUS } from "../cpu/profiles.ts";
import { Oracle } from "./oracle.ts";

Deno.test("a refusal names its rule, field, offset and value", () => {
  const data = spoil(buildXregs(), { "pr_info[2].pri_size": 255, xfd: 1 });
  const { errno, refusal } = new Oracle().step({ op: "xregs.set", data });
  assert.deepEqual([errno, refusal], ["EINVAL", {
    rule: "xregs.entry-size",
    field: "pri_size",
    offset: 72,
    value: 255n,
  }]);
});

Deno.test("MXCSR is masked on every path but the two that D1 is about", () => {
  const registers = { mxcsr: 0xffff1f80 };
  const stored = (step: Parameters<Oracle["step"]>[0], options = {}) => {
    const oracle = new Oracle(options);
    assert.equal(oracle.step(step).errno, "OK");
    return Number(decode(oracle.step({ op: "fpregs.get" }).data).fields.mxcsr);
  };
  const ilp32 = { model: "ilp32" } as const;
  const plainWrite = { op: "fpregs.set", data: buildFpregs({ registers }) } as const;
  assert.equal(stored(plainWrite), 0xffff1f80);
  assert.equal(
    stored({ op: "context.set", ...buildContext({ registers, flags: 0x8 }) }),
    0xffff1f80,
  );
  assert.equal(stored(plainWrite, { fixed: ["D1"] }), 0x1f80);
  assert.equal(
    stored({ op: "fpregs.set", data: buildFpregs({ registers, ...ilp32 }) }, ilp32),
    0x1f80,
  );
  assert.equal(
    stored({ op: "context.set", ...buildContext({ registers, flags: 0x8, ...ilp32 }) }, ilp32),
    0x1f80,
  );
  assert.equal(stored({ op: "context.set", ...buildContext({ registers }) }), 0x1f80);
  assert.equal(
    stored({ op: "xregs.set", data: buildXregs({ registers }) }, { cpu: "zen4" }),
    0x21f80,
  );
  assert.equal(stored({ op: "thread.setcw", fcw: 0x37f, mxcsr: 0xffff1f80 }), 0x1f80);
});

Deno.test("the bytes that a 32-bit PCSFPREG lacks are marked undefined", () => {
  const oracle = new Oracle({ model: "ilp32" });
  oracle.step({ op: "fpregs.set", data: buildFpregs({ model: "ilp32" }) });
  const ranges = oracle.step({ op: "fpregs.get" }).undefined.map((
    { offset, length },
  ) => [offset, length]);
  assert.deepEqual(ranges, [[28, 4], ...Array.from({ length: 8 }, (_, i) => [42 + 16 * i, 6]), [
    288,
    224,
  ]]);
});

Deno.test("a signal frame has the documented size and alignment in both data models", () => {
  const frame = (model: "lp64" | "ilp32", sp: bigint) => {
    const oracle = new Oracle({ model, hardware: { inUse: 0xe7 } });
    oracle.step({ op: "thread.resume" });
    const verdict = oracle.step({ op: "signal.deliver", sp, siginfo: true });
    return [
      verdict.value,
      sp - verdict.sp!,
      decode(verdict.ucontext!).fields.uc_xsave - verdict.sp!,
    ];
  };
  assert.deepEqual(frame("lp64", 0x100000n), [1872, 128n + 3016n, 24n]);
  assert.deepEqual(frame("lp64", 0x100008n), [1872, 128n + 3016n + 8n, 24n]);
  assert.deepEqual(frame("ilp32", 0x100000n), [1872, 2528n, 16n]);
});

Deno.test("the largest frame does not fit a stack of MINSIGSTKSZ", () => {
  const deliver = (inUse: number) => {
    const oracle = new Oracle({ hardware: { inUse } });
    oracle.step({ op: "thread.resume" });
    oracle.step({ op: "signal.altstack", at: 0x20001n, size: 2048 });
    return oracle.step({ op: "signal.deliver", onstack: true });
  };
  assert.deepEqual([deliver(0).errno, deliver(0).sp, deliver(0xe7).errno], [
    "OK",
    0x20010n + 2048n - 16n - 904n,
    "EFAULT",
  ]);
});

Deno.test("a panic is reported in the kernel's form, and ends the machine", () => {
  const oracle = new Oracle({ cpu: "fxsave" });
  const { errno, console, defects } = oracle.step({ op: "xregs.set", data: buildXregs() });
  assert.deepEqual([errno, defects], ["PANIC", ["D3"]]);
  assert.match(console[0].text, /^panic: assertion failed: .*\n$/);
  assert.throws(() => oracle.step({ op: "xregs.get" }), /has panicked/);
});

Deno.test("hostile bytes give a verdict, never an exception", () => {
  const word = fc.oneof(
    fc.nat(3000),
    fc.constantFrom(0xffffffff, 0x80000000, 0x0fffffff, 0xfffffff0),
  );
  const damage = fc.tuple(fc.array(fc.tuple(fc.nat(40), word), { maxLength: 6 }), fc.nat(6000));
  const damaged = (valid: Uint8Array, [edits, length]: [[number, number][], number]) => {
    const words = new Uint32Array(valid.slice().buffer);
    for (const [index, value] of edits) words[index] = value;
    return new Uint8Array(words.buffer).slice(0, length);
  };
  fc.assert(
    fc.property(
      fc.constantFrom(...Object.keys(CPUS)),
      fc.constantFrom("lp64", "ilp32"),
      damage,
      damage,
      (cpu, model, a, b) => {
        const { ucontext, memory: [{ at, data }] } = buildContext({ model, bv: 0xe4 });
        const xregs = damaged(buildXregs(), a);
        for (
          const step of [
            { op: "xregs.set", data: xregs },
            { op: "fpregs.set", data: xregs },
            { op: "proc.write", data: Uint8Array.of(20, 0, 0, 0, 0, 0, 0, 0, ...xregs) },
            { op: "kernel.call", entry: "fpu_proc_xregs_set", data: xregs },
            {
              op: "context.set",
              ucontext: damaged(ucontext, a),
              memory: [{ at, data: damaged(data, b) }],
            },
          ] as Parameters<Oracle["step"]>[0][]
        ) {
          assert.match(new Oracle({ cpu, model }).step(step).errno, /^(OK|E[A-Z]+|PANIC)$/);
        }
      },
    ),
    { seed: 1, numRuns: 500 },
  );
});
