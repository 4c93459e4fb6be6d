// A compiled fpu.c behind the seam, by FFI.
import type { Entry } from "../../lib/abi/components.ts";
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import { FXSAVE, PRX_INFO } from "../../lib/abi/structs.ts";
import { infoAt, infoCount } from "../../lib/abi/xregs.ts";
import { type Arena, EMPTY, Span } from "../../lib/base/bytes.ts";
import { imageLength } from "../../lib/callers/running_code.ts";
import { type Setup, type Step, THREAD_KINDS, type ThreadKind } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/declared.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { Panic } from "../../lib/facilities/console.ts";
import type { Fpu, Variant } from "../../lib/kernel/seam.ts";
import type { UserMemory } from "../../lib/kernel/user_memory.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { Crash, Outcome } from "../../lib/rules/outcome.ts";
import {
  listPoints,
  offerShortages,
  offerSwitches,
  offerThreads,
  readAccesses,
} from "./disturbances.ts";
import type { LoadedLibrary } from "./loaded.ts";
import { readLog } from "./log.ts";
import { AREA, CALL, COMPONENT_ROW, NONE, WORD } from "./shim_interface.ts";

type OwnEntries = Map<number, Pick<Entry, "size" | "writeAlign">>;

const ERRNO_NAMES = new Map(Object.entries(ERRNO_NUMBERS).map(([name, number]) => [number, name]));
const decoder = new TextDecoder();

function errnoName(number: number): string {
  return number === 0 ? "OK" : ERRNO_NAMES.get(number) ?? `errno ${number}`;
}

/** The callers allocate what fpu.c asks for, so a wild size is stopped here. */
function believable(size: number): number {
  if (size > 2 * MAX_XSAVE_SIZE) throw new Crash(`asked for a buffer of ${size} bytes`);
  return size;
}

/** One side of the shim: the case's own, or that of the steps that are taken meanwhile. */
export class CompiledFpu implements Fpu {
  out: Outcome = new Outcome();
  current = 0;
  registers: Span = EMPTY;
  readonly #c: LoadedLibrary["symbols"];
  readonly #shared: Span;
  readonly #words: Int32Array;
  readonly #entriesByXcr0 = new Map<number, OwnEntries>();
  #entries: OwnEntries | undefined;
  #cpu: Cpu | undefined;
  #booted!: readonly [Setup, Variant, Arena];
  #second: CompiledFpu | undefined;
  /** The step under way, if it is disturbed, and how many calls it has made. */
  #disturbed: Step | undefined;
  #calls = 0;

  constructor(private readonly loaded: LoadedLibrary, private readonly side = 0) {
    this.#c = loaded.symbols;
    ({ shared: this.#shared, words: this.#words } = loaded.memoryOf(side));
  }

  #call(entry: number, a = 0, b = 0): number {
    this.#prepare();
    return this.#finish(this.#c.hx_call(this.side, entry, a, b));
  }

  #callWith(entry: number, thread: number, { heap, start, length }: Span): number {
    this.#prepare();
    return this.#finish(this.#c.hx_call_with(this.side, entry, thread, heap, start, length));
  }

  #prepare(): void {
    this.#words[WORD.CURRENT] = this.current;
    if (this.#disturbed?.disturbance?.kind === "switch") this.#planSwitches(this.#disturbed);
  }

  #planSwitches(step: Step): void {
    const words = this.#words;
    const [call = this.#calls, first = NONE, second = NONE] = step.disturbance!.at;
    words[WORD.SWITCHES] = call === this.#calls ? step.switches : 0;
    words[WORD.FIRST_POINT] = first;
    words[WORD.SECOND_POINT] = second;
    for (const count of [WORD.POINTS, WORD.SCHEDULES, WORD.RUNS, WORD.CUT]) words[count] = 0;
  }

