"""The hopping terms' rates with code for each vector width that this x86 processor has, against the widest.

    python bench/vector_widths.py [--shape X,Y,Z,T]

The widths take turns on one thread, and each figure is the median of three turns.
"""

import json
import os
import subprocess
import sys
from statistics import median

from timing import parser, save, say

from pardyn.simd.target import widest_bytes

NARROWER = {256: "+sse4.2,+avx,+fma,+avx2", 128: "+sse4.2,+avx,+fma"}
TURNS = 3


def rates(target, shape, seconds):
    command = [sys.executable, "-m", "pardyn", "bench", "--json", "--threads=1", f"--shape={shape}"]
    found = json.loads(subprocess.check_output([*command, f"--seconds={seconds}"], env=os.environ | target))
    return {f"{row['action']}, {row['precision']}": row["gflops"] for row in found["hopping"]}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--shape", default="8,8,8,8")
    options.set_defaults(seconds=0.2)
    arguments, widest = options.parse_args(), 8 * widest_bytes()
    targets = {widest: {}} | {
        bits: {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
        for bits, features in NARROWER.items()
        if bits < widest
    }
    turns = [
        {bits: rates(target, arguments.shape, arguments.seconds) for bits, target in targets.items()}
        for _ in range(TURNS)
    ]
    gflops = {name: {bits: median(turn[bits][name] for turn in turns) for bits in targets} for name in turns[0][widest]}
    say(f"{'GFlop/s':20}" + "".join(f"{bits:9} bits" for bits in targets))
    for name, row in gflops.items():
        say(f"{name:20}" + "".join(f"{rate:7.1f} ({rate / row[widest]:4.0%})" for rate in row.values()))
    save(arguments.out, "vector_widths", {"shape": arguments.shape, "gflops": gflops})
