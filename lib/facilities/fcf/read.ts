import { type Field, hex, roundUp, Span } from "../../base/bytes.ts";
import { InputError, within } from "../../base/text.ts";
import {
  BUF,
  type Buffers,
  CASE,
  CASE_STATES,
  EVENT,
  FCF_VERSION,
  type FcfCase,
  type FcfEvent,
  type FcfFile,
  HEADER,
  isFcf,
  LSB,
  MAGIC,
  MAX_SECTIONS,
  MODELS,
  MODULE,
  MSB,
  NVL,
  SECTION,
  type Section,
  SERD,
  type TypeName,
  TYPES,
} from "./format.ts";

function need(holds: boolean, complaint: string): asserts holds {
  if (!holds) throw new InputError(complaint);
}

class Reader {
  readonly sections: Section[] = [];
  readonly bigEndian: boolean;
  /** Sections can share what they link to, so a small file could describe a huge one. */
  #budget: number;

  constructor(private readonly file: Span) {
    this.bigEndian = file.get(HEADER.encoding) === MSB;
    this.#budget = 4 * file.length;
  }

  big(struct: Span, field: Field): bigint {
    if (!this.bigEndian) return struct.big(field);
    return Span.over(struct.part(field).toBytes().reverse()).big({ ...field, offset: 0 });
  }

  number(struct: Span, field: Field): number {
    return Number(this.big(struct, field));
  }

