"""A client that asks gdb for the registers of an XSAVE image, wrapped in a Linux core.

    deno task fuzz --exec 'gdb -q -nx -batch -x docs/examples/gdb_reader.py' --cpu skylake-sp

gdb 13 passes on Intel's offsets. With --cpu zen4 it cannot read k1.
"""
import json
import os
import struct
import sys
import tempfile

import gdb

NT_PRSTATUS, NT_FPREGSET, NT_X86_XSTATE = 1, 2, 0x202
PRSTATUS_SIZE, PID_AT, XCR0_AT = 336, 32, 464


def note(name, kind, data):
    return struct.pack("<III8s", len(name) + 1, len(data), kind, name) + data


def core_of(image, xcr0):
    status = bytearray(PRSTATUS_SIZE)
    struct.pack_into("<I", status, PID_AT, 1)
    notes = note(b"CORE", NT_PRSTATUS, status) + note(b"CORE", NT_FPREGSET, image[:512])
    if xcr0:
        struct.pack_into("<Q", image, XCR0_AT, xcr0)
        notes += note(b"LINUX", NT_X86_XSTATE, image)
    header = struct.pack("<16sHHIQQQIHHHHHH", b"\x7fELF\2\1\1", 4, 62, 1, 0, 64, 0, 0, 64, 56, 1, 0, 0, 0)
    return header + struct.pack("<IIQQQQQQ", 4, 0, 120, 0, 0, len(notes), 0, 4) + notes


def read(name, size):
    """Hex digits, most significant first, or None if gdb has no value."""
    try:
        value = gdb.selected_frame().read_register(name)
        if size == 8:
            return "%016x" % (int(value) % 2**64)
        words = value["v%d_int64" % (size // 8)]
        return "".join("%016x" % (int(words[i]) % 2**64) for i in reversed(range(size // 8)))
    except (gdb.error, ValueError):
        return None


def decode(step, xcr0, path):
    with open(path, "wb") as core:
        core.write(core_of(bytearray.fromhex(step["data"]), xcr0))
    gdb.execute("core-file " + path, to_string=True)
    if xcr0 & 0xE0:
        sizes = {**{"k%d" % i: 8 for i in range(8)}, **{"zmm%d" % i: 64 for i in range(32)}}
    else:
        sizes = {("ymm%d" if xcr0 & 4 else "xmm%d") % i: 32 if xcr0 & 4 else 16 for i in range(16)}
    registers = {name: read(name, size) for name, size in sizes.items()}
    gdb.execute("core-file", to_string=True)
    return {"errno": "OK", "registers": registers}


def main():
    # Standard output belongs to the protocol, and gdb has things of its own to say.
    output = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    sys.stdin.readline()
    hello = {"protocol": 1, "name": "gdb", "ops": ["client.decode"], "kinds": ["xsave"], "models": ["lp64"]}
    print(json.dumps(hello), file=output)
    with tempfile.NamedTemporaryFile() as core:
        for line in sys.stdin:
            for case in json.loads(line)["cases"]:
                xcr0 = int(case["cpu"]["xcr0"], 16)
                answers = [decode(step, xcr0, core.name) for step in case["steps"]]
                print(json.dumps({"answers": answers}), file=output)


main()
