// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { CPUS, decode, Oracle } from "../mod.ts";
import {
  nearlyValid,
  nearlyValidContext,
  validContext,
  validFpregs,
  validUcXsave,
  validXregs,
} from "./arbitraries.ts";

Deno.test("valid buffers are accepted on every CPU, in both data models", () => {
  for (const cpu of Object.keys(CPUS)) {
    for (const model of ["lp64", "ilp32"] as const) {
      const machine = { cpu, model };
      fc.assert(
        fc.property(
          validXregs(machine),
          validFpregs(machine),
          validContext(machine),
          (xregs, fpregs, context) => {
            const oracle = new Oracle(machine);
            if (cpu !== "fxsave") {
              assert.equal(oracle.step({ op: "xregs.set", data: xregs }).errno, "OK");
            }
            assert.equal(oracle.step({ op: "fpregs.set", data: fpregs }).errno, "OK");
            assert.equal(oracle.step({ op: "context.set", ...context }).errno, "OK");
          },
        ),
        { seed: 1, numRuns: 15 },
      );
    }
  }
});

Deno.test("nearly valid buffers reach many different checks", () => {
  const rules = new Set([
    ...fc.sample(nearlyValid(validXregs()), { seed: 1, numRuns: 400 }).map((data) =>
      new Oracle().step({ op: "xregs.set", data }).rule
    ),
    ...fc.sample(nearlyValidContext(), { seed: 1, numRuns: 400 }).map((context) =>
      new Oracle().step({ op: "context.set", ...context }).rule
    ),
  ]);
  assert.ok(
    rules.size >= 20 && rules.has("xregs.written") && rules.has("ucx.component-fits"),
    [...rules].join(),
  );
});

Deno.test("a failure shrinks to the one register that matters", () => {
  const { counterexample } = fc.check(
    fc.property(validUcXsave(), (bytes) => !decode(bytes).registers.k1),
    { seed: 1, numRuns: 1000 },
  );
  const nonzero = Object.entries(decode(counterexample![0]).registers).filter(([, value]) => value);
  assert.deepEqual([counterexample![0].length, nonzero], [80, [["k1", 1n]]]);
});

Deno.test("decode's effective registers are what the thread holds, stale data or not", () => {
  let stale = 0;
  fc.assert(
    fc.property(validXregs({ stale: true }), (data) => {
      const oracle = new Oracle();
      oracle.step({ op: "xregs.set", data });
      const [held, { effective, registers }] = [oracle.registers(), decode(data)];
      const vectors = Object.keys(held).filter((name) => /^(zmm|k)\d/.test(name));
      assert.deepEqual(vectors.map((name) => effective[name]), vectors.map((name) => held[name]));
      if (
        vectors.some((name) => registers[name] !== undefined && registers[name] !== held[name])
      ) stale++;
    }),
    { seed: 1, numRuns: 150 },
  );
  assert.ok(stale > 5);
});

Deno.test("a counterexample prints as the fields that matter", () => {
  const failing = fc.property(validXregs({ stale: false }), (bytes) => !decode(bytes).effective.k1);
  assert.throws(
    () => fc.assert(failing, { seed: 1, numRuns: 1000 }),
    /Counterexample: \[<prxregset, \d+ bytes xstate_bv=0x23\S* k1=0x1>\]/,
  );
});

Deno.test("a debugger's read of a running thread says to stop it", () => {
  const oracle = new Oracle();
  oracle.setRegisters({ k1: 1 });
  assert.match(oracle.step({ op: "xregs.get" }).hint, /thread.stop/);
});
