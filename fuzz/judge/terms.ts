// What a target is held to, and against what.
import { type Arena, lasting } from "../../lib/base/bytes.ts";
import { InputError } from "../../lib/base/text.ts";
import type { Steps } from "../../lib/cases/step.ts";
import { SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { runCase } from "../../lib/oracle/machine.ts";
import { NO_SITES, type Sites, sitesOf } from "../../lib/rules/defects.ts";
import type { Outcome } from "../../lib/rules/outcome.ts";
import type { Change } from "./change.ts";
import { ILLUMOS_DEFAULTS } from "./properties/check.ts";
import type { Defaults } from "./properties/ledger.ts";

/** How strictly a target is judged. */
export interface JudgingOptions {
  /** Known defects fail too, as do notes and whatever is inherited from a base. */
  strict?: boolean;
  /** Internal state must match too: fpu_flags, PCB_UPDATE_FPU, CR0.TS and dead CPU contents. */
  exact?: boolean;
  /** Only a broken property fails. With a base, each difference is listed for review. */
  propertiesOnly?: boolean;
  /** The known defects that must be fixed, such as `["D1"]`. */
  fixed?: readonly string[];
  /** The differences that are meant: the path of a file that `accept` wrote, or its parsed JSON. */
  accepted?: string | object;
}

/** The options as plain JSON, with the accepted file read. */
export type StatedTerms = Omit<JudgingOptions, "accepted"> & {
  readonly changes?: readonly Change[];
  /** The user named the processor, so it is real. */
  readonly isCpuGiven?: boolean;
};

export interface Terms extends Required<Omit<StatedTerms, "fixed">> {
  readonly mustBeFixed: Sites;
}

export function termsOf(stated: StatedTerms = {}): Terms {
  const { strict = false, exact = false, propertiesOnly = false, isCpuGiven = false } = stated;
  if (exact && propertiesOnly) {
    throw new InputError(
      "--exact compares more with the oracle, and --properties-only nothing: choose one",
    );
  }
  const [mustBeFixed, changes] = [sitesOf(stated.fixed ?? []), stated.changes ?? []];
  return { strict, exact, propertiesOnly, isCpuGiven, mustBeFixed, changes };
}

/** Where an implementation has lawfully made a choice of its own. */
export interface Traits {
  /** The known defects that it no longer has as illumos does. */
  readonly fixed: Sites;
  readonly defaults: Defaults;
}

export const SHIPPED_TRAITS: Traits = { fixed: NO_SITES, defaults: ILLUMOS_DEFAULTS };

/** The oracle that has those traits. */
export function variantOf({ fixed, defaults }: Traits): Variant {
  return { ...SHIPPED, fixed, initial: defaults.user };
}

/** What a target's answers are compared with: the oracle, or a base. */
export interface Reference {
  readonly traits: Traits;
  /** `variant` says what uninitialised memory holds. */
  run(c: Steps, variant: Variant, arena: Arena): Outcome[];
  /** Only a base has this: the same outcomes, with their reruns. */
  explore?(c: Steps, arena: Arena): Outcome[];
}

/** All that a verdict depends on, besides the case and the target's answers. */
export interface JudgingContext {
  readonly terms: Terms;
  /** The target's. */
  readonly traits: Traits;
  readonly reference: Reference;
  readonly arena: Arena;
}

/** With no base, the reference is an oracle that has the target's fixes. */
export function contextOf(
  terms: Terms = termsOf(),
  traits: Traits = SHIPPED_TRAITS,
  base?: Reference,
): JudgingContext {
  const defaults = terms.propertiesOnly ? traits.defaults : ILLUMOS_DEFAULTS;
  return {
    terms,
    traits,
    reference: base ?? { traits: { ...traits, defaults }, run: runCase },
    arena: lasting,
  };
}
