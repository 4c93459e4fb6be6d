import { InputError, oneOf, quote } from "../../lib/base/text.ts";
import { FAULT_RULES } from "../../lib/cpu/faults.ts";
import { DEFECTS } from "../../lib/rules/defects.ts";
import { RULES } from "../../lib/rules/rules.ts";
import { PROPERTIES } from "../judge/properties/list.ts";
import { PAGES } from "../pages/pages.ts";
import { type Command, JSON_OPTION } from "./command.ts";
import { say, sayJson, saySection } from "./terminal.ts";

/** An exact id finds that one alone, so that D1 does not also find D10. */
function searcher(
  words: readonly string[],
  ids: readonly string[],
): (item: { id: string }) => boolean {
  const wanted = words.map((word) => word.toLowerCase());
  if (wanted.length > 0 && wanted.every((word) => ids.some((id) => id.toLowerCase() === word))) {
    return ({ id }) => wanted.includes(id.toLowerCase());
  }
  return (item) =>
    wanted.every((word) => Object.values(item).join(" ").toLowerCase().includes(word));
}

export default {
  operands: "[WORD...]",
  options: {
    defects: ["", "Only the known defects"],
    page: ["NAME", `Print a generated page of the docs: ${Object.keys(PAGES).join(", ")}`],
    ...JSON_OPTION,
  },
  example: "mxcsr mask",
  run(args) {
    const page = args.read("page", (name) => oneOf("page", name, Object.keys(PAGES)));
    if (page) {
      say(PAGES[page]());
      return 0;
    }
    const allRules = args.has("defects") ? [] : [...RULES, ...FAULT_RULES];
    const allProperties = args.has("defects")
      ? []
      : Object.entries(PROPERTIES).map(([id, text]) => ({ id, text }));
    const fits = searcher(
      args.operands,
      [...allRules, ...allProperties, ...DEFECTS].map(({ id }) => id),
    );
    const [rules, properties, defects] = [
      allRules.filter(fits),
      allProperties.filter(fits),
      DEFECTS.filter(fits),
    ];
    if (args.has("json")) {
      sayJson({ rules, properties, defects });
      return 0;
    }
    if (rules.length + properties.length + defects.length === 0) {
      throw new InputError(
        `No rule, property or defect mentions ${args.operands.map(quote).join(" and ")}`,
      );
    }
    for (const { id, errno, source, text } of rules) {
      saySection(`${id}  ${errno}  (${source})`, [text]);
    }
    for (const { id, text } of properties) saySection(`${id}  property`, [text]);
    for (const { id, title, source, shipped, corrected } of defects) {
      saySection(`${id}  known defect: ${title}  (${source})`, [
        shipped,
        `Once fixed: ${corrected}`,
      ]);
    }
    return 0;
  },
} satisfies Command;
