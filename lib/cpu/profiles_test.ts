import assert from "node:assert/strict";
import { BUILT_IN_CPUS, profileOf, readCpu } from "./profiles.ts";

const AVX = { xcr0: "0x7", xsaveSize: 832, mxcsrMask: "0xffff", offsets: { ymm: 576 } };

Deno.test("a profile is read as the kernel would set it up", () => {
  const { xsaveSize, mxcsrMask } = readCpu({ xcr0: "0x3", xsaveSize: 576, mxcsrMask: 0 });
  assert.deepEqual([xsaveSize, mxcsrMask], [832, 0xffbf]);
  assert.equal(readCpu("Skylake_SP").name, "skylake-sp");
  for (const cpu of BUILT_IN_CPUS) assert.deepEqual(readCpu(profileOf(cpu)), { ...cpu, name: "" });
});

Deno.test("a profile that cannot be is refused by cause", () => {
  const refusals: [object, RegExp][] = [
    [{ xcr0: "0x5" }, /xcr0: 0x5 lacks x87 or SSE/],
    [{ offsets: {} }, /offsets: Missing field "ymm"/],
    [{ offsets: { ymm: 600 } }, /ends at 856, past xsaveSize 832/],
    [{ offsets: { ymm: 576, zmm: 832 } }, /zmm is not enabled/],
    [{ xcr0: "0x27", offsets: { ymm: 576, opmask: 768 } }, /opmask overlaps ymm/],
    [{ mxcsrMask: "0xff" }, /forbids the initial MXCSR/],
    [{ xsavesize: 1 }, /did you mean "xsaveSize"/],
  ];
  for (const [change, cause] of refusals) {
    assert.throws(() => readCpu({ ...AVX, ...change }), cause);
  }
});
