// Changes to an fpu.c, for the benchmark and the tests to make to a copy.
import { InputError } from "../../lib/base/text.ts";

/** Replaces the first match from the start of a function on. */
export type SourceEdit = readonly [inFunction: string, from: string | RegExp, to: string];

export function edited(source: string, ...edits: readonly SourceEdit[]): string {
  for (const [name, from, to] of edits) {
    const at = source.indexOf(`\n${name}(`);
    const changed = source.slice(0, at) + source.slice(at).replace(from, to);
    if (at < 0 || changed === source) throw new InputError(`${name} has no ${from}`);
    source = changed;
  }
  return source;
}

/** An edit that puts code at the start of a function's body. */
export function atStartOf(name: string, code: string): SourceEdit {
  return [name, "\n{\n", `\n{\n${code}\n`];
}

/** An edit that replaces a function's whole body. `code` is what goes between the braces. */
export function withBody(name: string, code: string): SourceEdit {
  return [name, /\n\{\n[^]*?\n\}\n/, `\n{${code}\n}\n`];
}

/** An edit that puts declarations after a function. */
export function after(name: string, code: string): SourceEdit {
  return [name, "\n}\n", `\n}\n${code}\n`];
}
