// What is known of a thread's registers, from the buffers that went in and came out. This uses the
// formats' layouts and what the manuals promise, and none of the oracle's logic: not even its
// way of finding the entries of a prxregset.
import { type Component, type Entry, XSAVE_ENTRY } from "../../../lib/abi/components.ts";
import {
  AVX,
  FCW_HARDWARE,
  MXCSR_INIT,
  PKRU,
  SSE,
  TILE_CONFIG_BIT,
  UC_XSAVE_VERS,
  X87,
} from "../../../lib/abi/constants.ts";
import {
  FPREGS,
  FPREGS32,
  FXSAVE,
  PRX,
  PRX_INFO,
  ST_SIZE,
  UCX,
  XSAVE,
} from "../../../lib/abi/structs.ts";
import type { StateTable } from "../../../lib/abi/table.ts";
import { type Field, type Span, ZEROS } from "../../../lib/base/bytes.ts";
import type { ControlWords } from "../../../lib/kernel/seam.ts";
import type { Aspect } from "../../../lib/rules/defects.ts";

type Value = number | Span;

/** Each number, with what it is about and the bits that any processor gives back as they were loaded. */
const WORDS = {
  fcw: ["x87", 0x1f3f],
  fsw: ["x87", 0x7f7f],
  ftw: ["x87", ~0],
  mxcsr: ["mxcsr", ~0],
  status: ["status", 0x7f7f],
  xstatus: ["mxcsr", ~0],
} as const;
type Word = keyof typeof WORDS;

const HALF = FPREGS32.xmm.size;
const [ZERO_HALF, ZERO_ST] = [ZEROS.slice(0, HALF), ZEROS.part(FXSAVE.st)];
/** xmm is split, since 32-bit formats hold half. */
const XMM_LOW: Field = { name: "xmm0-7", offset: FXSAVE.xmm.offset, size: HALF };
export const XMM_HIGH: Field = { name: "xmm8-15", offset: FXSAVE.xmm.offset + HALF, size: HALF };

/** The vector registers and declared components in a register image, each by the name of its part. */
export function banksOf({ components }: StateTable): Field[] {
  return [XMM_LOW, XMM_HIGH, ...components.map(({ name, image }) => ({ ...image, name }))];
}

/** An entry of a prxregset, as the properties read one for themselves. */
export interface Listed {
  readonly type: number;
  readonly offset: number;
  readonly size: number;
  readonly bytes: Span;
}

/** The rows of a prxregset's table that lie within it, with their data cut short if need be. */
export function entriesListed(xregs: Span): Listed[] {
  const listed: Listed[] = [];
  const end = xregs.has(PRX.pr_ninfo) ? PRX.sizeof + xregs.get(PRX.pr_ninfo) * PRX_INFO.sizeof : 0;
  for (
    let at = PRX.sizeof;
    at + PRX_INFO.sizeof <= Math.min(end, xregs.length);
    at += PRX_INFO.sizeof
  ) {
    const row = xregs.slice(at);
    const [offset, size] = [row.get(PRX_INFO.pri_offset), row.get(PRX_INFO.pri_size)];
    listed.push({
      type: row.get(PRX_INFO.pri_type),
      offset,
      size,
      bytes: xregs.clip(offset, size),
    });
  }
  return listed;
}

/** Whether `now` can be what became of `before` in a component that does not hold every value. */
function mayHaveSettled({ bits }: Component, before: Span, now: Span): boolean {
  if (bits === PKRU) return before.clip(0, 4).equals(now.clip(0, 4)) && now.clip(4).isZero();
  // Which configurations load is the CPU's business.
  return bits === TILE_CONFIG_BIT && now.isZero();
}

/** The slots are 16 bytes apart in one format and 10 in the other, and padding does not count. */
function sameStack(a: Span, b: Span): boolean {
  if (a.equals(b)) return true;
  for (let i = 0; i < 8; i++) {
    if (!a.slice(i * a.length >> 3, ST_SIZE).equals(b.slice(i * b.length >> 3, ST_SIZE))) {
      return false;
    }
  }
  return true;
}

/** For each part that is known, the values that it may have. Spans refer to the buffers that they were seen in. */
export class KnownRegisters {
  readonly parts: Map<string, readonly Value[]> = new Map();

  constructor(private readonly table: StateTable) {}

  set(values: Record<string, Value | undefined>): this {
    for (const name in values) {
      const value = values[name];
      if (value === undefined) this.parts.delete(name);
      else this.parts.set(name, [value]);
    }
    return this;
  }

  /** Its value, if there is only one that it can have. */
  certain<T extends Value = number>(name: string): T | undefined {
    const [first, ...others] = this.parts.get(name) ?? [];
    return others.every((other) => other === first) ? first as T : undefined;
  }

  /** Takes over whatever `other` knows. */
  learn(other: KnownRegisters): this {
    for (const [name, values] of other.parts) this.parts.set(name, values);
    return this;
  }

  /** Where a kernel may choose: each of these parts may also be as in `other`. */
  or(other: KnownRegisters, names: Iterable<string> = this.parts.keys()): this {
    for (const name of [...names]) {
      const [own, others] = [this.parts.get(name), other.parts.get(name)];
      if (own && others) this.parts.set(name, [...new Set([...own, ...others])]);
      else this.parts.delete(name);
    }
    return this;
  }

