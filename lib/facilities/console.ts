// cmn_err(9F) and the kernel's sprintf: how the oracle and a compiled fpu.c speak.

export const CE_CONT = 0;
export const CE_NOTE = 1;
export const CE_WARN = 2;
export const CE_PANIC = 3;
const GLOBAL_ZONE = 0;

/** One thing that the kernel said. */
export interface ConsoleMessage {
  /** With its prefix and newline. */
  text: string;
  /** Whether it appears on the console. */
  console: boolean;
  /** The zone whose log receives it, or null if it is not logged. */
  log: number | null;
}

export type FormatArgument = number | bigint | string | null;

export interface Device {
  driver: string;
  instance: number;
}

/** Thrown to stop the modelled system. Not an Error, because a stack trace costs microseconds. */
export class Panic {
  constructor(readonly text: string) {}
}

/** `%b`'s list: `description` is the base, then for each bit its number from 1 and its name. */
function bitNames(value: bigint, description: string): string {
  const names: string[] = [];
  for (let i = 1; i < description.length;) {
    const bit = description.charCodeAt(i++);
    const from = i;
    while (description.charCodeAt(i) > 32) i++;
    if (value >> BigInt(bit - 1) & 1n) names.push(description.slice(from, i));
  }
  return names.length > 0 ? `<${names.join(",")}>` : "";
}

const CONVERSION = /%([-0]*)(\d+|\*)?(?:\.(\d*|\*))?(hh|h|ll|l|j|z|t)?(.?)/ys;
const BASES: Record<string, number> = { d: 10, i: 10, u: 10, o: 8, x: 16, p: 16 };
const MAX_WIDTH = 1024;

function integerBits(size: string | undefined, kind: string): number {
  if (kind === "p") return 64;
  if (size === undefined || kind === "b") return 32;
  return size === "hh" ? 8 : size === "h" ? 16 : 64;
}

/** The kernel's sprintf: no floating point, `%p` without `0x`, and `%b` for named bits. */
export function sprintf(format: string, ...args: FormatArgument[]): string {
  let next = 0;
  const count = (text = ""): number =>
    Math.min(Number(text === "*" ? BigInt.asIntN(32, integer()) : text), MAX_WIDTH);
  const integer = (): bigint => {
    const value = args[next++];
    return typeof value === "number" || typeof value === "bigint" ? BigInt(value) : 0n;
  };
  type Group = string | undefined;
  const convert = (flags: string, w: Group, p: Group, size: Group, letter: string) => {
    const width = count(w);
    const precision = count(p);
    const kind = letter.toLowerCase();
    const pad = (text: string): string =>
      flags.includes("-") ? text.padEnd(width) : text.padStart(width);
    if (kind === "%") return "%";
    if (kind === "c") return String.fromCharCode(Number(integer() & 0xffn));
    if (kind === "s") {
      const text = args[next++];
      if (typeof text !== "string") return pad("<null string>");
      return pad(precision > 0 ? text.slice(0, precision) : text);
    }
    if (kind !== "b" && !(kind in BASES)) return "";

    const truncate = kind === "d" || kind === "i" ? BigInt.asIntN : BigInt.asUintN;
    const value = truncate(integerBits(size, kind), integer());
    const description = kind === "b" ? String(args[next++]) : "";
    const base = BASES[kind] ?? Math.min(Math.max(description.charCodeAt(0) || 0, 2), 16);
    const sign = value < 0n ? "-" : "";
    let digits = (sign ? -value : value).toString(base);
    if (letter !== kind) digits = digits.toUpperCase();
    if (flags === "0") digits = digits.padStart(width - sign.length, "0");
    return pad(sign + digits) + bitNames(value, description);
  };
  // A loop, since replace() with a function costs more than all the rest of a panic.
  let text = "";
  let from = 0;
  for (let at; (at = format.indexOf("%", from)) >= 0; from = CONVERSION.lastIndex) {
    CONVERSION.lastIndex = at;
    const [, flags, width, precision, size, letter] = CONVERSION.exec(format)!;
    text += format.slice(from, at) + convert(flags, width, precision, size, letter);
  }
  return text + format.slice(from);
}

const PREFIXES = ["", "NOTICE: ", "WARNING: ", "panic: "];

/** Collects what a kernel says, routed between console and log. */
export class Console {
  readonly messages: ConsoleMessage[] = [];

  /** `verbose` is `boot -v`, which shows the `?` messages. */
  constructor(private readonly verbose = false) {}

  cmnErr(level: number, format: string, ...args: FormatArgument[]): void {
    this.#say(GLOBAL_ZONE, "", level, format, args);
  }

  devErr(device: Device, level: number, format: string, ...args: FormatArgument[]): void {
    this.#say(GLOBAL_ZONE, `${device.driver}${device.instance}: `, level, format, args);
  }

  zcmnErr(zone: number, level: number, format: string, ...args: FormatArgument[]): void {
    this.#say(zone, "", level, format, args);
  }

  #say(zone: number, device: string, level: number, format: string, args: FormatArgument[]): void {
    if (PREFIXES[level] === undefined) {
      return this.cmnErr(CE_PANIC, "unknown level in cmn_err (level=%d, msg=%s)", level, format);
    }
    const route = "!^?".includes(format.charAt(0)) ? format.charAt(0) : "";
    const line = PREFIXES[level] + device + sprintf(format.slice(route.length), ...args);
    const quiet = route === "!" || route === "?" && level === CE_CONT && !this.verbose;
    this.messages.push({
      text: level === CE_CONT ? line : `${line}\n`,
      console: !quiet,
      log: route === "^" ? null : zone,
    });
    if (level === CE_PANIC) throw new Panic(line);
  }
}
