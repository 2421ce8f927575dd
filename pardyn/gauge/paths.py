"""Products of links along paths in a plane, for use inside kernels.

A path is a string of steps: "m" and "n" go forwards along μ and ν, "M" and "N" backwards. The plaquette is "mnMN".
The steps "u" and "v" are two along μ and two along ν, whose products are read from a field of such double links.
A plane is given by μ and by `other` = 0, 1 or 2, which counts ν among the directions that differ from μ.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, permutations

import numpy as np

from pardyn.lattice.site import Around
from pardyn.lattice.stencil import Stencil
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.su3 import from_two_rows
from pardyn.simd.values import Int, settled

_FORWARDS = {"m": (1, 0), "n": (0, 1), "u": (2, 0), "v": (0, 2)}
_STEPS = _FORWARDS | {step.upper(): (-a, -b) for step, (a, b) in _FORWARDS.items()}
Point = tuple[int, int]  # steps along μ and along ν
Matrix = Callable[[], ColourMatrix]  # loads it
Links = Around[ColourMatrix]


def second_direction(mu: Int, other: Int) -> Int:
    return (other < mu).choose_int(other, other + 1)


def _corners(path: str) -> list[Point]:
    """The last is the site itself."""
    steps = (_STEPS[step] for step in reversed(path))
    return list(accumulate(steps, lambda at, step: (at[0] - step[0], at[1] - step[1]), initial=(0, 0)))[::-1]


def _stored_at(path: str) -> list[Point]:
    """The site that holds the link of each step."""
    corners = _corners(path)
    return [corners[number + step.isupper()] for number, step in enumerate(path)]


def multiplied(factors: Sequence[Matrix], unitary: bool = False) -> ColourMatrix:
    """A row at a time, which fits the registers. Two rows do if the factors may be taken as exactly `unitary`."""
    first, *rest = factors
    rows = first().parts[: 2 if unitary else 3]
    for factor in rest:
        rows = tuple(settled(row.times(factor())) for row in rows)
    return from_two_rows(*rows) if unitary else ColourMatrix(rows)


class Paths:
    """Some paths that end at the site, in all twelve planes with μ ≠ ν.

    The stencil reaches their links and, with `corners`, every site that they pass.
    """

    def __init__(self, *paths: str, corners: bool = False) -> None:
        self._paths = paths
        self._points = sorted({point for path in paths for point in (_corners if corners else _stored_at)(path)})
        axes, planes = np.eye(4, dtype=int), permutations(range(4), 2)
        self.stencil = Stencil(a * axes[mu] + b * axes[nu] for mu, nu in planes for a, b in self._points)

    def _leg(self, point: Point, mu: Int, other: Int) -> Int:
        return (mu * 3 + other) * len(self._points) + self._points.index(point)

    def _links(self, path: str, links: Links, mu: Int, other: Int, doubles: Links | None = None) -> list[Matrix]:
        def link(point: Point, step: str) -> Matrix:
            field, direction = doubles if doubles and step in "uUvV" else links, second_direction(mu, other)
            stored = field.reference(self._leg(point, mu, other), mu if step in "mMuU" else direction)
            return stored if step.islower() else lambda: stored().adjoint()

        return list(map(link, _stored_at(path), path))

    def product(
        self, path: str, links: Links, mu: Int, other: Int, unitary: bool = False, doubles: Links | None = None
    ) -> ColourMatrix:
        return multiplied(self._links(path, links, mu, other, doubles), unitary)

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def walks(self, links: Links, mu: Int, other: Int) -> Iterator[tuple[list[Matrix], list[Int]]]:
        """The links along each path, and the legs to its corners."""
        for path in self._paths:
            legs = [self._leg(point, mu, other) for point in _corners(path)]
            yield self._links(path, links, mu, other), legs
