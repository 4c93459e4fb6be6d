// The FPU state of each thread in an ELF core of illumos or Linux. Only the headers and notes are read.
import type { Model } from "../abi/constants.ts";
import { FPREGS_SIZE, FXSAVE, XSAVE, XSAVE_HEADER } from "../abi/structs.ts";
import { type Field, roundUp, Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { layout } from "../base/layout.ts";
import { InputError } from "../base/text.ts";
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
/** Linux's. A 32-bit process has its FXSAVE image in the third. */
const [NT_PRSTATUS, NT_FPREGSET, NT_PRXFPREG, NT_X86_XSTATE] = [1, 2, 0x46e62b7f, 0x202];
const NOTE = layout(12, { namesz: [0, 4], descsz: [4, 4], type: [8, 4] });
const LWP_ID: Field = { name: "pr_lwpid", offset: 4, size: 4 };

/** By ELF class. */
const CLASSES = [undefined, {
  model: "ilp32" as Model,
  machine: 3,
  header: layout(52, { phoff: [28, 4], phentsize: [42, 2], phnum: [44, 2] }),
  segment: layout(32, { type: [0, 4], offset: [4, 4], filesz: [16, 4] }),
  fpregsAt: 420,
  pidAt: 24,
}, {
  model: "lp64" as Model,
  machine: 62,
  header: layout(64, { phoff: [32, 8], phentsize: [54, 2], phnum: [56, 2] }),
  segment: layout(56, { type: [0, 4], offset: [8, 8], filesz: [32, 8] }),
  fpregsAt: 768,
  pidAt: 32,
}];

/** The notes come first among the segments, however many mappings follow. */
const SEGMENTS_READ = 64;
const MAX_NOTES = 1 << 20;
const MAX_THREADS = 1 << 15;

/** Up to `length` bytes at `offset`, and fewer only at the end of the file. */
export type ReadAt = (offset: number, length: number) => Uint8Array;

export interface CoreThread {
  readonly lwp: number;
  readonly fpregs: Span;
  /** Absent if the kernel did not use XSAVE. */
  xregs?: Span;
}

export interface LinuxThread {
  readonly lwp: number;
  /** An XSAVE image, or failing that an FXSAVE one. */
  image?: Span;
}

export type Core =
  | { system: "illumos"; model: Model; threads: CoreThread[] }
  | { system: "Linux"; model: Model; threads: Required<LinuxThread>[] };

export function isElf(bytes: Uint8Array): boolean {
  return bytes.length >= 4 && Span.over(bytes).u32(0) === ELF_MAGIC;
}

export function readCore(readAt: ReadAt): Core {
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
  if (stride < elf.segment.sizeof) {
    throw new InputError(`The core is damaged: e_phentsize is ${stride}`);
  }

  const threads: CoreThread[] = [];
  const linux: LinuxThread[] = [];
  const readLinuxNote = (type: number, start: number, size: number): void => {
    const isImage = type === NT_X86_XSTATE
      ? size >= XSAVE.sizeof && size <= MAX_XSAVE_SIZE
      : (type === NT_FPREGSET || type === NT_PRXFPREG) && size === FXSAVE.sizeof;
    if (type === NT_PRSTATUS && size >= elf.pidAt + 4) {
      linux.push({ lwp: read("a prstatus", start + elf.pidAt, 4).u32(0) });
    } else if (type === NT_X86_XSTATE && !isImage) {
      throw new InputError(`The core is damaged: an NT_X86_XSTATE note has ${size} bytes`);
    }
    if (!isImage) return;
    if (linux.length === 0 || type === NT_X86_XSTATE && linux.at(-1)!.image?.has(XSAVE_HEADER)) {
      linux.push({ lwp: 0 });
    }
    if (size > (linux.at(-1)!.image?.length ?? 0)) {
      linux.at(-1)!.image = read("an XSAVE image", start, size);
    }
  };
  let notes = 0;
  const readNotes = (at: number, end: number): void => {
    while (at + NOTE.sizeof <= end) {
      if (++notes > MAX_NOTES || Math.max(threads.length, linux.length) > MAX_THREADS) {
        throw new InputError(`More than the limit of ${MAX_NOTES} notes or ${MAX_THREADS} threads`);
      }
      const note = read("a note", at, NOTE.sizeof);
      const [nameSize, size, type] = NOTE.elements.map((field) => note.get(field));
      if (nameSize === 0 && size === 0 && type === 0) return;
      const start = at + NOTE.sizeof + roundUp(nameSize, 4);
      if (start + size > end) {
        throw new InputError(`The core is damaged: the note at ${at} runs past its segment`);
      }
      if (type === NT_LWPSTATUS) {
        const needed = elf.fpregsAt + FPREGS_SIZE[elf.model];
        if (size < needed) {
          throw new InputError(
            `The core is damaged: an lwpstatus_t has ${size} bytes, not ${needed}`,
          );
        }
        const status = read("an lwpstatus_t", start, needed);
        threads.push({ lwp: status.get(LWP_ID), fpregs: status.slice(elf.fpregsAt) });
      } else if (type === NT_PRXREG && threads.length > 0) {
        if (size > MAX_BUFFER_BYTES) {
          throw new InputError(`The core is damaged: a prxregset has ${size} bytes`);
        }
        // The note has no thread id: it belongs to the status before it.
        threads.at(-1)!.xregs = read("a prxregset", start, size);
      } else readLinuxNote(type, start, size);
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
  if (threads.length > 0) return { system: "illumos", model: elf.model, threads };
  const bare = linux.find(({ image }) => !image);
  if (linux.length === 0 || bare) {
    throw new InputError(
      `The core has no NT_LWPSTATUS note of illumos, and no NT_X86_XSTATE or FXSAVE note of Linux${
        bare ? ` for thread ${bare.lwp}` : ""
      }`,
    );
  }
  return { system: "Linux", model: elf.model, threads: linux as Required<LinuxThread>[] };
}
