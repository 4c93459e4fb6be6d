// What the kernel answers when it is given a buffer, with every check that the buffer fails.
import { type Model, UC_ALL, UC_XSAVE, USER_LIMIT } from "../abi/constants.ts";
import { FXSAVE, PRX, UCONTEXT, XSAVE } from "../abi/structs.ts";
import { Span } from "../base/bytes.ts";
import { InputError } from "../base/text.ts";
import { buildContext, buildUcXsave, DEFAULT_ADDRESS } from "../buffers/build.ts";
import type { Shape } from "../buffers/map.ts";
import { type Setup, Step } from "../cases/step.ts";
import { faultRule, hasReservedMxcsr, type ProtectionFault, xrstorFaults } from "../cpu/faults.ts";
import { DEFAULT_HARDWARE } from "../cpu/processor.ts";
import { checkEntries } from "../kernel/xregs_write.ts";
import { runCase } from "../oracle/machine.ts";
import type { Refusal } from "../oracle/oracle.ts";
import type { SiteName } from "../rules/defects.ts";
import { OK, type Outcome, PANIC } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { type Fault, Trace } from "../rules/trace.ts";

export interface Ruling {
  readonly errno: string;
  readonly rule: string;
  readonly faults: Refusal[];
  /** The ids of the rules that applied to the write. */
  readonly applied: string[];
  /** The defect sites that the write, or a read of it, meets. */
  readonly defects: readonly SiteName[];
  readonly assumed: string[];
}

function rawImageRuling({ cpu }: Shape, bytes: Span): Ruling {
  const isLegacy = bytes.length <= FXSAVE.sizeof || !cpu.hasXsave;
  const least = isLegacy ? FXSAVE.sizeof : XSAVE.sizeof;
  if (bytes.length < least) {
    throw new InputError(
      `Cut short: an ${
        isLegacy ? "FXSAVE" : "XSAVE"
      } image has at least ${least} bytes, not ${bytes.length}`,
    );
  }
  const legacyFaults: ProtectionFault[] = hasReservedMxcsr(cpu, bytes) ? ["mxcsr-reserved"] : [];
  const faults = (isLegacy ? legacyFaults : xrstorFaults(cpu, bytes, cpu.table.saveMask, true)).map(
    faultRule,
  )
    .map(({ id, field }) => ({
      rule: id,
      field: field!.name,
      offset: field!.offset,
      value: bytes.big(field!),
    }));
  return {
    errno: faults.length > 0 ? PANIC : OK,
    rule: faults[0]?.rule ?? RULE["thread.switch-in"].id,
    faults,
    applied: [],
    defects: [],
    assumed: [
      `The kernel loads the image with ${isLegacy ? "FXRSTOR" : "XRSTOR"}, where a #GP is a panic`,
    ],
  };
}

/** The step that hands a buffer to the kernel. */
export function stepFor(
  { kind, model }: Shape,
  bytes: Span,
  xsave: Span | undefined,
  assumed: string[],
): Step {
  if (kind === "prxregset") return new Step("xregs.set").with({ data: bytes });
  if (kind === "fpregset") return new Step("fpregs.set").with({ data: bytes, debugger: model });
  const step = new Step("context.set");
  if (kind === "uc_xsave_t") {
    assumed.push("A valid ucontext points to it; xmm0-15 are in that, so they show as zeros here");
    const { ucontext } = buildContext({ model, flags: UC_ALL | UC_XSAVE });
    return step.with({
      ucontext: Span.over(ucontext),
      memory: [{ at: DEFAULT_ADDRESS, data: bytes }],
    });
  }
  const { uc_xsave, uc_flags } = UCONTEXT[model];
  if (!bytes.has(uc_xsave) || !(bytes.get(uc_flags) & UC_XSAVE)) {
    return step.with({ ucontext: bytes });
  }
  if (!xsave) assumed.push("uc_xsave points to a valid uc_xsave_t with no components");
  return step.with({
    ucontext: bytes,
    memory: [{ at: bytes.big(uc_xsave), data: xsave ?? Span.over(buildUcXsave()) }],
  });
}

/** The kernel never looks inside the entries once the table has failed, but the user wants to. */
function faultsInEntries(setup: Setup, xregs: Span, write: Outcome): Fault[] {
  const hasTable = xregs.length >= PRX.sizeof &&
    !write.trace.faults.some(({ rule }) => rule === RULE["xregs.table-fits"]);
  if (!write.trace.refused || !hasTable) return [];
  const inside = new Trace();
  const allFound = checkEntries(inside, setup, xregs).length === xregs.get(PRX.pr_ninfo);
  const missesAnEntry = ({ rule }: Fault) =>
    rule === RULE["xregs.xsave-required"] || rule === RULE["xregs.bv-has-entry"];
  const isKnown = (fault: Fault) =>
    write.trace.faults.some(({ rule, offset }) => rule === fault.rule && offset === fault.offset);
  // An entry that cannot be found has been blamed once already.
  return inside.faults.filter((fault) => !isKnown(fault) && (allFound || !missesAnEntry(fault)));
}

/** `xsave` is what a ucontext's uc_xsave points to. `model` is the process's. */
export function ruleOn(shape: Shape, bytes: Span, xsave: Span | undefined, model: Model): Ruling {
  if (shape.kind === "xsave") return rawImageRuling(shape, bytes);
  const { cpu } = shape;
  const setup: Setup = { cpu, model, userLimit: USER_LIMIT[model], hardware: DEFAULT_HARDWARE };
  const assumed: string[] = [];
  const [write, read] = runCase({
    setup,
    steps: [stepFor(shape, bytes, xsave, assumed), new Step("fpregs.get")],
  });

  const further = shape.kind === "prxregset" && cpu.hasXsave
    ? faultsInEntries(setup, bytes, write)
    : [];
  return {
    errno: write.errno,
    rule: write.trace.rule.id,
    faults: [...write.trace.faults, ...further].map((fault) => ({ ...fault, rule: fault.rule.id })),
    applied: write.trace.rules.map(({ id }) => id),
    defects: [...write.trace.defects, ...read?.trace.defects ?? []],
    assumed,
  };
}
