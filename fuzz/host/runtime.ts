// Whether this runtime can do what is asked.
import { InputError } from "../../lib/base/text.ts";

export const VERSION = "0.3.0";
export const OLDEST_DENO = "2.8";
const TESTED_DENO = "2.9.6";

/** False on Node, where the npm package has a stand-in for Deno's files and streams alone. */
export const IS_DENO: boolean = "Deno" in globalThis;

/** Older ones lack text imports, and compare bytes so slowly that a campaign would find nothing. */
export function refuseOldDeno(
  version: string = globalThis.Deno?.version.deno ?? OLDEST_DENO,
): void {
  const [[major, minor], oldest] = [version, OLDEST_DENO].map((one) => one.split(".").map(Number));
  if (major > oldest[0] || major === oldest[0] && minor >= oldest[1]) return;
  throw new InputError(
    `Deno ${version} is not supported: fpu-oracle needs ${OLDEST_DENO} or later. ` +
      `npx -y deno@${TESTED_DENO} runs one without installing it`,
  );
}

/** `what` starts a sentence. */
export function requireDeno(what: string): void {
  if (IS_DENO) return;
  throw new InputError(
    `${what} needs Deno ${OLDEST_DENO} or later, and this is Node. npm installs one with this ` +
      "package on Linux and macOS. Without it you have explain, rules, replay on the oracle, and " +
      "the library with an implementation in its own process",
  );
}
