// A model-based test. The model is only what a programmer expects: each thread keeps its own
// registers until it changes them, whatever else goes on.
import assert from "node:assert/strict";
import fc from "fast-check";
import { decode } from "../buffers/decode.ts";
import type { CaseStep } from "../cases/types.ts";
import { DEFECTS } from "../rules/defects.ts";
import { Oracle } from "./oracle.ts";

type Values = Record<string, bigint>;
const AFTER_EXEC: Values = { fcw: 0x137fn, mxcsr: 0x1f80n, st0: 0n, zmm1: 0n, zmm20: 0n, k1: 0n };

interface Thread {
  registers: Values;
  interrupted: Values[];
}

interface Expected {
  threads: Map<number, Thread>;
  current: number;
}

const fresh = (changes = {}): Thread => ({
  registers: { ...AFTER_EXEC, ...changes },
  interrupted: [],
});

function command(
  name: string,
  run: (own: Thread, take: (step: CaseStep) => Uint8Array, oracle: Oracle, model: Expected) => void,
  check: (model: Expected) => boolean = () => true,
): fc.Command<Expected, Oracle> {
  return {
    check,
    toString: () => name,
    run(model, oracle) {
      const take = (step: CaseStep) => {
        const { errno, preempt, assertion, data } = oracle.step(step);
        assert.deepEqual([errno, preempt, assertion], ["OK", 0, false]);
        return data;
      };
      run(model.threads.get(model.current)!, take, oracle, model);
    },
  };
}

function assertHolds(seen: Values, expected: Values) {
  assert.deepEqual(
    Object.fromEntries(Object.keys(expected).map((name) => [name, seen[name]])),
    expected,
  );
}

const thread = fc.nat(3);
const value = fc.oneof(
  fc.tuple(
    fc.constantFrom("zmm1", "zmm20"),
    fc.oneof(fc.constant(0n), fc.nat(511).map((bit) => 1n << BigInt(bit))),
  ),
  fc.tuple(fc.constantFrom("k1", "st0"), fc.bigInt(0n, 3n)),
  fc.tuple(fc.constant("mxcsr"), fc.constantFrom(0x1f80n, 0x9fc0n, 0x1fa1n)),
  fc.tuple(fc.constant("fcw"), fc.constantFrom(0x137fn, 0x37fn, 0x27fn)),
);

const COMMANDS = [
  value.map(([name, bits]) =>
    command(`set ${name}=${bits}`, (own, _, oracle) => {
      oracle.setRegisters({ [name]: own.registers[name] = bits });
    })
  ),
  fc.constant(command("run", (own, _, oracle) => assertHolds(oracle.registers(), own.registers))),
  thread.map((n) =>
    command(`read ${n}`, (_, take, __, model) => {
      const data = take({ op: "xregs.get", thread: n, self: n === model.current });
      assertHolds(decode(data).registers, model.threads.get(n)!.registers);
    }, ({ threads }) => threads.has(n))
  ),
  fc.tuple(thread, fc.constantFrom("fork", "lwp", "agent")).map(([n, kind]) =>
    command(`${kind} ${n}`, ({ registers }, take, oracle, model) => {
      oracle.step({ op: "thread.resume" });
      take({ op: "thread.create", thread: n, kind });
      model.threads.set(
        n,
        fresh(kind === "agent" ? {} : { fcw: registers.fcw, mxcsr: registers.mxcsr & ~0x3fn }),
      );
    }, ({ threads }) => !threads.has(n))
  ),
  thread.map((n) =>
    command(`switch ${n}`, (_, take, __, model) => {
      take({ op: "thread.switch", thread: model.current = n });
    }, ({ threads }) => threads.has(n))
  ),
  thread.map((n) =>
    command(`exit ${n}`, (_, take, __, model) => {
      take({ op: "thread.exit", thread: n });
      model.threads.delete(n);
    }, ({ threads, current }) => threads.has(n) && n !== current)
  ),
  fc.constant(command("exec", (own, take) => {
    take({ op: "thread.exec" });
    Object.assign(own, fresh());
  }, ({ threads }) => threads.size === 1)),
  fc.constant(command("fpsetcw", (own, take) => {
    take({ op: "thread.setcw", fcw: 0x27f, mxcsr: 0x3f80 });
    Object.assign(own.registers, { fcw: 0x27fn, mxcsr: 0x3f80n });
  })),
  fc.constant(command("signal", (own, take) => {
    take({ op: "thread.resume" });
    take({ op: "signal.deliver" });
    own.interrupted.push({ ...own.registers });
  })),
  fc.constant(command("return", (own, take) => {
    take({ op: "signal.return" });
    own.registers = own.interrupted.pop()!;
  }, ({ threads, current }) => threads.get(current)!.interrupted.length > 0)),
  fc.constantFrom("state", "no-state").map((mode) =>
    command(`kernel ${mode}`, (_, take, oracle) => {
      take({ op: "kfpu.begin", mode });
      assertHolds(oracle.registers(), AFTER_EXEC);
      oracle.setRegisters({ zmm1: 9, k1: 9 });
      if (mode === "state") take({ op: "thread.stop" });
      assertHolds(oracle.registers(), { zmm1: 9n, k1: 9n });
      take({ op: "kfpu.end", mode });
    })
  ),
];

function threadsKeepTheirRegisters(fixed: string[]) {
  const hardware = fc.record({
    save: fc.constantFrom("xsave", "xsaveopt"),
    inUse: fc.constantFrom(0, 0xe7, 0x22),
  });
  return fc.property(
    hardware,
    fc.commands(COMMANDS, { maxCommands: 40, size: "max" }),
    (hardware, commands) => {
      const real = new Oracle({ hardware, fixed });
      real.step({ op: "kfpu.alloc" });
      fc.modelRun(
        () => ({ model: { threads: new Map([[0, fresh()]]), current: 0 }, real }),
        commands,
      );
    },
  );
}

Deno.test("with the known defects fixed, threads keep their registers", () => {
  fc.assert(threadsKeepTheirRegisters(DEFECTS.map(({ id }) => id)), { seed: 1, numRuns: 300 });
});

Deno.test("the same test finds D7 and D9 on its own", () => {
  for (const defect of ["D7", "D9"]) {
    const others = DEFECTS.map(({ id }) => id).filter((id) => id !== defect);
    assert.ok(
      fc.check(threadsKeepTheirRegisters(others), { seed: 1, numRuns: 1000, endOnFailure: true })
        .failed,
      defect,
    );
  }
});
