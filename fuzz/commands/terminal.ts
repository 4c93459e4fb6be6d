// Standard output and error. Everything written here is escaped first, whoever it came from.
import { printable, withCommas } from "../../lib/base/text.ts";
import { toJson } from "../../lib/cases/write.ts";
import { writeAll } from "../host/files.ts";

type Stream = typeof Deno.stdout;
const ERASE_LINE = "\r\x1b[K";
let statusShown = false;

function write(stream: Stream, text: string): void {
  try {
    writeAll(stream, text);
  } catch (error) {
    // Whoever was reading has had enough, as `head` does.
    if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
  }
}

export function clearStatus(): void {
  if (statusShown) write(Deno.stderr, ERASE_LINE);
  statusShown = false;
}

function writeLines(stream: Stream, lines: readonly string[], bold = false): void {
  clearStatus();
  const text = printable(lines.join("\n"));
  const styled = bold && !Deno.noColor && stream.isTerminal();
  write(stream, styled ? `\x1b[1m${text}\x1b[0m\n` : `${text}\n`);
}

export function say(...lines: string[]): void {
  writeLines(Deno.stdout, lines);
}

export function warn(...lines: string[]): void {
  writeLines(Deno.stderr, lines);
}

/** A bold heading, and indented lines under it. */
export function saySection(
  heading: string,
  lines: readonly string[],
  stream: Stream = Deno.stdout,
): void {
  writeLines(stream, [heading], true);
  if (lines.length > 0) writeLines(stream, lines.map((line) => `  ${line}`));
}

/** JSON escapes the C0 controls itself, and `printable` the rest in JSON's own notation. */
export function sayJson(value: object): void {
  say(toJson(value, 2));
}

/** Whether a status line can be redrawn in place. */
export function canRedraw(): boolean {
  return Deno.stderr.isTerminal() && !Deno.noColor;
}

export function showStatus(line: string): void {
  if (!canRedraw()) return warn(line);
  const width = Deno.consoleSize().columns || 80;
  write(Deno.stderr, ERASE_LINE + printable(line).slice(0, width - 1));
  statusShown = true;
}

export function count(number: number): string {
  return withCommas(Math.round(number));
}

/** As one word of a shell command. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Rows with their columns lined up. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths = rows[0]?.map((_, i) =>
    rows.reduce((most, row) => Math.max(most, row[i]?.length ?? 0), 0)
  );
  return rows.map((row) => row.map((cell, i) => cell.padEnd(widths[i])).join("  ").trimEnd());
}
