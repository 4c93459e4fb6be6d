// The FPU state of each thread in an illumos ELF core. Only the headers and notes are read.
import type { Model } from "../abi/constants.ts";
import { FPREGS_SIZE } from "../abi/structs.ts";
import { type Field, roundUp, Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { layout } from "../base/layout.ts";
import { InputError } from "../base/text.ts";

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
const NOTE = layout(12, { namesz: [0, 4], descsz: [4, 4], type: [8, 4] });
const LWP_ID: Field = { name: "pr_lwpid", offset: 4, size: 4 };

/** By ELF class. */
const CLASSES = [undefined, {
  model: "ilp32" as Model,
  machine: 3,
  header: layout(52, { phoff: [28, 4], phentsize: [42, 2], phnum: [44, 2] }),
  segment: layout(32, { type: [0, 4], offset: [4, 4], filesz: [16, 4] }),
  fpregsAt: 420,
}, {
  model: "lp64" as Model,
  machine: 62,
  header: layout(64, { phoff: [32, 8], phentsize: [54, 2], phnum: [56, 2] }),
  segment: layout(56, { type: [0, 4], offset: [8, 8], filesz: [32, 8] }),
  fpregsAt: 768,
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

export function isElf(bytes: Uint8Array): boolean {
  return bytes.length >= 4 && Span.over(bytes).u32(0) === ELF_MAGIC;
}

export function readCore(readAt: ReadAt): { model: Model; threads: CoreThread[] } {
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
  let notes = 0;
  const readNotes = (at: number, end: number): void => {
    while (at + NOTE.sizeof <= end) {
      if (++notes > MAX_NOTES || threads.length > MAX_THREADS) {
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
      }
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
  if (threads.length === 0) {
    throw new InputError("The core has no NT_LWPSTATUS note, so it is not from illumos");
  }
  return { model: elf.model, threads };
}
