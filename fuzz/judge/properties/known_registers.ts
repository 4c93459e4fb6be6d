// What is known of a thread's registers, from the buffers that went in and came out. This uses the
// formats' layouts and what the manuals promise, and none of the oracle's logic: not even its
// way of finding the entries of a prxregset.
import { type Component, type Entry, XSAVE_ENTRY } from "../../../lib/abi/components.ts";
import {
  AVX,
  FCW_HARDWARE,
  FCW_ILLUMOS,
  MXCSR_INIT,
  PKRU,
  SSE,
  TILE_CONFIG_BIT,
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
import type { Aspect } from "../../../lib/rules/defects.ts";

type Maybe = number | undefined;

/** The bits that any processor gives back as they were loaded. */
const FCW_BITS = 0x1f3f;
const FSW_BITS = 0x7f7f;

const HALF = FPREGS32.xmm.size;
/** xmm is split, since 32-bit formats hold half. The components of the table follow these. */
const XMM_BANKS: readonly Field[] = [
  { name: "xmm0-7", offset: FXSAVE.xmm.offset, size: HALF },
  { name: "xmm8-15", offset: FXSAVE.xmm.offset + HALF, size: HALF },
];
const [XMM_LOW, XMM_HIGH, FIRST_COMPONENT] = [0, 1, 2];
const ZERO_HALF = ZEROS.slice(0, HALF);

/** The vector registers and declared components in a register image. */
export function banksOf({ components }: StateTable): Field[] {
  return [...XMM_BANKS, ...components.map(({ image }) => image)];
}

/** An entry of a prxregset, as the properties read one for themselves. */
export interface Listed {
  readonly type: number;
  readonly offset: number;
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
    const offset = row.get(PRX_INFO.pri_offset);
    listed.push({
      type: row.get(PRX_INFO.pri_type),
      offset,
      bytes: xregs.clip(offset, row.get(PRX_INFO.pri_size)),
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

const ZERO_ST = ZEROS.part(FXSAVE.st);

function conflict(a: Maybe, b: Maybe, bits: number): boolean {
  return a !== undefined && b !== undefined && ((a ^ b) & bits) !== 0;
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

/** Any part may be unknown. Spans refer to the buffers that they were seen in. */
export class KnownRegisters {
  fcw: Maybe = undefined;
  fsw: Maybe = undefined;
  tags: Maybe = undefined;
  st: Span | undefined = undefined;
  mxcsr: Maybe = undefined;
  /** A second value for MXCSR, where the manuals allow either. */
  mxcsrOr: Maybe = undefined;
  status: Maybe = undefined;
  xstatus: Maybe = undefined;
  readonly banks: (Span | undefined)[] = [];

  constructor(private readonly table: StateTable) {}

  /** The registers after exec. */
  static fresh(table: StateTable): KnownRegisters {
    return new KnownRegisters(table).initialX87(FCW_ILLUMOS).initialSse().initialComponents();
  }

  initialX87(fcw: number): this {
    this.fcw = fcw;
    this.fsw = this.tags = 0;
    this.st = ZERO_ST;
    return this;
  }

  initialSse(): this {
    this.mxcsr = MXCSR_INIT;
    this.banks[XMM_LOW] = this.banks[XMM_HIGH] = ZERO_HALF;
    return this;
  }

  initialComponents(): this {
    for (const { index, size } of this.table.components) {
      this.banks[FIRST_COMPONENT + index] = ZEROS.slice(0, size);
    }
    return this;
  }

  forgetX87(): void {
    this.fcw = this.fsw = this.tags = undefined;
    this.st = undefined;
  }

  /** Writes drop the MXCSR bits that the CPU lacks. */
  masked(mask: number): this {
    if (this.mxcsr !== undefined) this.mxcsr &= mask;
    if (this.mxcsrOr !== undefined) this.mxcsrOr &= mask;
    return this;
  }

  legacy(bytes: Span): this {
    this.fcw = bytes.get(FXSAVE.fcw);
    this.fsw = bytes.get(FXSAVE.fsw);
    this.tags = bytes.get(FXSAVE.ftw);
    this.st = bytes.part(FXSAVE.st);
    this.mxcsr = bytes.get(FXSAVE.mxcsr);
    this.banks[XMM_LOW] = bytes.part(XMM_BANKS[XMM_LOW]);
    this.banks[XMM_HIGH] = bytes.part(XMM_BANKS[XMM_HIGH]);
    return this;
  }

  /** Either size of fpregset. Writing the 32-bit one should clear the registers that it lacks. */
  fpregs(bytes: Span, written: boolean): this {
    const wide = bytes.length === FPREGS.sizeof;
    this.status = bytes.get(wide ? FPREGS.status : FPREGS32.status);
    this.xstatus = bytes.get(wide ? FPREGS.xstatus : FPREGS32.xstatus);
    if (wide) return this.legacy(bytes);
    this.fcw = bytes.get(FPREGS32.fcw);
    this.fsw = bytes.get(FPREGS32.fsw);
    this.tags = 0;
    for (let i = 0, tags = bytes.get(FPREGS32.ftw); i < 8; i++, tags >>= 2) {
      if (~tags & 3) this.tags |= 1 << i;
    }
    this.st = bytes.part(FPREGS32.st);
    this.mxcsr = bytes.get(FPREGS32.mxcsr);
    this.banks[XMM_LOW] = bytes.part(FPREGS32.xmm);
    if (written) this.banks[XMM_HIGH] = ZERO_HALF;
    return this;
  }

  image(bytes: Span, xcr0: number): this {
    for (const { bits, image, index } of this.table.components) {
      if (xcr0 & bits && bytes.has(image)) this.banks[FIRST_COMPONENT + index] = bytes.part(image);
    }
    return this.legacy(bytes);
  }

  /** A component that is absent is in its initial state. */
  ucx(bytes: Span): this {
    const bv = bytes.get(UCX.ucx_bv);
    let offset = UCX.sizeof;
    for (const { bits, size, index } of this.table.components) {
      const bank = FIRST_COMPONENT + index;
      if (!(bv & bits)) this.banks[bank] = ZEROS.slice(0, size);
      else if ((offset += size) <= bytes.length) {
        this.banks[bank] = bytes.slice(offset - size, size);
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
    if (!(bv & SSE)) this.initialSse().mxcsrOr = xsave.get(FXSAVE.mxcsr);
    for (const component of this.table.components) {
      const bank = FIRST_COMPONENT + component.index;
      this.banks[bank] = bv & component.bits ? last(component) : ZEROS.slice(0, component.size);
    }
    return this;
  }

  /** Calls `report` for each part that both know, and know differently. */
  compare(
    seen: KnownRegisters,
    report: (aspect: Aspect, what: string, value: number | Span) => void,
  ): void {
    if (conflict(this.fcw, seen.fcw, FCW_BITS)) report("x87", "fcw", seen.fcw!);
    if (conflict(this.fsw, seen.fsw, FSW_BITS)) report("x87", "fsw", seen.fsw!);
    if (conflict(this.tags, seen.tags, ~0)) report("x87", "ftw", seen.tags!);
    if (this.st && seen.st && !sameStack(this.st, seen.st)) report("x87", "st0-7", seen.st);
    if (
      conflict(this.mxcsr, seen.mxcsr, ~0) && conflict(this.mxcsrOr ?? this.mxcsr, seen.mxcsr, ~0)
    ) {
      report("mxcsr", "mxcsr", seen.mxcsr!);
    }
    if (conflict(this.status, seen.status, FSW_BITS)) report("status", "status", seen.status!);
    if (conflict(this.xstatus, seen.xstatus, ~0)) report("mxcsr", "xstatus", seen.xstatus!);
    for (let i = 0; i < seen.banks.length; i++) {
      const [before, now] = [this.banks[i], seen.banks[i]];
      if (!before || !now || before === now || before.equals(now)) continue;
      const component = i < FIRST_COMPONENT
        ? undefined
        : this.table.components[i - FIRST_COMPONENT];
      if (!component) report("xmm", XMM_BANKS[i].name, now);
      else if (!mayHaveSettled(component, before, now)) {
        report(component.bits === AVX ? "ymm" : "later", component.name, now);
      }
    }
  }

  /** Takes over whatever `other` knows. */
  learn(other: KnownRegisters): this {
    this.fcw = other.fcw ?? this.fcw;
    this.fsw = other.fsw ?? this.fsw;
    this.tags = other.tags ?? this.tags;
    this.status = other.status ?? this.status;
    this.xstatus = other.xstatus ?? this.xstatus;
    if (other.mxcsr !== undefined) {
      this.mxcsr = other.mxcsr;
      this.mxcsrOr = other.mxcsrOr;
    }
    this.st = other.st ?? this.st;
    for (let i = 0; i < other.banks.length; i++) this.banks[i] = other.banks[i] ?? this.banks[i];
    return this;
  }

  /** MXCSR, if there is only one value that it can have. */
  get certainMxcsr(): Maybe {
    return this.mxcsrOr === undefined || this.mxcsrOr === this.mxcsr ? this.mxcsr : undefined;
  }
}
