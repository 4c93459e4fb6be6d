// The uc_xsave_t: the state past SSE, on its way to and from user memory.
import {
  FPU_EN,
  FPU_VALID,
  LEGACY,
  MXCSR_INIT,
  UC_FPU,
  UC_XSAVE,
  UC_XSAVE_VERS,
} from "../abi/constants.ts";
import { FPREGS, FXSAVE, FXSAVE_PARKED, UCONTEXT, UCX, XSAVE } from "../abi/structs.ts";
import { type Span, ZEROS } from "../base/bytes.ts";
import { OK } from "../rules/outcome.ts";
import { Premises } from "../rules/premises.ts";
import { type NumberedRule, RULE } from "../rules/rules.ts";
import { maskedMxcsr, save } from "./lifecycle.ts";
import type { Kernel, Thread } from "./state.ts";
import type { UserMemory } from "./user_memory.ts";

const UC = UCONTEXT.lp64;

function verifyEnabled(k: Kernel, thread: Thread): void {
  k.verifyOwn(thread);
  k.out.verify((thread.context.flags & FPU_EN) !== 0, RULE["thread.enabled"], "FPU_EN is set");
}

/** Refuses a copy that faulted, giving the first address that is not mapped. */
function fault(
  { out }: Kernel,
  rule: NumberedRule,
  memory: UserMemory,
  name: string,
  offset: number,
  length: number,
): string {
  const hole = memory.firstHole(offset, length)!;
  out.trace.measure(rule, offset + length, hole);
  return out.trace.refuse(rule, name, BigInt.asUintN(64, memory.base + BigInt(hole)), hole);
}

/** fpu_signal_size. */
export function signalSize(k: Kernel, thread: Thread): number {
  const isUnstarted = thread === k.current && !(thread.context.flags & FPU_EN);
  if (isUnstarted && !k.ships("D21")) return 0;
  verifyEnabled(k, thread);
  if (!k.cpu.hasXsave) return 0;
  save(k, thread);
  return k.cpu.table.ucxLength(k.savedBits(thread.context));
}

/** fpu_signal_copyout. */
export function copyout(k: Kernel, thread: Thread, memory: UserMemory): string {
  const { out, cpu } = k;
  verifyEnabled(k, thread);
  if (!cpu.hasXsave) return out.trace.refuse(RULE["ucx.needs-xsave"], "uc_xsave", memory.base);
  save(k, thread);

  const bv = k.savedBits(thread.context) & ~LEGACY;
  let length = UCX.sizeof;
  for (const { name, bits, index, size } of cpu.components) {
    if (!(bv & bits)) continue;
    if (!memory.write(length, thread.context.area.slice(cpu.offsets[index], size))) {
      if (k.ships("D2")) {
        out.preempt = -1;
        out.assert(false, "t_preempt >= 1");
      }
      return fault(k, RULE["ucx.out-component-fault"], memory, name, length, size);
    }
    length += size;
  }

  const header = k.arena.take(UCX.sizeof);
  header.set(UCX.ucx_vers, UC_XSAVE_VERS);
  header.set(UCX.ucx_len, length);
  header.set(UCX.ucx_bv, bv);
  if (!memory.write(0, header)) {
    return fault(k, RULE["ucx.out-header-fault"], memory, "uc_xsave", 0, UCX.sizeof);
  }
  out.trace.note(RULE["ucx.out"]);
  return OK;
}

function checkHeader({ trace, cpu, setup }: Kernel, header: Span, at: bigint): void {
  const { ucx_vers, ucx_len, ucx_bv } = UCX;
  const length = header.get(ucx_len);
  const must = new Premises(trace, header);
  must.equals(RULE["ucx.version"], ucx_vers, UC_XSAVE_VERS);
  must.ordered(RULE["ucx.length-min"], ucx_len, UCX.sizeof, length);
  must.ordered(RULE["ucx.length-max"], ucx_len, length, cpu.xsaveSize);
  must.hasOnly(RULE["ucx.bv-enabled"], ucx_bv, cpu.xcr0);
  const [belowLimit, highest] = [
    RULE["ucx.user-limit"],
    BigInt.asUintN(64, setup.userLimit - BigInt(length)),
  ];
  if (!trace.measure(belowLimit, Number(at - highest), 0)) {
    trace.refuse(belowLimit, "uc_xsave", at, UCONTEXT[setup.model].uc_xsave.offset);
  }
  must.holds(RULE["ucx.bv-legacy"], ucx_bv, !(header.get(ucx_bv) & LEGACY));
}

