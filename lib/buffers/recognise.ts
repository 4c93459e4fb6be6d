// What some bytes are, by the marks that each format leaves in them. A length alone is no evidence.
import { STATE_BITS } from "../abi/components.ts";
import {
  LEGACY,
  type Model,
  MODELS,
  MXCSR_INIT,
  PR_TYPE_XSAVE,
  SSE,
  U32CS_SEL,
  UC_ALL,
  UC_XSAVE,
  UC_XSAVE_VERS,
  UDS_SEL,
  X87,
} from "../abi/constants.ts";
import {
  FPREGS,
  FPREGS32,
  FXSAVE,
  infoOffset,
  PRX,
  PRX_INFO,
  UCONTEXT,
  UCX,
  XSAVE,
} from "../abi/structs.ts";
import { ILLUMOS } from "../abi/table.ts";
import { infoAt } from "../abi/xregs.ts";
import { isCompacted } from "../abi/xsave.ts";
import type { Span } from "../base/bytes.ts";
import { MAX_BUFFER_BYTES } from "../base/json.ts";
import { InputError } from "../base/text.ts";
import { MAX_XSAVE_SIZE } from "../cpu/declared.ts";
import { BUILT_IN_CPUS } from "../cpu/profiles.ts";
import { isX87Initial } from "../cpu/x87.ts";
import { BUFFER_KINDS, type BufferKind } from "./map.ts";

export interface Guess {
  readonly kind: BufferKind;
  readonly model?: Model;
  /** How many marks speak for it. */
  readonly weight: number;
}

const MXCSR_MASKS = [0xffff, 0xffbf, 0x2ffff];
const NAMED_STATE = 2 ** STATE_BITS.length - 1;
/** One mark may be chance, and one that is missing may be the very fault at hand. */
const ENOUGH = 2;
const MAGIC = 10;
export const XSAVE_SIZES: ReadonlySet<number> = new Set([
  XSAVE.sizeof,
  2432,
  2688,
  ...BUILT_IN_CPUS.map(({ xsaveSize }) => xsaveSize),
]);

function count(...marks: boolean[]): number {
  return marks.filter(Boolean).length;
}

function controlMarks(fcw: number, mxcsr: number): number {
  return count(
    (fcw & 0xe0c0) === 0x40,
    (fcw & 0xe0ff) === 0x7f,
    mxcsr !== 0 && mxcsr >>> 18 === 0,
    (mxcsr & MXCSR_INIT) === MXCSR_INIT && mxcsr !== 0xffffffff,
  );
}

function legacyMarks(bytes: Span): number {
  if (!bytes.has(FXSAVE.mxcsr_mask)) return 0;
  const mask = bytes.get(FXSAVE.mxcsr_mask);
  return controlMarks(bytes.get(FXSAVE.fcw), bytes.get(FXSAVE.mxcsr)) +
    (MXCSR_MASKS.includes(mask) ? 2 : mask === 0 ? 0 : -1);
}

function fnsaveMarks(bytes: Span): number {
  if (!bytes.has(FPREGS32.mxcsr)) return 0;
  const mxcsr = bytes.get(FPREGS32.mxcsr);
  const selectors = count(
    bytes.get(FPREGS32.fcs) === U32CS_SEL,
    bytes.get(FPREGS32.fds) === UDS_SEL,
  );
  return mxcsr === 0 && selectors === 0
    ? 0
    : controlMarks(bytes.get(FPREGS32.fcw), mxcsr) + selectors;
}

function xregsWeight(bytes: Span): number {
  if (bytes.length < PRX.sizeof) {
    return bytes.length >= 8 && bytes.u32(0) === PR_TYPE_XSAVE ? ENOUGH : 0;
  }
  const first = bytes.length >= infoOffset(1) ? infoAt(bytes, 0) : undefined;
  const size = first && ILLUMOS.entryOfType(first.get(PRX_INFO.pri_type))?.size;
  const isTyped = bytes.get(PRX.pr_type) === PR_TYPE_XSAVE;
  const marks = count(
    isTyped,
    bytes.get(PRX.pr_size) === bytes.length,
    size !== undefined && size === first!.get(PRX_INFO.pri_size),
  );
  const isSized = bytes.get(PRX.pr_size) >= PRX.sizeof &&
    bytes.get(PRX.pr_size) <= MAX_BUFFER_BYTES;
  return marks >= 2 ? MAGIC + marks : isTyped && isSized ? ENOUGH : 0;
}

function ucxWeight(bytes: Span): number {
  if (bytes.length >= 4 && bytes.u32(0) >>> 16 === UC_XSAVE_VERS >>> 16) {
    return MAGIC +
      count(
        bytes.u32(0) === UC_XSAVE_VERS,
        bytes.has(UCX.ucx_len) && bytes.get(UCX.ucx_len) === bytes.length,
      );
  }
  if (
    bytes.length < UCX.sizeof || bytes.get(UCX.ucx_len) !== bytes.length || bytes.high(UCX.ucx_bv)
  ) return 0;
  const bv = bytes.get(UCX.ucx_bv);
  return !(bv & ~ILLUMOS.bits) && (bv !== 0 || bytes.length === UCX.sizeof) ? MAGIC : 0;
}

function contextWeight(bytes: Span, model: Model): number {
  const uc = UCONTEXT[model];
  if (!bytes.has(uc.uc_flags)) return 0;
  const flags = bytes.big(uc.uc_flags);
  const hasFlags = flags > 0n && flags <= (UC_ALL | UC_XSAVE);
  const marks = Math.max(
    (model === "lp64" ? legacyMarks : fnsaveMarks)(bytes.clip(uc.fpregs.offset)),
    0,
  );
  const isWhole = bytes.length === uc.sizeof;
  return hasFlags && (isWhole || marks >= ENOUGH) || isWhole && marks >= ENOUGH
    ? marks + count(hasFlags, isWhole)
    : 0;
}

