"""Which local site sits in which lane of which vector.

The lanes of a vector are the images of one site under a group of translations of the local torus that keep parity.
The neighbours of a vector's sites are therefore again one vector, in some order of its lanes. Half-extent steps give
8 lanes on any even extents (an odd step is paired with another), and 16 once one extent is a multiple of 4.
"""

from enum import Enum
from itertools import product
from math import gcd

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.grid import Grid

Integers = NDArray[np.int64]


class Parity(Enum):
    EVEN, ODD, ALL = 0, 1, 2
    __hash__ = object.__hash__  # Enum's own runs in the interpreter, and every space is looked up by its parity

    @property
    def opposite(self) -> "Parity":
        return self if self is Parity.ALL else Parity(1 - self.value)


def site_number(coordinates: NDArray[np.integer], shape: tuple[int, ...]) -> Integers:
    """x + Lx (y + Ly (z + Lz t)) of coordinates [..., 4], taken periodically."""
    numbers = np.zeros(coordinates.shape[:-1], np.int64)
    for axis in reversed(range(4)):  # one at a time, as all at once would take more memory than a spinor field
        numbers *= shape[axis]
        numbers += coordinates[..., axis] % shape[axis]
    return numbers


def lane_steps(grid: Grid, most_lanes: int) -> list[Integers]:
    """Translations that each double the lanes: long ones, and where possible along axes that ranks do not split."""
    shape = np.array(grid.local_shape)
    split = np.array(grid.ranks[:4]) > 1

    def cost(step: Integers) -> tuple[int, ...]:
        lengths = np.minimum(step, shape - step)[step > 0]
        return int((split & (step > 0)).sum()), len(lengths), -int(lengths.min()), *step

    steps = product(*(range(0, extent, extent // gcd(extent, 4)) for extent in grid.local_shape))
    candidates = sorted((np.array(step) for step in steps if any(step) and sum(step) % 2 == 0), key=cost)
    group, chosen = {(0, 0, 0, 0)}, list[Integers]()
    while len(group) < most_lanes:
        doubling = (s for s in candidates if tuple(s) not in group and tuple(2 * s % shape) in group)
        if (step := next(doubling, None)) is None:
            break
        chosen.append(step)
        group |= {tuple((member + step) % shape) for member in group}
    return chosen


class Layout:
    """`coordinates[vector, lane]` of all local sites, the even ones first."""

    def __init__(self, shape: tuple[int, ...], coordinates: NDArray[np.integer]) -> None:
        self.shape, self.coordinates = shape, coordinates.astype(np.int32, copy=False)  # local, so small
        self.vectors, self.lanes = coordinates.shape[:2]
        self.numbers = site_number(coordinates, shape).astype(np.int32)
        self._places = np.empty_like(self.numbers, shape=self.numbers.size)
        self._places[self.numbers.ravel()] = np.arange(self.numbers.size)

    @classmethod
    def widest(cls, grid: Grid, most_lanes: int) -> "Layout":
        shape = grid.local_shape
        sites = np.indices(shape[::-1]).reshape(4, -1).T[:, ::-1]
        offsets = np.zeros((1, 4), np.int64)
        for step in lane_steps(grid, most_lanes):
            offsets = np.concatenate([offsets, offsets + step])
        own = site_number(sites, shape)
        for offset in offsets[1:]:  # keep the first site of each vector
            first = site_number(sites + offset, shape) > own
            sites, own = sites[first], own[first]
        sites = sites[np.argsort(sites.sum(1) % 2, kind="stable")]
        return cls(shape, (sites[:, None] + offsets) % np.array(shape))

    def narrowed(self, lanes: int) -> "Layout":
        """Each vector cut into consecutive shorter ones, so that a change of precision moves no site."""
        return self if lanes >= self.lanes else Layout(self.shape, self.coordinates.reshape(-1, lanes, 4))

    def span(self, parity: Parity) -> slice:
        """The vectors of one parity."""
        half = self.vectors // 2
        return slice(0, self.vectors) if parity is Parity.ALL else slice(parity.value * half, (parity.value + 1) * half)

    def place(self, coordinates: NDArray[np.integer], parity: Parity) -> Integers:
        """vector · lanes + lane of some sites within a field on `parity`."""
        places: Integers = self._places[site_number(coordinates, self.shape)].astype(np.int64)
        places -= self.span(parity).start * self.lanes
        return places

    def lane_orders(self) -> Integers:
        """[j, lane]: where a translation that takes lane 0 to lane j of a vector takes each of the other lanes."""
        lanes = self.coordinates[0]
        return self.place(lanes[:, None] + lanes - lanes[0], Parity.ALL)
