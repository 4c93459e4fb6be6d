import { bitsOf } from "../../lib/abi/components.ts";
import { UC_XSAVE_VERS } from "../../lib/abi/constants.ts";
import { UCX } from "../../lib/abi/structs.ts";
import { placementsOf } from "../../lib/abi/xregs.ts";
import { EMPTY, type Span } from "../../lib/base/bytes.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { changedFields, slotsOf } from "../generate/baseline.ts";
import type { Problem } from "../judge/judge.ts";

/** The declared components that a problem is about, or failing that, those that its case uses. */
export function componentsAtFault(
  { step, difference, violation, run: { c: { setup, steps }, actual, expected } }: Problem,
): string[] {
  const { table } = setup.cpu;
  if (table.declared.length === 0) return [];
  const entriesIn = (xregs: Span = EMPTY) =>
    bitsOf(placementsOf(table, xregs).map(({ entry }) => entry));
  const bitsIn = ({ data = EMPTY }: Outcome) =>
    steps[step].op === "xregs.get"
      ? entriesIn(data)
      : data.has(UCX.ucx_bv) && data.get(UCX.ucx_vers) === UC_XSAVE_VERS
      ? data.get(UCX.ucx_bv)
      : 0;
  const bitsOfField = (name: string) => table.registers.get(name)?.[0].bits ?? 0;
  const field = difference?.field ?? violation!.what;
  const [wanted, got] = difference?.values ?? [0n, 0n];
  const shown = bitsIn(expected[step] ?? actual[step]) ^ bitsIn(actual[step]) ||
    (field.endsWith("_bv") ? Number(BigInt.asIntN(32, wanted ^ got)) : bitsOfField(field));
  const used = steps.flatMap((one) => [
    one.op === "registers.set" ? bitsOfField(one.register) : entriesIn(one.data),
    ...slotsOf(one, setup).flatMap((slot) =>
      changedFields(slot).map((field) =>
        field.name.endsWith("_bv") ? slot.bytes.get(field) : bitsOfField(field.name)
      )
    ),
  ]).reduce((all, bits) => all | bits, setup.hardware.inUse);
  return table.declared.filter(({ bits }) => bits & (shown || used)).map(({ name }) => name);
}
