import type { Span } from "../../../lib/base/bytes.ts";
import type { Aspect } from "../../../lib/rules/defects.ts";

/** What must hold of any implementation. */
export const PROPERTIES = {
  "write-then-read": "What was written is what is read.",
  "read-write-read": "Writing back what was read changes nothing.",
  "own-output-accepted":
    "A signal frame that nobody edited, and a 64-bit process's xregs as read, are accepted back.",
  "context-round-trip": "setcontext of what getcontext gave restores the state.",
  "views-agree": "xregs, fpregs and the ucontext show the same registers.",
  "proc-matches-cpu": "What /proc reports is what the CPU loads.",
  "refusal-changes-nothing": "A refused step changes no register.",
  "survives-signal": "A thread's registers survive a signal, whatever the handler does to its own.",
  "survives-switch": "A thread's registers survive a switch.",
  "survives-kernel-use": "A thread's registers survive the kernel's use of the FPU.",
  "starts-clean": "A new thread, program or kernel section sees nobody else's registers.",
  "mxcsr-fits": "A stored MXCSR fits the CPU's mask.",
  "restore-never-faults": "Nothing accepted makes the kernel's restore fault.",
  "no-panic": "Nothing that a process or debugger does panics the kernel.",
  "no-assertion": "No ASSERT fails unless the kernel misuses an interface.",
  "no-crash": "The implementation does not die, hang, leak, or touch memory outside its buffers.",
  "within-buffer": "A copyout writes its uc_xsave_t and nothing beyond.",
  "frame-size": "The size announced for a signal frame is the size written.",
  "preempt-balanced": "The preemption count comes back to where it was.",
  "fpu-loaded": "A thread never returns to user mode with its FPU unloaded.",
  "no-stale-bytes": "Bytes that nobody wrote read as zero.",
  "well-formed": "A read has the format's size, alignment and tags.",
  "trap-names-cause": "A trap's si_code names an exception that is pending and unmasked.",
} as const;

export type PropertyId = keyof typeof PROPERTIES;

export interface Violation {
  readonly step: number;
  readonly property: PropertyId;
  readonly aspect: Aspect;
  /** The register or field concerned. */
  readonly what: string;
  /** What it was seen to hold, where that matters. */
  readonly seen?: number | Span;
}
