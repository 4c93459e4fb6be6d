// A compiled fpu.c behind the seam, by FFI. Load it only in a process that may die.
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import { EMPTY, Span } from "../../lib/base/bytes.ts";
import { imageLength } from "../../lib/callers/running_code.ts";
import { NO_SCHEDULE, type Setup, THREAD_KINDS, type ThreadKind } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/declared.ts";
import type { Cpu } from "../../lib/cpu/profiles.ts";
import { type FormatArgument, sprintf } from "../../lib/facilities/console.ts";
import type { Fpu, Variant } from "../../lib/kernel/seam.ts";
import type { UserMemory } from "../../lib/kernel/user_memory.ts";
import { Crash, Outcome } from "../../lib/rules/outcome.ts";
import { type Library, placeOf, readLibrary } from "./code_map.ts";
import { AREA, CALL, COMPONENT_ROW, SCHEDULE, WORD } from "./shim_interface.ts";
import { Tracer } from "./tracer.ts";

const SYMBOLS = {
  hx_attach: { parameters: ["buffer"], result: "void" },
  hx_call: { parameters: ["i32", "i32", "i32"], result: "i32" },
  hx_call_with: { parameters: ["i32", "i32", "buffer", "i32", "i32"], result: "i32" },
  hx_map: { parameters: ["i32", "i32", "buffer", "i32", "i32"], result: "void" },
} as const;

const ERRNO_NAMES = new Map(Object.entries(ERRNO_NUMBERS).map(([name, number]) => [number, name]));
/** fpu.c has no dev_info_t of its own, so dev_err names this one. */
const DEVICE = { driver: "fpu", instance: 0 };
const decoder = new TextDecoder();

function errnoName(number: number): string {
  return number === 0 ? "OK" : ERRNO_NAMES.get(number) ?? `errno ${number}`;
}

/** The callers allocate what fpu.c asks for, so a wild size is stopped here. */
function believable(size: number): number {
  if (size > 2 * MAX_XSAVE_SIZE) throw new Crash(`asked for a buffer of ${size} bytes`);
  return size;
}

/** The records that shim/console.c logged: a kind, then level, zone, site, format and arguments. */
function parseLog(log: string): { kind: string; items: FormatArgument[] }[] {
  const records: { kind: string; items: FormatArgument[] }[] = [];
  for (const item of log.split("\0").slice(0, -1)) {
    const [tag, text] = [item[0], item.slice(1)];
    if (tag === "i") records.at(-1)!.items.push(BigInt(`0x${text}`));
    else if (tag === "s" || tag === "n") records.at(-1)!.items.push(tag === "s" ? text : null);
    else records.push({ kind: tag, items: [] });
  }
  return records;
}

export class CompiledFpu implements Fpu {
  out: Outcome = new Outcome();
  current = 0;
  registers: Span = EMPTY;
  readonly library: Library;
  readonly tracer: Tracer;
  readonly #c: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  readonly #shared = Span.over(new Uint8Array(AREA.END));
  readonly #words = new Int32Array(this.#shared.heap.buffer, 0, AREA.COMPONENTS / 4);
  #cpu: Cpu | undefined;
  #switches = 0;
  /** Which of the step's calls, and then the points in it. */
  #schedule = NO_SCHEDULE;
  #calls = 0;

  /** The library stays loaded, as its signal handlers do. */
  constructor(library: string) {
    this.#c = Deno.dlopen(library, SYMBOLS).symbols;
    this.#c.hx_attach(this.#shared.heap);
    this.library = readLibrary(library);
    this.tracer = new Tracer(this.#shared, this.#words);
  }

  #call(entry: number, a = 0, b = 0): number {
    this.#prepare();
    return this.#finish(this.#c.hx_call(entry, a, b));
  }

