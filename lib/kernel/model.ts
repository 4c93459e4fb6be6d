// The model of fpu.c, behind the seam that a compiled fpu.c also fits.
import { AT_386_FPINFO_FXSAVE, AT_386_FPINFO_XSAVE, AVX, XREGS_SLACK } from "../abi/constants.ts";
import type { Arena, Span } from "../base/bytes.ts";
import { type Setup, type Step, type ThreadKind, UNSET } from "../cases/step.ts";
import { Outcome } from "../rules/outcome.ts";
import { RULE } from "../rules/rules.ts";
import { setcw, simdTrap, x87Trap } from "./exceptions.ts";
import { getFpregs, setFpregs } from "./fpregs.ts";
import { DEBUGGER, type Fpu, NO_STATE, type Variant } from "./seam.ts";
import { copyin, copyout, setXsave, signalSize } from "./signal.ts";
import { Context, Kernel, type KernelState, Thread } from "./state.ts";
import { preempt, switchIn, switchOut } from "./switches.ts";
import type { UserMemory } from "./user_memory.ts";
import { getXregs, xregsSize } from "./xregs_read.ts";
import { setXregs } from "./xregs_write.ts";
import * as kernelUse from "./kernel_use.ts";
import * as lifecycle from "./lifecycle.ts";

export class ModelFpu implements Fpu {
  out: Outcome = new Outcome();
  current = 0;
  #kernel!: Kernel;
  readonly #threads: Thread[] = Array.from({ length: DEBUGGER + 1 }, () => new Thread("lwp"));
  readonly #states: (KernelState | undefined)[] = [];

  /** The kernel, as the current thread enters it for the step under way. */
  get #k(): Kernel {
    this.#kernel.out = this.out;
    this.#kernel.current = this.#threads[this.current];
    return this.#kernel;
  }

  #state(index: number): KernelState | undefined {
    return index === NO_STATE ? undefined : this.#states[index];
  }

  get taskSwitched(): boolean {
    return this.#kernel.processor.taskSwitched;
  }

  get registers(): Span {
    return this.#kernel.processor.registers;
  }

  touch(components: number): void {
    this.#kernel.processor.touch(components);
  }

  flags(thread: number): number {
    return this.#threads[thread].context.flags;
  }

  needsUpdate(thread: number): boolean {
    return this.#threads[thread].needsUpdate;
  }

  ownEntry(): undefined {}

  boot(setup: Setup, variant: Variant, arena: Arena): void {
    const first = this.#threads[this.current = 0] = new Thread("fork");
    const k = this.#kernel = new Kernel(setup, variant, arena, this.out, first);
    first.context.area = k.newArea();
    lifecycle.exec(k);
    lifecycle.save(k, first);
  }

  create(thread: number, kind: ThreadKind): void {
    this.#threads[thread] = lifecycle.create(this.#k, kind);
  }

  destroy(thread: number): void {
    lifecycle.destroy(this.#k, this.#threads[thread]);
  }

  exec(): void {
    lifecycle.exec(this.#k);
  }

  switchOut(): void {
    switchOut(this.#k);
  }

  switchIn(): void {
    switchIn(this.#k);
  }

  preempt(): void {
    preempt(this.#k, AVX);
  }

  pin(thread: number): void {
    this.#threads[this.current].pinned = thread === UNSET ? undefined : this.#threads[thread];
  }

  beginStep(step: Step): void {
    if (step.disturbance?.kind !== "switch") return;
    this.#kernel.switchedStep = step;
    this.#kernel.wasSwitched = true;
  }

  endStep(): void {
    this.#kernel.switchedStep = undefined;
  }

  save(): void {
    const k = this.#k;
    lifecycle.save(k, k.current);
  }

  returnToUser(): void {
    lifecycle.returnToUser(this.#k);
  }

  free(thread: number): void {
    lifecycle.free(this.#k, this.#threads[thread]);
  }

  setcw(fcw: number, mxcsr: number): void {
    setcw(this.#k, fcw, mxcsr);
  }

  auxvInfo(): { type: number; size: number } {
    const { hasXsave, xsaveSize } = this.#kernel.cpu;
    this.out.trace.note(RULE["thread.auxv"]);
    return { type: hasXsave ? AT_386_FPINFO_XSAVE : AT_386_FPINFO_FXSAVE, size: xsaveSize };
  }

  x87Trap(): number {
    return x87Trap(this.#k);
  }

  simdTrap(): number {
    return simdTrap(this.#k);
  }

  xsaveEnabled(): boolean {
    return this.#kernel.cpu.hasXsave;
  }

  xregsMaxSize(): number {
    const k = this.#k;
    if (k.cpu.hasXsave) return k.cpu.xsaveSize + XREGS_SLACK;
    const panics = k.ships("D3.write");
    k.out.verify(!panics, RULE["proc.xregs-without-xsave"], "fpu_xsave_enabled()");
    return 0;
  }

  xregsSize(): number {
    return xregsSize(this.#k);
  }

  xregsGet(thread: number, xregs: Span): void {
    getXregs(this.#k, this.#threads[thread], xregs);
  }

  xregsSet(thread: number, xregs: Span): string {
    return setXregs(this.#k, this.#threads[thread], xregs);
  }

  fpregsGet(thread: number, fpregs: Span): void {
    getFpregs(this.#k, this.#threads[thread], fpregs);
  }

  fpregsSet(thread: number, fpregs: Span): void {
    setFpregs(this.#k, this.#threads[thread], fpregs);
  }

  signalSize(thread: number): number {
    return signalSize(this.#k, this.#threads[thread]);
  }

  signalCopyout(thread: number, memory: UserMemory): string {
    return copyout(this.#k, this.#threads[thread], memory);
  }

  signalCopyin(thread: number, ucontext: Span, memory: UserMemory): string {
    return copyin(this.#k, this.#threads[thread], ucontext, memory);
  }

  setXsave(index: number, ucontext?: Span): void {
    const thread = this.#threads[index];
    setXsave(this.#k, thread, ucontext ? thread.staged : this.#kernel.newArea());
  }

  kernelAlloc(state: number, failing: number): boolean {
    return (this.#states[state] = kernelUse.allocate(this.#k, failing)) !== undefined;
  }

  kernelFree(state: number): void {
    this.#states[state] = undefined;
    this.out.trace.note(RULE["kfpu.free"]);
  }

  kernelBegin(state: number, flags: number): void {
    kernelUse.begin(this.#k, this.#state(state), flags);
  }

  kernelEnd(state: number, flags: number): void {
    kernelUse.end(this.#k, this.#state(state), flags);
  }

  enterGuest(area: Span): void {
    this.save();
    lifecycle.restore(this.#k, Object.assign(new Context(), { area }));
  }

  leaveGuest(area: Span): void {
    const k = this.#k;
    lifecycle.saveAndReset(k, Object.assign(new Context(), { area }));
    lifecycle.restore(k, k.current.context);
    k.trace.note(RULE["thread.guest"]);
  }
}
