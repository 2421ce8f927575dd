"""The halo exchange: pack, send without blocking, and assemble the ghost vectors."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pardyn.lattice.lattice import Space
from pardyn.lattice.layout import Integers
from pardyn.lattice.memory import Block, allocate, table
from pardyn.lattice.stencil import Connections, Stencil
from pardyn.simd.program import Program, Step, Words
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
        slot, target, ghosts, field_vectors, stride, starts, pieces, orders = map(word, range(8))
        field = Memory(slot).address()
        out, starts_table, pieces_table = Memory(target + INDEX * stride), Memory(starts), Memory(pieces)
        for piece in loop(starts_table.entry(INDEX + 1), starts_table.entry(INDEX)):
            source = Memory(locate(pieces_table.entry(piece * 2), field, field_vectors, ghosts, stride))
            order = Memory(orders).permutation(pieces_table.entry(piece * 2 + 1), vector)
            for real in loop(stride // vector.bytes):
                at = real * vector.bytes
                out.store(at, order.merge(source.load(at, vector), out.load(at, vector)))

    return Program("gather", body)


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

    def step(self, slot: int) -> tuple[Step, Words]:
        words = Words([slot, *self._words])
        return self._program.step(words, 0, self._count, self._threads, self._repeats), words


class Tables:
    """A stencil's `Connections` on one set of sites, in the form that kernels read."""

    def __init__(self, space: Space, stencil: Stencil) -> None:
        self.connections = Connections(space.lattice.grid, space.layout, stencil, space.parity)
        self.neighbours, self.order = table(self.connections.table), table(self.connections.order)
        self.lane_orders = permutations(space.layout.lane_orders(), space.vector)


class Transfer(NamedTuple):
    """The steps that begin and end one exchange, and the words that they read."""

    start: list[Step]
    finish: list[Step]
    words: list[Words]


class Halo:
    """The ghosts of one field at a time, for one stencil."""

    def __init__(self, space: Space, stencil: Stencil) -> None:
        lattice = space.lattice
        self.tables = lattice.keep((Tables, stencil, space.parity, space.bits), lambda: Tables(space, stencil))
        connections, stride = self.tables.connections, space.bytes // space.shape[0]
        self._outgoing = allocate(len(connections.packed) * stride)
        self.ghosts = allocate((len(connections.packed) + len(connections.assembled)) * stride)
        after_received = self.ghosts.address + self._outgoing.bytes.size
        self._pack, self._assemble = (
            _Gather(space, places, target, self.ghosts.address) if len(places) else None
            for places, target in (
                (connections.packed, self._outgoing.address),
                (connections.assembled, after_received),
            )
        )
        sends, receives = [], []
        for step, vectors in connections.routes:
            part = slice(vectors.start * stride, vectors.stop * stride)
            sends.append((lattice.grid.neighbour(lattice.rank, [-by for by in step]), self._outgoing.bytes[part]))
            receives.append((lattice.grid.neighbour(lattice.rank, step), self.ghosts.bytes[part]))
        self._exchange = lattice.world.exchange(sends, receives)

    @staticmethod
    def shared(space: Space, stencil: Stencil, nth: int) -> "Halo":
        """The halo that all kernels use for the `nth` field that they read through a stencil."""
        return space.lattice.keep((Halo, space, stencil, nth), lambda: Halo(space, stencil))

    def transfer(self, slot: int) -> Transfer:
        """The exchange for the field whose address will be found at the address `slot`."""
        pack, assemble = ([gather.step(slot)] if gather else [] for gather in (self._pack, self._assemble))
        return Transfer(
            [step for step, _ in pack] + self._exchange.start,
            self._exchange.wait + [step for step, _ in assemble],
            [words for _, words in pack + assemble],
        )
