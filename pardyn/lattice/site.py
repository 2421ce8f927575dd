"""What the body of a kernel sees of a field: its value at this site, or at the neighbouring ones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar, cast

from pardyn.lattice.halo import locate
from pardyn.lattice.lattice import Space
from pardyn.simd.values import Int, Memory, Real, V, Value, Vector

Result = TypeVar("Result", bound=Value)


class Site(Generic[V]):
    """The values at one vector of sites, read and written by index, as the kernel's `vector` type."""

    def __init__(self, space: Space, vector: Vector, address: Int, slice_index: Int) -> None:
        self.vector, self.slice, self.reals = vector, slice_index, space.reals
        self._kind, self._count = cast(type[V], space.kind), space.count
        self._stored, self._stride = Vector(space.bits, vector.lanes), space.vector.bytes
        self._memory = Memory(address)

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

    def write_reals(self, first: Int | int, reals: Sequence[Real]) -> None:
        start = first * self._stride
        for k, real in enumerate(reals):
            self._memory.store(start + k * self._stride, real.rounded(self._stored.bits))


class Around(Generic[V]):
    """The values at the ends of a stencil's legs."""

    def __init__(self, space: Space, legs: int, site: Int, slice_index: Int, slices: Int, words: Sequence[Int]) -> None:
        self.vector, self._space, self._slice = space.vector, space, slice_index
        self._field, self._field_vectors, self._ghosts, table, lane_orders = words
        self._row, self._lane_orders = Memory(table + site * (4 * legs)), Memory(lane_orders)
        size = space.reals * space.vector.bytes
        self._stride, self._offset = slices * size, slice_index * size

    def at(self, leg: Int | int, read: Callable[[Site[V]], Result]) -> Result:
        """`read` of the neighbouring site. It runs in that vector's own lane order, so it must use nothing else."""
        place = self._row.entry(leg)
        address = locate(place // self.vector.lanes, self._field, self._field_vectors, self._ghosts, self._stride)
        value = read(Site(self._space, self.vector, address + self._offset, self._slice))
        return self._lane_orders.permutation(place % self.vector.lanes, self.vector)(value)

    def __getitem__(self, key: tuple[Int | int, Int | int]) -> V:
        """[leg, index]"""
        leg, index = key
        return self.at(leg, lambda site: site[index])
