// The plainest valid buffer of the same shape. A finding is minimised towards it, and reported as
// the fields that still differ from it.
import { XCR_ENTRY, XSAVE_ENTRY } from "../../lib/abi/components.ts";
import { INITIAL_SP, LEGACY, PR_TYPE_XSAVE, UC_ALL, UC_XSAVE } from "../../lib/abi/constants.ts";
import { imageOf } from "../../lib/abi/registers.ts";
import {
  FXSAVE_USED,
  PRX,
  PRX_INFO,
  PRX_XCR,
  UCONTEXT,
  UCX,
  XSAVE,
} from "../../lib/abi/structs.ts";
import { ILLUMOS } from "../../lib/abi/table.ts";
import { infoAt, infoCount } from "../../lib/abi/xregs.ts";
import { type Field, Span } from "../../lib/base/bytes.ts";
import { buildFpregs, writeUcxHeader } from "../../lib/buffers/build.ts";
import { blocksOf, mapBuffer, type Shape } from "../../lib/buffers/map.ts";
import { debuggerOf, type Setup, type Step } from "../../lib/cases/step.ts";

/** One of a step's buffers. */
export interface Slot {
  readonly bytes: Span;
  readonly baseline: Span;
  /** Between them they cover every byte. */
  readonly fields: readonly Field[];
  /** The step with other bytes in this slot. */
  replace(bytes: Span): Step;
}

function plainXregs(shape: Shape, bytes: Span, plain: Span): void {
  if (bytes.length < PRX.sizeof) return;
  for (const { entry, offset } of blocksOf(shape, bytes)) {
    const data = plain.slice(offset, entry.size);
    if (entry === XCR_ENTRY) data.set(PRX_XCR.xcr0, shape.cpu.xcr0);
    if (entry !== XSAVE_ENTRY) continue;
    data.copyField(FXSAVE_USED, imageOf(ILLUMOS).image);
    data.set(XSAVE.xstate_bv, LEGACY);
  }
  plain.set(PRX.pr_type, PR_TYPE_XSAVE);
  plain.set(PRX.pr_size, bytes.length);
  plain.copyField(PRX.pr_ninfo, bytes);
  for (let i = 0; i < infoCount(bytes); i++) {
    const [info, plainInfo] = [infoAt(bytes, i), infoAt(plain, i)];
    const entry = shape.cpu.table.entryOfType(info.get(PRX_INFO.pri_type));
    if (!entry) continue;
    plainInfo.set(PRX_INFO.pri_type, entry.type);
    plainInfo.set(PRX_INFO.pri_size, entry.size);
    plainInfo.set(PRX_INFO.pri_flags, 0);
    const offset = info.get(PRX_INFO.pri_offset);
    plainInfo.set(PRX_INFO.pri_offset, offset - offset % entry.writeAlign);
  }
}

function baselineOf(shape: Shape, bytes: Span): Span {
  const { kind, model, cpu } = shape;
  const uc = UCONTEXT[model];
  const plain = Span.alloc(Math.max(bytes.length, uc.sizeof));
  if (kind === "prxregset") plainXregs(shape, bytes, plain);
  else if (kind === "fpregset") plain.put(0, Span.over(buildFpregs({ model })));
  else if (kind === "ucontext") {
    plain.set(uc.uc_flags, cpu.hasXsave ? UC_ALL | UC_XSAVE : UC_ALL);
    plain.setBig(uc.sp, INITIAL_SP[model]);
    plain.put(uc.fpregs.offset, Span.over(buildFpregs({ model })));
  } else if (bytes.length >= UCX.sizeof) writeUcxHeader(plain.slice(0, bytes.length), 0);
  return plain.slice(0, bytes.length);
}

/** Adds a field for each run of bytes that has none. */
function covering(fields: readonly Field[], length: number): Field[] {
  const all: Field[] = [];
  let reached = 0;
  const end = { name: "", offset: length, size: 0 };
  for (const field of [...fields.toSorted((a, b) => a.offset - b.offset), end]) {
    const size = field.offset - reached;
    if (size > 0) all.push({ name: `bytes ${reached}-${field.offset - 1}`, offset: reached, size });
    if (field !== end) all.push(field);
    reached = Math.max(reached, field.offset + field.size);
  }
  return all;
}

export function slotOf(shape: Shape, bytes: Span): Omit<Slot, "replace"> {
  return {
    bytes,
    baseline: baselineOf(shape, bytes),
    fields: covering(mapBuffer(shape, bytes), bytes.length),
  };
}

export function slotsOf(step: Step, setup: Setup): Slot[] {
  const slot = (shape: Shape, bytes: Span, replace: Slot["replace"]): Slot => ({
    ...slotOf(shape, bytes),
    replace,
  });
  const { op, data: bytes } = step;
  const replace = (data: Span) => step.with({ data });
  if (op === "context.set") {
    return [
      slot({ ...setup, kind: "ucontext" }, step.ucontext, (ucontext) => step.with({ ucontext })),
      ...step.memory.slice(0, 1).map(({ at, data }) =>
        slot(
          { ...setup, kind: "uc_xsave_t" },
          data,
          (data) => step.with({ memory: step.memory.with(0, { at, data }) }),
        )
      ),
    ];
  }
  if (bytes.length === 0) return [];
  if (op === "xregs.set" || op === "kernel.call") {
    return [slot({ ...setup, kind: "prxregset" }, bytes, replace)];
  }
  if (op === "fpregs.set") {
    return [slot({ ...setup, kind: "fpregset", model: debuggerOf(step) }, bytes, replace)];
  }
  if (op === "registers.set" && step.register === "all") {
    const fields = covering(
      setup.cpu.table.imageFields.filter((field) => bytes.has(field)),
      bytes.length,
    );
    return [{
      bytes,
      baseline: imageOf(setup.cpu.table).image.slice(0, bytes.length),
      fields,
      replace,
    }];
  }
  const whole = {
    name: op === "registers.set" ? step.register : "data",
    offset: 0,
    size: bytes.length,
  };
  return [{ bytes, baseline: Span.alloc(bytes.length), fields: [whole], replace }];
}

export function changedFields({ bytes, baseline, fields }: Omit<Slot, "replace">): Field[] {
  return fields.filter((field) => !bytes.part(field).equals(baseline.part(field)));
}

export function withFieldReset({ bytes, baseline }: Slot, field: Field): Span {
  const copy = bytes.clone();
  copy.copyField(field, baseline);
  return copy;
}
