"""A lattice as one rank sees it, and the spaces of fields on it."""

import ctypes
import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError
from pardyn._version import __version__
from pardyn.lattice.grid import choose_grid
from pardyn.lattice.layout import Integers, Layout, Parity
from pardyn.lattice.machine import cache_per_core
from pardyn.lattice.memory import Pool
from pardyn.lattice.neighbours import watch
from pardyn.lattice.placement import places
from pardyn.lattice.work import WILSON_OPERATOR, work_per_site
from pardyn.lattice.world import World, world
from pardyn.simd.program import Team
from pardyn.simd.values import Value, Vector

T = TypeVar("T")
DOUBLE, SINGLE = 64, 32
PERIODIC, OPEN = "periodic", "open"


class Columns(int):
    """A number of slices that are right-hand sides. Unlike a fifth dimension, they are not shared out among ranks."""


def check_time_boundary(time_boundary: str, shape: Sequence[int]) -> str:
    if time_boundary not in (PERIODIC, OPEN):
        raise InputError(f'time_boundary: {time_boundary!r} is unknown. Use "{PERIODIC}" or "{OPEN}".')
    if time_boundary == OPEN and shape[3] < 4:
        raise InputError(f"time_boundary: {shape[3]} time slices leave none between open boundaries. Use 4 or more.")
    return time_boundary


