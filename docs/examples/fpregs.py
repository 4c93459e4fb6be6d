"""A target in another language that has /proc's fpregs for 64-bit processes, and nothing else.

    deno task fuzz --exec 'python3 docs/examples/fpregs.py'
"""
import json
import struct
import sys

SIZE, SIZE_WITHOUT_PADDING, MXCSR = 528, 520, 24


def answers(case):
    cpu = case["cpu"]
    state = bytearray(SIZE)
    # Under XSAVE, the kernel reports no mask while the SSE state is initial.
    mask = int(cpu["mxcsrMask"], 16) if int(cpu["xcr0"], 16) == 0 else 0
    struct.pack_into("<H", state, 0, 0x137F)
    struct.pack_into("<II", state, MXCSR, 0x1F80, mask)
    for step in case["steps"]:
        data = bytes.fromhex(step.get("data", ""))
        if step["op"] == "fpregs.get":
            yield {"errno": "OK", "data": state.hex()}
        elif len(data) < SIZE:
            yield {"errno": "EINVAL"}
        else:
            state[:SIZE_WITHOUT_PADDING] = data[:SIZE_WITHOUT_PADDING]
            yield {"errno": "OK"}


def say(message):
    print(json.dumps(message), flush=True)


sys.stdin.readline()
say({"protocol": 1, "name": "fpregs.py", "ops": ["fpregs.get", "fpregs.set"], "models": ["lp64"]})
for line in sys.stdin:
    for case in json.loads(line)["cases"]:
        say({"answers": list(answers(case))})
