// An fpu.c as the user gave it, and the files that it is compiled among.
import { dirname, join, resolve } from "node:path";
import { Buffer } from "node:buffer";
import { InputError, quote } from "../../lib/base/text.ts";
import { readFile, statOf } from "../host/files.ts";
import { type CheckoutHeaders, readHeaders } from "./headers.ts";

const MAX_SOURCE_BYTES = 16 << 20;
const PLACES_IN_A_CHECKOUT = ["usr/src/uts/intel/os", "uts/intel/os", "intel/os", "."];

/** From fpu.c's own folder in a checkout, in the order of the kernel's include path. */
export const HEADER_FOLDERS: readonly string[] = ["../../intel", "../../i86pc", "../../common"];

/** Plain JSON. */
export interface KernelSource {
  readonly path: string;
  /** What messages call it, if that is not its path. */
  readonly label?: string;
  /** As Latin-1, so that the file is compiled as it is whatever its encoding. */
  readonly text: string;
  /** From `--cflags`. */
  readonly flags: readonly string[];
  /** What was taken from the headers, if it lies in a checkout. */
  readonly headers?: CheckoutHeaders;
  /** The headers in its own folder that it includes in quotes, by name. */
  readonly neighbours?: Readonly<Record<string, string>>;
}

/** Splits flags as a shell would, with quotes and backslashes but no expansion. */
export function wordsOf(flags: string): string[] {
  const words = flags.match(/(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'"\\])+|\S/gs) ?? [];
  if (words.some((word) => /^['"\\]$/.test(word))) {
    throw new InputError(`--cflags has an open quote: ${quote(flags)}`);
  }
  return words.map((word) =>
    word.replace(
      /'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/gs,
      (_, single, double, escaped) => single ?? double?.replace(/\\(["\\])/g, "$1") ?? escaped,
    )
  );
}

export function readLatin1(path: string): string {
  return Buffer.from(readFile(path, MAX_SOURCE_BYTES)).toString("latin1");
}

export function fpuFileIn(checkout: string): string | undefined {
  return PLACES_IN_A_CHECKOUT.map((place) => join(checkout, place, "fpu.c")).find(statOf);
}

/** The text of each file that the flags name with -include. */
function forcedIn(flags: readonly string[]): string[] {
  return flags.filter((path, i) => flags[i - 1] === "-include" && statOf(path)?.isFile)
    .map(readLatin1);
}

/** `read` gives a file by its path from fpu.c's folder, if there is one. */
export function sourceFrom(
  path: string,
  text: string,
  flags: readonly string[],
  read: (name: string) => string | undefined,
): KernelSource {
  if (!text.includes("fpu_signal_copyin")) {
    throw new InputError(
      `${path} has no fpu_signal_copyin: it is not illumos's fpu.c, or it predates the 2023 ` +
        "rework of XSAVE state",
    );
  }
  const find = (name: string) =>
    HEADER_FOLDERS.values().map((folder) => read(`${folder}/${name}`)).find((one) =>
      one !== undefined
    );
  const neighbours = new Map<string, string>();
  const takeIn = (from: string) => {
    for (const [, name] of from.matchAll(/^\s*#\s*include\s*"((?:[\w-]+\/)*[\w-][\w.-]*)"/gm)) {
      const own = neighbours.has(name) ? undefined : read(name);
      if (own !== undefined) takeIn(neighbours.set(name, own).get(name)!);
    }
  };
  takeIn(text);
  const headers = dirname(resolve(path)).endsWith("/intel/os")
    ? readHeaders([...forcedIn(flags), text, ...neighbours.values()], flags, find)
    : undefined;
  return { path, text, flags, headers, neighbours: Object.fromEntries(neighbours) };
}

/** Takes an fpu.c or a gate checkout. */
export function readKernel(given: string, cflags: string | readonly string[] = ""): KernelSource {
  const path = statOf(given)?.isDirectory ? fpuFileIn(given) : given;
  if (!path) throw new InputError(`${given} has no ${PLACES_IN_A_CHECKOUT[0]}/fpu.c`);
  const flags = typeof cflags === "string" ? wordsOf(cflags) : cflags;
  return sourceFrom(path, readLatin1(path), flags, (name) => {
    const file = join(dirname(resolve(path)), name);
    return statOf(file)?.isFile ? readLatin1(file) : undefined;
  });
}
