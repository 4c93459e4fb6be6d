// The FPU state of each thread in an ELF core. Only the headers and notes are read.
import type { Model } from "../abi/constants.ts";
import { FPREGS_SIZE, FXSAVE, XSAVE, XSAVE_HEADER } from "../abi/structs.ts";
import { type Field, roundUp, Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { layout } from "../base/layout.ts";
import { InputError, quote } from "../base/text.ts";
import { MAX_XSAVE_SIZE } from "../cpu/declared.ts";

const ELF_MAGIC = 0x464c457f;
const IDENT = layout(20, {
  magic: [0, 4],
  class: [4, 1],
  data: [5, 1],
  type: [16, 2],
  machine: [18, 2],
});
const [LITTLE_ENDIAN, ET_CORE, PT_NOTE] = [1, 4, 4];
const [NT_PRXREG, NT_LWPSTATUS] = [4, 16];
/** Linux's and FreeBSD's. A 32-bit process of Linux has its FXSAVE image in the third. */
const [NT_PRSTATUS, NT_FPREGSET, NT_PRXFPREG, NT_X86_XSTATE] = [1, 2, 0x46e62b7f, 0x202];
const NT_X86_XSAVE_LAYOUT = 0x205;
const LAYOUT_ROW = layout(16, { bit: [0, 4], size: [4, 4], offset: [8, 4], flags: [12, 4] });
const NOTE = layout(12, { namesz: [0, 4], descsz: [4, 4], type: [8, 4] });
const LWP_ID: Field = { name: "pr_lwpid", offset: 4, size: 4 };

/** By ELF class. */
const CLASSES = [undefined, {
  model: "ilp32" as Model,
  machine: 3,
  header: layout(52, { phoff: [28, 4], phentsize: [42, 2], phnum: [44, 2] }),
  segment: layout(32, { type: [0, 4], offset: [4, 4], filesz: [16, 4] }),
  fpregsAt: 420,
  pidAt: { Linux: 24, FreeBSD: 24 },
}, {
  model: "lp64" as Model,
  machine: 62,
  header: layout(64, { phoff: [32, 8], phentsize: [54, 2], phnum: [56, 2] }),
  segment: layout(56, { type: [0, 4], offset: [8, 8], filesz: [32, 8] }),
  fpregsAt: 768,
  pidAt: { Linux: 32, FreeBSD: 40 },
}];

/** The notes come first among the segments, however many mappings follow. */
const SEGMENTS_READ = 64;
const MAX_NOTES = 1 << 20;
const MAX_THREADS = 1 << 15;
const MAX_OWNER_LENGTH = 32;
const STATE_BIT_COUNT = 64;

/** Up to `length` bytes at `offset`, and fewer only at the end of the file. */
export type ReadAt = (offset: number, length: number) => Uint8Array;

export interface CoreThread {
  readonly lwp: number;
  readonly fpregs: Span;
  /** Absent if the kernel did not use XSAVE. */
  xregs?: Span;
}

/** Where a state component lies in the XSAVE images of a core. */
export interface LayoutRow {
  readonly bit: number;
  readonly size: number;
  readonly offset: number;
}

/** A core that has each thread's state as the processor saved it. */
export interface ImageCore {
  readonly system: "Linux" | "FreeBSD";
  readonly model: Model;
  /** Each has an XSAVE image, or failing that an FXSAVE one. */
  readonly threads: { lwp: number; image: Span }[];
  readonly layout?: LayoutRow[];
  /** gdb wrote it, and so may have moved the components from where the processor had them. */
  readonly isByGdb: boolean;
}

export type Core = { system: "illumos"; model: Model; threads: CoreThread[] } | ImageCore;

type ElfClass = NonNullable<typeof CLASSES[number]>;

interface Note {
  /** Each owner numbers its types in its own way. */
  readonly owner: string;
  readonly type: number;
  readonly size: number;
  read(what: string, length?: number): Span;
}

function damaged(cause: string): InputError {
  return new InputError(`The core is damaged: ${cause}`);
}

export function isElf(bytes: Uint8Array): boolean {
  return bytes.length >= 4 && Span.over(bytes).u32(0) === ELF_MAGIC;
}

function notesOf(readAt: ReadAt): { elf: ElfClass; notes: Note[] } {
  const read = (what: string, offset: number, length: number): Span => {
    const bytes = Number.isSafeInteger(offset + length) ? readAt(offset, length) : [];
    if (bytes.length < length) {
      throw new InputError(`The core is cut short: ${what} at ${offset} is not all there`);
    }
    return Span.over(bytes as Uint8Array);
  };
  const ident = read("the ELF header", 0, IDENT.sizeof);
  const elf = CLASSES[ident.get(IDENT.class)];
  if (!elf || ident.get(IDENT.data) !== LITTLE_ENDIAN || ident.get(IDENT.machine) !== elf.machine) {
    throw new InputError("It is an ELF file, but not for x86");
  }
  if (ident.get(IDENT.type) !== ET_CORE) throw new InputError("It is an ELF file, but not a core");
  const header = read("the ELF header", 0, elf.header.sizeof);
  const stride = header.get(elf.header.phentsize);
  if (stride < elf.segment.sizeof) throw damaged(`e_phentsize is ${stride}`);

  const notes: Note[] = [];
  const readNotes = (at: number, end: number): void => {
    while (at + NOTE.sizeof <= end) {
      if (notes.length >= MAX_NOTES) {
        throw new InputError(`More than the limit of ${MAX_NOTES} notes`);
      }
      const note = read("a note", at, NOTE.sizeof);
      const [nameSize, size, type] = NOTE.elements.map((field) => note.get(field));
      if (nameSize === 0 && size === 0 && type === 0) return;
      const start = at + NOTE.sizeof + roundUp(nameSize, 4);
      if (start + size > end) throw damaged(`the note at ${at} runs past its segment`);
      const name = read("a note", at + NOTE.sizeof, Math.min(nameSize, MAX_OWNER_LENGTH));
      const [owner] = String.fromCharCode(...name.bytes()).split("\0");
      notes.push({ owner, type, size, read: (what, length = size) => read(what, start, length) });
      at = start + roundUp(size, 4);
    }
  };
  for (let i = 0; i < Math.min(header.get(elf.header.phnum), SEGMENTS_READ); i++) {
    const segment = read(
      "a program header",
      Number(header.big(elf.header.phoff)) + i * stride,
      elf.segment.sizeof,
    );
    if (segment.get(elf.segment.type) !== PT_NOTE) continue;
    const start = Number(segment.big(elf.segment.offset));
    readNotes(start, start + Number(segment.big(elf.segment.filesz)));
  }
  return { elf, notes };
}

function addThread<Thread>(threads: Thread[], thread: Thread): void {
  if (threads.push(thread) > MAX_THREADS) {
    throw new InputError(`More than the limit of ${MAX_THREADS} threads`);
  }
}

function illumosThreads(notes: readonly Note[], { fpregsAt, model }: ElfClass): CoreThread[] {
  const threads: CoreThread[] = [];
  for (const { type, size, read } of notes) {
    if (type === NT_LWPSTATUS) {
      const needed = fpregsAt + FPREGS_SIZE[model];
      if (size < needed) throw damaged(`an lwpstatus_t has ${size} bytes, not ${needed}`);
      const status = read("an lwpstatus_t", needed);
      addThread(threads, { lwp: status.get(LWP_ID), fpregs: status.slice(fpregsAt) });
    } else if (type === NT_PRXREG && threads.length > 0) {
      if (size > MAX_BUFFER_BYTES) throw damaged(`a prxregset has ${size} bytes`);
      // The note has no thread id: it belongs to the status before it.
      threads.at(-1)!.xregs = read("a prxregset");
    }
  }
  return threads;
}

function imageThreads(notes: readonly Note[], pidAt: number): { lwp: number; image?: Span }[] {
  const threads: { lwp: number; image?: Span }[] = [];
  for (const { type, size, read } of notes) {
    if (type === NT_PRSTATUS && size >= pidAt + 4) {
      addThread(threads, { lwp: read("a prstatus", pidAt + 4).u32(pidAt) });
    }
    const isXsave = type === NT_X86_XSTATE;
    if (isXsave && (size < XSAVE.sizeof || size > MAX_XSAVE_SIZE)) {
      throw damaged(`an NT_X86_XSTATE note has ${size} bytes`);
    }
    const isFxsave = (type === NT_FPREGSET || type === NT_PRXFPREG) && size === FXSAVE.sizeof;
    if (!isXsave && !isFxsave) continue;
    if (threads.length === 0 || isXsave && threads.at(-1)!.image?.has(XSAVE_HEADER)) {
      addThread(threads, { lwp: 0 });
    }
    const thread = threads.at(-1)!;
    if (size > (thread.image?.length ?? 0)) thread.image = read("an XSAVE image");
  }
  return threads;
}

function layoutIn({ size, read }: Note): LayoutRow[] {
  const count = size / LAYOUT_ROW.sizeof;
  if (!Number.isInteger(count) || count > STATE_BIT_COUNT) {
    throw damaged(`its NT_X86_XSAVE_LAYOUT note has ${size} bytes`);
  }
  const rows = read("the XSAVE layout");
  return Array.from({ length: count }, (_, i) => {
    const row = rows.slice(i * LAYOUT_ROW.sizeof);
    const [bit, size, offset] = LAYOUT_ROW.elements.map((field) => row.get(field));
    return { bit, size, offset };
  });
}

export function readCore(readAt: ReadAt): Core {
  const { elf, notes: all } = notesOf(readAt);
  const { model } = elf;
  const bsd = ["FreeBSD", "NetBSD", "OpenBSD"].find((name) =>
    all.some(({ owner }) => owner.startsWith(name))
  );
  if (bsd && bsd !== "FreeBSD") {
    throw new InputError(
      `It is a core of ${bsd}. Only those of illumos, Linux and FreeBSD are read`,
    );
  }
  // illumos and Linux both call themselves CORE, and only illumos has an lwpstatus_t.
  const notes = all.filter(({ owner }) => ["CORE", "LINUX", bsd].includes(owner));
  if (!bsd && notes.some(({ type }) => type === NT_LWPSTATUS)) {
    return { system: "illumos", model, threads: illumosThreads(notes, elf) };
  }
  if (notes.length === 0 && all.length > 0) {
    throw new InputError(
      `Its notes belong to ${
        quote(all[0].owner)
      }. Only cores of illumos, Linux and FreeBSD are read`,
    );
  }
  const system = bsd ? "FreeBSD" : "Linux";
  const found = imageThreads(notes, elf.pidAt[system]);
  const bare = found.find(({ image }) => !image);
  if (found.length === 0 || bare) {
    throw new InputError(
      `The core has ${
        bsd ? "" : "no NT_LWPSTATUS note of illumos, and "
      }no NT_X86_XSTATE or FXSAVE note of ${system}${bare ? ` for thread ${bare.lwp}` : ""}`,
    );
  }
  const layout = notes.find(({ owner, type }) => owner === "LINUX" && type === NT_X86_XSAVE_LAYOUT);
  return {
    system,
    model,
    threads: found as ImageCore["threads"],
    layout: layout && layoutIn(layout),
    isByGdb: all.some(({ owner }) => owner === "GDB"),
  };
}
