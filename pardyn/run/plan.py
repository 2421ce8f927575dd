"""What a run will do and need, worked out without starting it."""

import os

from pardyn._errors import InputError
from pardyn.lattice.grid import Grid, by
from pardyn.run.records import Record
from pardyn.run.schema import RunFile

# Resident memory as `make bench` measures it: the interpreter with its libraries, and bytes for each local site.
_BASE = 230e6
_GAUGE_SITE, _FERMION_SITE = 2600, 3000


def memory_per_rank(run: RunFile, grid: Grid) -> int:
    """An estimate, in bytes."""
    return int(_BASE + grid.local_volume * (_GAUGE_SITE + _FERMION_SITE * bool(run.fermion)))


def check_slices(grid: Grid) -> None:
    if grid.ranks[4] > 1:
        raise InputError(f"ranks: {grid.ranks[4]} ranks along s have no five-dimensional fermion to share. Use S = 1.")


def check_fits(run: RunFile, grid: Grid) -> None:
    check_slices(grid)
    needed, installed = memory_per_rank(run, grid), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > installed:
        raise InputError(
            f"lattice.shape: {by(grid.local_shape)} sites on each rank need about {needed / 1e9:.0f} GB, and this "
            f"machine has {installed / 1e9:.0f} GB. Use more machines, or a smaller lattice."
        )


def plan(run: RunFile, grid: Grid, threads: int, done: int) -> Record:
    return {
        "shape": grid.shape,
        "ranks": grid.ranks,
        "local_shape": grid.local_shape,
        "threads": threads,
        "memory_per_rank": memory_per_rank(run, grid),
        "gauge": run.gauge.model_dump(exclude_none=True),
        "fermions": [fermion.model_dump(exclude_none=True) for fermion in run.fermion],
        "levels": [level.model_dump() for level in run.levels],
        "length": run.hmc.length,
        "trajectories": run.hmc.trajectories,
        "done": done,
    }
