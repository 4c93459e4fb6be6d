// fast-check as one would first write it: random bytes for the peer's four operations, on the
// oracle and on a compiled fpu.c. Takes the library and the seconds; prints operations a second.
import fc from "fast-check";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { buildContext, buildXregs, DEFAULT_ADDRESS } from "../../lib/buffers/build.ts";
import { readCase } from "../../lib/cases/read.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { fails, isAsExpected, judge } from "../judge/judge.ts";
import { contextOf } from "../judge/terms.ts";
import { CompiledFpu } from "../kernel/compiled_fpu.ts";
import { LoadedLibrary } from "../kernel/loaded.ts";

const [library, seconds] = Deno.args;
const fpu = new CompiledFpu(new LoadedLibrary(library));
const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const { ucontext } = buildContext();
const [at, size] = [DEFAULT_ADDRESS, ILLUMOS.ucxLength(~0)];
let operations = 0;

const started = performance.now();
fc.assert(
  fc.property(bytes(buildXregs().length), bytes(size), (xregs, data) => {
    const c = readCase({
      cpu: "skylake-sp",
      model: "lp64",
      steps: [
        { op: "xregs.set", data: xregs },
        { op: "xregs.get" },
        { op: "context.set", ucontext, memory: [{ at, data }] },
        { op: "context.get", at, size },
      ],
    });
    operations += c.steps.length;
    const actual = runCase(c, SHIPPED, undefined, fpu);
    return isAsExpected(runCase(c), actual) || !judge(c, actual, contextOf()).problems.some(fails);
  }),
  { seed: 1, numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: 1000 * Number(seconds) },
);
console.log(operations / (performance.now() - started) * 1000);
