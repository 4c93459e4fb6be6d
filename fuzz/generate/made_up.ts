import { type Cpu, readCpu } from "../../lib/cpu/profiles.ts";

/** Profiles of no real processor, for what the real ones have in common. */
export const MADE_UP_CPUS: readonly Cpu[] = [
  { xcr0: "0x0", mxcsrMask: "0xffbf" },
  { xcr0: "0x0", mxcsrMask: "0x2ffff" },
  { xcr0: "0x43", xsaveSize: 1088, mxcsrMask: "0xffbf", offsets: { zmm: 576 } },
  { xcr0: "0x43", xsaveSize: 1088, mxcsrMask: "0xffff", offsets: { zmm: 576 } },
  {
    xcr0: "0xa7",
    xsaveSize: 1984,
    mxcsrMask: "0x2ffff",
    offsets: { ymm: 576, opmask: 1920, hiZmm: 896 },
  },
  { xcr0: "0x60207", xsaveSize: 896, mxcsrMask: "0xffff", offsets: { ymm: 576 } },
].map(readCpu);
