// A compiled fpu.c behind the seam, by FFI. Load it only in a process that may die.
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import { IMAGE_SIZE } from "../../lib/abi/structs.ts";
import { type Arena, lasting, Span } from "../../lib/base/bytes.ts";
import { type Setup, THREAD_KINDS, type ThreadKind } from "../../lib/cases/step.ts";
import { MAX_XSAVE_SIZE } from "../../lib/cpu/profiles.ts";
import { type FormatArgument, sprintf } from "../../lib/facilities/console.ts";
import type { Fpu, Variant } from "../../lib/kernel/seam.ts";
import type { UserMemory } from "../../lib/kernel/user_memory.ts";
import { Crash, Outcome } from "../../lib/rules/outcome.ts";
import { CALL, LOG_OFFSET, LOG_SIZE, REGISTERS_OFFSET, WORD } from "./shim_interface.ts";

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
  if (size > MAX_XSAVE_SIZE) throw new Crash(`asked for a buffer of ${size} bytes`);
  return size;
}

/** The records that shim/console.c logged: a kind, then level, zone, format and arguments. */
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
  readonly registers: Span;
  readonly #c: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  readonly #shared = Span.over(new Uint8Array(LOG_OFFSET + LOG_SIZE));
  readonly #words = new Int32Array(this.#shared.heap.buffer, 0, REGISTERS_OFFSET / 4);
  #arena: Arena = lasting;

  /** The library stays loaded, as its signal handlers do. */
  constructor(library: string) {
    this.#c = Deno.dlopen(library, SYMBOLS).symbols;
    this.#c.hx_attach(this.#shared.heap);
    this.registers = this.#shared.slice(REGISTERS_OFFSET, IMAGE_SIZE);
  }

  #call(entry: number, a = 0, b = 0): number {
    this.#words[WORD.CURRENT] = this.current;
    return this.#finish(this.#c.hx_call(entry, a, b));
  }

  #callWith(entry: number, thread: number, { heap, start, length }: Span): number {
    this.#words[WORD.CURRENT] = this.current;
    return this.#finish(this.#c.hx_call_with(entry, thread, heap, start, length));
  }

  #finish(result: number): number {
    this.out.preempt! += this.#words[WORD.PREEMPT];
    if (this.#words[WORD.LOG_USED] > 0) this.#drainLog();
    return result;
  }

  /** Throws if the call ended in a panic or a crash. */
  #drainLog(): void {
    const log = decoder.decode(this.#shared.slice(LOG_OFFSET, this.#words[WORD.LOG_USED]).bytes());
    this.#words[WORD.LOG_USED] = 0;
    const records = parseLog(log);
    const int = (item: FormatArgument) => Number(BigInt.asIntN(32, BigInt(item ?? 0)));
    for (const { kind, items: [level, zone, text, ...args] } of records) {
      const format = String(text ?? "");
      if (kind === "C") throw new Crash(sprintf(format, ...args));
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

  /** The C model looks at every register when it saves. */
  touch(): void {}

  flags(thread: number): number {
    return this.#words[WORD.FLAGS + thread];
  }

  needsUpdate(thread: number): boolean {
    return this.#words[WORD.UPDATES + thread] !== 0;
  }

  boot({ cpu, model, userLimit, hardware }: Setup, variant: Variant, arena: Arena): void {
    const words = this.#words;
    this.#arena = arena;
    this.current = 0;
    this.#shared.view.setBigUint64(4 * WORD.USER_LIMIT, userLimit, true);
    words[WORD.XCR0] = cpu.xcr0;
    words[WORD.XSAVE_SIZE] = cpu.xsaveSize;
    words[WORD.MXCSR_MASK] = cpu.mxcsrMask;
    for (let i = 0; i < cpu.offsets.length; i++) words[WORD.OFFSETS + i] = cpu.offsets[i];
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

  xregsGet(thread: number): Span {
    const xregs = this.#arena.take(believable(this.#call(CALL.XREGS_SIZE, thread)));
    this.#callWith(CALL.XREGS_GET, thread, xregs);
    return xregs;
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
