// A user's target with deliberate changes: another errno, a check dropped, and another value.
// Stored checkpoints hold a digest of this file, so it must stay as it is.
import { type Implementation, Oracle, spoil } from "@fpu-oracle/fpu-oracle";

export default {
  name: "changed.ts",
  ops: ["xregs.set", "xregs.get", "fpregs.get"],
  models: ["lp64"],
  start(setup) {
    const oracle = new Oracle(setup);
    return (step) => {
      const isWrite = step.op === "xregs.set";
      if (isWrite && step.data!.length >= 32) {
        step = { ...step, data: step.data!.slice().fill(0, 12, 28) };
      }
      const { errno, data, rule } = oracle.step(step);
      if (rule === "xregs.flags") return { errno: "ENOTSUP" };
      if (step.op === "fpregs.get") {
        return { errno, data: spoil(data, { status: 7 }) };
      }
      return { errno, data };
    };
  },
} satisfies Implementation;
