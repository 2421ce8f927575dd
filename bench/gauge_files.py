"""Reading and writing a 24³×48 file of each format, checks included, beside a copy of it; and the memory that takes.

    mpirun -n 2 python bench/gauge_files.py [folder]

The copy goes to the disk too, as our files do. Times are medians of three, and memory is the largest rank's peak.
"""

import ctypes
import gc
import subprocess
import sys
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import pardyn

SHAPE, FORMATS = (24, 24, 24, 48), ("hdf5", "nersc", "ildg", "milc", "openqcd")


def resident(key):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(key))


def timed(ranks, task, *arguments):
    seconds = []
    for _ in range(3):
        started = perf_counter()
        task(*arguments)
        seconds.append(max(ranks.gather_all(perf_counter() - started)))
    return median(seconds)


def measure(path, form):
    """On a lattice of its own, so that no storage is left over from another format."""
    pardyn.write_links(path, pardyn.GaugeField.hot(pardyn.Lattice(SHAPE, threads=1), seed=1), form)
    ranks = pardyn.read_links(path, pardyn.Lattice(SHAPE, threads=1)).lattice.world  # loads the kernels
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)

    def copy(*options):
        ranks.on_root(lambda: subprocess.check_call(["dd", f"if={path}", f"of={path}.copy", "bs=1M", *options]))

    before, lattice = resident("VmRSS"), pardyn.Lattice(SHAPE, threads=1)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    read = timed(ranks, pardyn.read_links, path, lattice)
    write = timed(ranks, pardyn.write_links, path, pardyn.read_links(path, lattice), form)
    held = max(ranks.gather_all(resident("VmHWM") - before)) / (576 * lattice.volume / ranks.size)
    cached, synced = (timed(ranks, copy, "status=none", *options) for options in ([], ["conv=fsync"]))
    if lattice.rank == 0:
        print(
            f"{form:8} read {read:.2f} s, write {write:.2f} s; copy {cached:.2f} s, to the disk {synced:.2f} s; "
            f"memory {held:.2f} x the rank's links",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # openQCD's files have no checksum
    with TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else ".") as name:
        folder = Path(pardyn.Lattice(SHAPE).world.broadcast(name))
        for form in FORMATS:
            measure(folder / "links", form)