  /** Writes drop the MXCSR bits that the CPU lacks. */
  masked(mask: number): this {
    const values = this.parts.get("mxcsr") as number[] | undefined;
    if (values) this.parts.set("mxcsr", values.map((value) => value & mask));
    return this;
  }

  initialX87(fcw: number): this {
    return this.set({ fcw, fsw: 0, ftw: 0, "st0-7": ZERO_ST });
  }

  initialSse(mxcsr: number = MXCSR_INIT): this {
    return this.set({ mxcsr, [XMM_LOW.name]: ZERO_HALF, [XMM_HIGH.name]: ZERO_HALF });
  }

  /** The registers of a new program. */
  fresh({ fcw, mxcsr }: ControlWords): this {
    for (const { name, size } of this.table.components) this.set({ [name]: ZEROS.slice(0, size) });
    return this.initialX87(fcw).initialSse(mxcsr);
  }

  legacy(bytes: Span): this {
    return this.set({
      fcw: bytes.get(FXSAVE.fcw),
      fsw: bytes.get(FXSAVE.fsw),
      ftw: bytes.get(FXSAVE.ftw),
      "st0-7": bytes.part(FXSAVE.st),
      mxcsr: bytes.get(FXSAVE.mxcsr),
      [XMM_LOW.name]: bytes.part(XMM_LOW),
      [XMM_HIGH.name]: bytes.part(XMM_HIGH),
    });
  }

  /** Either size of fpregset. Writing the 32-bit one should clear the registers that it lacks. */
  fpregs(bytes: Span, written: boolean): this {
    const { status, xstatus } = bytes.length === FPREGS.sizeof ? FPREGS : FPREGS32;
    if (bytes.length === FPREGS.sizeof) this.legacy(bytes);
    else {
      let ftw = 0;
      for (let i = 0; i < 8; i++) if (~bytes.get(FPREGS32.ftw) >> 2 * i & 3) ftw |= 1 << i;
      this.set({
        fcw: bytes.get(FPREGS32.fcw),
        fsw: bytes.get(FPREGS32.fsw),
        ftw,
        "st0-7": bytes.part(FPREGS32.st),
        mxcsr: bytes.get(FPREGS32.mxcsr),
        [XMM_LOW.name]: bytes.part(FPREGS32.xmm),
        [XMM_HIGH.name]: written ? ZERO_HALF : undefined,
      });
    }
    return this.set({ status: bytes.get(status), xstatus: bytes.get(xstatus) });
  }

  image(bytes: Span, xcr0: number): this {
    this.legacy(bytes);
    for (const { bits, image, name } of this.table.components) {
      if (xcr0 & bits && bytes.has(image)) this.set({ [name]: bytes.part(image) });
    }
    return this;
  }

  /** A component that is absent is in its initial state. The format is private, so another version is not read. */
  ucx(bytes: Span): this {
    if (bytes.length < UCX.sizeof || bytes.get(UCX.ucx_vers) !== UC_XSAVE_VERS) return this;
    const bv = bytes.get(UCX.ucx_bv);
    let offset = UCX.sizeof;
    for (const { bits, size, name } of this.table.components) {
      if (!(bv & bits)) this.set({ [name]: ZEROS.slice(0, size) });
      else if ((offset += size) <= bytes.length) {
        this.set({ [name]: bytes.slice(offset - size, size) });
      }
    }
    return this;
  }

  /** A read shows every register as it is; a write sets those with a clear bit to their default. */
  xregs(listed: readonly Listed[], written: boolean): this {
    const last = ({ type, size }: Entry) =>
      listed.findLast((one) => one.type === type && one.bytes.length === size)?.bytes;
    const xsave = last(XSAVE_ENTRY);
    if (!xsave) return this;
    const bv = written ? xsave.get(XSAVE.xstate_bv) : ~0;
    this.legacy(xsave);
    if (!(bv & X87)) this.initialX87(FCW_HARDWARE);
    // The manuals allow MXCSR to be either.
    if (!(bv & SSE)) this.initialSse().parts.set("mxcsr", [MXCSR_INIT, xsave.get(FXSAVE.mxcsr)]);
    for (const component of this.table.components) {
      this.set({
        [component.name]: bv & component.bits ? last(component) : ZEROS.slice(0, component.size),
      });
    }
    return this;
  }

  /** Calls `report` for each part that both know, and know differently. */
  compare(
    seen: KnownRegisters,
    report: (aspect: Aspect, what: string, value: Value) => void,
  ): void {
    for (const [name, [now]] of seen.parts) {
      const allowed = this.parts.get(name);
      if (!allowed) continue;
      if (typeof now === "number") {
        const [aspect, bits] = WORDS[name as Word];
        if (allowed.every((value) => ((value as number) ^ now) & bits)) report(aspect, name, now);
        continue;
      }
      const component = this.table.components.find((one) => one.name === name);
      const fits = (before: Span) =>
        name === "st0-7"
          ? sameStack(before, now)
          : before.equals(now) || component && mayHaveSettled(component, before, now);
      if ((allowed as Span[]).some(fits)) continue;
      report(
        component ? (component.bits === AVX ? "ymm" : "later") : name === "st0-7" ? "x87" : "xmm",
        name,
        now,
      );
    }
  }
}