  #spend(bytes: number): void {
    need((this.#budget -= bytes) >= 0, "Damaged: its sections link to the same data over and over");
  }

  readTable(): void {
    const { file } = this;
    const [hdrsize, secsize, count, start] = [
      HEADER.hdrsize,
      HEADER.secsize,
      HEADER.secnum,
      HEADER.secoff,
    ]
      .map((field) => this.number(file, field));
    need(
      hdrsize >= HEADER.sizeof && secsize >= SECTION.sizeof,
      "Damaged: a header size is too small",
    );
    need(
      start >= hdrsize && start + count * secsize <= file.length,
      "Damaged: the section table lies outside the file",
    );
    need(start % 8 === 0 && secsize % 8 === 0, "Damaged: the section table is misaligned");
    need(count <= MAX_SECTIONS, `More than the limit of ${MAX_SECTIONS} sections`);
    for (let i = 0; i < count; i++) {
      const row = file.slice(start + i * secsize, secsize);
      const [type, align, flags, entsize, offset, size] = SECTION.elements.map((field) =>
        this.number(row, field)
      );
      within(`Damaged: section ${i}`, () => {
        need(type < TYPES.length, `unknown type ${type}`);
        need(flags === 0, `unknown flags ${hex(flags)}`);
        need(!(align & align - 1) && offset % (align || 1) === 0, `misaligned for ${align}`);
        need(offset + size <= file.length, "its data lies outside the file");
        need(
          size >= TYPES[type].least && entsize >= TYPES[type].entsize,
          `too small for ${TYPES[type].name}`,
        );
      });
      this.sections.push({ type: TYPES[type].name, align, entsize, offset, size });
    }
    need(
      this.sections[0]?.type === "NONE" && this.sections[0].size === 0,
      "Damaged: section 0 is not the null section",
    );
  }

  ofType(type: TypeName): number[] {
    return this.sections.flatMap((section, i) => section.type === type ? [i] : []);
  }

  only(type: TypeName): Span {
    const found = this.ofType(type);
    need(found.length === 1, `Damaged: it has ${found.length} ${type} sections, not one`);
    return this.data(found[0], type);
  }

  /** The data of a linked section. Index 0 links to nothing. */
  data(index: number, type: TypeName): Span {
    const section = this.sections[index];
    need(
      index === 0 || section?.type === type,
      `Damaged: a link to section ${index} finds no ${type}`,
    );
    if (type !== "BUFFER") this.#spend(section.size);
    return this.file.slice(section.offset, section.size);
  }

  rows(index: number, type: TypeName): Span[] {
    const data = this.data(index, type);
    if (data.length === 0) return [];
    const { entsize } = this.sections[index];
    need(data.length % entsize === 0, `Damaged: section ${index} ends within an entry`);
    return Array.from(
      { length: data.length / entsize },
      (_, i) => data.slice(i * entsize, entsize),
    );
  }

  string(strings: Span, struct: Span, field: Field): string {
    const start = this.number(struct, field);
    const end = strings.bytes().indexOf(0, start);
    need(end >= 0, `Damaged: string ${start} is not within the string table`);
    this.#spend(end - start);
    return new TextDecoder().decode(strings.slice(start, end - start).bytes());
  }

  events(struct: Span, link: Field): FcfEvent[] {
    return this.rows(this.number(struct, link), "EVENTS").map((row) =>
      Object.fromEntries(
        EVENT.elements.map((field) => [field.name, this.big(row, field)]),
      ) as FcfEvent
    );
  }

  nvlists(struct: Span, link: Field): Uint8Array[] {
    const lists = [];
    for (let rest = this.data(this.number(struct, link), "NVLISTS"); rest.length > 0;) {
      const size = rest.has(NVL.size) ? this.number(rest, NVL.size) : Infinity;
      need(NVL.sizeof + size <= rest.length, "Damaged: an nvlist runs past its section");
      lists.push(rest.slice(NVL.sizeof, size).bytes());
      rest = rest.clip(NVL.sizeof + roundUp(size, NVL.sizeof));
    }
    return lists;
  }
}

function checkIdent(file: Span): void {
  const short = `Truncated: ${file.length} bytes are less than an FCF header`;
  need(file.length >= MAGIC.length, short);
  need(isFcf(file.heap), "Not a checkpoint: it lacks the FCF magic number");
  need(file.length >= HEADER.sizeof, short);
  const [model, encoding, version] = [HEADER.model, HEADER.encoding, HEADER.version].map((f) =>
    file.get(f)
  );
  need(MODELS[model] !== undefined, `Damaged: unknown data model ${model}`);
  need(encoding === LSB || encoding === MSB, `Damaged: unknown byte order ${encoding}`);
  need(version === FCF_VERSION, `FCF version ${version} is not supported, only ${FCF_VERSION}`);
  for (const field of [HEADER.ident_pad, HEADER.flags, HEADER.pad]) {
    need(file.part(field).isZero(), `Damaged: the header's ${field.name} is not zero`);
  }
}

/** Reads either data model and either byte order. */
export function readFcf(bytes: Uint8Array): FcfFile {
  const file = Span.over(bytes);
  checkIdent(file);
  const r = new Reader(file);
  const size = r.big(file, HEADER.filesz);
  const state = size > file.length ? "Truncated" : "Damaged";
  need(
    size === BigInt(file.length),
    `${state}: it has ${file.length} bytes, and its header says ${size}`,
  );
  r.readTable();

  const strings = r.only("STRTAB");
  need(strings.u8(strings.length - 1) === 0, "Damaged: the string table does not end with a NUL");
  const string = (struct: Span, field: Field) => r.string(strings, struct, field);
  const buffers = (struct: Span, link: Field): Buffers =>
    new Map(
      r.rows(r.number(struct, link), "BUFS").map((row) => {
        return [string(row, BUF.name), r.data(r.number(row, BUF.data), "BUFFER").bytes()];
      }),
    );
  const readCase = (row: Span): FcfCase => {
    const state = CASE_STATES[r.number(row, CASE.state)];
    need(state !== undefined, `Damaged: unknown case state ${r.number(row, CASE.state)}`);
    return {
      uuid: string(row, CASE.uuid),
      state,
      buffers: buffers(row, CASE.bufs),
      principal: r.events(row, CASE.principal),
      events: r.events(row, CASE.events),
      suspects: r.nvlists(row, CASE.suspects),
    };
  };
  const module = r.only("MODULE");
  return {
    model: MODELS[file.get(HEADER.model)]!,
    byteOrder: r.bigEndian ? "big-endian" : "little-endian",
    generation: r.big(file, HEADER.cgen),
    sections: r.sections,
    module: {
      name: string(module, MODULE.name),
      path: string(module, MODULE.path),
      description: string(module, MODULE.desc),
      version: string(module, MODULE.vers),
      buffers: buffers(module, MODULE.bufs),
    },
    cases: r.ofType("CASE").map((index) => readCase(r.data(index, "CASE"))),
    serds: r.ofType("SERD").flatMap((index) => r.rows(index, "SERD")).map((row) => ({
      name: string(row, SERD.name),
      n: r.number(row, SERD.n),
      t: r.big(row, SERD.t),
      events: r.events(row, SERD.events),
    })),
  };
}
