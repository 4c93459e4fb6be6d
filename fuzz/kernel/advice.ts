// What to tell the user when an fpu.c does not compile among the shim's headers.
import { LAYOUT_MARK } from "./formats.ts";
import type { KernelSource } from "./source.ts";

const NAME = String.raw`['‘\x60]?(?:const )?((?:(?:struct|union|enum) )?\w+)`;
export const DEFINE_IT = "define it in a header of your own, and add --cflags '-include my.h'";
const GIVE_CHECKOUT = "give the whole checkout in place of the lone file";

type Advise = (name: string, isCheckout: boolean, isInHeader: boolean) => string;

/** In GCC's words and Clang's, and those of their linkers. */
const ERRORS: readonly (readonly [pattern: string, advise: Advise])[] = [[
  `no member named ${NAME}`,
  (name, isCheckout) =>
    isCheckout
      ? `Check the spelling of ${name}, and that a header which fpu.c includes has it. New members are ` +
        "taken for fpu_ctx_t, kfpu_t, pcb_t, klwp_t, kthread_t and proc_t, but not for the shim's " +
        "other structures, such as cpu_t and struct as"
      : `fpu-oracle's stand-ins for the kernel's structures have no member ${name}. If it is not a ` +
        `typing slip, ${GIVE_CHECKOUT}, so that its headers are read`,
], [
  "(?:implicit declaration of (?:library |built-in )?function|undeclared (?:identifier|function)|" +
  `unknown type name) ${NAME}|${NAME}['’] undeclared`,
  (name, isCheckout, isInHeader) =>
    isCheckout
      ? `Neither fpu-oracle's stand-ins nor the checkout's headers that fpu.c includes declare ${name}. ` +
        `If it is not a typing slip, include the header that has it` +
        // The checkout's declarations come before any -include.
        (isInHeader ? "" : `, or ${DEFINE_IT}`)
      : `fpu-oracle's stand-ins for the kernel's headers do not have ${name}. If it is not a typing ` +
        `slip, ${GIVE_CHECKOUT}, or ${DEFINE_IT}`,
], [
  `(?:undefined reference to|undefined symbol:) ${NAME}`,
  (name) => `Neither fpu.c nor the shim defines ${name}. To stand in for it, ${DEFINE_IT}`,
], [
  `(?:undefined type|incomplete (?:definition of |element )?type) ${NAME}|` +
  `(?:field|storage size of) ${NAME}['’] (?:has incomplete type|isn.t known)`,
  (_, isCheckout) =>
    "That type has no definition here. Either the shim keeps it opaque, as it does struct regs, or " +
    (isCheckout
      ? "no header that fpu.c includes defines it"
      : `it is in a header that was not read: ${GIVE_CHECKOUT}`),
], [
  `conflicting types for ${NAME}(?=.*\n(?:.*\n){0,5}.*illumos\\.h)`,
  (name) => `The shim stands in for the other users of ${name}, so it must keep its shipped type`,
]];

/** The compiler's message with advice on the first error that has any. */
export function explained(message: string, { headers }: KernelSource): string {
  const [, change] = message.match(`error: .*${LAYOUT_MARK}([^"\n]*)`) ?? [];
  if (change) {
    return `${change}. Programs and debuggers depend on that layout, and fpu-oracle builds and reads ` +
      "every case by it, so it cannot test this change. A member may be renamed, or added in reserved room";
  }
  const [first] = ERRORS.flatMap(([pattern, advise]) => {
    const match = new RegExp(pattern).exec(message);
    return match ? [{ at: match.index, name: match[1] ?? match[2], advise }] : [];
  }).sort((a, b) => a.at - b.at);
  if (!first) return message;
  const { at, name, advise } = first;
  const advice = headers && Object.hasOwn(headers.reasons, name)
    ? `${name} ${headers.reasons[name]}`
    : advise(name, headers !== undefined, /\.h:\d+:.*$/.test(message.slice(0, at)));
  return `${message}\n${advice.replace(/(?<!\?)$/, ".")}`;
}
