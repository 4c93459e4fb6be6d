import { InputError } from "./text.ts";

/** Runs a reader on bad input, which it may refuse but must not fail on in any other way. */
export function mayRefuse(read: () => unknown): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
}