  #finish(result: number): number {
    const words = this.#words;
    if (this.#disturbed) {
      this.loaded.rethrow();
      if (this.#disturbed.disturbance!.kind === "switch") {
        offerSwitches(this.out, this.#shared, this.loaded.library, this.#calls++);
        if (this.#booted[1].recordsInputs) listPoints(this.out, this.#shared, this.loaded.library);
      }
    }
    this.out.preempt! += words[WORD.PREEMPT];
    if (words[WORD.LOG_USED] === 0) return result;
    const log = decoder.decode(this.#shared.slice(AREA.LOG, words[WORD.LOG_USED]).bytes());
    words[WORD.LOG_USED] = 0;
    readLog(log, this.loaded.library, this.out);
    return result;
  }

  #map({ base, mappings }: UserMemory): void {
    this.#shared.view.setBigUint64(4 * WORD.USER_BASE, base, true);
    let count = 0;
    for (const { offset, data } of mappings) {
      this.#c.hx_map(this.side, count++, offset, data.heap, data.start, data.length);
    }
    this.#words[WORD.REGIONS] = count;
  }

  get taskSwitched(): boolean {
    return this.#words[WORD.TS] !== 0;
  }

  touch(components: number): void {
    this.#words[WORD.TOUCHED] |= components;
    this.#words[WORD.UNCHANGED] &= ~components;
  }

  flags(thread: number): number {
    return this.#words[WORD.FLAGS + thread];
  }

  needsUpdate(thread: number): boolean {
    return this.#words[WORD.UPDATES + thread] !== 0;
  }

  #describe(cpu: Cpu): void {
    const words = this.#words;
    this.#cpu = cpu;
    this.registers = this.#shared.slice(AREA.REGISTERS, cpu.table.imageSize);
    words[WORD.XCR0] = cpu.xcr0;
    words[WORD.XSAVE_SIZE] = cpu.xsaveSize;
    words[WORD.MXCSR_MASK] = cpu.mxcsrMask;
    words[WORD.COMPONENTS] = cpu.components.length;
    words[WORD.IMAGE_SIZE] = imageLength(cpu);
    cpu.components.forEach(({ bits, size, index, image }, i) => {
      const row = this.#shared.slice(AREA.COMPONENTS + i * COMPONENT_ROW.sizeof);
      row.set(COMPONENT_ROW.bit, bits);
      row.set(COMPONENT_ROW.size, size);
      row.set(COMPONENT_ROW.offset, cpu.offsets[index]);
      row.set(COMPONENT_ROW.image, image.offset);
    });
  }

  ownEntry(type: number): Pick<Entry, "size" | "writeAlign"> | undefined {
    return this.#entries?.get(type);
  }

