"""A tiny lattice on one rank that keeps the accounts of a large one: what the same work would allocate on a rank there.

Its kernels and solvers are the real ones, so whatever they hold is counted, and nothing has to declare its needs.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from functools import cache, reduce
from io import StringIO
from math import inf

import numpy as np

from pardyn.lattice.grid import Grid
from pardyn.lattice.halo import Halo, Tables
from pardyn.lattice.lattice import OPEN, PERIODIC, Lattice, Space
from pardyn.lattice.launch import Launch
from pardyn.lattice.layout import Parity, lane_steps
from pardyn.lattice.machine import cache_per_core
from pardyn.lattice.memory import Block, Pool
from pardyn.lattice.site import travelling
from pardyn.lattice.stencil import Stencil
from pardyn.lattice.tabled import HaloRoom
from pardyn.lattice.world import World

_LONGEST_TIME = 16
_PATIENCE = 2e5  # in `Lattice.work`: about a second here, after which a task has long had all its fields


class _Enough(BaseException):
    """Not an `Exception`, so that a task does not catch it."""


class Miniature(Lattice):
    """Stands for the rank of `grid` that has most slices, with so many `threads`."""

    is_rehearsal = True

    def __init__(self, grid: Grid, threads: int = 1, time_boundary: str = PERIODIC) -> None:
        # The time extent sets the lowest eigenvalues on smooth links, and so the degrees of rational functions.
        time = min(grid.shape[3], _LONGEST_TIME)
        # With as many lanes as the large one, it needs no kernels of its own.
        if any(extent % 4 == 0 for extent in grid.local_shape) or (time == 4 and time_boundary == OPEN):
            shape = (4 if time % 4 else 2, 2, 2, time)
        else:
            shape = (2, 2, 2, time if time % 4 else time - 2)
        super().__init__(shape, threads=1, time_boundary=time_boundary, _world=World())
        self._large, self._large_threads = grid, threads
        self.pool = self._pool = _CountingPool(self)

    @property
    def real_volume(self) -> int:
        return self._large.volume

    def rehearse(self, task: Callable[[], object]) -> None:
        """Do `task` in silence, for as far as it gets: its result, and its failure, would mean nothing here."""
        self._pool.limit = self.work + _PATIENCE
        with (
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
            redirect_stdout(StringIO()),
            suppress(Exception, _Enough),
        ):
            task()
        self._pool.limit = inf

    def fits_in_cache(self, space: Space, share: float = 1.0) -> bool:
        return self.large_bytes(space) <= share * self._large_threads * cache_per_core()

    def large_bytes(self, space: Space) -> int:
        return self._bytes(space, self._large.local_volume)

    def _bytes(self, space: Space, sites: int) -> int:
        """Of a field on that many sites, or on those among them that have its parity."""
        slices = -(-(space.ls or 1) // (self._large.ranks[4] if space.is_five_dimensional else 1))
        return sites // (1 if space.parity is Parity.ALL else 2) * slices * space.reals * space.bits // 8

    @property
    def field_bytes(self) -> int:
        """The pool frees nothing, so it holds the most blocks of each size that were ever in use at once."""
        return sum(size * count for size, count in self._pool.most.items())

    @property
    def halo_bytes(self) -> int:
        @cache
        def size(space: Space, stencil: Stencil) -> int:
            return self._bytes(travelling(space, stencil), self._halo_sites(space, stencil))

        def together(kept: Iterable[object]) -> int:
            return sum(size(halo.space, halo.stencil) for halo in kept if isinstance(halo, Halo))

        taking_turns = [together(launch.halos.values()) for launch in self.keep(HaloRoom, HaloRoom).launches.values()]
        return together(self.kept.values()) + max(taking_turns, default=0)

    @property
    def other_bytes(self) -> int:
        """The terms of each kernel's sum, and the tables of neighbours."""
        total = 0
        for kept in self.kept.values():
            if isinstance(kept, Launch) and kept.has_sum:
                total += self.large_bytes(kept.domain) * 64 // (kept.domain.reals * kept.domain.bits)
            elif isinstance(kept, Tables):
                total += (kept.neighbours.bytes.size + kept.order.bytes.size) * self._large.local_volume // self.volume
        return total

    def _halo_sites(self, space: Space, stencil: Stencil) -> int:
        """Each is stored as it is sent and as it arrives. Where lanes lie across a face, so that only some lanes of a
        vector are beyond it, whole vectors are assembled too, in the place of what was sent.
        """
        grid, sent, assembled = self._large, 0, 0
        lanes = np.zeros((1, 4), np.int64)
        for step in lane_steps(grid, space.layout.lanes):
            lanes = np.concatenate([lanes, lanes + step]) % grid.local_shape
        for offsets in stencil.offsets[:, None] if stencil.projection else [stencil.offsets]:
            for axes, sites in _beyond(grid, offsets).items():
                across = len(np.unique(lanes[:, axes], axis=0))
                sent, assembled = sent + sites, assembled + sites * across * (across > 1)
        return sent + max(sent, assembled)


def _beyond(grid: Grid, offsets: np.ndarray) -> Counter[tuple[int, ...]]:
    """The other ranks' sites that the offsets reach, by the axes along which they lie outside this rank's."""
    places, widths = [], []
    for extent, ranks, reach in zip(grid.local_shape, grid.ranks, np.abs(offsets).max(axis=0).tolist(), strict=False):
        depth = reach * (ranks > 1)
        # Sites further than that from both faces are all alike, so one stands for them.
        at = [x for x in range(-depth, extent + depth) if x <= depth or x >= extent - depth]
        places.append(np.array(at))
        widths.append(np.diff([*at, extent + depth]))
    split = np.array(grid.ranks[:4]) > 1
    sites, sizes = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1), reduce(np.multiply.outer, widths)

    def inside(at: np.ndarray) -> np.ndarray:
        return (at >= 0) & (at < grid.local_shape)

    reached = np.any([inside(sites - offset * split).all(axis=-1) for offset in offsets], axis=0)
    outside = ~inside(sites[reached])
    return Counter(
        {
            tuple(np.flatnonzero(axes)): int(sizes[reached][(outside == axes).all(axis=1)].sum())
            for axes in np.unique(outside, axis=0)
            if axes.any()
        }
    )


class _CountingPool(Pool):
    """Counts blocks by their size on the large lattice, and ends a task whose work has passed the `limit`."""

    def __init__(self, lattice: Miniature) -> None:
        super().__init__()
        self._lattice, self.limit = lattice, inf
        self._in_use, self.most = Counter[int](), Counter[int]()

    def take(self, space: Space) -> Block:
        if self._lattice.work > self.limit:
            raise _Enough
        size = self._lattice.large_bytes(space)
        self._in_use[size] += 1
        self.most[size] = max(self.most[size], self._in_use[size])
        return super().take(space)

    def give_back(self, space: Space, block: Block) -> None:
        self._in_use[self._lattice.large_bytes(space)] -= 1
        super().give_back(space, block)
