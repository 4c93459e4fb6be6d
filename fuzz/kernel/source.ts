// An fpu.c as the user gave it, and the files that it is compiled among.
import { dirname, join, resolve } from "node:path";
import { Buffer } from "node:buffer";
import { InputError, quote } from "../../lib/base/text.ts";
import { readFile, statOf } from "../host/files.ts";
import { type HeaderConstants, readHeaders } from "./headers.ts";

const MAX_SOURCE_BYTES = 16 << 20;
const PLACES_IN_A_CHECKOUT = ["usr/src/uts/intel/os", "uts/intel/os", "intel/os", "."];

export interface KernelSource {
  readonly path: string;
  /** As Latin-1, so that the file is compiled as it is whatever its encoding. */
  readonly text: string;
  /** From `--cflags`. */
  readonly flags: readonly string[];
  /** What was taken from the headers, if it lies in a checkout. */
  readonly headers?: HeaderConstants;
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

/** Takes an fpu.c or a gate checkout. */
export function readKernel(given: string, cflags = ""): KernelSource {
  let path: string | undefined = given;
  if (statOf(given)?.isDirectory) {
    path = PLACES_IN_A_CHECKOUT.map((place) => join(given, place, "fpu.c")).find(statOf);
    if (!path) throw new InputError(`${given} has no ${PLACES_IN_A_CHECKOUT[0]}/fpu.c`);
  }
  const text = readLatin1(path);
  if (!text.includes("fpu_signal_copyin")) {
    throw new InputError(
      `${path} has no fpu_signal_copyin: it is not illumos's fpu.c, or it predates the 2023 ` +
        "rework of XSAVE state",
    );
  }
  const folder = dirname(resolve(path));
  const find = (name: string) => {
    const file = ["intel", "i86pc", "common"].map((part) => join(folder, "../..", part, name)).find(
      statOf,
    );
    return file && readLatin1(file);
  };
  const headers = folder.endsWith("/intel/os") ? readHeaders(text, find) : undefined;
  return { path, text, flags: wordsOf(cflags), headers };
}
