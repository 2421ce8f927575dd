"""How a solver's speed grows with the ranks of this job, and how best to use its cores.

Parts of the job take turns, while the other ranks sleep. Each figure is that of one iteration in single precision.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from math import prod
from typing import TypedDict

from pardyn.dirac.fermion import Fermion
from pardyn.lattice.grid import Grid
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.machine import cpus, memory, on_cpus
from pardyn.lattice.world import World
from pardyn.simd.program import most_threads
from pardyn.solvers.cg import CG
from pardyn.solvers.pipelined import PipelinedCG
from pardyn.tuning.bench import FIFTH, Iterations, mobius, wilson

WORTHWHILE = 0.7  # of the speed of each core in the smallest job
_CLEARLY = 0.97  # a time that is no better than this may be noise
_SITE_BYTES, _MOST_SITES, _MOST_THREADS = 4000, 32**4, 16
_SOLVERS = {"cg": CG, "pipelined-cg": PipelinedCG}


class Point(TypedDict):
    """`efficiency` is the speed of each core over that in the first point of its series."""

    series: str
    shape: Sequence[int]
    ranks: Sequence[int]
    threads: int
    cores: int
    solver: str
    seconds: float
    efficiency: float


class Advice(TypedDict):
    """For all the cores of this job; and the most `cores` that this lattice uses well."""

    ranks: int
    threads: int
    solver: str
    cores: int


class Scaling(TypedDict):
    scaling: list[Point]
    recommended: Advice


def allow_threads(ranks: World) -> None:
    """Before any kernel: the threads' library counts its cores just once, and a rank will borrow those of others."""
    with on_cpus(_node_cpus(ranks)):
        most_threads()


def _node_cpus(ranks: World) -> set[int]:
    every = zip(ranks.gather_all(cpus()), ranks.nodes, strict=True)
    return set[int]().union(*(found for found, node in every if node == ranks.nodes[ranks.rank]))


def _smaller(grid: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The grid itself, and then one prime factor less each time."""
    yield (grid := tuple(grid))
    if (most := max(grid)) > 1:
        axis, factor = grid.index(most), next(n for n in range(2, most + 1) if most % n == 0)
        yield from _smaller([*grid[:axis], most // factor, *grid[axis + 1 :]])


class _Job:
    def __init__(self, ranks: World, grid: Grid, threads: int, seconds: float) -> None:
        self._ranks, self._grid, self._threads, self._seconds = ranks, grid, threads, seconds
        self._fermion: Fermion = mobius if grid.ranks[4] > 1 else wilson
        self._by_node = sorted(range(ranks.size), key=ranks.nodes.__getitem__)
        room = min(ranks.gather_all(memory() // ranks.on_this_node // _SITE_BYTES))
        self._most_sites = max(min(room, _MOST_SITES) // (FIFTH if grid.ranks[4] > 1 else 1), grid.local_volume)

    def point(
        self, series: str, shape: Sequence[int], grid: Sequence[int], merged: int = 1, solver: str = "cg"
    ) -> Point:
        """On the first ranks. Each has the cores of so many `merged` ones."""
        ranks, count, threads = self._ranks, prod(grid), self._threads * merged
        active, seconds = self._by_node[: count * merged : merged], 0.0
        part = ranks.rearranged([active.index(rank) if rank in active else None for rank in range(ranks.size)])
        every, first = ranks.gather_all(cpus()), self._by_node.index(ranks.rank)
        if part:
            borrowed = set[int]().union(*(every[rank] for rank in self._by_node[first : first + merged]))
            with on_cpus(borrowed) if merged > 1 else nullcontext():
                lattice = Lattice(shape, grid, threads, _world=part)
                seconds = Iterations(self._fermion, lattice, _SOLVERS[solver]()).seconds(self._seconds)
        ranks.rest()
        found = ranks.broadcast(seconds)
        return Point(
            series=series,
            shape=list(shape),
            ranks=list(grid),
            threads=threads,
            cores=count * threads,
            solver=solver,
            seconds=found,
            efficiency=1.0,
        )

    def _can_merge(self, merged: int) -> bool:
        """A batch system may keep a rank from the cores of the others."""
        with on_cpus(_node_cpus(ranks := self._ranks)):
            enough = min(len(cpus()), most_threads(), _MOST_THREADS) >= merged * self._threads
        return all(ranks.gather_all(enough and ranks.on_this_node % merged == 0))

    def points(self) -> Iterator[Point]:
        whole, grids = self._grid, [*_smaller(self._grid.ranks)]
        for grid in reversed(grids):
            if Grid(whole.shape, grid).local_volume <= self._most_sites:
                yield self.point("strong", whole.shape, grid)
        for grid in reversed(grids):
            yield self.point("weak", [n * extent for n, extent in zip(grid, whole.local_shape, strict=False)], grid)
        same_cores = partial(self.point, "same cores", whole.shape)
        for grid in grids:
            if (merged := self._ranks.size // prod(grid)) == 1 or self._can_merge(merged):
                yield from (same_cores(grid, merged, solver) for solver in _SOLVERS)


def _rate(point: Point) -> float:
    return prod(point["shape"]) / point["seconds"] / point["cores"]


def advice(points: Sequence[Point]) -> Advice:
    """The job as it was started, unless another use of its cores is clearly faster."""
    best, *others = (point for point in points if point["series"] == "same cores")
    for point in others:
        best = point if point["seconds"] < _CLEARLY * best["seconds"] else best
    cores = max(p["cores"] for p in points if p["series"] == "strong" and p["efficiency"] >= WORTHWHILE)
    return Advice(ranks=prod(best["ranks"]), threads=best["threads"], solver=best["solver"], cores=cores)


def scaling(ranks: World, grid: Grid, threads: int, seconds: float) -> Scaling:
    points, firsts = list(_Job(ranks, grid, min(ranks.gather_all(threads)), seconds).points()), dict[str, float]()
    for point in points:
        point["efficiency"] = _rate(point) / firsts.setdefault(point["series"], _rate(point))
    return {"scaling": points, "recommended": advice(points)}
