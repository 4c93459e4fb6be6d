// From a client's fault to a finding, with as few registers in use as will show it.
import { imageOf, spellRegister } from "../../lib/abi/registers.ts";
import { type BufferKind, mapBuffer } from "../../lib/buffers/map.ts";
import type { Case, Setup, Step } from "../../lib/cases/step.ts";
import { formatCaseFile, plainCase } from "../../lib/cases/write.ts";
import { type Finding, findingId } from "../findings/finding.ts";
import { shrink } from "../findings/shrink.ts";
import { describeSetup } from "../judge/describe.ts";
import { runOne, type Target } from "../targets/target.ts";
import { type ClientFault, clientFaults, describeClientFault } from "./judge.ts";

/** Any value of these is one that a kernel could have produced, so they can be made zero. */
const FREE_REGISTER = /^(st|[xyz]mm|k)\d/;
const MAX_RUNS = 300;
const MAX_SHOWN = 6;

function stepWith(
  step: Step,
  { cpu, model }: Setup,
): { used: string[]; keeping(names: readonly string[]): Step } {
  const isFree = (name: string) =>
    FREE_REGISTER.test(name) || cpu.table.declared.some((one) => name.split("[")[0] === one.name);
  if (step.registers) {
    const { image } = imageOf(cpu.table);
    const entries = Object.entries(step.registers);
    // FSW has bits that follow from FCW, so the two go together.
    const [groupOf, initial] = [
      (name: string) => name === "fsw" ? "fcw" : name,
      (name: string) => spellRegister(cpu.table, image, name),
    ];
    return {
      used: [
        ...new Set(
          entries.filter(([name, digits]) => digits !== initial(name)).map(([name]) =>
            groupOf(name)
          ),
        ),
      ],
      keeping: (names) =>
        step.with({
          registers: Object.fromEntries(
            entries.map((
              [name, digits],
            ) => [name, names.includes(groupOf(name)) ? digits : initial(name)]),
          ),
        }),
    };
  }
  const fields = mapBuffer({ cpu, model, kind: step.kind as BufferKind }, step.data).filter((
    field,
  ) => isFree(field.name) && !step.data.part(field).isZero());
  return {
    used: fields.map(({ name }) => name),
    keeping(names) {
      const data = step.data.clone();
      for (const field of fields) if (!names.includes(field.name)) data.part(field).fill(0);
      return step.with({ data });
    },
  };
}

export async function investigateClient(
  found: Case,
  index: number,
  first: ClientFault,
  target: Target,
  mayGoOn: () => boolean,
): Promise<Finding> {
  const { setup } = found;
  const { used, keeping } = stepWith(found.steps[index], setup);
  let [step, fault, runs] = [found.steps[index], first, 0];
  const kept = await shrink(used, async (names) => {
    if (!mayGoOn() || (runs += first.bank === "crash" ? 30 : 1) > MAX_RUNS) return false;
    const candidate = keeping(names);
    const [out] = await runOne(target, { name: "", setup, steps: [candidate] });
    const again = clientFaults(candidate, setup, out).find(({ subject }) =>
      subject === first.subject
    );
    // Where a wrong value came from is the best clue, so the register that it is from stays.
    if (!again || again.details.length < first.details.length) return false;
    [step, fault] = [candidate, again];
    return true;
  });
  const c = { name: "", setup, steps: [step] };
  const id = findingId(`${step.op}-${fault.bank}`, c);
  const summary = describeClientFault(step, fault);
  const causes = [`${step.op} ${step.kind} ${fault.bank}`];
  const names = kept.length > MAX_SHOWN ? [...kept.slice(0, MAX_SHOWN), "..."] : kept;
  const details = [
    ...fault.details.map((line) => `where     ${line}`),
    `case      ${describeSetup(setup)}`,
    `>      1  ${step.op} ${step.kind}${
      step.registers ? "" : `, ${step.data.length} bytes`
    }, with ${names.length > 0 ? `only ${names.join(" ")}` : "no register"} set`,
  ];
  const caseFile = formatCaseFile([plainCase({ ...c, name: id, comment: summary })], {
    finding: { id, summary, causes },
  });
  return { id, summary, details, causes, caseFile };
}
