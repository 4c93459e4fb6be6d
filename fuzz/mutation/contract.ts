// Faults against the kernel's contract, which show only on two CPUs, without DEBUG, or in a context
// that may not sleep.
import { split } from "../kernel/tokens.ts";
import type { Edit, Spot } from "./operators.ts";
import { declarationEnd, statementEnd } from "./statements.ts";

const SLEEP = "kmem_free(kmem_alloc(1, KM_SLEEP), 1);";

function expression(spot: Spot): [from: number, to: number] | undefined {
  const end = statementEnd(spot);
  const isJump = ["return", "break", "continue", "goto"].includes(spot.text);
  return end === undefined || isJump ? undefined : [spot.i, end];
}

/** These leave the DEBUG build as it was. */
export const RELEASE_OPERATORS: Record<string, (spot: Spot) => Edit[]> = {
  "moved into ASSERT": (spot) => {
    const range = expression(spot);
    return range ? [[...range, "ASSERT(($&, 1))"]] : [];
  },
  "moved under DEBUG": (spot) => {
    const range = expression(spot);
    return range ? [[...range, "do {\n#ifdef DEBUG\n$&;\n#endif\n} while (0)"]] : [];
  },
};

export const CONTRACT_OPERATORS: Record<string, (spot: Spot) => Edit[]> = {
  ...RELEASE_OPERATORS,
  "local made static": (spot) => {
    const { tokens, i, quote } = spot;
    const end = declarationEnd(spot);
    if (end === undefined) return [];
    const [declarator, value] = split(tokens, i, end, ["="]);
    if (!value) return [[i, end, "static $&"]];
    // A static is initialised only once, so the value becomes an assignment.
    const name = tokens[declarator[1] - 1].text;
    const isPlain = split(tokens, i, end, [","]).length === 1 && tokens[value[0]].text !== "{";
    return isPlain
      ? [[i, end, `static ${quote(...declarator)}; ${name} = ${quote(...value)}`]]
      : [];
  },
  // A function that is stored somewhere is a callback, and kernel FPU use may be an interrupt's.
  "sleep added": ({ tokens, i, text }) => {
    const { owner } = tokens[i];
    if (text !== "{" || tokens[i - 1].inFunction || !tokens[i].inFunction) return [];
    const isCallback = tokens.some((token, j) =>
      token.text === owner && token.owner && tokens[j + 1].text !== "("
    );
    return isCallback || /^kernel_fpu_(begin|end|no_swtch)$/.test(owner!)
      ? [[i, i + 1, `{ ${SLEEP}`]]
      : [];
  },
};
