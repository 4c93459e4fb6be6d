// Code that uses the registers: the kernel's between kfpu.begin and kfpu.end, else the user's.
import { AVX512, LEGACY, X87 } from "../abi/constants.ts";
import { FPREGS32, FXSAVE, FXSAVE_USED } from "../abi/structs.ts";
import type { StateTable } from "../abi/table.ts";
import type { Step } from "../cases/step.ts";
import { settleComponent } from "../cpu/held.ts";
import type { Cpu } from "../cpu/profiles.ts";
import { settleX87 } from "../cpu/x87.ts";
import { requireFpu } from "../kernel/hardware.ts";
import { OK } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import type { System } from "./system.ts";
import { resumeThread } from "./threads.ts";

/** Where the registers that 32-bit code can name end, in the component with these bits. */
export function ilp32End(table: StateTable, bits: number): number {
  if (bits & LEGACY) return FXSAVE.xmm.offset + FPREGS32.xmm.size;
  const { image, ilp32Size } = table.components.find((component) => component.bits === bits)!;
  return image.offset + ilp32Size;
}

/** A register image stops after the last component that the CPU has. */
export function imageLength({ components }: Cpu): number {
  const { offset, size } = components.at(-1)?.image ?? FXSAVE_USED;
  return offset + size;
}

function run(s: System): boolean {
  if (s.task.kernelMode) s.wake();
  else if (resumeThread(s) !== OK) return false;
  requireFpu(s.out, s.fpu.taskSwitched);
  s.trace.note(RULE["cpu.registers"]);
  return true;
}

/** Short data is extended with zeros. Parts that the code cannot reach are left as they are. */
export function setRegisters(s: System, step: Step): string {
  if (!run(s)) return s.trace.errno;
  const { cpu, fpu } = s;
  const { registers } = fpu;
  const narrow = s.model === "ilp32" && !s.task.kernelMode;
  let position = 0;
  for (const { offset, size, bits } of cpu.table.partsOf(step.register)) {
    const reach = narrow ? Math.min(size, ilp32End(cpu.table, bits) - offset) : size;
    if (bits & (cpu.xcr0 | LEGACY) && reach > 0) {
      const value = step.data.clip(position, reach);
      registers.put(offset, value);
      if (value.length < reach) {
        registers.slice(offset + value.length, reach - value.length).fill(0);
      }
      if (bits & X87) settleX87(registers, !cpu.hasXsave, s.setup.hardware.pointers === "cleared");
      const component = bits > AVX512 ? cpu.components.find((one) => one.bits === bits) : undefined;
      if (component) settleComponent(component, registers.part(component.image));
      fpu.touch(bits);
    }
    position += size;
  }
  registers.set(FXSAVE.mxcsr, registers.get(FXSAVE.mxcsr) & cpu.mxcsrMask);
  registers.set(FXSAVE.mxcsr_mask, cpu.mxcsrMask);
  return OK;
}

/** What the CPU holds, whoever it belongs to. */
export function peekRegisters(s: System): string {
  s.out.data = s.fpu.registers.slice(0, imageLength(s.cpu)).clone(s.arena);
  return OK;
}

export function getRegisters(s: System): string {
  return run(s) ? peekRegisters(s) : s.trace.errno;
}
