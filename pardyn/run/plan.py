"""What a run will do and need, worked out without starting it."""

import os
from math import ceil

from pardyn._errors import InputError
from pardyn.dirac.chiral import Chiral
from pardyn.lattice.grid import Grid, by
from pardyn.run.build import build_fermion
from pardyn.run.records import Record
from pardyn.run.schema import Measurements, RunFile

# Resident memory as `make bench` measures it: the interpreter with its libraries, and bytes for each local site.
_BASE, _GAUGE_SITE = 230e6, 2500
_OPERATOR_SITE = {"wilson": 2600, "clover": 5600, "staggered": 1900, "domain-wall": 1, "overlap": 1}
_FIELD_SITE = {"wilson": 96, "staggered": 24, "domain-wall": 1, "overlap": 1}  # a pseudofermion
_POLES = 25  # about, for the action of a light quark


def memory_per_rank(run: RunFile, grid: Grid) -> int:
    """An estimate, in bytes. Fermions share their work space, so only the largest counts."""
    work, kept = [0], 0
    for table in run.fermion:
        masses, field = 1 + len(table.hasenbusch or table.hasenbusch_kappa or []), _FIELD_SITE[table.action]
        exponent = table.flavours / table.pseudofermions / build_fermion(table).FLAVOURS
        rational = run.hmc.algorithm != "r" and not exponent.is_integer()
        operators = min(masses, 2) * _OPERATOR_SITE["clover" if table.csw else table.action]
        work.append(operators + field * 2 * _POLES * rational)
        kept += field * masses * table.pseudofermions * ceil(exponent) * (1 + run.hmc.chronological)
    return int(_BASE + grid.local_volume * (_GAUGE_SITE + max(work) + kept))


def check_slices(wanted: Measurements, grid: Grid) -> None:
    ranks, fermions = grid.ranks[4], {table.name: build_fermion(table) for table in wanted.fermion}
    slices = {
        name: fermion.slices for name, fermion in fermions.items() if isinstance(fermion, Chiral) and fermion.slices
    }
    if ranks > 1 and not slices:
        raise InputError(f"ranks: {ranks} ranks along s have no five-dimensional fermion to share. Use S = 1.")
    for name, count in slices.items():
        if ranks > count:
            raise InputError(
                f"ranks: {ranks} ranks along s cannot share the {count} slices of {name}. Use S <= {count}."
            )


def check_fits(run: RunFile, grid: Grid) -> None:
    check_slices(run, grid)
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
        "algorithm": run.hmc.algorithm,
        "exact": run.hmc.algorithm != "r",
        "steps": run.levels[0].steps if run.levels else run.hmc.steps,
        "length": run.hmc.length,
        "trajectories": run.hmc.trajectories,
        "done": done,
    }
