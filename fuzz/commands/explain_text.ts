// Explanations and checkpoints as text.
import { LINE_SIZE } from "../../lib/abi/components.ts";
import { hex } from "../../lib/base/bytes.ts";
import { decodeText, plural, quote } from "../../lib/base/text.ts";
import { describeValue, hasNamedBits } from "../../lib/buffers/bit_names.ts";
import { FAULT_RULES } from "../../lib/cpu/faults.ts";
import type { Explanation, MapEntry } from "../../lib/explain/explain.ts";
import type { Buffers, FcfEvent, FcfFile } from "../../lib/facilities/fcf/format.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { describeFault, describeRule } from "../judge/describe.ts";
import { saySection, table } from "./terminal.ts";

const LANE_DIGITS = 32;

function ruleText(id: string): string {
  return describeRule([...RULES, ...FAULT_RULES].find((rule) => rule.id === id)!);
}

/** In 128-bit lanes, most significant first. */
export function showRegister(name: string, digits: string): string {
  if (hasNamedBits(name)) return describeValue(name, BigInt(`0x${digits}`));
  return digits.match(new RegExp(`.{1,${LANE_DIGITS}}`, "g"))!.join(" ");
}

/** A row of the table goes on one line, and words of padding that are zero are left out. */
function mapLines(map: readonly MapEntry[]): string[] {
  const rows: string[][] = [];
  for (const { name, offset, size, value } of map) {
    if (value === 0n && /pad|reserved/.test(name)) continue;
    const [, row, member] = name.match(/^(pr_info\[\d+\])\.(.*)/) ?? [];
    const shown = value === undefined ? "" : describeValue(name, value);
    if (!row) rows.push([String(offset), String(size), name, shown]);
    else if (rows.at(-1)?.[2] === row) rows.at(-1)![3] += ` ${member}=${shown}`;
    else rows.push([String(offset), String(4 * size), row, `${member}=${shown}`]);
  }
  return table([["offset", "size", "field", "value"], ...rows]);
}

/** A register longer than a line shows those of its lines that are not zero. */
function registerRows(name: string, digits: string): string[][] {
  const width = 2 * LINE_SIZE;
  if (digits.length <= width) return [[name, showRegister(name, digits)]];
  return Array.from(
    { length: Math.ceil(digits.length / width) },
    (_, i) => digits.slice(Math.max(digits.length - (i + 1) * width, 0), digits.length - i * width),
  )
    .flatMap((line, i) => /[^0]/.test(line) ? [[`${name}[${i}]`, showRegister(name, line)]] : []);
}

function registerLines(registers: Record<string, string>): string[] {
  const entries = Object.entries(registers);
  const shown = entries.filter(([name, digits]) => hasNamedBits(name) || /[^0]/.test(digits));
  const lines = table(shown.flatMap(([name, digits]) => registerRows(name, digits)));
  const rest = entries.length - shown.length;
  return rest > 0
    ? [...lines, `${shown.length > 0 ? "the other" : "all"} ${rest} are zero`]
    : lines;
}

export function sayExplanation(title: string, e: Explanation, brief = false): void {
  const verdict = e.faults.length === 0
    ? [`rule     ${ruleText(e.rule)}`]
    : e.faults.flatMap((fault, i) => [
      `${i === 0 ? "refused" : "also   "}  ${describeFault(fault)}`,
      `         ${ruleText(fault.rule)}`,
    ]);
  saySection(
    `${title}: ${e.kind}, ${plural(e.length, "byte")}, ${e.model} on ${e.cpu}: ${e.errno}`,
    [
      ...verdict,
      ...e.warnings.map((warning) => `warning  ${warning}`),
      `read as  ${e.read}`,
      ...e.assumed.map((assumption) => `assumed  ${assumption}`),
    ],
  );
  if (brief) return;
  saySection("Map", mapLines(e.map));
  if (Object.keys(e.registers).length > 0) saySection("Registers", registerLines(e.registers));
}

function bufferLines(buffers: Buffers): string[] {
  return [...buffers].map(([name, data]) => {
    const start = data.subarray(0, 60);
    const text = start.includes(0) ? undefined : decodeText(start);
    return `buffer ${quote(name)}, ${plural(data.length, "byte")}: ${
      text === undefined ? start.subarray(0, 24).toHex() : quote(text)
    }`;
  });
}

function eventLines(label: string, events: readonly FcfEvent[]): string[] {
  return events.map(({ todsec, todnsec, major, minor, inode, offset }) => {
    const date = new Date(Number(todsec) * 1000 + Number(todnsec) / 1e6);
    const when = Number.isNaN(date.getTime()) ? `${todsec} s` : date.toISOString();
    const inLog = major === 0xffffffffn
      ? ""
      : `, log ${major}:${minor} inode ${inode} offset ${hex(offset)}`;
    return `${label} ${when}${inLog}`;
  });
}

export function sayCheckpoint(title: string, file: FcfFile): void {
  const { model, byteOrder, generation, sections, module, cases, serds } = file;
  saySection(
    `${title}: FCF checkpoint, version 1, ${model}, ${byteOrder}, generation ${generation}`,
    table([
      ["section", "type", "offset", "size", "align", "entsize"],
      ...sections.map(({ type, offset, size, align, entsize }, i) =>
        [i, type, offset, size, align, entsize].map(String)
      ),
    ]),
  );
  saySection(`Module ${quote(module.name)}`, [
    `path ${quote(module.path)}, description ${quote(module.description)}, version ${
      quote(module.version)
    }`,
    ...bufferLines(module.buffers),
  ]);
  for (const { uuid, state, buffers, principal, events, suspects } of cases) {
    saySection(`Case ${quote(uuid)}, ${state}`, [
      ...bufferLines(buffers),
      ...eventLines("principal", principal),
      ...eventLines("event", events),
      ...suspects.map(({ length }) => `suspect: a packed nvlist of ${plural(length, "byte")}`),
    ]);
  }
  for (const { name, n, t, events } of serds) {
    saySection(
      `SERD engine ${quote(name)}, N=${n} T=${Number(t) / 1e9}s`,
      eventLines("event", events),
    );
  }
}
