// The compiler flags that make fpu.c call the shim at each block, comparison and memory access.

/** Kernels ship without DEBUG and are developed with it, so an fpu.c is built both ways. */
export const BUILDS = ["release", "debug"] as const;
export type Build = typeof BUILDS[number];

export interface Check {
  /** As the summary names it if the compiler lacks it. */
  readonly name: string;
  /** By default, both. */
  readonly build?: Build;
  readonly gcc: readonly string[];
  /** By default, the same. */
  readonly clang?: readonly string[];
}

const gccParameters = (...names: string[]) => names.flatMap((name) => ["--param", name]);
const llvmOptions = (...names: string[]) => names.flatMap((name) => ["-mllvm", `-${name}`]);

/** The first two cannot be combined. One sees every access, and the other the bounds of locals. */
export const CHECKS: readonly Check[] = [{
  name: "loads and stores without DEBUG, and the races between them",
  build: "release",
  gcc: ["-fsanitize=thread", ...gccParameters("tsan-instrument-func-entry-exit=0")],
  clang: [
    "-fsanitize=thread",
    ...llvmOptions("tsan-instrument-func-entry-exit=0", "tsan-instrument-read-before-write"),
  ],
}, {
  name: "loads and stores with DEBUG, and the bounds of local variables",
  build: "debug",
  gcc: [
    "-fsanitize=kernel-address",
    "-fasan-shadow-offset=0",
    ...gccParameters(
      "asan-instrumentation-with-call-threshold=0",
      "asan-stack=1",
      "asan-globals=0",
      "asan-use-after-return=1",
      "asan-instrument-allocas=1",
    ),
  ],
  clang: [
    "-fsanitize=address",
    "-fno-sanitize-address-use-after-scope",
    ...llvmOptions(
      "asan-mapping-offset=0",
      "asan-instrumentation-with-call-threshold=0",
      "asan-opt=0",
      "asan-globals=0",
      "asan-guard-against-version-mismatch=0",
    ),
  ],
}, {
  name: "coverage, comparisons and hangs",
  gcc: ["-fsanitize-coverage=trace-pc,trace-cmp"],
  clang: ["-fsanitize-coverage=trace-pc,trace-cmp,no-prune"],
}, {
  name: "array bounds",
  gcc: ["-fsanitize=bounds"],
  clang: ["-fsanitize=array-bounds"],
}, {
  name: "undefined behaviour",
  gcc: [
    "-fsanitize=shift-exponent,integer-divide-by-zero,signed-integer-overflow,bool,builtin,unreachable",
  ],
}, {
  name: "uninitialised variables",
  gcc: ["-ftrivial-auto-var-init=pattern"],
}];

/** Enough to give the same answers and to survive a loop that does not end. */
export const FEWEST_CHECKS: readonly Check[] = [{
  name: "hangs",
  gcc: ["-fsanitize-coverage=trace-pc"],
}, CHECKS.at(-1)!];

export function flagsOf(checks: readonly Check[], isClang: boolean): string[] {
  return checks.flatMap(({ gcc, clang = gcc }) => isClang ? clang : gcc);
}
