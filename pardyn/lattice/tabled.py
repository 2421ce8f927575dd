"""A kernel that is traced once for any arguments, because a table tells it at run time which of them to read.

Its fields are in double precision, on all sites. Their halos travel just as those of any other kernel, but it may
have dozens of them, so all its launches take turns in one `HaloRoom`.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from pardyn.lattice.halo import Halo, buffer_size
from pardyn.lattice.kernel import Kernel
from pardyn.lattice.lattice import Space
from pardyn.lattice.launch import Argument, Compiled, Launch, MakeHalos, Options, Programs, Reach, Word
from pardyn.lattice.memory import allocate, carve
from pardyn.simd.memory import INDEX, Memory, Permutation, word
from pardyn.simd.program import Program
from pardyn.simd.trace import repeated
from pardyn.simd.values import Int, Vector


class Arguments:
    """What the body sees. The caller's arguments are numbered from 1, and fields have so many `reals` on a site."""

    word = staticmethod(word)

    def __init__(self, vector: Vector) -> None:
        self.vector, count = vector, word(0)
        order = word(count + 1)
        has_halos = Int.of(0) < order
        listed = Memory(has_halos.choose_int(order, word(1))).entry(has_halos.choose_int(INDEX, Int.of(0)))
        self._site = has_halos.choose_int(listed, INDEX)
        self._halos = has_halos.choose_int(count + 3, Int.of(0))  # without any, some other words will do

    def here(self, field: Int, reals: Int) -> Int:
        """The address of this site."""
        return word(field) + self._site * reals * self.vector.bytes

    def neighbour(self, field: Int, reals: Int, halo: Int, legs: Int, leg: Int) -> tuple[Int, Int]:
        """The address at the end of a `leg`, and the number of its order of lanes.

        The field's stencil has so many `legs`, and `halo` is its place among the fields that are read through one.
        """
        vectors, ghosts, table = (word(self._halos + halo * 4 + k) for k in range(3))
        place, stride = Memory(table).entry(self._site * legs + leg), reals * self.vector.bytes
        number = place // self.vector.lanes
        start = (number < vectors).choose_int(word(field), ghosts - vectors * stride)
        return start + number * stride, place % self.vector.lanes

    def lane_order(self, number: Int) -> Permutation:
        return Memory(word(self._halos + 3)).permutation(number, self.vector)


class _OneProgram(Programs):
    def get(self, domain: Space, forms: Sequence[Any], options: Options) -> Compiled:
        def trace() -> None:
            with repeated(0):  # its caller counts the work, which depends on the table
                self._body(Arguments(domain.vector))

        if domain.vector not in self._compiled:
            self._compiled[domain.vector] = Compiled(Program(self._body.__name__, trace), False, None)
        return self._compiled[domain.vector]


class HaloRoom:
    """One block for the halos of some `launches`. Ghosts are needed only during a call, so each may use all of it."""

    def __init__(self) -> None:
        self.block, self.launches = allocate(0), dict[Hashable, Launch]()

    def halos(self, reaches: Sequence[Reach]) -> list[Halo]:
        needed = sum(buffer_size(*reach) for reach in reaches)
        if needed > self.block.bytes.size:
            self.launches.clear()  # they hold the old block, and are made again when they are next called
            self.block = allocate(needed)
        storage = carve(self.block)
        return [Halo(*reach, storage) for reach in reaches]


class TabledKernel(Kernel):
    """The first argument of a call is the address of its table, and the last is a field."""

    def __init__(self, body: Callable[[Arguments], None]) -> None:
        super().__init__(body)
        self._programs = _OneProgram(body)

    def _home(self, forms: Sequence[Any]) -> tuple[dict[Hashable, Launch], MakeHalos]:
        room = forms[-1].lattice.keep(HaloRoom, HaloRoom)
        return room.launches, room.halos

    def __call__(self, *arguments: Argument | float) -> None:  # type: ignore[override]
        super().__call__(Word(len(arguments) + 1), *arguments)
