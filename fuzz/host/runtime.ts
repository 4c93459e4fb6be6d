// Whether this runtime, and this copy of the project, can do what is asked.
import { InputError } from "../../lib/base/text.ts";

export const VERSION = "0.2.0";
const OLDEST_DENO = [2, 9];
const TESTED_DENO = "2.9.6";

/** Older ones lack text imports, and compare bytes so slowly that a campaign would find nothing. */
export function refuseOldDeno(version: string | undefined = globalThis.Deno?.version.deno): void {
  const [major, minor] = version?.split(".").map(Number) ?? OLDEST_DENO;
  if (major > OLDEST_DENO[0] || major === OLDEST_DENO[0] && minor >= OLDEST_DENO[1]) return;
  throw new InputError(
    `Deno ${version} is not supported: fpu-oracle needs ${
      OLDEST_DENO.join(".")
    } or later. npx -y deno@${TESTED_DENO} runs one without installing it`,
  );
}

/** `deno pack` makes a library of plain JavaScript, without the workers or the shim. */
export function refuseIfPacked(): void {
  if (globalThis.Deno && import.meta.url.endsWith(".ts")) return;
  throw new InputError(
    "This package is the library alone, which cannot start workers or compile an fpu.c. " +
      "Use `npx fpu-oracle` from the package that `npm pack` makes, or import mod.ts in Deno from a checkout or a URL",
  );
}
