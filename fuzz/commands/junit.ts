// A result as JUnit XML, which most CI systems show.
import { printable } from "../../lib/base/text.ts";

export interface TestResult {
  readonly suite: string;
  readonly name: string;
  /** Without one, it passed. */
  readonly outcome?: "failure" | "skipped";
  readonly message?: string;
  readonly lines?: readonly string[];
  readonly file?: string;
  readonly line?: number;
}

/** Also escapes the characters that XML cannot hold in any form. */
function escaped(text: string): string {
  return printable(text.toWellFormed())
    .replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`);
}

function attributes(values: Record<string, string | number | undefined>): string {
  return Object.entries(values).filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${escaped(String(value)).replaceAll("\n", "&#10;")}"`).join(
      "",
    );
}

function testcase({ suite, name, outcome, message, lines = [], file, line }: TestResult): string {
  const tag = outcome ?? "system-out";
  const body = outcome || lines.length > 0
    ? `<${tag}${outcome ? attributes({ message }) : ""}>${escaped(lines.join("\n"))}</${tag}>`
    : "";
  return `    <testcase${attributes({ classname: suite, name, file, line })}>${body}</testcase>`;
}

export function junitOf(name: string, results: readonly TestResult[], seconds: number): string {
  const [failures, skipped] = ["failure", "skipped"].map((kind) =>
    results.filter(({ outcome }) => outcome === kind).length
  );
  const totals = { name, tests: results.length, failures, errors: 0, time: seconds.toFixed(3) };
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites${attributes(totals)}>`,
    `  <testsuite${attributes({ ...totals, skipped })}>`,
    ...results.map(testcase),
    "  </testsuite>",
    "</testsuites>",
    "",
  ].join("\n");
}
