import assert from "node:assert/strict";
import { describeValue } from "../buffers/bit_names.ts";
import { CE_CONT, CE_NOTE, CE_PANIC, CE_WARN, Console, Panic, sprintf } from "./console.ts";

function said(level: number, format: string, verbose = false) {
  const console = new Console(verbose);
  console.cmnErr(level, format);
  return console.messages[0];
}

Deno.test("each level has its prefix, and all but CE_CONT a newline", () => {
  const texts = [CE_CONT, CE_NOTE, CE_WARN].map((level) => said(level, "x").text);
  assert.deepEqual(texts, ["x", "NOTICE: x\n", "WARNING: x\n"]);
});

Deno.test("the first character routes a message", () => {
  assert.deepEqual(said(CE_CONT, "x"), { text: "x", console: true, log: 0 });
  assert.deepEqual(said(CE_CONT, "!x"), { text: "x", console: false, log: 0 });
  assert.deepEqual(said(CE_CONT, "^x"), { text: "x", console: true, log: null });
  assert.deepEqual(said(CE_CONT, "?x"), { text: "x", console: false, log: 0 });
  assert.deepEqual(said(CE_CONT, "?x", true), { text: "x", console: true, log: 0 });
  assert.deepEqual(said(CE_NOTE, "?x"), { text: "NOTICE: x\n", console: true, log: 0 });
});

Deno.test("dev_err names the device, and zcmn_err chooses the log", () => {
  const console = new Console();
  console.devErr({ driver: "sd", instance: 3 }, CE_WARN, "!bad %s", "label");
  console.zcmnErr(7, CE_NOTE, "full");
  console.zcmnErr(7, CE_NOTE, "^full");
  assert.deepEqual(console.messages, [
    { text: "WARNING: sd3: bad label\n", console: false, log: 0 },
    { text: "NOTICE: full\n", console: true, log: 7 },
    { text: "NOTICE: full\n", console: true, log: null },
  ]);
});

Deno.test("CE_PANIC and an unknown level both panic", () => {
  const panicsWith = (text: string) => (thrown: unknown) =>
    thrown instanceof Panic && thrown.text === text;
  assert.throws(() => said(CE_PANIC, "stop"), panicsWith("panic: stop"));
  assert.throws(
    () => said(9, "%d"),
    panicsWith("panic: unknown level in cmn_err (level=9, msg=%d)"),
  );
});

Deno.test("sprintf has the kernel's conversions", () => {
  assert.equal(
    sprintf("%d %u %x %X %o %c%%", -1, -1, 255, 255, 8, 65),
    "-1 4294967295 ff FF 10 A%",
  );
  assert.equal(
    sprintf("%lx %llu %hx %hhd %p", -1, 1n << 40n, 0x12345, 255, 1n << 63n),
    "ffffffffffffffff 1099511627776 2345 -1 8000000000000000",
  );
  assert.equal(
    sprintf("[%5d][%05d][%*x][%-4s][%.2s][%s]", -7, -7, 3, 10, "a", "abc", null),
    "[   -7][-0007][  a][a   ][ab][<null string>]",
  );
});

Deno.test("%b names the bits that are set, in the base that it is given", () => {
  const bits = "\x03Intr\x02Err\x01Enable";
  assert.equal(sprintf("reg=0x%b", 13, `\x10${bits}`), "reg=0xd<Intr,Enable>");
  assert.equal(sprintf("%b %b", 10, `\x08${bits}`, 8, `\x10${bits}`), "12<Err> 8");
  assert.equal(describeValue("mxcsr", 0x8041), "0x8041<FZ,DAZ,IE>");
});

Deno.test("text that is an argument is never a format", () => {
  const console = new Console();
  console.devErr({ driver: "%s", instance: 0 }, CE_CONT, "%s", "!%d $& %b");
  assert.deepEqual(console.messages, [{ text: "%s0: !%d $& %b", console: true, log: 0 }]);
});