/** The legacy bytes start both an XSAVE image and a 64-bit fpregset. What follows them tells which. */
function legacyGuesses(bytes: Span): Guess[] {
  const { length } = bytes;
  const hasHeader = bytes.has(XSAVE.xcomp_bv) && length !== FPREGS.sizeof;
  const bv = hasHeader ? bytes.get(XSAVE.xstate_bv) : 0;
  const high = hasHeader ? bytes.high(XSAVE.xstate_bv) : 0;
  // An fpregset has a copy of MXCSR where the high bits are, and that masks several exceptions.
  const masks = high & MXCSR_INIT;
  const isStateBits = bv !== 0 && !(bv & ~NAMED_STATE) && high === 0 ||
    ((bv & LEGACY) === LEGACY || isCompacted(bytes)) && !(masks & masks - 1) &&
      legacyMarks(bytes) >= ENOUGH;
  const marks = legacyMarks(bytes) +
    count(isStateBits && (bv & LEGACY) !== 0, isStateBits && XSAVE_SIZES.has(length));
  if (marks < ENOUGH) return [];
  const weight = marks + count(length === FPREGS.sizeof || XSAVE_SIZES.has(length));
  const [xsave, fpregset]: Guess[] = [{ kind: "xsave", weight }, {
    kind: "fpregset",
    model: "lp64",
    weight,
  }];
  if (length < FPREGS.sizeof) return [xsave];
  if (length === FPREGS.sizeof) return [fpregset];
  const hasStatus = bytes.get(FPREGS.status) <= 0xffff && bytes.get(FPREGS.xstatus) >>> 18 === 0;
  if (length < XSAVE.sizeof) return isStateBits && bv & LEGACY || !hasStatus ? [xsave] : [fpregset];
  const isHidden = !(bv & X87) && bytes.get(FXSAVE.fcw) !== 0 && !isX87Initial(bytes) ||
    !(bv & SSE) && !bytes.part(FXSAVE.xmm).isZero();
  if (isCompacted(bytes) && isStateBits) return [xsave];
  // Stale bytes under a clear bit are common, but under no set bit at all they are an fpregset's.
  if (XSAVE_SIZES.has(length)) {
    return bv === 0 && isHidden && hasStatus && bytes.clip(FPREGS.sizeof).isZero()
      ? [xsave, fpregset]
      : [xsave];
  }
  if (isStateBits && bytes.part(XSAVE.xsh_reserved).isZero()) {
    return isHidden && bytes.clip(FPREGS.sizeof).isZero() ? [xsave, fpregset] : [xsave];
  }
  return hasStatus && bytes.get(FPREGS.xstatus) !== 0 ? [fpregset] : [xsave, fpregset];
}

/** The formats that the bytes have enough marks of, the likeliest first. */
export function evidenceFor(bytes: Span): Guess[] {
  const narrow = fnsaveMarks(bytes);
  const guesses: Guess[] = [
    { kind: "uc_xsave_t", weight: ucxWeight(bytes) },
    { kind: "prxregset", weight: xregsWeight(bytes) },
    ...MODELS.map((model): Guess => ({
      kind: "ucontext",
      model,
      weight: contextWeight(bytes, model),
    })),
    {
      kind: "fpregset",
      model: "ilp32",
      weight: bytes.length === FPREGS32.sizeof && narrow > 0 ? narrow + 3 : narrow > 4 ? narrow : 0,
    },
    ...legacyGuesses(bytes.clip(0, MAX_XSAVE_SIZE)),
  ];
  return guesses.filter(({ weight }) => weight >= ENOUGH).sort((a, b) => b.weight - a.weight);
}

/** For bytes that a script made and so knows to be one of the formats, however spoiled. */
export function kindByLength(bytes: Span): BufferKind | undefined {
  const { length } = bytes;
  const [best] = evidenceFor(bytes);
  if (best?.weight >= MAGIC) return best.kind;
  if (length === UCONTEXT.lp64.sizeof) return "ucontext";
  if (length === FPREGS.sizeof || length === FPREGS32.sizeof) return "fpregset";
  // uc_flags is below 0x20, where a saved FCW always has bit 6.
  if (length === UCONTEXT.ilp32.sizeof) return bytes.u16(0) < 0x20 ? "ucontext" : "xsave";
  if (length >= 8 && bytes.u32(0) === PR_TYPE_XSAVE) return "prxregset";
  return best?.kind === "ucontext"
    ? best.kind
    : length >= XSAVE.sizeof && bytes.high(XSAVE.xstate_bv) === 0
    ? "xsave"
    : best?.kind;
}

/** The one format that the bytes fit best. Where two fit, or none, the user has to say. */
export function recognise(bytes: Span, model?: string): Guess {
  const all = evidenceFor(bytes);
  const [best, next] = all.filter((guess) =>
    guess.kind !== "ucontext" || !model || guess.model === model
  );
  if (!best) {
    throw new InputError(
      `Cannot tell what these ${bytes.length} bytes are: they have the marks of no known format. Say which with --as: ${
        BUFFER_KINDS.join(", ")
      }`,
    );
  }
  if (next?.weight !== best.weight) return best;
  const options = [best, next].map(({ kind, model }) =>
    best.kind === next.kind ? `--model ${model}` : `--as ${kind}`
  );
  throw new InputError(
    `These ${bytes.length} bytes are ambiguous: they could be ${best.kind} or ${next.kind}, with bytes to spare. Say which with ${
      options.join(" or ")
    }`,
  );
}
