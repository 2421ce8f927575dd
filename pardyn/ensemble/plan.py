"""What a run will do and need, worked out without starting it."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import NotRequired, TypedDict

from pardyn._errors import InputError
from pardyn.ensemble.folder import Folder
from pardyn.ensemble.memory import ample_memory, memory_per_rank
from pardyn.lattice.grid import Grid, by, choose_grid
from pardyn.lattice.lattice import choose_threads
from pardyn.lattice.machine import memory
from pardyn.lattice.world import world
from pardyn.measure.survey import Wanted
from pardyn.runfile.description import Keys
from pardyn.runfile.run import Measuring, Run


class Plan(TypedDict):
    shape: Sequence[int]
    ranks: Sequence[int]
    local_shape: Sequence[int]
    threads: int
    memory_per_rank: NotRequired[int]
    gauge: Keys
    terms: list[Keys]
    fermions: list[Keys]
    levels: list[Keys]
    algorithm: str
    exact: bool
    steps: int
    length: float
    trajectories: int
    done: int


def check_slices(wanted: Measuring, grid: Grid) -> None:
    ranks, slices = grid.ranks[4], {one.name: count for one in wanted.species if (count := one.fermion.slices)}
    if ranks > 1 and not slices:
        raise InputError(f"ranks: {ranks} ranks along s have no five-dimensional fermion to share. Use S = 1.")
    for name, count in slices.items():
        if ranks > count:
            raise InputError(
                f"ranks: {ranks} ranks along s cannot share the {count} slices of {name}. Use S <= {count}."
            )


def _memory(run: Run, grid: Grid, threads: int) -> int:
    """Each observable is rehearsed alone, as one may fail on the miniature; and anew, as it remembers its shapes."""
    wanted = run.survey.wanted if run.schedule.measure_every else ()
    surveys = [replace(run.survey, wanted=[Wanted(one.part, one.keys)], source=(0, 0, 0, 1)) for one in wanted]
    watches = (one.fermion.watch for one in run.species)
    return memory_per_rank(grid, run.update(), [*surveys, *watches], threads, run.time_boundary)


def check_fits(run: Run, grid: Grid, threads: int) -> None:
    check_slices(run, grid)
    sharing = world().on_this_node
    if all(world().gather_all(ample_memory(grid) * sharing < memory())):
        return  # only on so small a lattice would the rehearsal's time be felt
    needed = _memory(run, grid, threads)

    def check() -> None:
        if needed * sharing > memory():
            raise InputError(
                f"lattice.shape: {by(grid.local_shape)} sites on each of {sharing} rank(s) need about "
                f"{needed * sharing / 1e9:.1f} GB, and this job has {memory() / 1e9:.1f} GB on their node. Use more "
                "nodes, ask the batch system for more memory, or use a smaller lattice."
            )

    world().on_all(check)


def plan(run: Run, grid: Grid, threads: int, done: int) -> Plan:
    return {
        "shape": grid.shape,
        "ranks": grid.ranks,
        "local_shape": grid.local_shape,
        "threads": threads,
        "gauge": run.description.shown("gauge")[0],
        "terms": run.description.shown("term"),
        "fermions": run.description.shown("fermion"),
        "levels": run.description.shown("hmc.level"),
        "algorithm": "hmc" if run.algorithm.is_exact else "r",
        "exact": run.algorithm.is_exact,
        "steps": run.algorithm.steps,
        "length": run.algorithm.length,
        "trajectories": run.schedule.trajectories,
        "done": done,
    }


def plan_ahead(run: Run, out: Path | None, ranks: Sequence[int] | None, threads: int | None) -> Plan:
    """The plan of a large job needs none of its ranks."""
    grid = choose_grid(run.shape, prod(ranks) if ranks else world().size, ranks)
    check_slices(run, grid)
    checkpoints = world().on_root(lambda: Folder(out).inspect(run)) if out else []
    found = plan(run, grid, choose_threads(world(), threads), checkpoints[0].trajectory if checkpoints else 0)
    found["memory_per_rank"] = _memory(run, grid, found["threads"])
    return found
