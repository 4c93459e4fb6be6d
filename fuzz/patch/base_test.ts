// @ts-nocheck: these tests have no type annotations
// --base as an engineer uses it: on a work tree, against a revision.
import assert from "node:assert/strict";
import { atStartOf, edited } from "../host/edits.ts";
import {
  assertExit,
  cli,
  editedSample,
  fuzzed,
  hasProgram,
  SAMPLE,
  sampleTest,
  start,
  textOf,
} from "../host/testing.ts";

const FAULT = ["fpu_signal_copyin", "> cpuid_get_xsave_size()", ">= cpuid_get_xsave_size()"];
const HARMLESS = [
  ["fp_reset", "*xs = avx_initial", "bcopy(&avx_initial, xs, sizeof (*xs))"],
  ["fp_part_of", "p->p_type == type", "type == p->p_type"],
  ["fpu_signal_copyin", "uaddr == 0", "!uaddr"],
  ["fpu_signal_copyin", "next += p->p_size", "next = next + p->p_size"],
];

function gitTest(name, run) {
  sampleTest(name, async (folder) => {
    const git = async (...args) =>
      assertExit(
        await start(folder, ["git", "-c", "user.name=Test", "-c", "user.email=", ...args]).done,
        0,
      ).stdout;
    const edit = (...edits) =>
      Deno.writeTextFileSync(`${folder}/fpu.c`, edited(textOf(SAMPLE), ...edits));
    const lineOf = (text) =>
      textOf(`${folder}/fpu.c`).split("\n").findIndex((line) => line.includes(text)) + 1;
    edit();
    await git("init", "-q");
    await git("add", "fpu.c");
    await git("commit", "-qm", "Start");
    await run(folder, { git, edit, lineOf });
  }, hasProgram("git"));
}

gitTest(
  "a finding names its one hunk, and replays once HEAD has moved",
  async (folder, { git, edit, lineOf }) => {
    edit(...HARMLESS);
    await git("add", "fpu.c");
    edit(...HARMLESS, FAULT);
    const before = [Deno.readFileSync(`${folder}/.git/index`), textOf(`${folder}/fpu.c`)];
    const args = ["--kernel", "fpu.c", "--base", "HEAD", "--seed", "1", "--cases", "1500"];
    const { stdout } = assertExit(await cli(folder, "fuzz", ...args), 1, /^findings +1$/m);
    assert.doesNotMatch(stdout, /^Note /m);
    assert.match(stdout, new RegExp(`^fpu\\.c:${lineOf(FAULT[2])}: Finding `, "m"));
    assert.deepEqual(
      [Deno.readFileSync(`${folder}/.git/index`), textOf(`${folder}/fpu.c`)],
      before,
    );

    const replay = stdout.match(/ (replay findings\/.*)/)[1].split(" ");
    await git("commit", "-qam", "With the fault");
    assertExit(await cli(folder, ...replay), 1, /^0 passed, 1 failed/m);
    edit(...HARMLESS);
    assertExit(await cli(folder, ...replay), 0, /^1 passed, 0 failed/m);
  },
);

gitTest("a deleted line is named by the lines on either side", async (folder, { edit, lineOf }) => {
  edit(...HARMLESS, ["fp_commit", /\n.*&= sse_mxcsr_mask;/, ""]);
  const ran = await fuzzed(folder, "fpu.c", 1500, "--base", "HEAD", "--fail-fast");
  const after = lineOf("CTX(lwp)->fpu_flags |= FPU_VALID;");
  assert.deepEqual(assertExit(ran, 1).json.findings[0].hunks, [{ from: after - 1, to: after }]);
});

gitTest("a refactoring passes, and its lines that never ran are listed", async (folder, tree) => {
  tree.edit(...HARMLESS, atStartOf("fp_exec", 'if (fp_elf == 77)\n\tpanic("never");'));
  const { changed } = assertExit(await fuzzed(folder, "fpu.c", 1500, "--base", "HEAD"), 0).json;
  assert.deepEqual(changed.missed.map(({ line }) => line), [tree.lineOf('panic("never")')]);
  assert.ok(changed.lines > HARMLESS.length);
});

gitTest("a base that cannot serve gets a message that says why", async (folder, { git, edit }) => {
  const against = (base, kernel = "fpu.c") => fuzzed(folder, kernel, 1, `--base=${base}`);
  assert.match(assertExit(await against("HEAD"), 0).stderr, /and its base are identical/);
  for (const base of ["no-such-branch", "--output=stolen", "HEAD; touch stolen"]) {
    assertExit(await against(base), 2, /not an fpu.c, a checkout, or a revision/);
  }
  assert.equal(textOf(`${folder}/stolen`), "");
  assertExit(await against("HEAD", editedSample(folder)), 2, /that revision has no /);

  edit(atStartOf("fp_exec", "not C;"));
  await git("commit", "-qam", "Break it");
  edit();
  assertExit(await against("HEAD"), 2, /base[^]*HEAD:fpu\.c:\d+/i);
  Deno.removeSync(`${folder}/.git`, { recursive: true });
  assertExit(await against("HEAD"), 2, /fpu\.c is not in a git repository/);
});

sampleTest(
  "what the base breaks too is inherited, and fails only with --strict",
  async (folder) => {
    const broken = atStartOf("fpsetcw", "volatile uint32_t shifted = 1U << (fcw & 63);");
    const [base, kernel] = [
      editedSample(folder, broken),
      editedSample(folder, broken, ...HARMLESS),
    ];
    const { inherited } = assertExit(await fuzzed(folder, kernel, 500, "--base", base), 0).json;
    assert.match(inherited.join(), /shift past the width.* in fpsetcw/);
    assertExit(await fuzzed(folder, kernel, 500, "--base", base, "--strict", "--fail-fast"), 1);
  },
);

gitTest("mutate plants its faults in the changed lines alone", async (folder, { edit, lineOf }) => {
  const mutate = (...args) => cli(folder, "mutate", "--kernel", "fpu.c", "--json", ...args);
  edit(atStartOf("fp_exec", "\n/* Only a comment. */\n"));
  assertExit(await mutate("--base", "HEAD"), 2, /No mutant to try/);
  assertExit(await mutate("--line", "1-10"), 2, /No mutant to try/);
  assertExit(await mutate("--line", "10-1"), 2, /a line or a range/);

  // The patch differs from its base on purpose, which must not be put down to its mutants.
  edit(
    ["fpu_signal_copyin", "EOVERFLOW", "ERANGE"],
    atStartOf("fp_exec", "\n(void) (fp_elf > 1);\n"),
  );
  const at = (text) => ["--line", `${lineOf(text)}-${lineOf(text)}`];
  const { json } = assertExit(await mutate("--base", "HEAD", "--count", "2", "--kind", "errno"), 0);
  assert.deepEqual([json.mutants, json.caught], [1, 1]);
  assertExit(await mutate("--base", "HEAD", ...at("return (EFAULT)")), 2, /No mutant to try/);
});
