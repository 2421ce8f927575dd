"""Products of links along paths in a plane, for use inside kernels.

A path is a string of steps: "m" and "n" go forwards along μ and ν, "M" and "N" backwards. The plaquette is "mnMN".
A plane is given by μ and by `other` = 0, 1 or 2, which counts ν among the directions that differ from μ.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import accumulate, permutations
from operator import matmul

import numpy as np

from pardyn.lattice.site import Around
from pardyn.lattice.stencil import Stencil
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Int

_STEPS = {"m": (1, 0), "n": (0, 1), "M": (-1, 0), "N": (0, -1)}
Point = tuple[int, int]


def second_direction(mu: Int, other: Int) -> Int:
    return (other < mu).choose_int(other, other + 1)


def _corners(path: str, start: Point) -> list[Point]:
    return list(accumulate(path, lambda at, step: (at[0] + _STEPS[step][0], at[1] + _STEPS[step][1]), initial=start))


def _stored_at(path: str, start: Point) -> list[Point]:
    """The site that holds the link of each step."""
    corners = _corners(path, start)
    return [corners[number + step.isupper()] for number, step in enumerate(path)]


class Paths:
    """Some paths from the point `start` = (steps along μ, steps along ν), in all twelve planes with μ ≠ ν.

    The stencil reaches their links and, with `corners`, every site that they pass.
    """

    def __init__(self, *paths: str, start: Point = (0, 0), corners: bool = False) -> None:
        self._paths, self._start = paths, start
        self._points = sorted({point for path in paths for point in (_corners if corners else _stored_at)(path, start)})
        axes, planes = np.eye(4, dtype=int), permutations(range(4), 2)
        self.stencil = Stencil(a * axes[mu] + b * axes[nu] for mu, nu in planes for a, b in self._points)

    def _leg(self, point: Point, mu: Int, other: Int) -> Int:
        return (mu * 3 + other) * len(self._points) + self._points.index(point)

    def _links(self, path: str, links: Around[ColourMatrix], mu: Int, other: Int) -> Iterator[ColourMatrix]:
        for point, step in zip(_stored_at(path, self._start), path, strict=True):
            stored = links[self._leg(point, mu, other), mu if step in "mM" else second_direction(mu, other)]
            yield stored if step.islower() else stored.adjoint()

    def products(self, links: Around[ColourMatrix], mu: Int, other: Int) -> Iterator[ColourMatrix]:
        """The product along each path."""
        return (reduce(matmul, self._links(path, links, mu, other)) for path in self._paths)

    def walks(self, links: Around[ColourMatrix], mu: Int, other: Int) -> Iterator[tuple[list[ColourMatrix], list[Int]]]:
        """The links along each path, and the legs to its corners."""
        for path in self._paths:
            legs = [self._leg(point, mu, other) for point in _corners(path, self._start)]
            yield list(self._links(path, links, mu, other)), legs
