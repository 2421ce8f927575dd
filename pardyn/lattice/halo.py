"""The halo exchange: pack, send without blocking, and assemble the ghost vectors."""

from functools import cache

import numpy as np

from pardyn.lattice.lattice import Space
from pardyn.lattice.layout import Integers
from pardyn.lattice.memory import Block, allocate, table
from pardyn.lattice.stencil import Connections, Stencil
from pardyn.simd.program import Program
from pardyn.simd.values import INDEX, Int, Memory, Vector, loop, word


def locate(vector: Int, field: Int, field_vectors: Int, ghosts: Int, stride: Int) -> Int:
    """The address of a vector that may be in the field or beyond its end, among the ghosts."""
    return (vector < field_vectors).choose_int(field, ghosts - field_vectors * stride) + vector * stride


def permutations(lane_orders: Integers, vector: Vector) -> Block:
    """Rows of lanes as the rows of 32-bit words that a `Permutation` takes. Negative entries stay negative."""
    words = vector.bits // 32
    return table(lane_orders[:, :, None] * words + np.arange(words))


@cache
def _gather_program(vector: Vector) -> Program:
    def body() -> None:
        field, target, ghosts, field_vectors, stride, starts, pieces, orders = map(word, range(8))
        out, starts_table, pieces_table = Memory(target + INDEX * stride), Memory(starts), Memory(pieces)
        for piece in loop(starts_table.entry(INDEX + 1), starts_table.entry(INDEX)):
            source = Memory(locate(pieces_table.entry(piece * 2), field, field_vectors, ghosts, stride))
            order = Memory(orders).permutation(pieces_table.entry(piece * 2 + 1), vector)
            for real in loop(stride // vector.bytes):
                at = real * vector.bytes
                out.store(at, order.merge(source.load(at, vector), out.load(at, vector)))

    return Program("gather", "Q" * 8, body)


class _Gather:
    """Fills vectors at `target` from the `places` of their lanes, one source vector (a piece) at a time."""

    def __init__(self, space: Space, places: Integers, target: int, ghosts: int) -> None:
        lanes, vectors = space.layout.lanes, space.shape[0]
        row, lane = np.nonzero(places >= 0)
        pieces, piece = np.unique(np.column_stack([row, places[row, lane] // lanes]), axis=0, return_inverse=True)
        orders = np.full((len(pieces), lanes), -1)
        orders[piece.ravel(), lane] = places[row, lane] % lanes
        orders, order = np.unique(orders, axis=0, return_inverse=True)
        self._tables = (
            table(np.searchsorted(pieces[:, 0], np.arange(len(places) + 1))),
            table(np.column_stack([pieces[:, 1], order.ravel()])),
            permutations(orders, space.vector),
        )
        self._words = [target, ghosts, vectors, space.bytes // vectors, *(block.address for block in self._tables)]
        self._program, self._count = _gather_program(space.vector), len(places)
        self._threads, self._repeats = space.lattice.threads, space.reals * len(space.slices) // 8

    def __call__(self, field: int) -> None:
        self._program.run([field, *self._words], 0, self._count, self._threads, self._repeats)


class Tables:
    """A stencil's `Connections` on one set of sites, in the form that kernels read."""

    def __init__(self, space: Space, stencil: Stencil) -> None:
        self.connections = Connections(space.lattice.grid, space.layout, stencil, space.parity)
        self.neighbours, self.order = table(self.connections.table), table(self.connections.order)
        self.lane_orders = permutations(space.layout.lane_orders(), space.vector)


class Halo:
    """The ghosts of one field at a time, for one stencil."""

    def __init__(self, space: Space, stencil: Stencil) -> None:
        lattice = space.lattice
        self.tables = lattice.keep((Tables, stencil, space.parity, space.bits), lambda: Tables(space, stencil))
        connections, stride = self.tables.connections, space.bytes // space.shape[0]
        self._outgoing = allocate(len(connections.packed) * stride)
        self.ghosts = allocate((len(connections.packed) + len(connections.assembled)) * stride)
        self.has_peers = bool(connections.routes)
        if not self.has_peers:
            return
        self._pack = _Gather(space, connections.packed, self._outgoing.address, self.ghosts.address)
        self._assemble = None
        if len(connections.assembled):
            after_received = self.ghosts.address + self._outgoing.bytes.size
            self._assemble = _Gather(space, connections.assembled, after_received, self.ghosts.address)
        sends, receives = [], []
        for step, vectors in connections.routes:
            part = slice(vectors.start * stride, vectors.stop * stride)
            sends.append((lattice.grid.neighbour(lattice.rank, [-by for by in step]), self._outgoing.bytes[part]))
            receives.append((lattice.grid.neighbour(lattice.rank, step), self.ghosts.bytes[part]))
        self._exchange = lattice.world.exchange(sends, receives)

    def start(self, field: int) -> None:
        """Begin to exchange the boundary of the field at this address."""
        self._pack(field)
        self._exchange.start()

    def finish(self, field: int) -> None:
        self._exchange.wait()
        if self._assemble:
            self._assemble(field)
