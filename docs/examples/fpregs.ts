// A TypeScript target that has /proc's fpregs for 64-bit processes, and nothing else.
//   deno task fuzz --module docs/examples/fpregs.ts
import type { Implementation } from "../../mod.ts";

const [SIZE, SIZE_WITHOUT_PADDING, MXCSR, MXCSR_MASK] = [528, 520, 24, 28];

export default {
  name: "fpregs.ts",
  ops: ["fpregs.get", "fpregs.set"],
  models: ["lp64"],
  start({ cpu }) {
    const state = new Uint8Array(SIZE);
    const view = new DataView(state.buffer);
    const mask = Number(cpu.mxcsrMask);
    view.setUint16(0, 0x137f, true);
    view.setUint32(MXCSR, 0x1f80, true);
    // Under XSAVE, the kernel reports no mask while the SSE state is initial.
    if (Number(cpu.xcr0) === 0) view.setUint32(MXCSR_MASK, mask, true);

    return ({ op, data }) => {
      if (op === "fpregs.get") return { errno: "OK", data: state.slice() };
      if (data!.length < SIZE) return { errno: "EINVAL" };
      state.set(data!.subarray(0, SIZE_WITHOUT_PADDING));
      // illumos leaves this out (D1). A campaign notices that it is fixed here.
      view.setUint32(MXCSR, view.getUint32(MXCSR, true) & mask, true);
      return { errno: "OK" };
    };
  },
} satisfies Implementation;
