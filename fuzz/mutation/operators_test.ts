import assert from "node:assert/strict";
import { assertExit, cli, kernelTests } from "../host/testing.ts";
import { applyMutant, mutantsOf } from "./operators.ts";

const SOURCE = `
#define LIMIT_A (1 < 2)
int level = LEVEL_LOW; /* 1 < 2 */
int f(struct s *p) {
  size_t n = LEVEL_HIGH;
  ASSERT(n > 0);
  if (p->s_len < n || !p->s_ok)
    return (EINVAL);
  bcopy(p, "1 < 2", n);
  return (0);
}`;

Deno.test("each operator plants its fault, and none in comments, strings or assertions", () => {
  const mutants = mutantsOf(SOURCE);
  const lines = mutants.map((mutant) =>
    applyMutant(SOURCE, mutant).split("\n")[mutant.line - 1].trim()
  );
  for (
    const line of [
      "int level = LEVEL_HIGH; /* 1 < 2 */",
      "uint32_t n = LEVEL_HIGH;",
      "if (p->s_len <= n || !p->s_ok)",
      "if (p->s_len < -1 + n || !p->s_ok)",
      "if (p->s_len < n && !p->s_ok)",
      "if (p->s_len < n )",
      "if (p->s_ok < n || !p->s_ok)",
      "if ((uint16_t)p->s_len < n || !p->s_ok)",
      "return (EFAULT);",
      'bcopy(p, "1 < 2", (n) + 1);',
      "return ((0 + 1));",
      ";",
    ]
  ) assert.ok(lines.includes(line), line);
  assert.deepEqual([...new Set(mutants.map(({ owner, line }) => `${owner}:${line}`))], [
    "level:3",
    "f:5",
    "f:7",
    "f:8",
    "f:9",
    "f:10",
  ]);
});

const { onBoth, onRealFile } = kernelTests("mutate and coverage");

onBoth(
  "mutate catches the faults of a function, and lists one that cannot be seen",
  async (folder, source) => {
    const common = ["mutate", "--kernel", source.path, "--workers", "1", "--json"];
    const checker = source.pick({ sample: "fp_entry_is_valid", real: "fpu_proc_xregs_xcr_valid" });
    const { json } = assertExit(
      await cli(folder, ...common, "--function", checker, "--count", "3"),
      0,
    );
    assert.deepEqual([json.mutants, json.caught], [3, 3]);
    const [unreached, owner] = source.pick({
      sample: ["*ninfop =", "fpu_proc_xregs_info"],
      real: ["*lenp = 0", "fpu_auxv_info"],
    });
    const line =
      Deno.readTextFileSync(source.path).split("\n").findIndex((text) => text.includes(unreached)) +
      1;
    const dead = assertExit(
      await cli(folder, ...common, "--line", String(line), "--count", "1", "--time", "300ms"),
      1,
    ).json;
    assert.equal(dead.survivors[0].function, owner);
  },
);

onRealFile("coverage shows no line missed but those that the docs list", async (folder, source) => {
  const { lines, missed } = assertExit(
    await cli(folder, "coverage", "--kernel", source.path, "--cases", "10000", "--json"),
    0,
  )
    .json;
  const others = missed.filter(({ text }: { text: string }) =>
    !/^default:|fp_save_mech/.test(text)
  );
  assert.ok(lines > 600);
  assert.deepEqual([...new Set(others.map((line: { function: string }) => line.function))], [
    "fpexterrflt",
    "fpsimderrflt",
    "fpsetcw",
    "fpu_auxv_info",
    "fpu_proc_xregs_info",
    "fpu_proc_xregs_get",
  ]);
  assert.equal(others.length, 8);
});