/** fpu_signal_copyin_std, for each component. */
function stageComponents(k: Kernel, header: Span, memory: UserMemory, area: Span): void {
  const { cpu } = k;
  const must = new Premises(k.trace, header);
  const bv = header.get(UCX.ucx_bv);
  const length = header.get(UCX.ucx_len);
  const address = (offset: number) => BigInt.asUintN(64, memory.base + BigInt(offset));
  const limit = address(length);
  let offset = UCX.sizeof;
  for (const { name, bits, index, size } of cpu.components) {
    if (!(bv & bits)) continue;
    // The kernel compares addresses, which can wrap.
    const excess = Number(address(offset + size) - limit);
    if (!must.ordered(RULE["ucx.component-fits"], UCX.ucx_len, excess, 0)) return;
    if (!memory.read(offset, area.slice(cpu.offsets[index], size))) {
      return void fault(k, RULE["ucx.component-fault"], memory, name, offset, size);
    }
    offset += size;
  }
  area.set(XSAVE.xstate_bv, area.get(XSAVE.xstate_bv) | bv & cpu.table.bits);
}

/** fpu_signal_copyin_xmm. */
function stageLegacy(k: Kernel, ucontext: Span, area: Span): void {
  if (!(ucontext.get(UC.uc_flags) & UC_FPU)) {
    if (k.ships("D6.context")) k.trace.note(RULE["ucx.legacy-zero"]);
    else area.set(FXSAVE.mxcsr, MXCSR_INIT);
    return;
  }
  const fpregs = ucontext.part(UC.fpregs);
  area.put(0, fpregs, 0, FXSAVE.sizeof);
  area.put(FXSAVE_PARKED.offset, fpregs, FPREGS.status.offset, FXSAVE_PARKED.size);
  area.set(FXSAVE.mxcsr, maskedMxcsr(k, fpregs.get(FXSAVE.mxcsr), RULE["ucx.mxcsr-masked"]));
  area.set(XSAVE.xstate_bv, area.get(XSAVE.xstate_bv) | LEGACY);
}

/** fpu_signal_copyin. */
export function copyin(k: Kernel, thread: Thread, ucontext: Span, memory: UserMemory): string {
  const { out } = k;
  if (!(ucontext.get(UC.uc_flags) & UC_XSAVE)) return OK;
  const at = memory.base;
  const { offset } = UCONTEXT[k.setup.model].uc_xsave;
  if (at === 0n) return out.trace.refuse(RULE["ucx.null"], "uc_xsave", at, offset);
  if (!k.cpu.hasXsave) return out.trace.refuse(RULE["ucx.needs-xsave"], "uc_xsave", at, offset);

  const header = k.arena.take(UCX.sizeof);
  if (!memory.read(0, header)) {
    return fault(k, RULE["ucx.header-fault"], memory, "uc_xsave", 0, UCX.sizeof);
  }
  k.trace.inputs?.push({ kind: "uc_xsave_t", bytes: header });
  checkHeader(k, header, at);
  const area = k.newArea();
  if (!k.trace.refused) stageLegacy(k, ucontext, area);
  stageComponents(k, header, memory, area);
  if (out.trace.refused) return out.trace.errno;

  out.assert(!(header.get(UCX.ucx_bv) & ~k.cpu.table.bits), "every bit of ucx_bv was handled");
  thread.staged = area;
  ucontext.set(UC.uc_flags, ucontext.get(UC.uc_flags) & ~UC_FPU);
  return OK;
}

/** fpu_set_xsave. */
export function setXsave(k: Kernel, thread: Thread, area: Span): void {
  const { context } = thread;
  k.out.verify(k.cpu.hasXsave, RULE["thread.needs-xsave"], "fpu_xsave_enabled()");
  k.verifyOwn(thread);
  k.out.assert((context.flags & FPU_EN) !== 0, "FPU_EN is set");
  save(k, thread);
  context.area = area;
  context.status = area.get(FXSAVE_PARKED) | 0;
  context.xstatus = area.high(FXSAVE_PARKED) | 0;
  area.copyField(FXSAVE_PARKED, ZEROS);
  context.flags |= FPU_VALID;
  thread.needsUpdate = true;
  k.trace.note(RULE["ucx.restored"]);
}
