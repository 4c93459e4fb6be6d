// Draws the buffers and the signal frame from their layouts.
import { INITIAL_SP } from "../../lib/abi/constants.ts";
import {
  FPREGS,
  FPREGS32,
  FXSAVE,
  PRX,
  PRX_INFO,
  SIGNAL_FRAME,
  UCONTEXT,
  UCX,
} from "../../lib/abi/structs.ts";
import { ILLUMOS, type Placement } from "../../lib/abi/table.ts";
import { placeEntries } from "../../lib/abi/xregs.ts";
import type { Field } from "../../lib/base/bytes.ts";
import { readSetup } from "../../lib/cases/read.ts";
import { Step } from "../../lib/cases/step.ts";
import { DEFAULT_CPU } from "../../lib/cpu/profiles.ts";
import { runCase } from "../../lib/oracle/machine.ts";

const WIDTH = 44;

/** A box for each part, with its offset. Bytes that no part has get a box too. */
function drawn(parts: readonly Field[], size: number): string {
  const rule = (offset: number) => `${String(offset).padStart(5)} +${"-".repeat(WIDTH)}+`;
  const box = (
    { name, offset, size }: Field,
  ) => [rule(offset), `      | ${name.padEnd(WIDTH - 8)}${String(size).padStart(6)} |`];
  const lines: string[] = [];
  let reached = 0;
  for (
    const part of [...parts.filter((one) => one.size > 0), { name: "", offset: size, size: 0 }]
  ) {
    if (part.offset > reached) {
      lines.push(
        ...box({ name: "...", offset: reached, size: part.offset - reached }),
      );
    }
    if (part.size > 0) lines.push(...box(part));
    reached = part.offset + part.size;
  }
  return ["```text", ...lines, rule(size), "```"].join("\n");
}

function fieldsOf(layout: object): Field[] {
  const fields = Object.values(layout).filter((field) => field.name);
  return fields.map(({ name, offset, size, elements }) => ({
    name: elements.length > 1
      ? `${name}, ${elements.length} of ${size / elements.length} bytes`
      : name,
    offset,
    size,
  }));
}

function blocks(placements: readonly Placement[]): Field[] {
  return placements.map(({ entry: { name, size }, offset }) => ({ name, offset, size }));
}

function frame(ucxLength: number): string {
  const { head, siginfo } = SIGNAL_FRAME.lp64;
  const steps = [new Step("signal.deliver").with({ siginfo: true })];
  const setup = readSetup({ cpu: DEFAULT_CPU, model: "lp64", hardware: { inUse: ILLUMOS.bits } });
  const [, { sp }] = runCase({ setup, steps: [new Step("thread.resume"), ...steps] });
  const size = Number(INITIAL_SP.lp64 - sp!) - SIGNAL_FRAME.lp64.redZone;
  return drawn([
    { name: "return address and arguments", offset: 0, size: head },
    { name: "uc_xsave_t", offset: head, size: ucxLength },
    { name: "ucontext_t", offset: head + ucxLength, size: UCONTEXT.lp64.sizeof },
    { name: "siginfo_t", offset: size - siginfo, size: siginfo },
  ], size);
}

export function buffersPage(notice: string): string {
  const placements = placeEntries(ILLUMOS.entries);
  const ucxLength = ILLUMOS.ucxLength(ILLUMOS.bits);
  const table = {
    name: `pr_info, ${placements.length} of ${PRX_INFO.sizeof} bytes`,
    offset: PRX.sizeof,
    size: placements.length * PRX_INFO.sizeof,
  };
  return [
    "# The buffers",
    notice,
    "These are drawn for a 64-bit process on a processor with AVX-512. Offsets are on the left and sizes on the\n" +
    "right. A _component_ is a group of registers that XSAVE saves as a whole. Its _state bit_ in `xstate_bv` or\n" +
    "`ucx_bv` is clear when it holds its initial value, and then any bytes under it mean nothing.",
    "## fpregset_t",
    `The x87 and SSE registers, as FXSAVE lays them out. /proc reads and writes it, and a ucontext holds one.\nA 32-bit one has ${FPREGS32.sizeof} bytes, in FNSAVE's layout.`,
    drawn([...fieldsOf(FXSAVE), ...fieldsOf(FPREGS)], FPREGS.sizeof),
    "## prxregset",
    "All of a thread's state, for a debugger. Each row of the table gives an entry's type, size and offset, so a\n" +
    `reader must not assume these offsets. The xsave entry is the ${FXSAVE.sizeof} bytes above and the XSAVE header.`,
    drawn(
      [...fieldsOf(PRX), table, ...blocks(placements)],
      placements.at(-1)!.offset + placements.at(-1)!.entry.size,
    ),
    "## ucontext_t and uc_xsave_t",
    "What a signal handler and setcontext see. The ucontext has the x87 and SSE registers, and points to the rest.",
    drawn(fieldsOf(UCONTEXT.lp64), UCONTEXT.lp64.sizeof),
    "A uc_xsave_t packs only the components whose bit is set in `ucx_bv`.",
    drawn([...fieldsOf(UCX), ...blocks(ILLUMOS.ucxPlacements(ILLUMOS.bits))], ucxLength),
    "## The signal frame",
    "Offset 0 is the handler's stack pointer. The interrupted code's red zone lies above the end.",
    frame(ucxLength),
  ].join("\n\n");
}
