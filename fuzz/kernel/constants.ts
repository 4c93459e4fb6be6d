// The constants that fpu.c gets from illumos's headers, for when there is no checkout to read.
import { ERRNO_NUMBERS } from "../../lib/abi/constants.ts";
import { hex } from "../../lib/base/bytes.ts";

function counted(
  prefix: string,
  names: string,
  value: (index: number) => number,
): Record<string, number> {
  return Object.fromEntries(names.split(" ").map((name, i) => [prefix + name, value(i)]));
}

const { OK: _, ...ERRNOS } = ERRNO_NUMBERS;

/** Stated apart from the oracle's, so that a wrong one on either side shows as a difference. */
// deno-fmt-ignore
export const OWN_CONSTANTS: Readonly<Record<string, number>> = {
  ...ERRNOS,
  FKIOCTL: 0x80000000, KM_SLEEP: 0, KM_NOSLEEP: 1, KM_PUSHPAGE: 4, KM_NORMALPRI: 8, KM_NOSLEEP_LAZY: 9,
  XFEATURE_ENABLED_MASK: 0, XFEATURE_LEGACY_FP: 0x1, XFEATURE_SSE: 0x2, XFEATURE_AVX: 0x4,
  XFEATURE_MPX: 0x18, XFEATURE_AVX512_OPMASK: 0x20, XFEATURE_AVX512_ZMM: 0x40,
  XFEATURE_AVX512_HI_ZMM: 0x80, XFEATURE_AVX512: 0xe0, XFEATURE_PKRU: 0x200,
  XFEATURE_FP_ALL: 0x2ff, XFEATURE_FP_INITIAL: 0x3, MIN_XSAVE_SIZE: 576,
  ...counted("FPS_", "IE DE ZE OE UE PE SF ES", (i) => 1 << i), FPS_SW_EFLAGS: 0x80ff,
  ...counted("SSE_", "IE DE ZE OE UE PE DAZ IM DM ZM OM UM PM", (i) => 1 << i), SSE_FZ: 0x8000,
  FPU_CW_INIT: 0x137f, FPU_CW_INIT_HW: 0x037f,
  SSE_MXCSR_EFLAGS: 0x3f, SSE_MXCSR_INIT: 0x1f80, SSE_MXCSR_MASK_DEFAULT: 0xffbf,
  ...counted("FP_", "FNSAVE FXSAVE XSAVE", (i) => i + 1),
  ...counted("FP_", "NO SW HW 387", (i) => i), __FP_SSE: 0x100, __FP_AVX: 0x200,
  ...counted("AT_386_FPINFO_", "NONE FXSAVE XSAVE XSAVE_AMD", (i) => i),
  ...counted("FPE_", "INTDIV INTOVF FLTDIV FLTOVF FLTUND FLTRES FLTINV FLTSUB FLTDEN", (i) => i + 1),
  ...counted("UC_", "SIGMASK STACK CPU FPU XSAVE", (i) => 1 << i), UC_XSAVE_VERS: 0x75630001,
  PR_TYPE_XSAVE: 1, ...counted("PRX_INFO_", "XCR XSAVE YMM OPMASK ZMM HI_ZMM", (i) => i + 1),
  DATAMODEL_ILP32: 0x100000, DATAMODEL_LP64: 0x200000, DATAMODEL_NATIVE: 0x200000,
  FPU_INVALID: 0, ...counted("FPU_", "EN VALID MODIFIED KERNEL", (i) => 1 << i),
  KFPU_NO_STATE: 1, KFPU_USE_LWP: 2, SSYS: 1, T_KFPU: 0x10000, PCB_UPDATE_FPU: 2, CTXOP_TPL_REV: 1,
};

/** Private to the kernel, so the shim uses whatever values fpu.c was compiled with. */
// deno-fmt-ignore
export const SHARED_CONSTANTS: readonly string[] = [
  "FPU_EN", "FPU_VALID", "FPU_KERNEL", "KFPU_NO_STATE", "KFPU_USE_LWP", "SSYS", "T_KFPU",
  "PCB_UPDATE_FPU", "FP_FXSAVE", "FP_XSAVE", "FP_387", "__FP_SSE", "__FP_AVX", "KM_NOSLEEP", "KM_SLEEP", "FKIOCTL",
  "CTXOP_TPL_REV", "DATAMODEL_ILP32", "DATAMODEL_LP64",
];

/** constants.h. Each yields to a definition that came before it, such as a -D. */
export function constantsHeader(): string {
  return Object.entries(OWN_CONSTANTS)
    .map(([name, value]) => `#ifndef ${name}\n#define ${name} ${hex(value)}\n#endif\n`).join("") +
    `#define HX_SHARED_CONSTANTS ${SHARED_CONSTANTS.join(", ")}\n`;
}
