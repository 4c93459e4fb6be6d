import { lasting } from "../../lib/base/bytes.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { Machine, runCase } from "../../lib/oracle/machine.ts";
import { exploreCase } from "../../lib/oracle/reruns.ts";
import { CompiledFpu } from "../kernel/compiled_fpu.ts";
import { LoadedLibrary } from "../kernel/loaded.ts";
import { featureOf, Tracer } from "../kernel/tracer.ts";
import { seamTarget, type Target } from "./target.ts";

/** A compiled fpu.c in this process, under the callers of lib/. `number` keeps its features apart from other libraries'. */
export function kernelTarget(path: string, number = 0): Target {
  const loaded = new LoadedLibrary(path);
  const [fpu, { labels, build }, { shared, words }] = [
    new CompiledFpu(loaded),
    loaded.library,
    loaded.memoryOf(0),
  ];
  const tracer = new Tracer(shared, words, number);
  /** Features are reported only the first time, so all are forgotten first. A campaign then ignores the repeats. */
  const labelsIn = (run: () => void) => {
    loaded.symbols.hx_forget_features();
    tracer.start("none");
    run();
    return tracer.stop().map((feature) => labels[(feature - featureOf(number, 1)) >> 1]).filter((
      { lines },
    ) => lines);
  };
  return {
    ...seamTarget("fpu.c", fpu),
    build,
    tracer,
    runPlainly: (c, variant, arena) =>
      runCase(c, { ...SHIPPED, staleByte: variant.staleByte }, arena, fpu),
    listPoints: (c) =>
      exploreCase(c, { ...SHIPPED, recordsInputs: true }, lasting, fpu).map(({ points = [] }) =>
        points
      ),
    trace({ setup, steps }) {
      let machine: Machine | undefined;
      let isOver = false;
      const ran = [labelsIn(() => machine = new Machine(fpu, setup, SHIPPED, lasting))];
      for (const step of steps) {
        if (!isOver) ran.push(labelsIn(() => isOver = machine!.step(step).fatal));
      }
      return { labels, ran };
    },
    close: () => Promise.resolve(loaded.close()),
  };
}
