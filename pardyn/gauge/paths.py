"""Products of links along paths in a plane, for use inside kernels.

A path is a string of steps: "m" and "n" go forwards along μ and ν, "M" and "N" backwards. The plaquette is "mnMN".
A plane is given by μ and by `other` = 0, 1 or 2, which counts ν among the directions that differ from μ.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate, permutations

import numpy as np

from pardyn.lattice.site import Around
from pardyn.lattice.stencil import Stencil
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.su3 import from_two_rows
from pardyn.simd.values import Int, settled

_STEPS = {"m": (1, 0), "n": (0, 1), "M": (-1, 0), "N": (0, -1)}
Point = tuple[int, int]
Matrix = Callable[[], ColourMatrix]  # loads it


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

    def _links(self, path: str, links: Around[ColourMatrix], mu: Int, other: Int) -> list[Matrix]:
        def link(point: Point, step: str) -> Matrix:
            stored = links.reference(self._leg(point, mu, other), mu if step in "mM" else second_direction(mu, other))
            return stored if step.islower() else lambda: stored().adjoint()

        return list(map(link, _stored_at(path, self._start), path))

    def product(
        self, path: str, links: Around[ColourMatrix], mu: Int, other: Int, unitary: bool = False
    ) -> ColourMatrix:
        """A row at a time, which fits the registers. Two rows do if the links may be taken as exactly `unitary`."""
        first, *rest = self._links(path, links, mu, other)
        rows = first().parts[: 2 if unitary else 3]
        for link in rest:
            rows = tuple(settled(row.times(link())) for row in rows)
        return from_two_rows(*rows) if unitary else ColourMatrix(rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def walks(self, links: Around[ColourMatrix], mu: Int, other: Int) -> Iterator[tuple[list[Matrix], list[Int]]]:
        """The links along each path, and the legs to its corners."""
        for path in self._paths:
            legs = [self._leg(point, mu, other) for point in _corners(path, self._start)]
            yield self._links(path, links, mu, other), legs
