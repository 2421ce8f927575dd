"""Strong and weak scaling of a single-precision CG iteration, over ranks, threads and the fifth dimension.

    python bench/scaling.py --cores N [--launcher "srun -n {ranks} -c {threads}"] [--shape X,Y,Z,T]

It starts the jobs itself, with 1, 2, 4, … cores in turn, and takes medians of several rounds. Weak scaling lengthens
the axes in turn, t first. Beside each efficiency stands that of memory bandwidth, which is the limit out of cache.
"""

import json
import os
import shlex
import subprocess
import sys
from functools import partial
from statistics import median

import numpy as np
from timing import bandwidth, extents, iterations_of, parser, save, say, shares

import pardyn
from pardyn.lattice.grid import choose_grid

PARTS = "compute", "halo packing", "halo wait", "reductions"


def points(shape, cores, most_threads, first):
    """(series, cores, job)"""
    for count in (first << k for k in range((cores // first).bit_length())):
        grown, growth = list(shape), count // first
        for k in range(growth.bit_length() - 1):
            grown[3 - k % 4] *= 2
        for kind, size in (("strong", shape), ("weak", grown)):
            job = {"action": "wilson", "shape": size, "ranks": count, "threads": 1, "along_s": 1}
            yield f"{kind}, ranks", count, job
            if growth <= most_threads:
                yield f"{kind}, threads", count, job | {"ranks": first, "threads": growth}
        job = job | {"action": "mobius", "shape": shape}
        yield "Möbius, ranks in space-time", count, job
        if growth <= 8:
            yield "Möbius, ranks along s", count, job | {"along_s": growth}


def measure(job, seconds):
    """Inside the launcher."""
    grid = [*choose_grid(job["shape"], job["ranks"] // job["along_s"]).ranks[:4], job["along_s"]]
    lattice = partial(pardyn.Lattice, job["shape"], grid, job["threads"])
    found = {
        "seconds": iterations_of(lattice(), job["action"]).seconds(seconds),
        "bandwidth": bandwidth(lattice(), seconds),
    }
    say(json.dumps(found | shares(lattice, job["action"], seconds / 2)))


def launched(text):
    job = json.loads(text)
    command = [*shlex.split(arguments.launcher.format(**job)), sys.executable, __file__, "--job", text]
    environment = os.environ | {"OMP_NUM_THREADS": str(job["threads"])}
    output = subprocess.check_output([*command, "--seconds", str(arguments.seconds)], env=environment, text=True)
    return json.loads(output.splitlines()[-1])


def table(planned, rounds):
    jobs = dict.fromkeys(json.dumps(job) for *_, job in planned)
    samples, firsts = [{job: launched(job) for job in jobs} for _ in range(rounds)], {}
    for series, cores, job in planned:
        found = [sample[json.dumps(job)] for sample in samples]
        row = {"series": series, "cores": cores, **job, **{key: median(f[key] for f in found) for key in found[0]}}
        rates = np.array([np.prod(job["shape"]) / row["seconds"], row["bandwidth"]]) / cores
        row["efficiency"], row["bandwidth_efficiency"] = rates / firsts.setdefault(series, rates)
        split = ", ".join(f"{part} {row[part]:.0%}" for part in PARTS)
        say(
            f"{series:28} {cores:5} core(s) {row['seconds'] * 1e3:9.3f} ms, efficiency {row['efficiency']:4.0%} "
            f"(bandwidth {row['bandwidth_efficiency']:4.0%}): {split}"
        )
        yield row


def draw(efficiency, split):
    for series in dict.fromkeys(row["series"] for row in rows):
        found = [(row["cores"], 100 * row["efficiency"]) for row in rows if row["series"] == series]
        efficiency.plot(*zip(*found, strict=True), "o-", label=series)
    efficiency.set(xlabel="cores", ylabel="efficiency, %", ylim=(0, None))
    efficiency.set_xscale("log", base=2)
    efficiency.legend(fontsize="small")
    largest, left = {row["series"]: row for row in rows}, 0
    for part in PARTS:
        widths = np.array([100 * row[part] for row in largest.values()])
        split.barh([f"{name} ({row['cores']})" for name, row in largest.items()], widths, left=left, label=part)
        left = left + widths
    split.set(xlabel="share of an iteration on the most cores, %")
    split.legend(fontsize="small", loc="lower left")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--cores", type=int, default=2)
    options.add_argument("--first", type=int, default=1, help="the fewest cores, if the lattice does not fit on one")
    options.add_argument("--most-threads", type=int, default=8)
    options.add_argument("--launcher", default="mpirun -n {ranks} --map-by slot:PE={threads}")
    options.add_argument("--shape", type=extents, default=[16] * 4)
    options.add_argument("--rounds", type=int, default=3)
    options.add_argument("--job", type=json.loads, help="one point, as the script gives it to itself")
    arguments = options.parse_args()
    if arguments.job:
        measure(arguments.job, arguments.seconds)
    else:
        planned = points(arguments.shape, arguments.cores, arguments.most_threads, arguments.first)
        rows = list(table(sorted(planned, key=lambda point: point[0].lower()), arguments.rounds))
        save(arguments.out, "scaling", {"points": rows}, draw, panels=2)
