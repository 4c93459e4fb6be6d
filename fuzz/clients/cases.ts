// Cases for a client: buffers that a kernel or CPU really produces, and registers that it can hold.
import { LEGACY, SSE, USER_LIMIT, X87 } from "../../lib/abi/constants.ts";
import { FXSAVE } from "../../lib/abi/structs.ts";
import { lasting, Span, ZEROS } from "../../lib/base/bytes.ts";
import { spellRegisters } from "../../lib/buffers/decode.ts";
import type { BufferKind } from "../../lib/buffers/map.ts";
import { type Case, type Setup, Step } from "../../lib/cases/step.ts";
import { isTileConfig } from "../../lib/cpu/held.ts";
import { DEFAULT_HARDWARE, Processor } from "../../lib/cpu/processor.ts";
import { type Cpu, CPUS, readCpu } from "../../lib/cpu/profiles.ts";
import { initialiseX87 } from "../../lib/cpu/x87.ts";
import { SHIPPED } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import { type Random, weighted } from "../generate/random.ts";
import { fillComponent, fillLegacy, fillNoise, someOf } from "../generate/values.ts";
import type { Abilities } from "../targets/target.ts";

const REAL_CPUS = Object.keys(CPUS).map(readCpu);
const NEED_XSAVE: readonly BufferKind[] = ["prxregset", "uc_xsave_t"];

/** The processors, among those of the campaign, on which there is such a buffer. */
export function cpusFor(kind: BufferKind, cpu?: Cpu): readonly Cpu[] {
  return (cpu ? [cpu] : REAL_CPUS).filter(({ hasXsave }) => hasXsave || !NEED_XSAVE.includes(kind));
}

/** Some components are left initial, so that their state bits are clear. */
function someImage(random: Random, { cpu }: Setup): Span {
  const image = Span.alloc(cpu.table.imageSize);
  const used = someOf(random, cpu.xcr0 | LEGACY) | (random.percent(50) ? LEGACY : 0);
  fillLegacy(random, image, cpu.mxcsrMask, 0);
  if (used & SSE) fillNoise(random, image.part(FXSAVE.xmm));
  else image.copyField(FXSAVE.xmm, ZEROS);
  if (!(used & X87)) initialiseX87(image);
  // XSAVE in its 32-bit form and the 32-bit fpregset keep only this much of a pointer.
  for (const pointer of [FXSAVE.fip, FXSAVE.fdp]) image.set(pointer, image.get(pointer));
  for (const component of cpu.components) {
    if (!(used & component.bits)) continue;
    if (isTileConfig(component) || random.percent(20)) {
      fillComponent(random, component, image.part(component.image));
    } else fillNoise(random, image.part(component.image));
  }
  return image;
}

/** What XSAVEOPT leaves in an area that held other registers before. */
function savedImage(random: Random, setup: Setup, registers: Span): Span {
  const { cpu, hardware } = setup;
  const area = Span.alloc(cpu.xsaveSize);
  for (
    const image of random.percent(60)
      ? [heldOf(someImage(random, setup), setup), registers]
      : [registers]
  ) {
    const processor = new Processor(cpu, hardware, lasting);
    processor.registers.put(0, image);
    processor.touch(cpu.xcr0 & cpu.table.bits);
    if (cpu.hasXsave) processor.xsave("xsaveopt", area, cpu.table.saveMask, false);
    else processor.fxsave(area, false);
  }
  return area;
}

function after(image: Span, setup: Setup, read: Step): Outcome {
  const steps = [new Step("registers.set").with({ data: image }), new Step("thread.stop"), read];
  return runCase({ setup, steps }, { ...SHIPPED, staleByte: 0 })[2];
}

function heldOf(image: Span, setup: Setup): Span {
  return after(image, setup, new Step("registers.get")).data!.resized(setup.cpu.table.imageSize);
}

function someBuffer(random: Random, kind: BufferKind, setup: Setup): Span {
  const image = someImage(random, setup);
  if (kind === "xsave") return savedImage(random, setup, heldOf(image, setup));
  if (kind === "prxregset") return after(image, setup, new Step("xregs.get")).data!;
  if (kind === "fpregset") {
    return after(image, setup, new Step("fpregs.get").with({ debugger: setup.model })).data!;
  }
  const { ucontext, data } = after(image, setup, new Step("signal.deliver"));
  return kind === "ucontext" ? ucontext! : data!;
}

/** The state bits of the registers that a kind of buffer holds on a CPU. */
export function bitsHeld(kind: BufferKind, { xcr0, table }: Cpu): number {
  if (kind === "fpregset" || kind === "ucontext") return LEGACY;
  return kind === "uc_xsave_t" ? xcr0 & table.bits & ~LEGACY : xcr0 & table.bits | LEGACY;
}

function someRegistersFor(random: Random, kind: BufferKind, setup: Setup): Record<string, string> {
  const bits = bitsHeld(kind, setup.cpu);
  const image = heldOf(someImage(random, setup), setup);
  if (kind === "uc_xsave_t") image.copyField(FXSAVE.xmm, ZEROS);
  const vectorCount =
    bits === LEGACY && setup.model === "ilp32" && kind !== "xsave" && kind !== "prxregset" ? 8 : 16;
  return spellRegisters({ table: setup.cpu.table, image, bits, vectorCount });
}

export function someClientCase(
  random: Random,
  { ops, models, kinds }: Abilities,
  only?: Cpu,
): Case {
  const kind = random.pick(kinds!.filter((one) => cpusFor(one, only).length > 0));
  const cpu = random.pick(
    weighted(cpusFor(kind, only), ({ components }) => components.length > 1 ? 2 : 1),
  );
  const model = random.pick(models);
  const hardware = {
    ...DEFAULT_HARDWARE,
    inUse: random.percent(75) ? 0 : someOf(random, cpu.xcr0 & cpu.table.bits),
  };
  const setup = { cpu, model, userLimit: USER_LIMIT[model], hardware };
  const op = random.pick(ops);
  const fields = op === "client.decode"
    ? { data: someBuffer(random, kind, setup) }
    : { registers: someRegistersFor(random, kind, setup) };
  return {
    name: "",
    setup: { ...setup, hardware: DEFAULT_HARDWARE },
    steps: [new Step(op).with({ kind, ...fields })],
  };
}
