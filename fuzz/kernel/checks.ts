// The compiler flags that make fpu.c call the shim at each block, comparison and memory access.

export interface Check {
  /** As the summary names it if the compiler lacks it. */
  readonly name: string;
  readonly gcc: readonly string[];
  /** By default, the same. */
  readonly clang?: readonly string[];
}

const gccParameters = (...names: string[]) => names.flatMap((name) => ["--param", `asan-${name}`]);
const llvmOptions = (...names: string[]) => names.flatMap((name) => ["-mllvm", `-asan-${name}`]);

export const CHECKS: readonly Check[] = [{
  name: "loads and stores, switches between them, and resetting fpu.c's variables",
  gcc: [
    "-fsanitize=kernel-address",
    "-fasan-shadow-offset=0",
    ...gccParameters(
      "instrumentation-with-call-threshold=0",
      "stack=1",
      "globals=1",
      "use-after-return=1",
    ),
  ],
  clang: [
    "-fsanitize=address",
    "-fno-sanitize-address-use-after-scope",
    ...llvmOptions(
      "mapping-offset=0",
      "instrumentation-with-call-threshold=0",
      "opt=0",
      "globals-live-support=0",
      "guard-against-version-mismatch=0",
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

export function flagsOf(checks: readonly Check[], isClang: boolean): string[] {
  return checks.flatMap(({ gcc, clang = gcc }) => isClang ? clang : gcc);
}
