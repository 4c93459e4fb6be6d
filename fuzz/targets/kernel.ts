import { CompiledFpu } from "../kernel/compiled_fpu.ts";
import { seamTarget, type Target } from "./target.ts";

/** A compiled fpu.c in this process, under the callers of lib/. */
export function kernelTarget(library: string): Target {
  const fpu = new CompiledFpu(library);
  return { ...seamTarget("fpu.c", fpu), tracer: fpu.tracer };
}
