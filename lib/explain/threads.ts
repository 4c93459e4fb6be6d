// An explanation for each thread of a core.
import { stateBitName } from "../abi/components.ts";
import { AVX512, LEGACY } from "../abi/constants.ts";
import { FXSAVE, LINUX_XCR0, MIN_SAVE_AREA } from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import { hex, type Span } from "../base/bytes.ts";
import { InputError, within } from "../base/text.ts";
import { inferCpu, withXcr0 } from "../buffers/infer.ts";
import { MAX_STATE_BIT } from "../cpu/declared.ts";
import {
  type Cpu,
  DEFAULT_CPU,
  describeCpu,
  NEWER_ROWS,
  profileOf,
  readCpu,
} from "../cpu/profiles.ts";
import type { Core, ImageCore, LayoutRow } from "./core.ts";
import { explainBytes, type ExplainOptions, type Explanation } from "./explain.ts";

export type ExplainedThread = Explanation & { lwp: number };

const LAYOUT_NOTE = "NT_X86_XSAVE_LAYOUT note";

/** The processor that a core's own layout describes. */
function cpuOfLayout(layout: readonly LayoutRow[], image: Span, noted: number): Cpu {
  const xcr0 = noted ||
    layout.reduce((bits, { bit }) => bit > MAX_STATE_BIT ? bits : bits | 1 << bit, LEGACY);
  const offsetOf = (bit: number, size: number) => {
    const row = layout.find((one) => one.bit === bit);
    if (row?.size === size) return row.offset;
    const has = row ? `${row.size} bytes, not ${size}` : `no row, though XCR0 is ${hex(xcr0)}`;
    throw new InputError(`${stateBitName(bit)} has ${has}`);
  };
  const offsets = ILLUMOS.components.filter(({ bits }) => xcr0 & bits)
    .map(({ name, bits, size }) => [name, offsetOf(Math.log2(bits), size)]);
  return readCpu({
    xcr0,
    xsaveSize: image.length,
    mxcsrMask: image.get(FXSAVE.mxcsr_mask) || inferCpu("xsave", image).cpu.mxcsrMask,
    offsets: Object.fromEntries(offsets),
    components: NEWER_ROWS.filter(({ bit }) => xcr0 >> bit & 1)
      .map((row) => ({ ...row, offset: offsetOf(row.bit, row.size) })),
  });
}

function refuseOtherLayout(cpu: Cpu, layout: readonly LayoutRow[]): void {
  for (const { name, bits, index } of cpu.components) {
    const row = layout.find(({ bit }) => 2 ** bit === bits);
    if (!row || row.offset === cpu.offsets[index]) continue;
    throw new InputError(
      `${describeCpu(cpu)} has ${name} at offset ${
        cpu.offsets[index]
      }, but the core's ${LAYOUT_NOTE} says ${row.offset}. Leave out --cpu`,
    );
  }
}

/** Another system may enable components that illumos does not, so an image is held to its own XCR0. */
function explainImage(image: Span, core: ImageCore, given: ExplainOptions["cpu"]): Explanation {
  const { model, layout, isByGdb } = core;
  const isXsave = image.length > FXSAVE.sizeof;
  const read = `the core's ${isXsave ? "NT_X86_XSTATE" : "FXSAVE"} note`;
  const explainOn = (cpu: Cpu | undefined, ...assumed: string[]): Explanation => {
    const options = { as: "xsave" as const, cpu: cpu && (cpu.name || profileOf(cpu)), model };
    const explanation = explainBytes(image, options, read);
    return { ...explanation, assumed: [...assumed, ...explanation.assumed] };
  };
  if (!isXsave) return explainOn(given ? readCpu(given) : undefined);
  if (given) {
    refuseOtherLayout(readCpu(given), layout ?? []);
    return explainOn(readCpu(given), "The offsets are those of the CPU that was given");
  }
  const noted = image.get(LINUX_XCR0) & 0x7fffffff;
  const xcr0 = (noted & LEGACY) === LEGACY ? noted : 0;
  if (layout) {
    const cpu = within(
      `The core is damaged: its ${LAYOUT_NOTE}`,
      () => cpuOfLayout(layout, image, xcr0),
    );
    return explainOn(
      cpu,
      `XCR0 is ${hex(cpu.xcr0)}, and the offsets are from the core's ${LAYOUT_NOTE}`,
    );
  }

  const lack = `The core has no ${LAYOUT_NOTE}, so the offsets are`;
  const { cpu, reason, isUnsettled } = inferCpu("xsave", image);
  if (isUnsettled || !xcr0) return explainOn(undefined, `${lack} those of the CPU that is assumed`);
  const [intel, amd] = [readCpu(DEFAULT_CPU), readCpu("zen4")];
  const isMixed = xcr0 & AVX512 && cpu.mxcsrMask === amd.mxcsrMask && image.length > amd.xsaveSize;
  // A kernel gives the size that goes with its offsets. Intel's leave a hole where AMD has k0-7.
  const hole = image.clip(MIN_SAVE_AREA, intel.offsets[1] - MIN_SAVE_AREA);
  const isIntel = isMixed && !isByGdb && image.length >= intel.extent && hole.isZero();
  const own = withXcr0(isIntel ? intel : cpu, xcr0);
  const source = isIntel
    ? `Intel's, which fit its ${image.length} bytes although MXCSR_MASK is AMD's`
    : `those of ${cpu.name}, ${reason}`;
  const explanation = explainOn(
    isIntel
      ? readCpu({
        ...profileOf(own),
        xsaveSize: Math.max(own.extent, image.length),
        mxcsrMask: amd.mxcsrMask,
      })
      : own,
    `XCR0 is ${hex(xcr0)}, as the note says. ${lack} ${source}`,
  );
  if (isMixed && !isIntel) {
    explanation.warnings.push(
      "MXCSR_MASK is AMD's but the size is Intel's, as when gdb before 14 writes the core. It then loses k0-7 and the upper halves of zmm0-5",
    );
  }
  return explanation;
}

export function explainThreads(core: Core, cpu: ExplainOptions["cpu"]): ExplainedThread[] {
  const { model } = core;
  if (core.system !== "illumos") {
    return core.threads.map(({ lwp, image }) => ({ lwp, ...explainImage(image, core, cpu) }));
  }
  return core.threads.map(({ lwp, fpregs, xregs }) => {
    const [as, note] = xregs
      ? ["prxregset", "NT_PRXREG"] as const
      : ["fpregset", "NT_LWPSTATUS"] as const;
    return { lwp, ...explainBytes(xregs ?? fpregs, { cpu, model, as }, `the core's ${note} note`) };
  });
}
