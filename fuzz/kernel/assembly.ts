// Finds the calls in the compiler's assembly, so that a return address names a line of fpu.c with
// no debugging tool. It reads GCC's and Clang's syntax, for x86-64 and AArch64, ELF and Mach-O.
import type { CodeSite } from "./code_map.ts";

const CALL_INSTRUCTION = /^\s+(?:callq?|blr?)\s+(\S+)/;
const FUNCTION_LABEL = /^([A-Za-z_][\w.$]*):/;
/** What the compiler and subject.c add to fpu.c's own functions. */
const NOT_THE_USERS = /^(_?sub_[ID]_|_GLOBAL__|asan\.|hx_)/;

/** Numbers the calls from 1. */
export function labelCalls(assembly: string): { assembly: string; sites: CodeSite[] } {
  const isMachO = /^\s+\.section\s+__TEXT/m.test(assembly);
  const [local, global] = isMachO ? ["L", "_"] : [".L", ""];
  const files = new Map<string, string>();
  const sites: CodeSite[] = [];
  let [file, line, owner] = ["", 0, ""];
  let block: number[] = [];

  const labelled = assembly.split("\n").map((text) => {
    const [, number, path] = text.match(/^\s+\.file\s+(\d+)\s+(?:"[^"]*"\s+)?"([^"]*)"/) ?? [];
    if (path) files.set(number, path.slice(path.lastIndexOf("/") + 1));
    const [, inFile, atLine] = text.match(/^\s+\.loc\s+(\d+)\s+([1-9]\d*)/) ?? [];
    if (atLine) [file, line] = [files.get(inFile) ?? "", Number(atLine)];
    const label = text.match(FUNCTION_LABEL)?.[1];
    if (label && !(isMachO && /^[Ll]/.test(label))) {
      [owner, block] = [label.slice(global.length), []];
    }
    const callee = text.match(CALL_INSTRUCTION)?.[1];
    if (NOT_THE_USERS.test(owner)) return text;
    if (callee?.includes("cov_trace_pc")) {
      sites.push({ file, line, owner, lines: block = [] });
    } else if (callee) sites.push({ file, line, owner });
    else if (/^\s+[a-z]/.test(text) && file === "fpu.c" && !block.includes(line)) block.push(line);
    return callee ? `${text}\n${local}hx_${sites.length}:` : text;
  });
  const exported = (name: string) =>
    `\t.globl ${global}${name}\n\t.${
      isMachO ? "private_extern" : "hidden"
    } ${global}${name}\n${global}${name}:`;
  const table = [
    "\t.data",
    "\t.p2align 3",
    exported("hx_site_count"),
    `\t.quad ${sites.length}`,
    exported("hx_sites"),
    ...sites.map((_, i) => `\t.quad ${local}hx_${i + 1}`),
  ];
  return { assembly: [...labelled, ...table, ""].join("\n"), sites };
}
