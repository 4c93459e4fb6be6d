import assert from "node:assert/strict";
import { readCpu } from "../../lib/cpu/profiles.ts";
import { assertExit, cli, hasProgram, processTest } from "../host/testing.ts";

const canRun = Deno.build.arch === "x86_64" && hasProgram("cc");

processTest(
  "this processor does what the model allows, and has a profile that --cpu takes",
  async (folder) => {
    const { json } = assertExit(await cli(folder, "cpu", "--cases", "100000", "--json"), 0);
    assert.deepEqual([json.images, json.differences], [100000, []]);
    assert.ok(json.faults > 1000 && json.faults < 50000);
    const { stdout } = assertExit(await cli(folder, "cpu", "--profile"), 0);
    assert.equal(readCpu(JSON.parse(stdout)).xcr0 & ~0xe7, 0);
    Deno.writeTextFileSync(`${folder}/host.json`, stdout);
    assertExit(
      await cli(folder, "fuzz", "--cpu", "host.json", "--cases", "200", "--workers", "1"),
      0,
    );
    assertExit(
      await cli(folder, "cpu", "--under", "no-such-emulator"),
      2,
      /The helper exited with status 127/,
    );
  },
  canRun,
);

for (const emulator of ["qemu-x86_64 -cpu max", "valgrind"]) {
  processTest(`${emulator} is found not to fault on reserved MXCSR bits`, async (folder) => {
    const { differences } =
      assertExit(await cli(folder, "cpu", "--under", emulator, "--cases", "2000", "--json"), 1)
        .json;
    const found = differences.find(({ text }: { text: string }) =>
      /XRSTOR: expected #GP, got no fault. gp.mxcsr-reserved/.test(text)
    );
    assert.match(found.steps.join("\n"), /^image +mxcsr=\S+ and the rest initial$/m);
  }, canRun && hasProgram(emulator.split(" ")[0]));
}
