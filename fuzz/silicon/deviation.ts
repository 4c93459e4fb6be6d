// Whether what a processor did is among the outcomes that the manuals allow.
import { FSW_ES, X87 } from "../../lib/abi/constants.ts";
import { FXSAVE, FXSAVE_PARKED, ST_SIZE, XSAVE } from "../../lib/abi/structs.ts";
import type { Arena, Field, Span } from "../../lib/base/bytes.ts";
import { describeValue } from "../../lib/buffers/bit_names.ts";
import { fieldAt, mapBuffer } from "../../lib/buffers/map.ts";
import { faultRule, isMisaligned, type ProtectionFault } from "../../lib/cpu/faults.ts";
import { type Hardware, Processor } from "../../lib/cpu/processor.ts";
import { FCW_HELD, FOP_HELD, FSW_HELD, hasPendingException } from "../../lib/cpu/x87.ts";
import { familyOf } from "../judge/describe.ts";
import { type Experiment, type Host, plainImage, type Result } from "./experiment.ts";

export interface Deviation {
  /** The same for every image that shows the same thing. */
  readonly signature: string;
  readonly text: string;
}

const SIGNAL_NAMES: Record<number, string> = { 4: "#UD (SIGILL)", 11: "#GP (SIGSEGV)" };
const SIGILL = 4;

function faultDeviation(
  name: string,
  fault: ProtectionFault | undefined,
  signal: number,
): Deviation | undefined {
  if (fault ? signal !== 0 && signal !== SIGILL : signal === 0) return undefined;
  const raised = signal === 0 ? "no fault" : SIGNAL_NAMES[signal] ?? `signal ${signal}`;
  const instruction = name.toUpperCase();
  if (!fault) {
    return {
      signature: `${name} ${raised}`,
      text: `${instruction}: expected no fault, got ${raised}`,
    };
  }
  const { id, text } = faultRule(fault);
  return {
    signature: `${name} ${id}`,
    text: `${instruction}: expected #GP, got ${raised}. ${id}: ${text}`,
  };
}

/** Makes `expected` agree with `actual` in the x87 bits whose value no manual promises. */
function forgiveX87(expected: Span, actual: Span, experiment: Experiment, isLoaded: boolean): void {
  const adopt = (offset: number, size: number) => expected.put(offset, actual, offset, size);
  const pending = isLoaded && hasPendingException(experiment.image) &&
    experiment.image.get(FXSAVE.fsw) & FSW_ES;
  const mayBeLost = (offset: number, size: number) => {
    const seen = actual.slice(offset, size);
    if (seen.isZero() || seen.bytes().every((byte) => byte === experiment.fill)) {
      adopt(offset, size);
    }
  };
  for (
    const [field, held] of [[FXSAVE.fcw, FCW_HELD], [FXSAVE.fsw, FSW_HELD], [
      FXSAVE.fop,
      FOP_HELD,
    ]] as const
  ) {
    expected.set(field, expected.get(field) & held | actual.get(field) & ~held);
  }
  adopt(FXSAVE.ftw_pad.offset, 1);
  for (const { offset, size } of FXSAVE.st.elements) adopt(offset + ST_SIZE, size - ST_SIZE);
  if (!pending) mayBeLost(FXSAVE.fop.offset, 2);
  for (const { offset } of [FXSAVE.fip, FXSAVE.fdp]) {
    if (!experiment.save.wide) {
      adopt(offset + 6, 2);
      // The selector may be deprecated, and a context switch can lose it.
      if (actual.u16(offset + 4) === 0) adopt(offset + 4, 2);
    }
    if (experiment.save.wide !== experiment.restore.wide) adopt(offset + 4, 4);
    if (!pending) mayBeLost(offset, experiment.save.wide ? 8 : 6);
  }
}