  /** By a read of a new thread, which no tracer sees. */
  #learnEntries({ table }: Cpu): OwnEntries {
    const [entries, out]: [OwnEntries, Outcome] = [new Map(), this.out];
    this.out = new Outcome();
    this.loaded.untraced(() => {
      try {
        this.#call(CALL.BOOT);
        const xregs = Span.alloc(this.xregsSize(0));
        this.xregsGet(0, xregs);
        for (let i = 0; i < infoCount(xregs); i++) {
          const [type, size] = [PRX_INFO.pri_type, PRX_INFO.pri_size].map((field) =>
            infoAt(xregs, i).get(field)
          );
          if (!table.entryOfType(type) && size > 0) {
            entries.set(type, { size, writeAlign: Math.min(size & -size, 8) });
          }
        }
      } catch (thrown) {
        // The cases will show what is wrong with reads.
        if (!(thrown instanceof Crash || thrown instanceof Panic || thrown instanceof RangeError)) {
          throw thrown;
        }
      }
    });
    this.out = out;
    return entries;
  }

  boot(setup: Setup, variant: Variant, arena: Arena): void {
    const { cpu, model, userLimit, hardware } = setup;
    const words = this.#words;
    if (cpu !== this.#cpu) this.#describe(cpu);
    this.#booted = [setup, variant, arena];
    this.#calm();
    this.current = 0;
    this.#shared.view.setBigUint64(4 * WORD.USER_LIMIT, userLimit, true);
    words[WORD.ILP32] = Number(model === "ilp32");
    words[WORD.XSAVEOPT] = Number(hardware.save === "xsaveopt");
    words[WORD.IN_USE] = hardware.inUse;
    words[WORD.CLEARS_POINTERS] = Number(hardware.pointers === "cleared");
    words[WORD.SKIPS_UNCHANGED] = Number(hardware.unchanged === "skipped");
    words[WORD.STALE_BYTE] = variant.staleByte;
    words[WORD.REGIONS] = 0;
    if (this.side === 0) {
      if (cpu.hasXsave && !this.#entriesByXcr0.has(cpu.xcr0)) {
        this.#entriesByXcr0.set(cpu.xcr0, this.#learnEntries(cpu));
      }
      this.#entries = this.#entriesByXcr0.get(cpu.xcr0);
    }
    this.#call(CALL.BOOT);
  }

  #calm(): void {
    const words = this.#words;
    this.#disturbed = undefined;
    words[WORD.SWITCHES] = 0;
    words[WORD.SHORTAGE] = words[WORD.MEANWHILE_AT] = NONE;
    if (this.side === 0) words[WORD.NUMBERS_ACCESSES] = 0;
  }

  /** Returns the second side, once it has taken the step's `meanwhile` on this CPU. */
  #runMeanwhile({ meanwhile: steps }: Step, cpu: number): CompiledFpu {
    const second = this.#second ??= new CompiledFpu(this.loaded, 1);
    const [setup, variant, arena] = this.#booted;
    second.#entries = this.#entries;
    second.#words[WORD.NUMBERS_ACCESSES] = 1;
    second.#words[WORD.ACCESSES] = 0;
    second.#words[WORD.CPU_ID] = cpu;
    this.out.meanwhile = runCase({ setup, steps }, variant, arena, second).filter(({ stop }) =>
      !stop?.isBlocked
    );
    return second;
  }

  beginStep(step: Step): void {
    const words = this.#words;
    words[WORD.ALLOCATIONS] = words[WORD.USES_GLOBALS] = 0;
    if (!step.disturbance) return;
    const { kind, at: [at = NONE, cpu = 1] } = step.disturbance;
    [this.#disturbed, this.#calls] = [step, 0];
    if (kind === "switch") {
      words[WORD.SALT] = this.registers.u32(FXSAVE.xmm.offset) ^ step.data.length;
    } else if (kind === "shortage") words[WORD.SHORTAGE] = at;
    else {
      words[WORD.NUMBERS_ACCESSES] = 1;
      words[WORD.ACCESSES] = words[WORD.USES_CPU] = 0;
      words[WORD.MEANWHILE_AT] = at;
      this.loaded.onMeanwhile(() => this.#runMeanwhile(step, cpu));
    }
  }

  endStep(): void {
    const { out } = this;
    const words = this.#words;
    const step = this.#disturbed;
    out.usesGlobals = words[WORD.USES_GLOBALS] !== 0;
    if (words[WORD.ALLOCATIONS] > 0) offerShortages(out, words[WORD.ALLOCATIONS]);
    if (!step) return;
    this.#calm();
    if (step.disturbance!.kind !== "thread" || step.disturbance!.at.length > 0) return;
    const accesses = [this, this.#runMeanwhile(step, 1)].map((side) =>
      readAccesses(side.#shared, out)
    );
    // A second thread that is left in a use with KFPU_NO_STATE would never give a shared CPU back.
    const use = step.meanwhile.findLast(({ op }) => op === "kfpu.begin" || op === "kfpu.end");
    const keepsCpu = use?.op === "kfpu.begin" && use.mode === "no-state";
    offerThreads(out, this.loaded.library, accesses, words[WORD.USES_CPU] !== 0 && !keepsCpu);
  }

  create(thread: number, kind: ThreadKind): void {
    this.#call(CALL.CREATE, thread, THREAD_KINDS.indexOf(kind));
  }

  destroy(thread: number): void {
    this.#call(CALL.DESTROY, thread);
  }

  exec(): void {
    this.#call(CALL.EXEC);
  }

  switchOut(): void {
    this.#call(CALL.SWITCH_OUT);
  }

  switchIn(): void {
    this.#call(CALL.SWITCH_IN);
  }

  preempt(): void {
    this.#call(CALL.PREEMPT_THREAD);
  }

  pin(thread: number): void {
    this.#call(CALL.PIN, thread);
  }

  save(): void {
    this.#call(CALL.SAVE);
  }

  returnToUser(): void {
    this.#call(CALL.RETURN_TO_USER);
  }

  free(thread: number): void {
    this.#call(CALL.FREE, thread);
  }

  setcw(fcw: number, mxcsr: number): void {
    this.#call(CALL.SETCW, fcw, mxcsr | 0);
  }

  auxvInfo(): { type: number; size: number } {
    return { type: this.#call(CALL.AUXV_INFO), size: this.#words[WORD.WRITTEN] };
  }

  x87Trap(): number {
    return this.#call(CALL.X87_TRAP);
  }

  simdTrap(): number {
    return this.#call(CALL.SIMD_TRAP);
  }

  xsaveEnabled(): boolean {
    return this.#call(CALL.XSAVE_ENABLED) !== 0;
  }

  xregsMaxSize(): number {
    return this.#call(CALL.XREGS_MAX_SIZE);
  }

  xregsSize(thread: number): number {
    return believable(this.#call(CALL.XREGS_SIZE, thread));
  }

  xregsGet(thread: number, xregs: Span): void {
    this.#callWith(CALL.XREGS_GET, thread, xregs);
  }

  xregsSet(thread: number, xregs: Span): string {
    return errnoName(this.#callWith(CALL.XREGS_SET, thread, xregs));
  }

  fpregsGet(thread: number, fpregs: Span): void {
    this.#callWith(CALL.FPREGS_GET, thread, fpregs);
  }

  fpregsSet(thread: number, fpregs: Span): void {
    this.#callWith(CALL.FPREGS_SET, thread, fpregs);
  }

  signalSize(thread: number): number {
    return believable(this.#call(CALL.SIGNAL_SIZE, thread));
  }

  signalCopyout(thread: number, memory: UserMemory): string {
    this.#map(memory);
    const errno = errnoName(this.#call(CALL.SIGNAL_COPYOUT, thread));
    memory.written = this.#words[WORD.WRITTEN];
    return errno;
  }

  signalCopyin(thread: number, ucontext: Span, memory: UserMemory): string {
    this.#map(memory);
    return errnoName(this.#callWith(CALL.SIGNAL_COPYIN, thread, ucontext));
  }

  setXsave(thread: number, ucontext?: Span): void {
    if (ucontext) this.#callWith(CALL.SET_XSAVE, thread, ucontext);
    else this.#call(CALL.SET_XSAVE_ZEROS, thread);
  }

  kernelAlloc(state: number, failing: number): boolean {
    return this.#call(CALL.KERNEL_ALLOC, state, failing) !== 0;
  }

  kernelFree(state: number): void {
    this.#call(CALL.KERNEL_FREE, state);
  }

  kernelBegin(state: number, flags: number): void {
    this.#call(CALL.KERNEL_BEGIN, state, flags);
  }

  kernelEnd(state: number, flags: number): void {
    this.#call(CALL.KERNEL_END, state, flags);
  }

  enterGuest(area: Span): void {
    this.#callWith(CALL.ENTER_GUEST, 0, area);
  }

  leaveGuest(area: Span): void {
    this.#call(CALL.LEAVE_GUEST, 0, area.length);
  }
}