  #callWith(entry: number, thread: number, { heap, start, length }: Span): number {
    this.#prepare();
    return this.#finish(this.#c.hx_call_with(entry, thread, heap, start, length));
  }

  #prepare(): void {
    const words = this.#words;
    words[WORD.CURRENT] = this.current;
    if (this.#switches === 0) return;
    const [call = this.#calls, first = -1, second = -1] = this.#schedule;
    words[WORD.SWITCHES] = call === this.#calls ? this.#switches : 0;
    words[WORD.FIRST_POINT] = first;
    words[WORD.SECOND_POINT] = second;
    words[WORD.SCHEDULES] = words[WORD.RUNS] = 0;
  }

  #offerInterleavings(): void {
    for (let i = 0; i < this.#words[WORD.SCHEDULES]; i++) {
      const found = this.#shared.slice(AREA.SCHEDULES + i * SCHEDULE.sizeof);
      const points = SCHEDULE.points.elements.map((field) => found.get(field) | 0).filter((point) =>
        point >= 0
      );
      const places = points.map((_, n) =>
        placeOf(this.library, found.get(SCHEDULE.sites.elements[n])) ?? "a call out of fpu.c"
      );
      (this.out.interleavings ??= []).push({
        places,
        schedule: [this.#calls, ...points],
        outcomes: [],
      });
    }
    this.out.reruns += this.#words[WORD.RUNS];
    this.#calls++;
  }

  #finish(result: number): number {
    if (this.#switches > 0) this.#offerInterleavings();
    this.out.preempt! += this.#words[WORD.PREEMPT];
    if (this.#words[WORD.LOG_USED] > 0) this.#drainLog();
    return result;
  }

  /** Throws if the call ended in a panic or a crash. */
  #drainLog(): void {
    const log = decoder.decode(this.#shared.slice(AREA.LOG, this.#words[WORD.LOG_USED]).bytes());
    this.#words[WORD.LOG_USED] = 0;
    const records = parseLog(log);
    const int = (item: FormatArgument) => Number(BigInt.asIntN(32, BigInt(item ?? 0)));
    for (const { kind, items: [level, zone, site, text, ...args] } of records) {
      const format = String(text ?? "");
      if (kind === "C") {
        const [what, place] = [sprintf(format, ...args), placeOf(this.library, int(site))];
        // A signal is only known to have come after the latest check.
        throw new Crash(
          !place
            ? what
            : what.startsWith("SIG")
            ? `${what}\nat or after ${place}`
            : `${what}, at ${place}`,
        );
      }
      if (kind === "A") this.out.assert(false, sprintf(format, ...args));
      else if (kind === "D") this.out.speaker().devErr(DEVICE, int(level), format, ...args);
      else this.out.speaker().zcmnErr(int(zone), int(level), format, ...args);
    }
  }

  #map({ base, mappings }: UserMemory): void {
    this.#shared.view.setBigUint64(4 * WORD.USER_BASE, base, true);
    let count = 0;
    for (const { offset, data } of mappings) {
      this.#c.hx_map(count++, offset, data.heap, data.start, data.length);
    }
    this.#words[WORD.REGIONS] = count;
  }

  get taskSwitched(): boolean {
    return this.#words[WORD.TS] !== 0;
  }

  touch(components: number): void {
    this.#words[WORD.TOUCHED] |= components;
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

  boot({ cpu, model, userLimit, hardware }: Setup, variant: Variant): void {
    const words = this.#words;
    if (cpu !== this.#cpu) this.#describe(cpu);
    this.interleave(0, NO_SCHEDULE);
    this.current = 0;
    this.#shared.view.setBigUint64(4 * WORD.USER_LIMIT, userLimit, true);
    words[WORD.ILP32] = Number(model === "ilp32");
    words[WORD.XSAVEOPT] = Number(hardware.save === "xsaveopt");
    words[WORD.IN_USE] = hardware.inUse;
    words[WORD.CLEARS_POINTERS] = Number(hardware.pointers === "cleared");
    words[WORD.STALE_BYTE] = variant.staleByte;
    words[WORD.REGIONS] = 0;
    this.#call(CALL.BOOT);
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

  interleave(switches: number, schedule: readonly number[]): void {
    this.#switches = switches;
    this.#schedule = schedule;
    this.#calls = this.#words[WORD.SWITCHES] = 0;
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
}