def choose_threads(ranks: World, wanted: int | None) -> int:
    """By default the cores that this rank has to itself, or `OMP_NUM_THREADS` if that is fewer."""
    if too_few := [count for count in ranks.gather_all(wanted) if count is not None and count < 1]:
        raise InputError(f"threads: {too_few[0]} is too few. Use 1 or more.")
    cores, limit = ranks.own_cores(), os.environ.get("OMP_NUM_THREADS", "")
    if wanted is None:
        return min(cores, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores
    if wanted > cores:
        advice = f"Use --threads {cores}, or give each rank more cores in the launcher"
        warnings.warn(
            f"{wanted} threads on a rank with {cores} core(s) to itself will be slow. {advice}.", stacklevel=3
        )
    return int(wanted)


def vector_bytes() -> int:
    from pardyn.lattice.width import fastest  # which times lattices of its own

    return fastest()


class Lattice:
    """A lattice of `shape` (x, y, z, t), split over all ranks of the job. It is periodic, but for an "open"
    `time_boundary`, where no links lead from the last time slice to the first.

    `ranks` is the grid (X, Y, Z, T); by default one of little surface. `threads` is the number in each rank; by
    default the cores that the rank has to itself, and fewer while other programs use them. Neither changes any result.
    """

    is_rehearsal = False

    def __init__(
        self,
        shape: Sequence[int],
        ranks: Sequence[int] | None = None,
        threads: int | None = None,
        *,
        time_boundary: str = PERIODIC,
        _world: World | None = None,
        _width: int | None = None,
    ) -> None:
        self.world = _world or world()
        self.grid = self.world.on_all(lambda: choose_grid(shape, self.world.size, ranks))
        for what, value in (("versions of pardyn", __version__), ("shapes or rank grids", self.grid)):
            self.world.agree(what, value)
        if len(set(self.world.nodes)) > 1:
            self.world = self.world.rearranged(places(self.grid, self.world.nodes)) or self.world
        self.shape, self.volume = self.grid.shape, self.grid.volume
        self.time_boundary = check_time_boundary(time_boundary, self.shape)
        self.is_open, self.rank = time_boundary == OPEN, self.world.rank
        self.threads = choose_threads(self.world, threads)
        # Across nodes some rank's watcher would always be awake, and all ranks wait for the slowest.
        adapts = threads is None and self.threads > 1 and self.world.on_this_node == self.world.size
        self.team = Team(self.threads, watch() if adapts else None)
        self.origin = self.grid.origin(self.rank)
        self.repeats_another_rank = self.grid.position(self.rank)[4] > 0  # in four-dimensional fields
        # Halos are whole vectors, so ranks on different types of node must agree on a width.
        self._width = min(self.world.gather_all(self.world.on_all(vector_bytes))) if self.world.size > 1 else _width
        self.pool = Pool()
        self.kept: dict[Hashable, Any] = {}
        self.hops = ctypes.c_int64()  # hopping terms so far, each on one parity of one slice
        self.effort = ctypes.c_int64()  # `work_per_site` of all kernels so far, for each parity and slice

    @property
    def real_volume(self) -> int:
        """Its own, or that of the lattice that it is a rehearsal for."""
        return self.volume

    @property
    def applications(self) -> float:
        """The work done so far, in applications of a four-dimensional Dirac operator to all sites."""
        return self.hops.value / 2

    @property
    def work(self) -> float:
        """What all kernels so far have cost, in applications of the Wilson operator in a mixed-precision solve."""
        return self.effort.value / WILSON_OPERATOR

    def work_of(self, task: Callable[[], object]) -> float:
        """Do `task`, and return what it adds to `work`, to the same bits whatever went before."""
        before = self.effort.value
        task()
        return (self.effort.value - before) / WILSON_OPERATOR

    def cost(self, operations: float, bits: int, moved_bytes: int) -> int:
        """What a kernel adds to `effort`, for each parity and slice."""
        return work_per_site(operations, bits, moved_bytes)

    def fits_in_cache(self, space: "Space", share: float = 1.0) -> bool:
        return space.bytes <= share * self.threads * cache_per_core()

    @property
    def extents(self) -> str:
        return "×".join(map(str, self.shape))

    def __repr__(self) -> str:
        ranks, boundary = f", ranks={self.grid.ranks}" * (self.world.size > 1), f", time_boundary={OPEN!r}"
        return f"Lattice({self.shape}{ranks}{boundary * self.is_open})"

    def own_part(self, name: str, array: ArrayLike, site: tuple[int, ...]) -> NDArray[np.complex128]:
        """Of a user's array [t, z, y, x, *site], which is on the whole lattice or already just that part."""
        values, local, whole = np.asarray(array), self.grid.local_shape, (*self.shape[::-1], *site)
        if values.shape == whole:
            values = values[tuple(slice(at, at + n) for at, n in zip(self.origin, local, strict=True))[::-1]]
        elif values.shape != (*local[::-1], *site):
            raise InputError(f"{name}: the array has the shape {values.shape}. This lattice needs {whole}.")
        return np.ascontiguousarray(values, complex)

    def keep(self, key: Hashable, make: Callable[[], T]) -> T:
        """`make()`, made once for this lattice."""
        if key not in self.kept:
            self.kept[key] = make()
        kept: T = self.kept[key]
        return kept

    @cached_property
    def _layouts(self) -> dict[int, Layout]:
        widest = Layout.widest(self.grid, (width := self._width or vector_bytes()) // 4)
        return {SINGLE: widest, DOUBLE: widest.narrowed(width // 8)}

    def layout(self, bits: int) -> Layout:
        return self._layouts[bits]

    def space(
        self, kind: type[Value], count: int, parity: Parity = Parity.ALL, bits: int = DOUBLE, ls: int | None = None
    ) -> "Space":
        """Fields of `count` values of `kind` at each site of `parity`, and on each of `ls` slices if that is given."""
        key = (Space, kind, count, parity, bits, ls, isinstance(ls, Columns))
        return self.keep(key, lambda: Space(self, kind, count, parity, bits, ls))


@dataclass(frozen=True, eq=False)
class Space:
    """All that fields must share to be added. Equal spaces are one object. Storage is [vector, slice, real, lane]."""

    lattice: Lattice
    kind: type[Value]
    count: int
    parity: Parity
    bits: int
    ls: int | None

    def on(self, parity: Parity) -> "Space":
        return self.lattice.space(self.kind, self.count, parity, self.bits, self.ls)

    def in_precision(self, bits: int) -> "Space":
        return self.lattice.space(self.kind, self.count, self.parity, bits, self.ls)

    @cached_property
    def opposite(self) -> "Space":
        return self.on(self.parity.opposite)

    @cached_property
    def layout(self) -> Layout:
        return self.lattice.layout(self.bits)

    @cached_property
    def vector(self) -> Vector:
        return Vector(self.bits, self.layout.lanes)

    @cached_property
    def slices(self) -> range:
        """This rank's slices. A four-dimensional field has one, of which every rank along s holds a copy."""
        return (
            self.lattice.grid.slices(self.lattice.rank, self.ls or 1)
            if self.is_five_dimensional
            else range(self.ls or 1)
        )

    @property
    def is_five_dimensional(self) -> bool:
        return self.ls is not None and not isinstance(self.ls, Columns)

    @cached_property
    def is_copy(self) -> bool:
        """Whether another rank answers for these sites in sums and files."""
        return not self.is_five_dimensional and self.lattice.repeats_another_rank

    def with_slices(self, ls: int | None) -> "Space":
        return self.lattice.space(self.kind, self.count, self.parity, self.bits, ls)

    @cached_property
    def half_slices(self) -> int:
        """Its size over all ranks, in slices of one parity."""
        return (self.ls or 1) * (2 if self.parity is Parity.ALL else 1)

    @property
    def reals(self) -> int:
        return self.count * self.kind.SIZE

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        span = self.layout.span(self.parity)
        return span.stop - span.start, len(self.slices), self.reals, self.layout.lanes

    @cached_property
    def bytes(self) -> int:
        return int(np.prod(self.shape)) * self.bits // 8

    def coordinates(self) -> Integers:
        """Global coordinates [vector, lane, axis]."""
        return np.array(self.lattice.origin, np.int64) + self.layout.coordinates[self.layout.span(self.parity)]
