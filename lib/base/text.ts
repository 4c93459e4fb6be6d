// Text that comes from users: decoding it, quoting it safely, and saying what is wrong with it.

/** Input that cannot be used. The message names the cause and is fit to show as it is. */
export class InputError extends Error {
  /** Tells this error from a bug in fpu-oracle. */
  override readonly name = "InputError";
}

/** Runs `read`, and says where any InputError came from. */
export function within<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof InputError) throw new InputError(`${place}: ${error.message}`);
    throw error;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Escapes whatever a terminal would act on, but for newlines and tabs. */
export function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A short, one-line quotation for an error message. */
export function quote(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (typeof value === "object" && value !== null) return "an object";
  if (typeof value !== "string") return value === undefined ? "nothing" : String(value);
  return printable(JSON.stringify(value.length > 60 ? `${value.slice(0, 57)}...` : value));
}

/** A whole number with commas. toLocaleString would add 20 ms to every command, to load its tables. */
export function withCommas(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string): string {
  return `${withCommas(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length];
}

/** The known name that `name` is a slip for: other capitals or separators, or a letter or two. */
export function misspelt(name: string, known: readonly string[]): string | undefined {
  const bare = (text: string) => text.toLowerCase().replace(/[-_\s]/g, "").slice(0, 60);
  const sorted = (text: string) => [...text].sort().join("");
  const typed = bare(name);
  return known.find((candidate) => {
    const slips = candidate.length > 6 ? 2 : candidate.length > 2 ? 1 : 0;
    return editDistance(typed, bare(candidate)) <= slips ||
      sorted(typed) === sorted(bare(candidate));
  });
}

/** The error for a name that is not among `known`, with the nearest that is. */
export function unknownName(what: string, name: unknown, known: readonly string[]): InputError {
  const typed = typeof name === "string" ? name.toLowerCase().slice(0, 60) : "";
  const [nearest] = known
    .map((candidate) => ({ candidate, distance: editDistance(typed, candidate.toLowerCase()) }))
    .filter(({ candidate, distance }) =>
      distance <= Math.max(2, typed.length / 3) || typed.length > 2 && candidate.startsWith(typed)
    )
    .sort((a, b) => a.distance - b.distance);
  const choices = known.slice(0, 32).join(", ") + (known.length > 32 ? ", ..." : "");
  const hint = nearest ? `did you mean "${nearest.candidate}"?` : `choose from ${choices}`;
  return new InputError(`Unknown ${what} ${quote(name)}; ${hint}`);
}

export function oneOf<T extends string>(what: string, name: unknown, known: readonly T[]): T {
  const found = known.find((candidate) => candidate === name);
  if (found === undefined) throw unknownName(what, name, known);
  return found;
}

function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows as a zero in every other byte of ASCII text.
  if (bytes[0] && bytes[2] && bytes[1] === 0 && bytes[3] === 0) return "utf-16le";
  if (bytes[1] && bytes[3] && bytes[0] === 0 && bytes[2] === 0) return "utf-16be";
  return "utf-8";
}

/** UTF-8 or UTF-16, with or without a byte-order mark; undefined if the bytes are neither. */
export function decodeText(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/^\ufeff/, "");
  } catch {
    return undefined;
  }
}
