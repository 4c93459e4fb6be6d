// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { buildContext, buildFpregs, buildUcXsave, buildXregs } from "../buffers/build.ts";
import { spoil } from "../buffers/decode.ts";
import { explain } from "./explain.ts";

const resized = (bytes, length) => Uint8Array.from({ length }, (_, i) => bytes[i] ?? 0);
const list = (bytes) => `[${bytes.join(", ")}]`;
const withOffsets = (bytes) =>
  bytes.toHex().match(/.{1,32}/g)
    .map((row, i) => `${(16 * i).toString(16).padStart(4, "0")}: ${row.match(/../g).join(" ")}`)
    .join("\n");
const IMAGE = resized(buildFpregs(), 832).with(512, 3);
const BUFFERS = [
  ["prxregset", buildXregs()],
  ["uc_xsave_t", buildUcXsave({ bv: 4 })],
  ["ucontext", buildContext().ucontext],
  ["fpregset", buildFpregs()],
  ["xsave", IMAGE],
  ["xsave", IMAGE.slice(0, 512)],
];

Deno.test("a text with a few bytes too many or too few is refused, and raw bytes get a warning", () => {
  for (const [as, bytes] of BUFFERS) {
    for (const [more, cause] of [[2, /Too long: .* should have/], [-2, /Cut short/]]) {
      const wrong = resized(bytes, bytes.length + more);
      assert.throws(() => explain(list(wrong), { as }), cause, `${as} ${more}`);
      if (wrong.length !== 510) assert.match(explain(wrong, { as }).warnings[0], /short|ignored/);
    }
  }
});

Deno.test("offsets vouch for spare bytes, and a declared length for missing ones too", () => {
  const { ucontext } = buildContext();
  assert.match(explain(withOffsets(resized(ucontext, 880))).warnings[0], /16 spare bytes/);
  assert.match(explain(list(resized(ucontext, 1024))).warnings[0], /160 spare bytes/);
  const short = ucontext.slice(0, 848);
  assert.throws(() => explain(withOffsets(short)), /Cut short: the text has 848 bytes/);
  assert.match(explain(`Uint8Array(848) ${list(short)}`).warnings[0], /cut short/);
});

Deno.test("a size field that is itself the fault gets the kernel's answer", () => {
  for (
    const bytes of [
      spoil(buildXregs(), { pr_size: 16 }),
      spoil(buildUcXsave({ bv: 4 }), { ucx_len: 264 }),
    ]
  ) {
    assert.notEqual(explain(bytes).errno, "OK");
    assert.deepEqual({ ...explain(list(bytes)), read: "raw bytes" }, explain(bytes));
  }
});

Deno.test("a dump without its first row is refused, though its kind is given", () => {
  for (const [as, bytes] of BUFFERS) {
    const text = withOffsets(bytes).replace(/.*\n/, "");
    assert.throws(() => explain(text, { as }), /Cut short|Too long/, as);
  }
});

Deno.test("the uc_xsave_t of a ucontext is held to its length too", () => {
  const { ucontext, memory: [{ data }] } = buildContext({ registers: { ymm0: 1n << 128n } });
  const xsave = new TextEncoder().encode(list(data.slice(0, -4)));
  assert.throws(() => explain(ucontext, { xsave }), /--xsave: Cut short/);
});
