import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeText, printable, unknownName } from "./text.ts";

Deno.test("printable escapes what a terminal would act on", () => {
  assert.equal(printable("a\x1b[2J\r\x9b\u202eb\n\té"), "a\\u001b[2J\\u000d\\u009b\\u202eb\n\té");
});

Deno.test("a mistyped name gets the nearest, and a far one the choices", () => {
  assert.match(unknownName("CPU", "zen33", ["haswell", "zen3"]).message, /did you mean "zen3"/);
  assert.match(
    unknownName("CPU", "pentium", ["haswell", "zen3"]).message,
    /choose from haswell, zen3/,
  );
});

Deno.test("text decodes from UTF-8 and UTF-16, with or without a mark", () => {
  for (const text of ["{é}", "\ufeff{é}"]) {
    const little = Buffer.from(text, "utf16le");
    for (const bytes of [Buffer.from(text), little, Buffer.from(little).swap16()]) {
      assert.equal(decodeText(bytes), "{é}");
    }
  }
  assert.equal(decodeText(Uint8Array.of(0x7b, 0xe9, 0x7d)), undefined);
});
