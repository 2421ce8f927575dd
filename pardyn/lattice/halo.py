"""The halo exchange: pack, send without blocking, and assemble the ghost vectors."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pardyn.lattice.gather import Gather, permutations
from pardyn.lattice.lattice import Space
from pardyn.lattice.memory import Block, allocate, table
from pardyn.lattice.site import travelling
from pardyn.lattice.stencil import Connections, Stencil
from pardyn.simd.program import Step, Words


class Tables:
    """A stencil's `Connections` on one set of sites, in the form that kernels read."""

    def __init__(self, space: Space, stencil: Stencil) -> None:
        self.connections = Connections(space.lattice.grid, space.layout, stencil, space.parity)
        self.neighbours, self.order = table(self.connections.table), table(self.connections.order)
        del self.connections.table, self.connections.order  # as large as a spinor field
        self.lane_orders = permutations(space.layout.lane_orders(), space.vector)

    @staticmethod
    def shared(space: Space, stencil: Stencil) -> "Tables":
        return space.lattice.keep((Tables, stencil.geometry, space.parity, space.bits), lambda: Tables(space, stencil))


class Transfer(NamedTuple):
    """The steps that begin one exchange, keep it going and end it, and the words that they read."""

    start: list[Step]
    progress: list[Step]
    finish: list[Step]
    words: list[Words]


class Halo:
    """The ghosts of one field at a time, for one stencil. Its buffer comes from `storage`.

    That holds the vectors that it receives, and then those that it sends, which the assembled ones later overwrite.
    """

    def __init__(self, space: Space, stencil: Stencil, storage: Callable[[int], Block] = allocate) -> None:
        self.space, self.stencil, lattice = space, stencil, space.lattice
        self.tables = Tables.shared(space, stencil)
        connections, stride = self.tables.connections, _stride(space, stencil)
        self.ghosts, received = storage(buffer_size(space, stencil)), len(connections.packed) * stride
        self._pack, self._assemble = (
            Gather(space, stencil, places, self.ghosts.address + received, self.ghosts.address) if len(places) else None
            for places in (connections.packed, connections.assembled)
        )
        self.bytes, outgoing = self.ghosts.bytes.size, self.ghosts.bytes[received:]
        sends, receives = [], []
        for step, vectors in connections.routes:
            part = slice(vectors.start * stride, vectors.stop * stride)
            sends.append((lattice.grid.neighbour(lattice.rank, [-by for by in step]), outgoing[part]))
            receives.append((lattice.grid.neighbour(lattice.rank, step), self.ghosts.bytes[part]))
        self._exchange = lattice.world.exchange(sends, receives)

    def transfer(self, slot: int) -> Transfer:
        """The exchange for the field whose address will be found at the address `slot`."""
        pack, assemble = ([gather.step(slot)] if gather else [] for gather in (self._pack, self._assemble))
        return Transfer(
            [step for step, _ in pack] + self._exchange.start,
            self._exchange.progress,
            self._exchange.wait + [step for step, _ in assemble],
            [words for _, words in pack + assemble],
        )


def _stride(space: Space, stencil: Stencil) -> int:
    return travelling(space, stencil).bytes // space.shape[0]


def buffer_size(space: Space, stencil: Stencil) -> int:
    connections = Tables.shared(space, stencil).connections
    sent, assembled = len(connections.packed), len(connections.assembled)
    return (sent + max(sent, assembled)) * _stride(space, stencil)


def shared_halos(reaches: Sequence[tuple[Space, Stencil]]) -> list[Halo]:
    """All kernels use the same halo for the nth field that they read through a stencil."""
    return [
        space.lattice.keep((Halo, space, stencil, nth), partial(Halo, space, stencil))
        for nth, (space, stencil) in enumerate(reaches)
    ]
