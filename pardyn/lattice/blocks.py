"""A lattice cut into blocks at fixed global coordinates, and the coarse lattice that has one site for each block."""

from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid
from pardyn.lattice.lattice import DOUBLE, SINGLE, Lattice, Space
from pardyn.lattice.launch import Word
from pardyn.lattice.layout import Integers, Layout, Parity, site_number
from pardyn.lattice.site import Site
from pardyn.lattice.work import work_per_site
from pardyn.simd.algebra import Complex
from pardyn.simd.memory import Memory
from pardyn.simd.strips import LANES, Index
from pardyn.simd.values import Int, Mask, Real

_NONE = 2**31 - 1
_ENTRIES = 8  # for each slot: its place, and those of the next sites


class _Unshared(Layout):
    """Each vector belongs to one site, whose lanes are the numbers of a strip."""

    def __init__(self, shape: tuple[int, ...], sites: NDArray[np.integer]) -> None:
        super().__init__(shape, np.repeat(sites[:, None], LANES, axis=1))

    def place(self, coordinates: NDArray[np.integer], parity: Parity) -> Integers:
        return super().place(coordinates, parity) // LANES * LANES

    def lane_orders(self) -> Integers:
        return np.tile(np.arange(LANES), (LANES, 1))


class Coarse(Lattice):
    """One site for each `block` of the `fine` lattice, on the same ranks and threads. Its fields are on all sites.

    A block lists its sites in `slots`: the even ones in the first `half`, and the odd ones in the second, each in the
    order of their coordinates. Sums over a block go in that order. Some slots may stay empty.
    """

    def __init__(self, fine: Lattice, block: tuple[int, ...]) -> None:
        vars(self).update(vars(fine))  # the ranks, threads, storage and counts of work
        self.block, self.kept = block, {}
        self.grid = Grid(tuple(extent // edge for extent, edge in zip(fine.shape, block, strict=True)), fine.grid.ranks)
        self.shape, self.volume, self.origin = self.grid.shape, self.grid.volume, self.grid.origin(self.rank)
        self.half = -(-prod(block) // (2 * LANES)) * LANES
        sites, layout = _sites(self.grid.local_shape), fine.layout(SINGLE)
        # Blocks that share the vectors of fine fields follow one another, and find those in the cache.
        sites = sites[np.argsort(layout.place(sites * block, Parity.ALL), kind="stable")]
        self._layouts = dict.fromkeys((SINGLE, DOUBLE), _Unshared(self.grid.local_shape, sites))
        self.slots = self._table(self._slots(layout, sites))
        self.parities = self._table(np.repeat((sites + self.origin).sum(axis=1, keepdims=True) % 2, LANES, axis=1))

    @staticmethod
    def of(fine: Lattice, block: tuple[int, ...]) -> "Coarse":
        return fine.keep((Coarse, block), lambda: Coarse(fine, block))

    def strips(self, count: int) -> Space:
        return self.space(Complex, count, bits=SINGLE)

    def packed(self, count: int) -> Space:
        return self.space(Real, count, bits=SINGLE)

    def cost(self, operations: float, bits: int, moved_bytes: int) -> int:
        """Its kernels count their own traffic, as many skip half of the sites."""
        return work_per_site(operations * LANES / prod(self.block), bits, 0)

    def _table(self, entries: Integers) -> Field:
        field = Field(self.packed(entries[0].size // LANES))
        field._data.view(np.int32).reshape(len(entries), -1)[:] = entries.reshape(len(entries), -1)
        return field

    def _slots(self, fine: Layout, blocks: Integers) -> Integers:
        inner, table = _sites(self.block), np.full((len(blocks), 2 * self.half, _ENTRIES), _NONE)
        # The slot of each site, in a block whose first site is even and in one whose first is odd.
        odd = (inner.sum(axis=1) + np.arange(2)[:, None]) % 2
        slots = np.where(odd, self.half + np.cumsum(odd, axis=1), np.cumsum(1 - odd, axis=1)) - 1
        first, rows = (blocks * self.block).sum(axis=1) % 2, np.arange(len(blocks))[:, None]
        table[rows, slots[first], 0] = fine.place(blocks[:, None] * self.block + inner, Parity.ALL)
        for mu, step in enumerate(np.eye(4, dtype=int)):
            leaves = inner[:, mu] == self.block[mu] - 1
            ahead = slots[(first[:, None] + leaves * self.block[mu]) % 2, site_number(inner + step, self.block)]
            table[rows, slots[first], 1 + mu] = 2 * ahead + leaves
        return table


def _sites(shape: tuple[int, ...]) -> Integers:
    return np.indices(shape[::-1]).reshape(4, -1).T[:, ::-1]


class Storage(NamedTuple):
    """How a fine field is laid out, for a kernel on the coarse lattice that reads or writes its sites one by one."""

    lanes: int
    slices: int
    reals: int
    bits: int

    @classmethod
    def of(cls, field: Field) -> "Storage":
        _, slices, reals, lanes = field.space.shape
        return cls(lanes, slices, reals, field.space.bits)

    def offset(self, column: Index, real: Index) -> Index:
        return (column * self.reals + real) * (self.lanes * self.bits // 8)


def start(field: Field) -> Word:
    """The address at which a fine field would begin, were it on all sites."""
    return Word(field.word - field.space.bytes * (field.space.parity is Parity.ODD))


class Slot:
    """What a kernel sees of one of `Coarse.slots`."""

    def __init__(self, slots: Site[Real], number: Int) -> None:
        self._row = Memory(slots.address + number * (4 * _ENTRIES))
        self.place = self._row.entry(0)

    @property
    def is_filled(self) -> Mask:
        return self.place < _NONE

    def ahead(self, mu: Int | int) -> tuple[Int, Int]:
        """The slot of the next site along μ, and 1 if that is in the next block."""
        return (entry := self._row.entry(mu + 1)) // 2, entry % 2

    def within(self, field: Int, storage: Storage) -> Int:
        """The address of its first real in a fine `field`, as `start` gives it."""
        vector, lane = self.place // storage.lanes, self.place % storage.lanes
        return field + vector * storage.offset(storage.slices, 0) + lane * (storage.bits // 8)
