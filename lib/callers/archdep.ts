// getfpregs and setfpregs, and their 32-bit forms.
import type { Model } from "../abi/constants.ts";
import { expandTags, narrowFpregs, TAG, widenFpregs } from "../abi/fpregs32.ts";
import { FPREGS, FXSAVE } from "../abi/structs.ts";
import type { Span } from "../base/bytes.ts";
import { maskedMxcsr } from "../kernel/lifecycle.ts";
import { RULE } from "../rules/rules.ts";
import type { System } from "./system.ts";

/** Fills a zeroed fpregset of either model. */
export function getfpregs(s: System, thread: number, model: Model, fpregs: Span): void {
  if (model === "lp64") return s.fpu.fpregsGet(thread, fpregs);
  const wide = s.arena.take(FPREGS.sizeof);
  s.fpu.fpregsGet(thread, wide);
  let tags = expandTags(wide, TAG.zero);
  const shippedTags = expandTags(wide, TAG.special);
  if (tags !== shippedTags && s.ships("D10")) {
    tags = shippedTags;
    s.trace.note(RULE["fpregs32.negative-zero"]);
  }
  narrowFpregs(wide, fpregs, tags);
  s.trace.note(RULE["fpregs32.narrowed"]);
}

/** fpregset_32ton. */
export function convertFpregs32(s: System, narrow: Span, wide: Span): void {
  widenFpregs(narrow, wide);
  wide.set(FXSAVE.mxcsr, maskedMxcsr(s, wide.get(FXSAVE.mxcsr), RULE["fpregs32.mxcsr-masked"]));
}

export function setfpregs(s: System, thread: number, model: Model, fpregs: Span): void {
  if (model === "lp64") return s.fpu.fpregsSet(thread, fpregs);
  const wide = s.arena.take(FPREGS.sizeof);
  if (s.ships("D4")) {
    wide.fill(s.variant.staleByte);
    s.trace.note(RULE["fpregs32.stale"]);
  }
  convertFpregs32(s, fpregs, wide);
  s.fpu.fpregsSet(thread, wide);
}
