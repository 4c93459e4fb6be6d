// @ts-nocheck: these tests have no type annotations
// A component that exists only in a profile, against an fpu.c that has a row for it.
import assert from "node:assert/strict";
import { readCpu } from "../../lib/cpu/profiles.ts";
import { Oracle } from "../../lib/oracle/oracle.ts";
import { fuzz } from "../api.ts";
import { assertExit, cli, fuzzed, kernelTests, summariesOf } from "../host/testing.ts";

const GADGET = { name: "gadget", bit: 23, offset: 900, size: 100, type: 40, align: 4 };
const PKRU = { name: "keys", bit: 9, offset: 832, size: 8, type: 7, align: 128 };
const PROFILE = JSON.stringify({
  xcr0: "0x800207",
  xsaveSize: 1024,
  mxcsrMask: "0xffff",
  offsets: { ymm: 576 },
  components: [GADGET, PKRU],
});

function row({ bit, size, type, align }, out = ".xi_signal_out = fpu_signal_copyout_std") {
  return `, { .xi_type = ${type}, .xi_size = ${size}, .xi_align = ${align}, .xi_bits = 1 << ${bit},
    .xi_fill = fpu_proc_xregs_std_fill, .xi_set = fpu_proc_xregs_std_set, .xi_signal_in = fpu_signal_copyin_std, ${out} }`;
}

const withRows = (...rows) => ["fpu_signal_copyout_std", /\} \};/, `}${rows.join("")} };`];

function withParts(...parts) {
  const rows = parts.map(({ bit, size, type, align }) =>
    `{ ${type}, 1 << ${bit}, ${size}, ${align}, ${size} },`
  );
  return ["fpu_set_fpregset", /\{ PRX_INFO_HI_ZMM,.*/, `$& ${rows.join(" ")}`];
}

const RIGHT = { sample: [withParts(GADGET, PKRU)], real: [withRows(row(GADGET), row(PKRU))] };
const WIDE = ["--cflags", "-DXFEATURE_FP_ALL=0x8002ff"];

const { onBoth } = kernelTests("declared components");

onBoth("the right rows pass, on the profile and on the default set", async (folder, source) => {
  const kernel = source.edited(...source.pick(RIGHT));
  const cases = source.pick({ sample: 1000, real: 2000 });
  assert.deepEqual(summariesOf(await fuzzed(folder, kernel, cases, "--cpu", PROFILE, ...WIDE)), []);
  assert.deepEqual(summariesOf(await fuzzed(folder, kernel, cases, ...WIDE)), []);
  assertExit(await cli(folder, "replay", "--kernel", kernel, ...WIDE), 0);
});

const FAULTS = {
  "lacks the row": [{ sample: [withParts(PKRU)], real: [withRows(row(PKRU))] }, WIDE],
  "leaves it out of signal frames": [{
    sample: [...RIGHT.sample, ["fp_ucx_header", "& ~LEGACY", `$& & ~(1 << ${GADGET.bit})`]],
    real: [withRows(row(GADGET, ""), row(PKRU))],
  }, WIDE],
  "saves it with too narrow a mask": [RIGHT, []],
};
for (const [fault, [edits, flags]] of Object.entries(FAULTS)) {
  onBoth(`an fpu.c that ${fault} is caught, with the component named`, async (folder, source) => {
    const kernel = source.edited(...source.pick(edits));
    const ran = await fuzzed(folder, kernel, 5000, "--cpu", PROFILE, "--fail-fast", ...flags);
    assert.match(summariesOf(assertExit(ran, 1))[0], /component gadget\)/);
  });
}

Deno.test("the oracle keeps every property on profiles that declare components", async () => {
  for (const cpu of [JSON.parse(PROFILE), "sapphire-rapids-pkru-amx"]) {
    assert.deepEqual((await fuzz({ cpu, seed: 1, cases: 2000 })).findings, []);
  }
});

Deno.test("a tile configuration loads as it did on Sapphire Rapids", () => {
  const loads = (changes) => {
    const data = new Uint8Array(64);
    for (const [at, byte] of Object.entries({ 0: 1, 16: 64, 48: 16, ...changes })) data[at] = byte;
    const oracle = new Oracle({ cpu: "sapphire-rapids-amx" });
    oracle.step({ op: "registers.set", register: "tilecfg", data });
    return oracle.registers().tilecfg !== 0n;
  };
  const refused = [
    { 0: 0 },
    { 0: 2 },
    { 2: 1 },
    { 15: 1 },
    { 32: 1 },
    { 56: 1 },
    { 16: 65 },
    { 48: 17 },
    { 48: 0 },
    { 16: 0 },
  ];
  assert.deepEqual(refused.filter(loads), []);
  assert.ok([{}, { 1: 200 }, { 16: 63 }, { 16: 0, 48: 0 }].every(loads));
});

Deno.test("rows that overlap, repeat or do not fit are refused by cause", () => {
  const refusals = [
    [{ offset: 830 }, /gadget overlaps ymm/],
    [{ offset: 836 }, /keys overlaps gadget/],
    [{ offset: 1000 }, /past xsaveSize/],
    [{ bit: 9 }, /bit 9 repeats that of gadget/],
    [{ bit: 2 }, /repeats that of ymm/],
    [{ bit: 24 }, /not set in xcr0/],
    [{ type: 7 }, /type 7 repeats/],
    [{ type: 4 }, /repeats that of opmask/],
    [{ name: "k1" }, /name repeats/],
    [{ align: 24 }, /not a power of two/],
    [{ size: 0 }, /size: Expected/],
  ];
  for (const [change, cause] of refusals) {
    assert.throws(
      () => readCpu({ ...JSON.parse(PROFILE), components: [{ ...GADGET, ...change }, PKRU] }),
      cause,
    );
  }
});
