import { type Field, roundUp, Span } from "../../base/bytes.ts";
import {
  BUF,
  type Buffers,
  CASE,
  CASE_STATES,
  type Checkpoint,
  EVENT,
  FCF_VERSION,
  type FcfEvent,
  HEADER,
  LSB,
  MAGIC,
  MODELS,
  MODULE,
  NVL,
  SECTION,
  SERD,
  type TypeName,
  TYPES,
} from "./format.ts";

type Values = Record<string, number | bigint>;

function encode(struct: { sizeof: number; elements: readonly Field[] }, rows: Values[]): Span {
  const bytes = Span.alloc(struct.sizeof * rows.length);
  rows.forEach((row, i) => {
    const entry = bytes.slice(i * struct.sizeof, struct.sizeof);
    for (const field of struct.elements) entry.setBig(field, BigInt(row[field.name] ?? 0));
  });
  return bytes;
}

/** Writes LP64 and little-endian. */
export function writeFcf({ generation, module, cases, serds }: Checkpoint): Uint8Array {
  const sections: { type: TypeName; data: Span }[] = [{ type: "NONE", data: Span.alloc(0) }];
  const add = (type: TypeName, data: Span) => sections.push({ type, data }) - 1;
  const addTable = (type: TypeName, data: Span) => data.length > 0 ? add(type, data) : 0;
  const encoder = new TextEncoder();
  let strings = "\0";
  let stringBytes = 1;
  const string = (text: string) => {
    const index = stringBytes;
    strings += `${text}\0`;
    stringBytes += encoder.encode(text).length + 1;
    return index;
  };
  const events = (list: FcfEvent[]) => addTable("EVENTS", encode(EVENT, list));
  const buffers = (map: Buffers) => {
    const rows = [...map].map(([name, data]) => ({
      name: string(name),
      data: add("BUFFER", Span.over(data)),
    }));
    return addTable("BUFS", encode(BUF, rows));
  };

  for (const c of cases) {
    add(
      "CASE",
      encode(CASE, [{
        uuid: string(c.uuid),
        state: CASE_STATES.indexOf(c.state),
        bufs: buffers(c.buffers),
        principal: events(c.principal),
        events: events(c.events),
        suspects: addTable("NVLISTS", packNvlists(c.suspects)),
      }]),
    );
  }
  const engines = serds.map(({ name, n, t, events: list }) => ({
    name: string(name),
    events: events(list),
    n,
    t,
  }));
  addTable("SERD", encode(SERD, engines));
  add(
    "MODULE",
    encode(MODULE, [{
      name: string(module.name),
      path: string(module.path),
      desc: string(module.description),
      vers: string(module.version),
      bufs: buffers(module.buffers),
    }]),
  );
  add("STRTAB", Span.over(encoder.encode(strings)));

  let end = HEADER.sizeof + sections.length * SECTION.sizeof;
  const table = sections.map(({ type: name, data }) => {
    const type = TYPES.findIndex((known) => known.name === name);
    const { align, entsize } = TYPES[type];
    const offset = roundUp(end, align);
    end = offset + data.length;
    return { type, align, entsize, offset, size: data.length };
  });
  const file = Span.over(new Uint8Array(end));
  file.put(
    0,
    encode(HEADER, [{
      magic: MAGIC.u32(0),
      model: MODELS.indexOf("lp64"),
      encoding: LSB,
      version: FCF_VERSION,
      hdrsize: HEADER.sizeof,
      secsize: SECTION.sizeof,
      secnum: sections.length,
      secoff: HEADER.sizeof,
      filesz: end,
      cgen: generation,
    }]),
  );
  file.put(HEADER.sizeof, encode(SECTION, table));
  sections.forEach(({ data }, i) => file.put(table[i].offset, data));
  return file.heap;
}

function packNvlists(lists: Uint8Array[]): Span {
  const room = (list: Uint8Array) => NVL.sizeof + roundUp(list.length, NVL.sizeof);
  const bytes = Span.alloc(lists.reduce((sum, list) => sum + room(list), 0));
  let rest = bytes;
  for (const list of lists) {
    rest.set(NVL.size, list.length);
    rest.put(NVL.sizeof, Span.over(list));
    rest = rest.slice(room(list));
  }
  return bytes;
}