/** The fields of an image, or of the standard form if there is none to go by. */
export function fieldsOf(host: Host, image: Span = plainImage(host)): Field[] {
  return mapBuffer({ kind: "xsave", model: "lp64", cpu: host.cpu }, image);
}

function areaDeviation(
  host: Host,
  experiment: Experiment,
  expected: Span,
  actual: Span,
): Deviation | undefined {
  if (expected.equals(actual)) return undefined;
  let at = 0;
  while (expected.u8(at) === actual.u8(at)) at++;
  const field = fieldAt(
    fieldsOf(host, experiment.save.name === "xsavec" ? expected : undefined),
    at,
  );
  const show = (area: Span) => describeValue(field.name, area.big(field));
  return {
    signature: familyOf(field.name),
    text:
      `${field.name} (offset ${field.offset}) after ${experiment.save.name.toUpperCase()}: expected ${
        show(expected)
      }, got ${show(actual)}`,
  };
}

function predict(
  host: Host,
  busy: Span,
  experiment: Experiment,
  result: Result,
  pointers: Hardware["pointers"],
  arena: Arena,
): Deviation | undefined {
  const { restore, save, image } = experiment;
  // An initial component may be saved with its bit set or clear, so the processor's word is taken.
  const inUse = save.name === "fxsave" ? 0 : result.area.get(XSAVE.xstate_bv);
  const model = new Processor(
    host.cpu,
    { save: "xsave", inUse, pointers, unchanged: "written" },
    arena,
    host.saves.includes("xsavec"),
  );
  if (experiment.busy && host.cpu.hasXsave) model.xrstor(busy, host.usable, true);
  else if (experiment.busy) model.fxrstor(busy, true);

  const restoreFault = isMisaligned(restore.name, restore.skew)
    ? "alignment"
    : restore.name === "fxrstor"
    ? model.fxrstor(image, restore.wide)
    : model.xrstor(image, restore.mask, restore.wide);
  if (restoreFault || result.restoreSignal) {
    return faultDeviation(restore.name, restoreFault, result.restoreSignal);
  }
  const saveFault = isMisaligned(save.name, save.skew) ? "alignment" : undefined;
  if (saveFault || result.saveSignal) {
    return faultDeviation(save.name, saveFault, result.saveSignal);
  }

  const expected = arena.take(host.areaSize);
  expected.fill(experiment.fill);
  let writesX87 = true;
  if (save.name === "fxsave") {
    model.fxsave(expected, save.wide);
    // FXSAVE promises to spare only the last 48 bytes.
    const { offset } = FXSAVE.reserved;
    expected.put(offset, result.area, offset, FXSAVE_PARKED.offset - offset);
  } else {
    const saved = model.xsave(save.name, expected, save.mask, save.wide);
    writesX87 = ((save.name === "xsave" ? save.mask : saved) & X87) !== 0;
  }
  const isLoaded = restore.name === "fxrstor" ||
    (restore.mask & image.get(XSAVE.xstate_bv) & X87) !== 0;
  // Of PKRU's eight bytes, a save need only write the four that hold the register.
  const pkru = fieldsOf(host, save.name === "xsavec" ? expected : undefined).find(({ name }) =>
    name === "pkru"
  );
  if (
    pkru && result.area.slice(pkru.offset + 4, 4).bytes().every((byte) => byte === experiment.fill)
  ) {
    expected.put(pkru.offset + 4, result.area, pkru.offset + 4, 4);
  }
  if (writesX87) forgiveX87(expected, result.area, experiment, isLoaded);
  return areaDeviation(host, experiment, expected, result.area);
}

export function deviationOf(
  host: Host,
  busy: Span,
  experiment: Experiment,
  result: Result,
  arena: Arena,
): Deviation | undefined {
  const ifKept = predict(host, busy, experiment, result, "kept", arena);
  // Pointers that were lost can leave the x87 component in its initial state.
  return ifKept && predict(host, busy, experiment, result, "cleared", arena) && ifKept;
}
