// An explanation for each thread of a core.
import { AVX512, LEGACY } from "../abi/constants.ts";
import { FXSAVE, LINUX_XCR0 } from "../abi/structs.ts";
import { hex, type Span } from "../base/bytes.ts";
import { inferCpu, withXcr0 } from "../buffers/infer.ts";
import { DEFAULT_CPU, profileOf, readCpu } from "../cpu/profiles.ts";
import type { Core } from "./core.ts";
import { explainBytes, type ExplainOptions, type Explanation } from "./explain.ts";

export type ExplainedThread = Explanation & { lwp: number };

/** Linux may enable components that illumos does not, so the image is held to its own XCR0. */
function explainLinuxImage(image: Span, { cpu: given, model }: ExplainOptions): Explanation {
  const isXsave = image.length > FXSAVE.sizeof;
  const read = `the core's ${isXsave ? "NT_X86_XSTATE" : "FXSAVE"} note`;
  const xcr0 = isXsave ? image.get(LINUX_XCR0) & 0x7fffffff : 0;
  const { cpu, reason, isUnsettled } = inferCpu("xsave", image);
  if (given || isUnsettled || (xcr0 & LEGACY) !== LEGACY) {
    return explainBytes(image, { as: "xsave", cpu: given, model }, read);
  }
  const own = withXcr0(cpu, xcr0);
  const explanation = explainBytes(
    image,
    { as: "xsave", cpu: own.name || profileOf(own), model },
    read,
  );
  explanation.assumed.unshift(
    `XCR0 is ${hex(xcr0)}, as the note says, and the offsets are those of ${cpu.name}, ${reason}`,
  );
  const isAtIntelSize = own.mxcsrMask !== readCpu(DEFAULT_CPU).mxcsrMask &&
    image.length > readCpu("zen4").xsaveSize;
  if (isAtIntelSize && xcr0 & AVX512) {
    explanation.warnings.push(
      "MXCSR_MASK is AMD's but the size is Intel's, as when gdb before 14 writes the core. It then loses k0-7 and the upper halves of zmm0-5",
    );
  }
  return explanation;
}

export function explainThreads(core: Core, cpu: ExplainOptions["cpu"]): ExplainedThread[] {
  const { model } = core;
  if (core.system === "Linux") {
    return core.threads.map(({ lwp, image }) => ({
      lwp,
      ...explainLinuxImage(image, { cpu, model }),
    }));
  }
  return core.threads.map(({ lwp, fpregs, xregs }) => {
    const [as, note] = xregs
      ? ["prxregset", "NT_PRXREG"] as const
      : ["fpregset", "NT_LWPSTATUS"] as const;
    return { lwp, ...explainBytes(xregs ?? fpregs, { cpu, model, as }, `the core's ${note} note`) };
  });
}
