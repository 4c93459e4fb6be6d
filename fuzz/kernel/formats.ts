// Has the compiler compare a checkout's format, a structure whose layout users see, with the shipped
// one. Cases are built and read at the shipped offsets, so those must hold. Names need not, and
// reserved room may be put to use: what fpu.c then does with it is judged like any other change.
import { type Declaration, type Member, membersOf, namesIn } from "./declarations.ts";

/** Starts the message of an assertion that fails. */
export const LAYOUT_MARK = "hx_layout: ";
const RESERVED = /_(pad|filler|rsvd|reserved|ign)\d*$/;

interface Comparison {
  /** Assertions in C, which name the first member that differs. */
  readonly checks: string;
  /** The members that the shipped format lacks. */
  readonly added: readonly string[];
}

/** `recordOf` gives the struct or union that a type's name stands for in the checkout. */
export function compareFormats(
  name: string,
  { file, text: theirText }: Declaration,
  { text: ourText }: Declaration,
  recordOf: (type: string) => Declaration | undefined,
): Comparison {
  const shipped = `struct hx_shipped_${name.replace(" ", "_")}`;
  const [faults, added]: [[condition: string, fault: string][], string[]] = [[], []];
  const place = (type: string, path: string, isFlexible: boolean) =>
    `(offsetof(${type}, ${path}) << 32 | ${isFlexible ? 0 : `sizeof (((${type} *)0)->${path})`})`;
  const byName = (text: string) =>
    new Map(membersOf(text).flatMap((member) => member.names.map((one) => [one, member])));

  const compare = (theirs: Map<string, Member>, ours: Map<string, Member>, prefix: string) => {
    const fresh = [...theirs.keys()].filter((one) => !ours.has(one));
    added.push(...fresh);
    for (const [one, member] of ours) {
      if (RESERVED.test(one)) continue;
      const sameAs = (other: string) => {
        const { text } = theirs.get(other)!;
        return new RegExp(`\\b${other}\\s*:`).test(text)
          ? "0"
          : `${place(name, prefix + other, text.includes(`${other}[]`))} == ` +
            place(shipped, prefix + one, member.text.includes("[]"));
      };
      const same = theirs.get(one);
      const inner = same && member.text.includes("{") &&
        (same.outline.includes("{") ? same.text : recordOf(namesIn(same.outline)[0])?.text);
      if (inner && same.outline.includes("[") === member.outline.includes("[")) {
        const index = member.outline.includes("[") ? "[0]" : "";
        faults.push([
          `offsetof(${name}, ${prefix + one}) == offsetof(${shipped}, ${prefix + one})`,
          `${prefix + one} has moved`,
        ]);
        compare(byName(inner), byName(member.text), `${prefix + one + index}.`);
      }
      faults.push(
        same
          ? [sameAs(one), `${prefix + one} has another offset or size`]
          : [fresh.map(sameAs).join(" || ") || "0", `${prefix + one} is gone`],
      );
    }
  };
  compare(byName(theirText), byName(ourText), "");
  faults.push(
    [`sizeof (${name}) == sizeof (${shipped})`, "its size differs"],
    [`_Alignof (${name}) == _Alignof (${shipped})`, "its alignment differs"],
  );
  const news = added.length > 0 ? ` (new: ${added.join(", ")})` : "";
  const checks = faults.map(([condition, fault]) =>
    `_Static_assert(${condition}, "${LAYOUT_MARK}${file} changes the layout of ${name}: ${fault}${news}");`
  );
  return {
    checks: [shipped + ourText.slice(ourText.indexOf("{")), ...checks, ""].join("\n"),
    added,
  };
}
