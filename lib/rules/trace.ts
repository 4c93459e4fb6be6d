// The oracle's record of why a step came out as it did.
import type { Span } from "../base/bytes.ts";
import { bitOfSite, type SiteName, sitesIn } from "./defects.ts";
import { type NumberedRule, RULE } from "./rules.ts";

/** A check that failed. */
export interface Fault {
  readonly rule: NumberedRule;
  readonly field: string;
  /** From the start of the field's buffer; 0 for what is in no buffer, such as a length. */
  readonly offset: number;
  readonly value: bigint;
}

/** A buffer that the step handed to the kernel. */
export interface Input {
  readonly kind: "prxregset" | "fpregset" | "ucontext" | "uc_xsave_t";
  readonly bytes: Span;
}

const NO_RULES: NumberedRule[] = [];
const NO_FAULTS: readonly Fault[] = [];
/** Past this many, further faults say only that the bytes are something else altogether. */
const MAX_FAULTS = 32;

export class Trace {
  /** The rules that applied, in order. The last one decided the step. */
  rules: NumberedRule[] = NO_RULES;
  /** The first is the one that the kernel stops at; the rest are checks it would fail next. */
  faults: readonly Fault[] = NO_FAULTS;
  /** The limits that were met exactly, as twice their rule's index, or missed by one, as 1 more. */
  edges: number[] | undefined = undefined;
  /** As bits: the sites of known defects that the step came to, and those that made a difference. */
  reached = 0;
  met = 0;
  /** Filled only if the variant asks for it. */
  inputs: Input[] | undefined = undefined;
  /** For a control write whose inputs are recorded, where each message ends. */
  messageEnds: number[] | undefined = undefined;
  /** No correct kernel code would make this call in this state. */
  isMisuse = false;
  /** The ids of the checks that are not made. */
  waived: readonly string[] | undefined = undefined;

  get rule(): NumberedRule {
    return this.faults[0]?.rule ?? this.rules[this.rules.length - 1] ?? RULE["step.done"];
  }

  get defects(): SiteName[] {
    return sitesIn(this.met);
  }

  get refused(): boolean {
    return this.faults.length > 0;
  }

  get hasFaultsEnough(): boolean {
    return this.faults.length >= MAX_FAULTS;
  }

  /** The errno that the checks so far add up to. */
  get errno(): string {
    return this.refused ? this.faults[0].rule.errno : "OK";
  }

  note(rule: NumberedRule): void {
    // Most steps have one rule, and a push would make room for seventeen.
    if (this.rules === NO_RULES) this.rules = [rule];
    else this.rules.push(rule);
  }

  reach(site: SiteName, makesDifference: boolean): void {
    const bit = bitOfSite(site);
    this.reached |= bit;
    if (makesDifference) this.met |= bit;
  }

  /** Records a failed check, and returns the errno of the first. */
  refuse(rule: NumberedRule, field: string, value: number | bigint, offset = 0): string {
    if (this.hasFaultsEnough || this.waived?.includes(rule.id)) return this.errno;
    const fault = { rule, field, offset, value: BigInt(value) };
    if (!this.refused) this.note(rule);
    this.faults = this.refused ? [...this.faults, fault] : [fault];
    return this.errno;
  }

  /** Whether `value` is at most `limit`, noting when it is right beside it. */
  measure(rule: NumberedRule, value: number, limit: number): boolean {
    if (value === limit || value === limit + 1) {
      (this.edges ??= []).push(2 * rule.index + (value === limit ? 0 : 1));
    }
    return value <= limit || this.waived?.includes(rule.id) === true;
  }
}
