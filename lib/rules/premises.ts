import type { Field, Span } from "../base/bytes.ts";
import type { NumberedRule } from "./rules.ts";
import type { Trace } from "./trace.ts";

/**
 * What must hold of a structure that starts `base` bytes into its buffer. Each premise names its
 * rule and the field to blame, says whether it holds, and leaves a fault in the trace if not.
 */
export class Premises {
  constructor(
    private readonly trace: Trace,
    private readonly struct: Span,
    private readonly base = 0,
  ) {}

  holds(rule: NumberedRule, field: Field, condition: boolean): boolean {
    if (condition || this.trace.waived?.includes(rule.id)) return true;
    this.trace.refuse(rule, field.name, this.struct.big(field), this.base + field.offset);
    return false;
  }

  equals(rule: NumberedRule, field: Field, value: number): boolean {
    return this.holds(rule, field, this.struct.get(field) === value && !this.#high(field));
  }

  hasOnly(rule: NumberedRule, field: Field, bits: number): boolean {
    return this.holds(rule, field, !(this.struct.get(field) & ~bits) && !this.#high(field));
  }

  /** That `lesser` is at most `greater`. */
  ordered(rule: NumberedRule, field: Field, lesser: number, greater: number): boolean {
    return this.holds(rule, field, this.trace.measure(rule, lesser, greater));
  }

  /** Blames the first element that is not zero. */
  zero(rule: NumberedRule, elements: readonly Field[]): boolean {
    const { struct } = this;
    const { offset } = elements[0];
    const last = elements[elements.length - 1];
    return struct.isZero(offset, last.offset + last.size - offset) ||
      elements.every((field) => this.holds(rule, field, struct.part(field).isZero()));
  }

  #high(field: Field): number {
    return field.size === 8 ? this.struct.high(field) : 0;
  }
}
