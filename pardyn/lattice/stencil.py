"""Where the neighbours of each site are found: in the field itself, or in ghost vectors that other ranks fill.

Every rank has the same layout, so each works out both ends of its messages alone: what it needs from the rank one
step ahead is what the rank one step behind needs from it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.grid import Grid
from pardyn.lattice.layout import Integers, Layout, Parity, site_number


class Projection(NamedTuple):
    """All that a kernel needs of the site at the end of a leg: `read(site, leg, index)`, for `values` indices."""

    read: Callable[[Any, int, int], Any]
    values: int


class Stencil:
    """Offsets (x, y, z, t) at which a kernel reads a field. A kernel refers to one by its position, the leg.

    With a `projection`, that is what the kernel sees, and all that travels between ranks.
    """

    def __init__(self, offsets: Iterable[Sequence[int] | Integers], projection: Projection | None = None) -> None:
        self.offsets, self.projection = np.array(list(offsets), np.int32), projection
        self.views = len(self.offsets) if projection else 1  # of each vector
        self.geometry = self.offsets.tobytes(), self.views  # all that `Connections` depend on

    def centres(self, parity: Parity) -> Parity:
        """The sites from which the legs reach a field on `parity`."""
        odd = set(self.offsets.sum(1) % 2)
        if parity is not Parity.ALL and len(odd) > 1:
            raise ValueError("a stencil with even and odd legs needs a field on all sites")
        return parity.opposite if 1 in odd else parity


NEAREST = Stencil(sign * axis for axis in np.eye(4, dtype=int) for sign in (1, -1))
"""Leg 2μ is +μ and leg 2μ + 1 is −μ."""
STEPS = [Stencil([offset]) for offset in NEAREST.offsets]
"""Each of those legs alone."""
AHEAD, BEHIND = Stencil(NEAREST.offsets[::2]), Stencil(NEAREST.offsets[1::2])
"""Leg μ is +μ, and −μ."""


class Route(NamedTuple):
    """Some vectors of the send buffer go `step` ranks back, and the same ones arrive from `step` ranks ahead."""

    step: tuple[int, ...]
    vectors: slice


class Connections:
    """A stencil on one layout. Vectors are numbered through the field, then those received, then those assembled.

    A place is vector · lanes + lane, or −1 for none. `packed` and `assembled` count each view of a local vector as one.

    `table[site, leg]`: the place of the neighbour of lane 0.
    `order`: the `interior` sites, whose neighbours are all local, and then the others.
    `packed[vector, lane]`: the places that make up the send buffer.
    `assembled[vector, lane]`: the places that make up the ghosts whose lanes come from several ranks.
    """

    def __init__(self, grid: Grid, layout: Layout, stencil: Stencil, parity: Parity) -> None:
        lanes, sites = layout.lanes, layout.coordinates[layout.span(stencil.centres(parity))]
        offsets, first_legs, legs = np.unique(stencil.offsets, axis=0, return_index=True, return_inverse=True)
        table = layout.place(sites[:, None, 0] + offsets, parity)

        # owners[site, leg, lane]: the step to the rank that holds each lane of the neighbouring vector, as one number
        owners = np.zeros((*table.shape, lanes), np.int32)
        if max(grid.ranks[:4]) > 1:
            lane_orders = layout.lane_orders()
            for leg, offset in enumerate(offsets):
                steps = site_number((sites + offset) // np.array(layout.shape, np.int32), grid.ranks[:4])
                np.put_along_axis(owners[:, leg], lane_orders[table[:, leg] % lanes], steps, axis=1)
        remote = np.count_nonzero(owners, axis=2) > 0
        views = table // lanes * stencil.views + first_legs % stencil.views
        ghosts, ghost_of = np.unique(np.column_stack([views[remote], owners[remote]]), axis=0, return_inverse=True)

        local_views = len(sites) * stencil.views
        places = self._route(grid, local_views, ghosts[:, :1] * lanes + np.arange(lanes), ghosts[:, 1:])
        arrives_whole = (places == places[:, :1] // lanes * lanes + np.arange(lanes)).all(axis=1)
        self.assembled = places[~arrives_whole]
        received, assembled = places[:, 0] // lanes - local_views, len(self.packed) + np.cumsum(~arrives_whole) - 1
        vectors = len(sites) + np.where(arrives_whole, received, assembled)
        table[remote] = vectors[ghost_of.ravel()] * lanes + table[remote] % lanes

        self.table = table[:, legs.ravel()]
        on_boundary = remote.any(axis=1)
        self.interior = int((~on_boundary).sum())
        self.order = interior_first(on_boundary, layout)

    def _route(self, grid: Grid, field_vectors: int, places: Integers, owners: Integers) -> Integers:
        """Plan one message for each peer, and return the ghosts' `places` as they are once those have arrived."""
        lanes, arrived = places.shape[1], places.copy()
        self.routes: list[Route] = []
        self.packed = np.empty((0, lanes), np.int64)
        for owner in np.unique(owners[owners > 0]):
            wanted, which = np.unique(places[owners == owner], return_inverse=True)
            slots = _slots(wanted, lanes)
            message = np.full((slots.max() // lanes + 1, lanes), -1)
            message.flat[slots] = wanted
            start = len(self.packed)
            arrived[owners == owner] = (field_vectors + start) * lanes + slots[which]
            self.routes.append(Route(grid.position(int(owner))[:4], slice(start, start + len(message))))
            self.packed = np.concatenate([self.packed, message])
        return arrived


def interior_first(on_boundary: NDArray[np.bool_], layout: Layout) -> Integers:
    """In the order of storage, but with the parities side by side, so that neighbours are still in cache."""
    return np.lexsort((np.arange(len(on_boundary)) % max(layout.vectors // 2, 1), on_boundary))


def _slots(places: Integers, lanes: int) -> Integers:
    """Where ascending `places` go in a message: close together, and with no source vector cut in two."""
    _, first, vector, counts = np.unique(places // lanes, return_index=True, return_inverse=True, return_counts=True)
    room = 2 ** np.ceil(np.log2(counts)).astype(np.int64)
    largest_first = np.argsort(-room, kind="stable")
    starts = np.empty_like(room)
    starts[largest_first] = np.cumsum(room[largest_first]) - room[largest_first]
    return starts[vector] + np.arange(len(places)) - first[vector]
