// What is known of a thread's registers, from the buffers that went in and came out. This uses the
// formats' layouts and what the manuals promise, and none of the oracle's logic.
import { FCW_HARDWARE, FCW_ILLUMOS, MXCSR_INIT, SSE, X87 } from "../../../lib/abi/constants.ts";
import {
  COMPONENTS,
  FPREGS,
  FPREGS32,
  FXSAVE,
  ST_SIZE,
  UCX,
  XSAVE,
  XSAVE_ENTRY,
} from "../../../lib/abi/structs.ts";
import { lastEntry, type Placement } from "../../../lib/abi/xregs.ts";
import { type Field, type Span, ZEROS } from "../../../lib/base/bytes.ts";
import type { Aspect } from "../../../lib/rules/defects.ts";

type Maybe = number | undefined;

/** The bits that any processor gives back as they were loaded. */
const FCW_BITS = 0x1f3f;
const FSW_BITS = 0x7f7f;

const HALF = FPREGS32.xmm.size;
/** The vector registers in a register image. xmm is split, since 32-bit formats hold half. */
export const BANKS: readonly Field[] = [
  { name: "xmm0-7", offset: FXSAVE.xmm.offset, size: HALF },
  { name: "xmm8-15", offset: FXSAVE.xmm.offset + HALF, size: HALF },
  ...COMPONENTS.map(({ image }) => image),
];
const ASPECTS: readonly Aspect[] = ["xmm", "xmm", "ymm", "avx512", "avx512", "avx512"];
const [XMM_LOW, XMM_HIGH, FIRST_COMPONENT] = [0, 1, 2];
const ZERO_BANKS = BANKS.map(({ size }) => ZEROS.slice(0, size));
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
  readonly banks: (Span | undefined)[] = [
    undefined,
    undefined,
    undefined,
    undefined,
    undefined,
    undefined,
  ];

  /** The registers after exec. */
  static fresh(): KnownRegisters {
    return new KnownRegisters().initialX87(FCW_ILLUMOS).initialSse().initialComponents();
  }

  initialX87(fcw: number): this {
    this.fcw = fcw;
    this.fsw = this.tags = 0;
    this.st = ZERO_ST;
    return this;
  }

  initialSse(): this {
    this.mxcsr = MXCSR_INIT;
    this.banks[XMM_LOW] = this.banks[XMM_HIGH] = ZERO_BANKS[XMM_LOW];
    return this;
  }

  initialComponents(): this {
    for (let i = FIRST_COMPONENT; i < BANKS.length; i++) this.banks[i] = ZERO_BANKS[i];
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
    this.banks[XMM_LOW] = bytes.part(BANKS[XMM_LOW]);
    this.banks[XMM_HIGH] = bytes.part(BANKS[XMM_HIGH]);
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
    if (written) this.banks[XMM_HIGH] = ZERO_BANKS[XMM_HIGH];
    return this;
  }

  image(bytes: Span, xcr0: number): this {
    for (const { bits, image, index } of COMPONENTS) {
      if (xcr0 & bits && bytes.has(image)) this.banks[FIRST_COMPONENT + index] = bytes.part(image);
    }
    return this.legacy(bytes);
  }

  /** A component that is absent is in its initial state. */
  ucx(bytes: Span): this {
    const bv = bytes.get(UCX.ucx_bv);
    let offset = UCX.sizeof;
    for (const { bits, size, index } of COMPONENTS) {
      const bank = FIRST_COMPONENT + index;
      if (!(bv & bits)) this.banks[bank] = ZERO_BANKS[bank];
      else if ((offset += size) <= bytes.length) {
        this.banks[bank] = bytes.slice(offset - size, size);
      }
    }
    return this;
  }

  /** A read shows every register as it is; a write sets those with a clear bit to their default. */
  xregs(bytes: Span, placements: readonly Placement[], written: boolean): this {
    const xsave = lastEntry(bytes, placements, XSAVE_ENTRY);
    if (!xsave) return this;
    const bv = written ? xsave.get(XSAVE.xstate_bv) : ~0;
    this.legacy(xsave);
    if (!(bv & X87)) this.initialX87(FCW_HARDWARE);
    if (!(bv & SSE)) this.initialSse().mxcsrOr = xsave.get(FXSAVE.mxcsr);
    for (const component of COMPONENTS) {
      const bank = FIRST_COMPONENT + component.index;
      this.banks[bank] = bv & component.bits
        ? lastEntry(bytes, placements, component)
        : ZERO_BANKS[bank];
    }
    return this;
  }

  /** Calls `report` for each part that both know, and know differently. */
  compare(seen: KnownRegisters, report: { mismatch(aspect: Aspect, what: string): void }): void {
    if (conflict(this.fcw, seen.fcw, FCW_BITS)) report.mismatch("x87", "fcw");
    if (conflict(this.fsw, seen.fsw, FSW_BITS)) report.mismatch("x87", "fsw");
    if (conflict(this.tags, seen.tags, ~0)) report.mismatch("x87", "ftw");
    if (this.st && seen.st && !sameStack(this.st, seen.st)) report.mismatch("x87", "st0-7");
    if (
      conflict(this.mxcsr, seen.mxcsr, ~0) && conflict(this.mxcsrOr ?? this.mxcsr, seen.mxcsr, ~0)
    ) {
      report.mismatch("mxcsr", "mxcsr");
    }
    if (conflict(this.status, seen.status, FSW_BITS)) report.mismatch("status", "status");
    if (conflict(this.xstatus, seen.xstatus, ~0)) report.mismatch("mxcsr", "xstatus");
    for (let i = 0; i < BANKS.length; i++) {
      const before = this.banks[i];
      const now = seen.banks[i];
      if (before && now && before !== now && !before.equals(now)) {
        report.mismatch(ASPECTS[i], BANKS[i].name);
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
    for (let i = 0; i < BANKS.length; i++) this.banks[i] = other.banks[i] ?? this.banks[i];
    return this;
  }

  /** MXCSR, if there is only one value that it can have. */
  get certainMxcsr(): Maybe {
    return this.mxcsrOr === undefined || this.mxcsrOr === this.mxcsr ? this.mxcsr : undefined;
  }
}
