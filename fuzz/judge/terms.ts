// What a target is held to.
import { InputError } from "../../lib/base/text.ts";
import { SHIPPED, type Variant } from "../../lib/kernel/seam.ts";
import { type Sites, sitesOf } from "../../lib/rules/defects.ts";
import type { Change } from "./change.ts";

/** How strictly a target is judged. */
export interface JudgingOptions {
  /** Known defects fail too, and so do differences that need an unreal machine or caller. */
  strict?: boolean;
  /** Internal state must match too: fpu_flags, PCB_UPDATE_FPU, CR0.TS and dead CPU contents. */
  exact?: boolean;
  /** Only the properties are checked, and answers are not compared with the oracle's. */
  propertiesOnly?: boolean;
  /** The known defects that must be fixed, such as `["D1"]`. */
  fixed?: readonly string[];
  /** The differences that are meant: the path of a file that `accept` wrote, or its parsed JSON. */
  accepted?: string | object;
}

export interface Terms {
  /** Has the defects that the target is seen to have fixed. */
  readonly variant: Variant;
  readonly strict: boolean;
  readonly exact: boolean;
  readonly propertiesOnly: boolean;
  /** The defect sites that it is required to have fixed. */
  readonly pinned: Sites;
  readonly accepted: readonly Change[];
}

/** The options as plain JSON, with the accepted file read. */
export type StatedTerms = Omit<JudgingOptions, "accepted"> & {
  readonly changes?: readonly Change[];
};

export function termsOf(stated: StatedTerms = {}, variant: Variant = SHIPPED): Terms {
  const { strict = false, exact = false, propertiesOnly = false, fixed = [], changes = [] } =
    stated;
  if (exact && propertiesOnly) {
    throw new InputError(
      "--exact compares more with the oracle, and --properties-only nothing: choose one",
    );
  }
  return { variant, strict, exact, propertiesOnly, pinned: sitesOf(fixed), accepted: changes };
}
