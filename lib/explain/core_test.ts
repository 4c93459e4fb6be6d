// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import fc from "fast-check";
import { cli, hasProgram, processTest, start } from "../../fuzz/host/testing.ts";
import { mayRefuse } from "../base/testing.ts";
import { buildFpregs, buildXregs } from "../buffers/build.ts";
import { readCore } from "./core.ts";
import { syntheticCore } from "./testing.ts";

const read = (core: Uint8Array) =>
  readCore((offset, length) => core.subarray(offset, offset + length));
const threadsOf = (model: "lp64" | "ilp32") => [
  { lwp: 1, fpregs: buildFpregs({ model, registers: { xmm0: 1 } }), xregs: undefined },
  {
    lwp: 7,
    fpregs: buildFpregs({ model, registers: { xmm0: 7 } }),
    xregs: buildXregs({ registers: { k1: 7 } }),
  },
];
const CORE = syntheticCore("lp64", threadsOf("lp64"));

Deno.test("each thread of a core gets its own fpregs and xregs, in both ELF classes", () => {
  for (const model of ["lp64", "ilp32"] as const) {
    const core = read(syntheticCore(model, threadsOf(model)));
    assert.equal(core.system, "illumos");
    const threads = core.threads.map(({ lwp, fpregs, xregs }) => ({
      lwp,
      fpregs: fpregs.toBytes(),
      xregs: xregs?.toBytes(),
    }));
    assert.deepEqual([core.model, threads], [model, threadsOf(model)]);
  }
});

Deno.test("a core that is cut short or is something else is refused by cause", () => {
  assert.throws(() => read(CORE.slice(0, -1)), /cut short: a prxregset/);
  assert.throws(() => read(CORE.with(16, 2)), /not a core/);
  assert.throws(() => read(CORE.with(18, 43)), /not for x86/);
  assert.throws(() => read(syntheticCore("lp64", [])), /no NT_LWPSTATUS/);
});

Deno.test("no damage to a core gives anything but an InputError", () => {
  const edits = fc.array(fc.tuple(fc.oneof(fc.nat(200), fc.nat(CORE.length - 1)), fc.nat(255)), {
    maxLength: 5,
  });
  fc.assert(
    fc.property(edits, (changes) => {
      mayRefuse(() => read(changes.reduce((bytes, [at, byte]) => bytes.with(at, byte), CORE)));
    }),
    { seed: 1, numRuns: 3000 },
  );
});

processTest("each thread of a core that gcore writes has its own registers", async (folder) => {
  Deno.writeTextFileSync(
    `${folder}/two.c`,
    `
    #include <pthread.h>
    static volatile int ready;
    static void *spin(void *_) { __asm__ volatile("movq %1, %%xmm9; 1: movl $1, %0; jmp 1b" : "=m"(ready) : "r"(0x2222L)); }
    int main(void) {
      pthread_t other;
      pthread_create(&other, 0, spin, 0);
      while (!ready) {}
      __asm__ volatile("movq %0, %%xmm9; int3" : : "r"(0x1111L));
    }`,
  );
  await start(folder, [
    "sh",
    "-c",
    "cc -pthread two.c -o two && gdb -q -nx -batch -ex run -ex 'gcore core' two",
  ]).done;
  const { json } = await cli(folder, "explain", "core", "--json");
  const low = ({ registers: { xmm9, ymm9, zmm9 } }) => (zmm9 ?? ymm9 ?? xmm9).slice(-8);
  assert.deepEqual([
    json.system,
    json.threads.map(low),
    new Set(json.threads.map(({ lwp }) => lwp)).size,
  ], ["Linux", ["00001111", "00002222"], 2]);
}, Deno.build.target.startsWith("x86_64-unknown-linux") && hasProgram("gdb") && hasProgram("cc"));
