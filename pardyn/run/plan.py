"""What a run will do and need, worked out without starting it."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

from pardyn._errors import InputError
from pardyn.dirac.chiral import Chiral
from pardyn.lattice.grid import Grid, by, choose_grid
from pardyn.lattice.lattice import choose_threads
from pardyn.lattice.machine import memory
from pardyn.lattice.world import world
from pardyn.run.build import build_fermion, build_update
from pardyn.run.folder import Folder
from pardyn.run.memory import memory_per_rank
from pardyn.run.records import Record
from pardyn.run.schema import Measurements, RunFile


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
    needed, sharing = memory_per_rank(run, grid), world().on_this_node

    def check() -> None:
        if needed * sharing > memory():
            raise InputError(
                f"lattice.shape: {by(grid.local_shape)} sites on each of {sharing} rank(s) need about "
                f"{needed * sharing / 1e9:.1f} GB, and this job has {memory() / 1e9:.1f} GB on their node. Use more "
                "nodes, ask the batch system for more memory, or use a smaller lattice."
            )

    world().on_all(check)


def plan(run: RunFile, grid: Grid, threads: int, done: int) -> Record:
    return {
        "shape": grid.shape,
        "ranks": grid.ranks,
        "local_shape": grid.local_shape,
        "threads": threads,
        "memory_per_rank": memory_per_rank(run, grid),
        "gauge": run.gauge.model_dump(exclude_none=True),
        "fermions": [fermion.model_dump(exclude_none=True) for fermion in run.fermion],
        "levels": [level.model_dump(exclude_none=True) for level in run.levels],
        "algorithm": run.hmc.algorithm,
        "exact": run.hmc.algorithm != "r",
        "steps": run.steps,
        "length": run.hmc.length,
        "trajectories": run.hmc.trajectories,
        "done": done,
    }


def plan_ahead(run: RunFile, out: Path | None, ranks: Sequence[int] | None, threads: int | None) -> Record:
    """The plan of a large job needs none of its ranks."""
    grid = choose_grid(run.lattice.shape, prod(ranks) if ranks else world().size, ranks)
    check_slices(run, grid)
    build_update(run)
    checkpoints = world().on_root(lambda: Folder(out).inspect(run)) if out else []
    return plan(run, grid, choose_threads(world(), threads), checkpoints[0].trajectory if checkpoints else 0)
