"""What the body of a kernel sees of a field: its value at this site, or at the neighbouring ones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, cast

from pardyn.lattice.lattice import Space
from pardyn.lattice.stencil import Stencil
from pardyn.lattice.work import NEIGHBOUR_REAL
from pardyn.simd.control import Cell, when
from pardyn.simd.memory import Memory, scratch
from pardyn.simd.trace import tally
from pardyn.simd.values import Int, Mask, Real, V, Vector

_TURNS = 4  # slices that share the fetching of what all of them read


class Site(Generic[V]):
    """The values at one vector of sites, read and written by index, as the kernel's `vector` type."""

    def __init__(self, space: Space, vector: Vector, address: Int, slice_index: Int, turn: Int | None = None) -> None:
        """`turn` is the kernel's slice, if this field has none and so serves them all."""
        self.vector, self.slice, self.reals, self._turn = vector, slice_index, space.reals, turn
        self._kind, self._count = cast(type[V], space.kind), space.count
        self._stored, self._stride = Vector(space.bits, vector.lanes), space.vector.bytes
        self.address, self._memory = address, Memory(address)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[V]:
        return (self[index] for index in range(self._count))

    def __getitem__(self, index: Int | int) -> V:
        first = index * (self._kind.SIZE * self._stride)
        stored = (self._memory.load(first + k * self._stride, self._stored) for k in range(self._kind.SIZE))
        return self._kind.from_reals(real.rounded(self.vector.bits) for real in stored)

    def __setitem__(self, index: Int | int, value: V) -> None:
        self.write_reals(index * self._kind.SIZE, value.reals())

    def assign(self, values: Iterable[V]) -> None:
        for index, value in enumerate(values):
            self[index] = value

    def prefetch_value(self, index: Int | int) -> None:
        """Begin to fetch one value of the next site."""
        size = self._kind.SIZE * self._stride
        Memory(self.address + index * size).prefetch(ahead := self.reals * self._stride, ahead + size)

    def prefetch(self, part: int, parts: int) -> None:
        """Begin to fetch one of equal parts of the next slice or site. Spread the parts over a kernel's work."""
        size = self.reals * self._stride
        share = size // _TURNS if self._turn else size
        memory = Memory(self.address + self._turn % _TURNS * share) if self._turn else self._memory
        memory.prefetch(size + share * part // parts, size + share * (part + 1) // parts)

    def write_reals(self, first: Int | int, reals: Sequence[Real]) -> None:
        start = first * self._stride
        for k, real in enumerate(reals):
            self._memory.store(start + k * self._stride, real.rounded(self._stored.bits))


def travelling(space: Space, stencil: Stencil) -> Space:
    """The space of a field's ghosts."""
    count = stencil.projection.values if stencil.projection else space.count
    return space.lattice.space(space.kind, count, space.parity, space.bits, space.ls)


class Around(Generic[V]):
    """The values at the ends of a stencil's legs."""

    def __init__(
        self, space: Space, stencil: Stencil, site: Int, slice_index: Int, slices: Int, words: Sequence[Int]
    ) -> None:
        self.vector, self._space, self._slice, self._slices = space.vector, space, slice_index, slices
        self.has_slices = space.ls is not None
        self._ghost_space, self._projection = travelling(space, stencil), stencil.projection
        self._field, self._field_vectors, self._ghosts, table, lane_orders = words
        self._row, self._lane_orders = Memory(table + site * (4 * len(stencil.offsets))), Memory(lane_orders)

    def _site(self, space: Space, address: Int, number: Int) -> Site[V]:
        offset = (number * self._slices + self._slice) * (space.reals * self.vector.bytes)
        return Site(space, self.vector, address + offset, self._slice)

    def _find(self, leg: Int | int, reads: int = 1) -> tuple[Int, Mask, Int]:
        """The number of the neighbouring vector, whether it is a ghost, and the number of the order of its lanes."""
        tally(NEIGHBOUR_REAL * self._space.kind.SIZE * reads)
        place = self._row.entry(leg)
        return (number := place // self.vector.lanes), self._field_vectors - 1 < number, place % self.vector.lanes

    def _whole(self, number: Int, is_ghost: Mask) -> Site[V]:
        """Of a projected ghost, which has no whole site, any other."""
        if self._projection:
            return self._site(self._space, self._field, is_ghost.choose_int(Int.of(0), number))
        before_ghosts = self._ghosts - self._field_vectors * self._slices * (self._space.reals * self.vector.bytes)
        return self._site(self._space, is_ghost.choose_int(before_ghosts, self._field), number)

    def __getitem__(self, key: tuple[Any, Any]) -> V:
        """[leg, index]; plain numbers, if the stencil has a projection."""
        leg, index = key
        number, is_ghost, order = self._find(leg)
        site = self._whole(number, is_ghost)
        value = Cell[V](self._projection.read(site, leg, index) if self._projection else site[index])
        is_rare = Int.of(0) < (is_ghost.choose_int(Int.of(1), order) if self._projection else order)
        with when(is_rare):  # only legs that wrap around permute lanes
            if self._projection:
                with when(is_ghost):
                    value.value = self._site(self._ghost_space, self._ghosts, number - self._field_vectors)[index]
            value.value = self._lane_orders.permutation(order, self.vector)(value.value)
        return value.value

    def address(self, leg: Int | int) -> Int:
        """Of the whole neighbour, on a lattice whose vectors each hold one site."""
        return self._whole(*self._find(leg, reads=0)[:2]).address

    def reference(self, leg: Int | int, index: Int | int) -> Callable[[], V]:
        """A way to load `self[leg, index]` piece by piece as it is needed, for values that would fill the registers.

        It also begins to fetch that of the next site, as no processor foresees the reads of a long stencil.
        """
        (number, is_ghost, order), size = self._find(leg), self._space.kind.SIZE * self.vector.bytes
        site, copy = self._whole(number, is_ghost), Site[V](self._space, self.vector, scratch(size), self._slice)
        site.prefetch_value(index)
        with when(wraps := Int.of(0) < order):
            permute = self._lane_orders.permutation(order, self.vector)
            for k, real in enumerate(site[index].reals()):
                copy.write_reals(k, [permute(real)])
        address = wraps.choose_int(copy.address, site.address + index * size)
        return lambda: Site[V](self._space, self.vector, address, self._slice)[0]

    def prefetch(self, leg: int, part: int, parts: int) -> None:
        """The next slice's neighbour follows this one in memory, and so, mostly, does the next site's."""
        self._whole(*self._find(leg, reads=0)[:2]).prefetch(part, parts)
